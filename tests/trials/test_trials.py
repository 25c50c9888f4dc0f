import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.errors import BeseError
from bese.trials import columns
from bese.trials.enrolment import read_enrol_map
from bese.trials.lists import match_keys, read_trials, write_trials
from bese.trials.scores import join_scores, read_scores, write_scores

ROWS = [("a", "b", True), ("a", "c", False), ("c", "d", True), ("b", "d", False)]
SCORES = [0.5, -1.25, 3.0, -0.001]


@pytest.fixture
def file(tmp_path):
    def write(text, name="list", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def rows_of(trials):
    labels = [None] * len(trials) if trials.labels is None else trials.labels.tolist()
    return [
        (trials.keys[a], trials.keys[b], same) for a, b, same in zip(trials.enrol, trials.test, labels, strict=True)
    ]


def laid_out(header, line, words=("nontarget", "target")):
    rows = zip(ROWS, SCORES, strict=True)
    return header + "".join(line.format(a=a, b=b, label=words[same], score=s) + "\n" for (a, b, same), s in rows)


@pytest.mark.parametrize(
    ("header", "line", "words"),
    [
        ("", "{a} {b} {label}", ("nontarget", "target")),
        ("", "{label} {a} {b}", "01"),
        ("", "{a} {b} {label}", ("-1", "1")),
        ("", "{a}\t{b}  {label} ", ("IMP", "Tgt")),
        ("", "{a} {b} {label} Y N N", ("nontarget", "target")),
        ("", "{a} {b} a {label}", ("imp", "tgt")),
        ("# a comment\n\n", "{a} {b} {label}\n", ("Non-Target", "TARGET")),
        ("modelid\tsegmentid\tside\ttargettype\tgender\n", "{a}\t{b}\ta\t{label}\tmale", ("nontarget", "target")),
        ("Label,File 1,File 2\n", "{label},{a},{b}", ("FALSE", "TRUE")),
        ("My trials,,\n,,\ntest,enrollment,target\n", "{b},{a},{label}", "01"),
        ("utt1,utt2,target\n", "{a},{b},{label}", "01"),
        (",enrol,test,label\n", "7,{a},{b},{label}", ("0.0", "1.0")),
        ("# model versus test\n", "{a} {b} {label}", "01"),
        ("enrol test answer\n", "{a} {b} {label}", ("imp", "tgt")),
        ("sep=;\n", '"{a}";"{b}";"{label}";;', ("different", "same")),
        ("", "{a}, {b}, {label}", ("no", "yes")),
    ],
)
def test_trial_layouts_give_the_same_trials(file, header, line, words):
    assert rows_of(read_trials(file(laid_out(header, line, words)))) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_text_without_a_final_newline(file, encoding):
    text = "1 é b\r\n\r\n0 é 話"
    assert rows_of(read_trials(file(text, encoding=encoding))) == [("é", "b", True), ("é", "話", False)]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a b\nc d\n", [("a", "b", None), ("c", "d", None)]),
        ("1 0\n0 1\n", [("1", "0", None), ("0", "1", None)]),
        ("1 0 target\n0 1 nontarget\n", [("1", "0", True), ("0", "1", False)]),
        ("1 7 1\n0 7 9\n", [("7", "1", True), ("7", "9", False)]),
        ("utt1 utt2 target\nutt3 utt4 nontarget\n", [("utt1", "utt2", True), ("utt3", "utt4", False)]),
        ("enrol test target\nx y nontarget\n", [("enrol", "test", True), ("x", "y", False)]),
        ("m s a target\nm s b imp\n", [("m", "s-A", True), ("m", "s-B", False)]),
        ("modelid\tsegmentid\tside\nm\ts.sph\ta\n", [("m", "s.sph", None)]),
        ("1\tmy a.wav\tb.wav\n0\tc\td\n", [("my a.wav", "b.wav", True), ("c", "d", False)]),
        ('1 "my a.wav" b.wav\n0 c d\n', [("my a.wav", "b.wav", True), ("c", "d", False)]),
        ("my a.wav,my b.wav,1\nc d,e f,0\n", [("my a.wav", "my b.wav", True), ("c d", "e f", False)]),
        ("1 x,y.wav z,w.wav\n0 x,y.wav v,u.wav\n", [("x,y.wav", "z,w.wav", True), ("x,y.wav", "v,u.wav", False)]),
    ],
)
def test_lists_that_could_be_misread(file, text, rows):
    assert rows_of(read_trials(file(text))) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n# nothing\n", "holds no trials"),
        ("enrol,test,label\n", "holds no trials"),
        ("a\nb\n", "a trial has two keys"),
        ("1 a b\n0 a\n1 c d e\n0 c b\n", "list:2: 2 fields where other lines have 3"),
        ("a b target\n\na c traget\na d imp\n", "list:3: 1 of 3 trials have an unknown label .'traget'"),
        ("1 5 0\n0 6 1\n", "columns 1 and 3 could each be the label"),
        ("a b 0.25\na c 0.75\n", "none of the fields of 'a b 0.25' is a label"),
        ("a,b,1\n,c,0\n", "list:2: a key is empty"),
    ],
)
def test_bad_lists_are_named(file, text, message):
    with pytest.raises(BeseError, match=message):
        read_trials(file(text))


