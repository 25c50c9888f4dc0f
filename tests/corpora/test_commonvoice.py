import random

import av
import pytest

from bese.audio import ffmpeg
from bese.audio.read import read_audio
from bese.corpora.commonvoice import read_clip_list
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from tests.corpus_trees import RATE, assert_valid_for_kaldi, tone

ANN, BOB = "a1" * 64, "b2" * 64


def write_mp3(path, seconds, tagged=False):
    """The corpus's files have no Xing frame to state their length."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", options={"write_xing": str(int(tagged))}) as container:
        stream = container.add_stream("mp3", rate=48000, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(seconds, 48000)[None], format="fltp", layout="mono")
        frame.sample_rate, frame.pts = 48000, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])


@pytest.fixture
def corpus(tmp_path):
    root = tmp_path / "common voice/cv-corpus-6.1"
    for number, name in enumerate(
        ("en/clips/en_1", "en/clips/en_2", "en/clips/en_3", "en/clips/en_4", "de/clips/de_1")
    ):
        write_mp3(root / f"{name}.mp3", 0.2 + 0.1 * number, tagged=name == "de/clips/de_1")
    head = "client_id\tpath\tsentence\n"
    (root / "en/validated.tsv").write_text(
        f'{head}{ANN}\ten_1.mp3\t"Open\n{BOB}\ten_2.mp3\tA\u2028b"\n{BOB}\tgone.mp3\n'
    )
    (root / "en/invalidated.tsv").write_text(f"{head}{BOB}\ten_3.mp3\tNo\n")
    (root / "de/validated.tsv").write_text(f"path\tage\tclient_id\r\nde_1\t\t{ANN}\r\n")
    return root


def test_languages_and_all_clips(corpus, tmp_path, cli):
    ann, bob = ANN[:16], BOB[:16]
    assert "lacks 1 of the 3 listed clips (gone)" in cli("prepare", "commonvoice", corpus.parent, tmp_path / "a").err
    data = DataDir(tmp_path / "a")
    assert data.utt2spk == {f"{ann}-de_1": ann, f"{ann}-en_1": ann, f"{bob}-en_2": bob}
    for key, entry, _, _ in data.utterances:
        assert data.durations[key] == pytest.approx(len(read_audio(entry, RATE)) / RATE, abs=1e-4)
    cli("prepare", "commonvoice", corpus / "en", tmp_path / "b", "--all-clips")
    assert list(DataDir(tmp_path / "b").utt2spk.values()) == [ann, bob, bob, "en_4"]
    for name in "ab":
        assert_valid_for_kaldi(tmp_path / name)


def test_nothing_is_decoded(corpus, tmp_path, cli, monkeypatch):
    monkeypatch.delattr(ffmpeg.FFmpeg, "blocks")
    cli("prepare", "commonvoice", corpus / "en", tmp_path / "data")
    assert len(DataDir(tmp_path / "data").durations) == 2


def test_bad_input(corpus, tmp_path, cli):
    command = ("prepare", "commonvoice", corpus / "en", tmp_path / "data")
    for junk in (b"", b"<html>Not found</html>" * 99):
        (corpus / "en/clips/en_2.mp3").write_bytes(junk)
        assert "en_2.mp3" in cli(*command, status=1).err
    cli(*command, "--skip-bad")
    assert len(DataDir(tmp_path / "data").ids) == 1
    (corpus / "en/validated.tsv").write_text(f"{ANN}\ten_1.mp3\n")
    assert "no header row" in cli(*command, status=1).err
    (corpus / "en/validated.tsv").unlink()
    assert "--all-clips" in cli(*command, status=1).err
    assert "has no clips/" in cli("prepare", "commonvoice", tmp_path / "data", tmp_path / "x", status=1).err


def test_no_sentence_moves_a_clip(tmp_path):
    generator, path = random.Random(0), tmp_path / "validated.tsv"
    for _ in range(100):
        columns = generator.sample(["client_id", "path", "sentence", "accent"], 4)
        truth = {f"clip_{number}": f"{generator.getrandbits(512):0128x}" for number in range(5)}
        rows = [columns]
        for clip, client in truth.items():
            sentence = "".join(generator.choices("\"',; \\#aé\u2028\x85", k=generator.randrange(8)))
            rows.append([{"client_id": client, "path": f"{clip}.mp3"}.get(name, sentence) for name in columns])
        path.write_text("\n".join(map("\t".join, rows)), encoding=generator.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert read_clip_list(path) == {clip: client[:16] for clip, client in truth.items()}
    path.write_text('client_id\tpath\tsentence\tup\nann\ta.mp3\t"One\nline"\t2\nbob\tb.mp3\t"And\nmore"\t2\n')
    assert read_clip_list(path) == {"a": "ann", "b": "bob"}
    path.write_text("client_id,path\nann,a.mp3\nbob,a.mp3\n")
    with pytest.raises(BeseError, match=r"tsv:3: an earlier line"):
        read_clip_list(path)
