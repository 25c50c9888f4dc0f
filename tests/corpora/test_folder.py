import os
import subprocess
import unicodedata

import numpy as np
import pytest

from bese.audio.read import read_audio
from bese.corpora.folder import list_folder
from bese.corpora.recordings import is_audio
from bese.datadirs.datadir import DataDir
from bese.formats.pipes import wav_scp_entry
from tests.corpus_trees import RATE, tone, write_audio

LATIN_1 = os.fsdecode("café".encode("latin-1"))


def put(folder, name, kind="wav", seconds=0.2):
    write_audio(folder / f"new.{kind}", tone(seconds))
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return (folder / f"new.{kind}").rename(folder / name)


@pytest.mark.parametrize("kind", ["wav", "flac", "m4a"])
def test_any_file_name_is_listed_prepared_and_read(tmp_path, cli, kind):
    stems = [LATIN_1, "x|", "a:12", "two\nlines", "a,b", "#", "id", "\ufeffmarked", "50%s\\n'"]
    for name in [*(f"{stem}.{kind}" for stem in stems), "b:12", "c|", f"{LATIN_1}/d.raw"]:
        put(tmp_path / "audio", name, kind)
    listing = list_folder(tmp_path / "audio")
    assert len(listing.speakers) == len(stems) + 3
    assert listing.names[listing.speakers["café-d"]] == "café"
    for utterance in listing.utterances:
        assert len(read_audio(utterance.entry, RATE, allow_pipes=False)) == pytest.approx(0.2 * RATE, abs=1024)
    cli("prepare", "folder", tmp_path / "audio", tmp_path / "data")
    assert DataDir(tmp_path / "data").utterances == listing.utterances


def test_a_shell_finds_the_file_of_an_escaped_entry(tmp_path):
    path = put(tmp_path, f"{LATIN_1} 100%\n$(x)'.flac", "flac")
    command = wav_scp_entry(path).replace("flac -c -d -s", "cat")[:-1]
    assert subprocess.run(command, shell=True, capture_output=True).stdout == path.read_bytes()


def test_audio_is_told_by_content_and_the_rest_is_counted(tmp_path, caplog):
    put(tmp_path, "a.wav"), put(tmp_path, "b.3gp", "m4a"), put(tmp_path, "c", "flac"), put(tmp_path, ".d.wav")
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "list.ffconcat").write_text("ffconcat version 1.0\nfile a.wav\n")
    (tmp_path / "weights.bin").write_bytes(np.random.default_rng(0).bytes(50000))
    os.mkfifo(tmp_path / "pipe")
    assert list(list_folder(tmp_path).speakers) == ["a", "b", "c"]
    assert "1 hidden (.d.wav)" in caplog.text and "4 not audio" in caplog.text
    assert is_audio(tmp_path / "b.3gp") and not is_audio(tmp_path)


def test_speakers_are_told_apart_by_their_names(tmp_path, caplog):
    zoe = [unicodedata.normalize(form, "Zoë") for form in ("NFC", "NFD")]
    for name in ("Ann Lee", "Ann_Lee", "Ann_Lee_2", "bo", "Bo", *zoe):
        put(tmp_path, f"{name}/1.wav")
    listing = list_folder(tmp_path)
    spoken = [listing.names[speaker] for speaker in listing.speakers.values()]
    assert spoken == ["Ann_Lee", "Ann_Lee_2", "Ann Lee", "Bo", "Zoë", "Zoë", "bo"]
    assert "'Ann Lee' (id Ann_Lee_3)" in caplog.text and "'Bo' (id Bo) and 'bo'" in caplog.text


def test_a_bad_file_of_any_name_can_be_skipped(tmp_path, cli):
    put(tmp_path / "audio", "good.wav")
    (tmp_path / "audio" / f"{LATIN_1}.wav").write_text("not audio")
    (tmp_path / "audio/gone.wav").symlink_to("nowhere")
    cli("prepare", "folder", tmp_path / "audio", tmp_path / "data", "--skip-bad")
    assert DataDir(tmp_path / "data").ids == ["good"]