def test_a_list_of_many_blocks_keeps_its_rows_and_line_numbers(file, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_CHARACTERS", 64)
    rows = [(f"e{n % 7}", f"t{n}", n % 3 == 0) for n in range(100)]
    lines = [f"{int(same)} {a} {b}" for a, b, same in rows]
    lines.insert(40, "")
    assert rows_of(read_trials(file("\n".join(lines)))) == rows
    with pytest.raises(BeseError, match="list:102: "):
        read_trials(file("\n".join([*lines, "2 a b"])))


names = st.text("abé01_/.-", min_size=1, max_size=6)


@given(st.lists(st.tuples(names, names, st.booleans()), min_size=1, max_size=8), st.sampled_from(" \t,;"))
def test_any_list_survives_writing_and_reading(tmp_path_factory, rows, separator):
    path = tmp_path_factory.mktemp("list") / "trials"
    path.write_text("".join(separator.join([a, b, "tgt" if same else "imp"]) + "\n" for a, b, same in rows), "utf-8")
    write_trials(path, read_trials(path))
    assert rows_of(read_trials(path)) == rows


@given(st.text('ab01 \t\n,;"#.', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("list") / "trials"
    path.write_text(text)
    for read in (lambda: read_trials(path).enrol, lambda: read_scores(path).values):
        try:
            assert 0 < len(read()) <= text.count("\n") + 1
        except BeseError as error:
            assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("id10270/x6uYqmx31kE/00001.wav", "id10270-x6uYqmx31kE-00001"),
        ("id10270-x6uYqmx31kE-00001", "id10270/x6uYqmx31kE/00001.wav"),
        ("2830/3979/2830-3979-0009.flac", "2830-3979-0009"),
        ("2830/3979/2830-3979-0009.flac", "2830-3979-2830-3979-0009"),
        ("2830/3979/2830-3979-0009.flac", "test-clean-2830-3979-2830-3979-0009"),
        ("C:\\data\\ann\\take 1.WAV", "ann-take_1"),
        ("./cafe\u0301.wav", "caf\xe9"),
    ],
)
def test_paths_match_ids(key, name):
    assert match_keys([key], ["id10270-other-00001", name, "0"]).tolist() == [1]


@pytest.mark.parametrize(
    ("keys", "ids", "message"),
    [
        (list("abcde"), ["a"], "4 of 5 keys are not in .*: b, c, d and 1 more"),
        (["1"], ["ann-1"], "1 of 1 keys are not in"),
        (["1_2"], ["1-2"], "1 of 1 keys are not in"),
        (["bob/1.wav"], ["ann-1"], "1 of 1 keys are not in"),
        (["1.wav"], ["ann-1", "bob-1"], "ambiguous .*could be ann-1, bob-1"),
        (["ann/1.wav", "bob/1.wav"], ["1"], "ambiguous .*as does ann/1.wav"),
    ],
)
def test_missing_and_ambiguous_keys(keys, ids, message):
    with pytest.raises(BeseError, match=message):
        match_keys(keys, ids)


@pytest.mark.parametrize(
    ("header", "line", "words"),
    [
        ("", "{a} {b} {score}", "01"),
        ("", "{a} {b} {score} {label}", ("nontarget", "target")),
        ("", "{a} {b} {label} {score}", "01"),
        ("", "{label} {a} {b} {score}", "01"),
        ("", "{score:e} {a}.wav {b}.wav", "01"),
        ("", "{score} {label}", ("nontarget", "target")),
        ("", "{score}", "01"),
        ("# scores\n", "{a} {b} {score}", "01"),
        ("modelid\tsegmentid\tside\tLLR\n", "{a}\t{b}\ta\t{score}", "01"),
        ("score,test,enrol\n", "{score},{b},{a}", "01"),
    ],
)
def test_score_layouts_give_the_same_scores(file, header, line, words):
    trials = read_trials(file(laid_out("", "{a} {b} {label}")))
    scores, _ = join_scores(read_scores(file(laid_out(header, line, words), "scores")), trials)
    assert scores.tolist() == SCORES


@pytest.mark.parametrize("text", ["a;b;0,5\na;c;-1,25\n", "a b 0,5\na c \N{MINUS SIGN}1,25\n", "1 0 .5\n0 1 -1.25\n"])
def test_numbers_as_spreadsheets_write_them(file, text):
    assert read_scores(file(text)).values.tolist() == [0.5, -1.25]


def test_scores_are_joined_by_key(file):
    trials = read_trials(file("a b\nb a\na c\na b\n"))
    scores, labelled = join_scores(read_scores(file("x y 9 imp\na c 3 imp\nb a 2 tgt\na b 1 tgt\n", "s")), trials)
    assert scores.tolist() == [1, 2, 3, 1]
    assert np.array_equal(labelled.labels, [True, True, False, True])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b 0.5\nb c 0.1\n", "no score for 1 of the 2 trials .*`a c`"),
        ("a b 0.5\n", "1 of 3 keys are not in .*: c"),
        ("a b 0.5\na c NaN\n", "1 of 2 scores are not finite numbers: 'NaN' on line 2"),
        ("a b 0.5\na c 1,234\n", "'1,234' on line 2"),
        ("a b 0.5\na c 0.1\na b 0.7\n", "1 trials appear again with another score: `a b`"),
        ("a b 0.5 imp\na c 0.1 imp\n", "labels 1 trials otherwise"),
        ("0.5\n", "1 scores without keys for the 2 trials"),
        ("a b target\na c nontarget\n", "Give the score file before the trial list"),
    ],
)
def test_bad_scores_are_named(file, text, message):
    with pytest.raises(BeseError, match=message):
        join_scores(read_scores(file(text, "scores")), read_trials(file("1 a b\n0 a c\n")))


