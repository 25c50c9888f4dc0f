import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.diarization.error_rate import error_rates
from bese.errors import BeseError
from bese.formats.rttm import Turn

TRUTH = {"a": [Turn(0, 10, "ann"), Turn(10, 20, "bob")]}
FOUND = {"a": [Turn(1, 12, "x"), Turn(12, 23, "y")]}
turns = st.lists(st.tuples(st.integers(0, 20), st.integers(1, 8), st.integers(0, 1)), min_size=1, max_size=6)


def parts(result):
    return [result[name] * result["speech_seconds"] / 100 for name in ("missed", "false_alarm", "confusion")]


def test_the_collar_is_for_each_side():
    assert parts(error_rates(TRUTH, FOUND, collar=0)) == pytest.approx([1, 3, 2])
    result = error_rates(TRUTH, FOUND)
    assert parts(result) == pytest.approx([0.75, 2.75, 1.75])
    assert result["der"] == pytest.approx(100 * 5.25 / 19)


def test_a_uem_limits_what_is_scored_and_ids_may_keep_their_extension():
    result = error_rates(TRUTH, {"a.wav": FOUND["a"]}, {"a": [(5, 15)], "unused": [(0, 9)]}, 0)
    assert list(result["recordings"]) == ["a"]
    assert (parts(result), result["speech_seconds"]) == (pytest.approx([0, 0, 2]), 10)


def test_a_recording_without_output_is_missed_and_other_ids_are_refused(caplog):
    assert parts(error_rates(TRUTH | {"b": [Turn(0, 5, "cy")]}, FOUND, collar=0))[0] == pytest.approx(6)
    assert "no turn in b" in caplog.text
    with pytest.raises(BeseError, match="same ids"):
        error_rates(TRUTH, {"b": FOUND["a"]})


@given(turns, turns)
def test_it_agrees_with_counting_seconds(truth, found):
    active = np.zeros((2, 2, 30), int)
    for side, rows in enumerate((truth, found)):
        for start, length, speaker in rows:
            active[side, speaker, start : start + length] = 1
    right = max((active[0] * active[1]).sum(), (active[0] * active[1, ::-1]).sum())
    sides = ({"a": [Turn(start, start + length, str(who)) for start, length, who in rows]} for rows in (truth, found))
    expected = 100 * (active.sum(1).max(0).sum() - right) / active[0].sum()
    assert error_rates(*sides, collar=0)["der"] == pytest.approx(expected)
