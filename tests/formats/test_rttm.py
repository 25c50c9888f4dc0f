import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.errors import BeseError
from bese.formats.rttm import Turn, is_rttm, read_rttm, read_uem, rttm_lines

PLAIN = "SPEAKER call 1 0.50 1.25 <NA> <NA> Zoë <NA> <NA>\nSPEAKER call 1 2 3 <NA> <NA> 7 <NA> <NA>\n"
TURNS = {"call": [Turn(0.5, 1.75, "Zoë"), Turn(2, 5, "7")]}
HEADER = "type file channel start duration ortho subtype speaker conf slat\n"
SAVED = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(" ", "\t"),
    "nine columns": PLAIN.replace(" <NA>\n", "\n"),
    "comments and other lines": f";; v1\nSPKR-INFO call 1 <NA> <NA> <NA> unknown Zoë <NA>\n\n{PLAIN}",
    "a title and a header": f"Turns,,,\n{HEADER}{PLAIN}".replace(" ", ","),
    "decimal commas": PLAIN.replace(" ", ";").replace(".", ","),
    "decimal commas between spaces": PLAIN.replace(".", ","),
    "a data frame's": ",a,b,c,d,e,f,g,h,i,j\n0,SPEAKER,call,1,0.5,1.25,,,Zoë,,\n1,SPEAKER,call,1,2,3,,,7,,\n",
    "a data frame's without titles": "0,1,2,3,4,5,6,7,8,9\nSPEAKER,call,1,0.5,1.25,,,Zoë,,\nSPEAKER,call,1,2,3,,,7,,\n",
    "out of order": "".join(reversed(PLAIN.splitlines(True))),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rttm_as_people_save_it(tmp_path, form, encoding):
    (tmp_path / "a.rttm").write_text(SAVED[form], encoding, newline="\r\n")
    assert read_rttm(tmp_path / "a.rttm") == read_rttm(tmp_path) == TURNS


@pytest.mark.parametrize(
    "line",
    [
        "SPEAKER call 1 1 -2 <NA> <NA> a <NA> <NA>",
        "SPEAKER call 1 0:01 2 <NA> <NA> a <NA> <NA>",
        "SPEAKER call 2 1 1 2 <NA> <NA> a <NA> <NA>",
        "SPEAKER call 1 1 2 <NA> <NA> <NA> <NA> <NA>",
        "call 1 2 a",
    ],
)
def test_a_line_that_is_no_turn_is_named(tmp_path, line):
    (tmp_path / "a.rttm").write_text(f"{PLAIN}{line}\n", "utf-8")
    with pytest.raises(BeseError, match=r"a\.rttm:3: .* is not a turn"):
        read_rttm(tmp_path / "a.rttm")


def test_names_with_spaces_stay_apart(tmp_path):
    (tmp_path / "a.rttm").write_text(PLAIN.replace("Zoë", "Speaker 1").replace(" 7 ", " Speaker 2 "))
    assert [turn.speaker for turn in read_rttm(tmp_path / "a.rttm")["call"]] == ["Speaker_1", "Speaker_2"]


@given(st.lists(st.tuples(st.integers(0, 10**7), st.integers(1, 10**5), st.text("ab,;|é1", min_size=1)), min_size=1))
def test_what_is_written_is_read(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.rttm"
    turns = [Turn(start / 1000, (start + length) / 1000, f"{name}x") for start, length, name in rows]
    path.write_text("\n".join(rttm_lines("a,b", turns)), "utf-8")
    assert sorted(Turn(a, round(b, 3), name) for a, b, name in read_rttm(path)["a,b"]) == sorted(turns)


def test_uem(tmp_path):
    (tmp_path / "a.uem").write_text("file;channel;start;end\ncall;1;0;2,5\ncall;NA;4;6\n")
    assert read_uem(tmp_path) == {"call": [(0, 2.5), (4, 6)]}
    (tmp_path / "a.uem").write_text("call 1 5 2\n")
    with pytest.raises(BeseError, match=r"a\.uem:1: .* is not a region"):
        read_uem(tmp_path)


def test_rttm_is_told_from_scores_whatever_its_name(tmp_path):
    (tmp_path / "turns.txt").write_text(PLAIN, "utf-16")
    (tmp_path / "scores").write_text("SPEAKER other 0.5\n")
    assert is_rttm(tmp_path / "turns.txt") and not is_rttm(tmp_path / "scores")