@pytest.mark.parametrize("value", ["#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#NV", "#¡REF!", "#N/D", "#ЗНАЧ!"])
@pytest.mark.parametrize(("header", "mark"), [("label,enrol,test\n", ","), ("# my list\n", " "), ("\n", "\t")])
def test_a_spreadsheets_error_is_no_comment(file, value, header, mark):
    rows = f"1 a b\n{value} a c\n0 b c\n{value} c d\n{value} a d\n".replace(" ", mark)
    with pytest.raises(BeseError, match="list:3: 3 of 5 trials have an unknown label"):
        read_trials(file(header + rows))
    with pytest.raises(BeseError, match="on line 2"):
        read_scores(file(f"0.5 a b\n{value} a c\n0.1 b c\n".replace(" ", mark)))


def test_comments_stay_comments(file):
    assert len(read_trials(file("#TODO more\n#### part 1\n#1 a c\n#\n1 a b\n#NB these are hard!\n0 b c\n"))) == 2


def test_a_dash_is_a_standard_stream_only_when_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("zoë b target\n".encode("utf-16"))))
    trials = read_trials("-", stdin=True)
    write_scores("-", trials, np.array([0.5]), stdout=True)
    assert capsys.readouterr().out == "zoë b 0.5\n" and not list(tmp_path.iterdir())
    with pytest.raises(BeseError, match="standard input: holds no trials"):
        read_scores("-", stdin=True)
    with pytest.raises(BeseError, match="no such file"):
        read_scores("-")


@pytest.mark.parametrize(
    "text",
    [
        "M1 u0 u1\nM2 u2\n",
        "M1 u0\nM2 u2\nM1 u1\nM1 u0\n",
        "M1 u0,u1\nM2 u2\n",
        "# my models\nM1\tu0, u1\nM2\tu2\n",
        "M1;u0;u1\nM2;u2;\n;;\n",
        'Speaker ID,Files\nM1,"u0,u1"\nM2,u2\n',
        "modelid\tsegmentid\nM1\tu0\nM1\tu1\nM2\tu2\n",
        "modelid segment side\nM1 u0 a\nM1 u1 a\nM2 u2 a\n",
        "M1 u0 a\nM1 u1 a\nM2 u2 a\n",
        "segmentid,gender,modelid\nu0,f,M1\nu1,f,M1\nu2,m,M2\n",
        "model-id phrase-id enroll-file-id1 enroll-file-id2\nM1 07 u0 u1\nM2 03 u2\n",
    ],
)
@pytest.mark.parametrize("known", [(), ("u0", "u1", "u2")])
def test_enrolment_maps(file, text, known):
    assert read_enrol_map(file(text), known) == {"M1": ["u0", "u1"], "M2": ["u2"]}


def test_what_is_ambiguous_in_an_enrolment_map(file):
    assert read_enrol_map(file("M u0 a\nM u1 b\n")) == {"M": ["u0-A", "u1-B"]}
    assert read_enrol_map(file("M u0 a\n"), ["u0", "a"]) == {"M": ["u0", "a"]}
    assert read_enrol_map(file("M x,1 y\n"), ["x,1", "y"]) == {"M": ["x,1", "y"]}
    assert read_enrol_map(file("spk utt1 utt2\n")) == {"spk": ["utt1", "utt2"]}
    assert read_enrol_map(file('M,"my call.wav",b.wav\n')) == {"M": ["my call.wav", "b.wav"]}
    sheet = "Our speakers,\n,\nspeaker,file\nAnn Lee,my call.wav\n"
    assert read_enrol_map(file(sheet)) == {"Ann Lee": ["my call.wav"]}
    for text, message in (("M u\nN\n", "list:2: 'N' has no utt"), ("M u\n#N/A v\n", "list:2: #N/A"), ("", "no models")):
        with pytest.raises(BeseError, match=message):
            read_enrol_map(file(text))
