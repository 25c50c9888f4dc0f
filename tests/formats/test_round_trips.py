"""Whatever BESE writes as text, it reads back whole, however the files and people are named."""

from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from bese.embeddings.stored import read_groups
from bese.formats.names import as_field, as_id
from bese.formats.pipes import recognise, wav_scp_entry
from bese.formats.text import read_table, write_table
from bese.trials.enrolment import read_enrol_map
from bese.trials.lists import Trials, read_trials, write_trials
from bese.trials.scores import read_scores, write_scores

PIECES = [
    *"#,;|\"' \t\u00a0\u2028%\\=.-01aé",
    "e\u0301",
    "\udce9",
    "id",
    "speaker",
    "target",
    "score",
    "sep=",
    "#N",
    "utt",
]
names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join)
# As a folder gives them: the speaker, a dash and the file.
utterances = st.builds(
    lambda speaker, file: f"{as_id(speaker)}-{as_id(file)}", names, st.sampled_from(["1", "x"]) | names
)
pairs = st.lists(st.tuples(utterances, utterances, st.booleans()), min_size=1, max_size=4)
thorough = settings(max_examples=100, report_multiple_bugs=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


def trials_of(rows):
    keys = sorted({key for row in rows for key in row[:2]})
    # The one list that cannot be told from another with a line commented out.
    assume(not any("#" + key in keys for key in keys))
    enrol, test = (np.array([keys.index(row[side]) for row in rows]) for side in (0, 1))
    return Trials(keys, enrol, test, np.array([row[2] for row in rows]))


def keys_of(trials):
    return [(trials.keys[a], trials.keys[b]) for a, b in zip(trials.enrol, trials.test, strict=True)]


@thorough
@given(pairs)
@example([("#a-1", "#a-2", True), ("#a-1", "b-1", False)])
def test_trials(folder, rows):
    write_trials(folder / "trials", trials := trials_of(rows))
    read = read_trials(folder / "trials")
    assert (keys_of(read), read.labels.tolist()) == (keys_of(trials), trials.labels.tolist())


@thorough
@given(pairs, st.lists(st.floats(-1e6, 1e6, width=32), min_size=4, max_size=4))
def test_scores(folder, rows, values):
    scores = np.array(values[: len(rows)], np.float32)
    write_scores(folder / "scores", trials := trials_of(rows), scores)
    read = read_scores(folder / "scores")
    assert (keys_of(read.trials), read.values.astype(np.float32).tolist()) == (keys_of(trials), scores.tolist())


@thorough
@given(st.dictionaries(st.tuples(names, names), st.floats(0.01, 99), min_size=1, max_size=3))
def test_the_tables_of_a_data_dir(folder, files):
    ids = {file: "-".join(map(as_id, file)) for file in files}
    tables = {
        "utt2spk": {ids[file]: as_id(file[0]) for file in files},
        "utt2dur": {ids[file]: f"{seconds:g}" for file, seconds in files.items()},
        "segments": {ids[file]: f"{as_id(file[1])} 0 {seconds:g}" for file, seconds in files.items()},
        "wav.scp": {ids[file]: wav_scp_entry("/{}/x{}.mp3".format(*file)) for file in files},
    }
    for name, table in tables.items():
        write_table(folder / name, table)
        assert read_table(folder / name) == table
    groups = {as_id(file[0]): [ids[other] for other in files if other[0] == file[0]] for file in files}
    write_table(folder / "spk2utt", {speaker: " ".join(keys) for speaker, keys in groups.items()})
    assert read_groups(folder / "spk2utt") == groups
    assert read_enrol_map(folder / "spk2utt", ids.values()) == {
        name: list(dict.fromkeys(keys)) for name, keys in groups.items()
    }


@thorough
@given(names)
def test_a_path_in_wav_scp(name):
    assert recognise(wav_scp_entry(f"/x{name}.mp3")).path == f"/x{name}.mp3"


@thorough
@given(names)
def test_a_name_in_a_line(name):
    assert [unquote(field, errors="surrogateescape") for field in f"{as_field(name)}\n".split()] == [name]


def test_a_trial_that_is_commented_out_stays_so(folder):
    (folder / "trials").write_text("# one of two\n#a b target\na c nontarget\n")
    assert keys_of(read_trials(folder / "trials")) == [("a", "c")]


@pytest.mark.parametrize("text", ["speaker,utterance\nann,a1\nbob,b1\n", "utt\tage\tspk\na1\t3\tann\nb1\t4\tbob\n"])
def test_a_table_of_speakers_is_read_alike_under_any_name(folder, text):
    (folder / "labels.csv").write_text(text)
    assert read_table(folder / "labels.csv", "utt2spk") == {"a1": "ann", "b1": "bob"}
