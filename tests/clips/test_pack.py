import pickle
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.audio.read import read_audio
from bese.clips.clips import UnpackedClips
from bese.clips.pack import Pack, quantise
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from tests import tiny
from tests.corpus_trees import voice, write_audio, write_tables


@given(st.lists(st.integers(-32768, 32767), min_size=1, max_size=20))
def test_sixteen_bit_audio_is_kept_exactly(words):
    samples = np.array(words, np.float32) / 32768
    stored, scale = quantise(samples)
    np.testing.assert_array_equal(stored * scale, samples)


def test_crops_equal_the_audio_packed_or_not(cli, speech, tmp_path):
    cli("pack", speech, tmp_path)
    data, pack = DataDir(speech), Pack(tmp_path, 16000)
    unpacked = UnpackedClips(data, 16000, 1600, True, False)
    assert pack.summary() == unpacked.summary()
    for index in (0, 7, 14):
        whole = read_audio(data.utterances[index].entry, 16000)
        for clips in (pack, pickle.loads(pickle.dumps(pack)), unpacked):
            np.testing.assert_array_equal(clips.crop(index, 1234, 5000), whole[1234:6234])
            np.testing.assert_array_equal(clips.crop(index, 20000, 40000), np.tile(whole, 3)[20000:60000])
            for count in (len(whole) - 1234, len(whole) - 1233, 2 * len(whole)):
                clips.fill(out := np.full(count, np.nan, np.float32), index, 1234)
                np.testing.assert_array_equal(out, np.tile(whole, 3)[1234 : 1234 + count])
    with pytest.raises(BeseError, match="packed at 16000 Hz"):
        Pack(tmp_path, 8000)


def test_a_room_keeps_its_first_channel_and_its_detail(cli, tmp_path):
    response = 1e-4 * voice(0, 0, 0.05)
    path = write_audio(tmp_path / "r.wav", np.stack([response, -response], 1), subtype="FLOAT")
    cli("pack", "--rirs", write_tables(tmp_path / "data", wav_scp=f"r {path}"), tmp_path / "pack")
    np.testing.assert_allclose(Pack(tmp_path / "pack", 16000).read(0, 0, 800), response, atol=1e-8)


@pytest.mark.parametrize(("command", "index"), [("pack", "pack.h5"), ("fbank", "feats.scp")])
def test_interrupted_work_never_passes_and_redoes_only_what_is_missing(cli, tmp_path, command, index):
    data, out = tiny.speech_dir(tmp_path / "data", 10, 4, 0.2), tmp_path / "out"
    cli(command, data, out, "--nj", 2, "--job", 1)
    assert "1 of 3 parts are unfinished" in cli(command, data, out, "--merge", status=1).err
    assert not (out / index).exists()

    def stamps():
        return {path.name[:3]: path.stat().st_mtime_ns for path in out.glob("parts/[0-9]*.json")}

    before = stamps()
    assert "40 utterances" in cli(command, data, out).err
    assert before.items() < stamps().items()

    before = stamps()
    write_audio(data / "audio/s0-0.wav", voice(3, 3, 0.5))
    next(path for path in out.glob("parts/002.*") if path.suffix in (".h5", ".ark")).write_bytes(b"cut")
    cli(command, data, out)
    assert [part for part, stamp in sorted(stamps().items()) if stamp != before[part]] == ["000", "002"]


def test_an_unreadable_file_stops_the_work_unless_skipped(cli, tmp_path):
    data = tiny.speech_dir(tmp_path / "data", 2, 2, 0.2)
    (data / "audio/s1-0.wav").write_text("not audio")
    error = cli("pack", data, tmp_path / "out", status=1).err
    assert "s1-0.wav" in error and "--skip-bad" in error
    with pytest.raises(BeseError, match="has not finished"):
        Pack(tmp_path / "out", 16000)
    assert "Left out 1 utterances: s1-0" in cli("pack", data, tmp_path / "out", "--skip-bad").err
    assert Pack(tmp_path / "out", 16000).ids.tolist() == ["s0-0", "s0-1", "s1-1"]
    assert "s1-0.wav" in cli("pack", data, tmp_path / "out", status=1).err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process that its parent died")
def test_jobs_do_not_outlive_a_killed_command(tmp_path):
    data = write_tables(tmp_path / "data", wav_scp="".join(f"u{key:02} sleep 1; echo {key} |\n" for key in range(40)))
    command = tiny.start("pack", data, tmp_path / "out", "--nj=2", "--skip-bad")
    while len(jobs := psutil.Process(command.pid).children()) < 2:
        time.sleep(0.02)
    command.kill()
    deadline = time.monotonic() + 10
    for job in jobs:
        with suppress(psutil.NoSuchProcess):
            while job.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.02)
