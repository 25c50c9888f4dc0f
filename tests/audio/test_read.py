import logging
import struct
import tracemalloc

import kaldiio
import numpy as np
import pytest
import soundfile

from bese.audio import decoders, read, resample
from bese.audio.read import audio_seconds, read_audio, read_file, stream_utterances
from bese.errors import BeseError
from bese.formats.pipes import wav_scp_entry
from bese.formats.segments import Utterance
from bese.formats.text import read_table
from tests.corpus_trees import RATE, tone, write_audio

# name, options, tolerance
FORMATS = [
    ("a.wav", {}, 1e-4),
    ("a.wav", {"subtype": "PCM_24", "format": "WAVEX"}, 1e-4),
    ("a.wav", {"subtype": "PCM_U8"}, 0.01),
    ("a.wav", {"subtype": "FLOAT"}, 0),
    ("a.wav", {"subtype": "ULAW"}, 0.02),
    ("a.wav", {"subtype": "ALAW"}, 0.02),
    ("a.wav", {"endian": "BIG"}, 1e-4),
    ("a.wav", {"format": "RF64"}, 1e-4),
    ("a.w64", {}, 1e-4),
    ("a.aiff", {}, 1e-4),
    ("a.au", {}, 1e-4),
    ("a.flac", {}, 1e-4),
    ("a.flac", {"subtype": "PCM_24"}, 1e-4),
    ("a.WAV", {"format": "NIST", "endian": "BIG"}, 1e-4),
    ("a.sph", {"format": "NIST", "endian": "LITTLE"}, 1e-4),
    ("a.sph", {"format": "NIST", "subtype": "ULAW"}, 0.02),
    ("a.ogg", {}, 0.05),
    ("a.mp3", {}, 0.05),
    ("a.m4a", {}, 0.05),
    ("a.m4a", {"movflags": "faststart"}, 0.05),
]


def assert_close(found, expected, tolerance):
    assert found.dtype == np.float32 and found.shape == expected.shape
    np.testing.assert_allclose(found[1000:-1000], expected[1000:-1000], atol=tolerance, rtol=0)


@pytest.mark.parametrize(("name", "options", "tolerance"), FORMATS)
def test_formats_whole_and_cut_without_any_program(tmp_path, name, options, tolerance):
    path = write_audio(tmp_path / name, tone(2, pitch=437), **options)
    for entry in {str(path), wav_scp_entry(path)}:
        assert audio_seconds(entry, allow_pipes=False) == 2
        assert_close(read_audio(entry, RATE, allow_pipes=False), tone(2, pitch=437), tolerance)
        assert_close(read_audio(entry, RATE, 1.25, 1.75), tone(2, pitch=437)[20000:28000], tolerance)


@pytest.mark.parametrize(("name", "options"), [entry[:2] for entry in FORMATS])
def test_truncated_files_are_errors(tmp_path, name, options):
    path = write_audio(tmp_path / name, np.random.default_rng(0).uniform(-0.5, 0.5, 32000).astype("f"), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(BeseError, match=f"{name}: .*truncated"):
        read_audio(str(path), RATE)
    with pytest.raises(BeseError, match=f"{name}: .*truncated"):
        audio_seconds(str(path))


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
@pytest.mark.parametrize("entry", ["cat {} |", "{}"])
def test_a_header_without_the_true_length(tmp_path, size, entry):
    path = write_audio(tmp_path / "a.wav", tone(1))
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", size)
    path.write_bytes(data)
    assert audio_seconds(entry.format(path)) == 1
    assert_close(read_audio(entry.format(path), RATE), tone(1), 1e-4)


@pytest.mark.parametrize("options", [{}, {"write_function": "soundfile", "write_kwargs": {"format": "flac"}}])
def test_audio_inside_an_ark(tmp_path, options):
    waves = {key: (RATE, (tone(1, pitch=pitch) * 32768).astype(np.int16)) for key, pitch in (("a", 200), ("b", 300))}
    kaldiio.save_ark(str(tmp_path / "wav.ark"), waves, str(tmp_path / "wav.scp"), **options)
    for key, entry in read_table(tmp_path / "wav.scp").items():
        assert_close(read_audio(entry, RATE, 0.5), waves[key][1][8000:] / 32768, 0)
    with pytest.raises(BeseError, match="not the start of audio"):
        read_audio(f"{tmp_path}/wav.ark:9", RATE)


def test_channels_are_averaged_or_chosen(tmp_path):
    path = write_audio(tmp_path / "a.sph", np.tile([0.5, 0.25], (100, 1)), format="NIST")
    assert read_audio(str(path), RATE)[0] == 0.375
    assert read_audio(f"/opt/kaldi/sph2pipe -f wav -p -c 2 {path} |", RATE)[0] == 0.25
    assert next(stream_utterances([Utterance("a", str(path))], RATE, first_channel=True))[1][0] == 0.5
    with pytest.raises(BeseError, match="has no channel 2"):
        read_audio(f"sph2pipe -f wav -c 2 {write_audio(tmp_path / 'b.wav', tone(1))} |", RATE)


def sphere(coding, width, samples, body):
    fields = f"sample_count -i {samples}\nsample_n_bytes -i {width}\nchannel_count -i 1\nsample_rate -i {RATE}\n"
    order = "-s2 01" if width == 2 else "-s1 1"
    header = f"NIST_1A\n   1024\n{fields}sample_byte_format {order}\nsample_coding -s{len(coding)} {coding}\nend_head\n"
    return header.encode().ljust(1024) + body


def shorten(samples):
    """A Shorten 2 stream that stores a WAV header and then blocks of 256 first differences."""

    def rice(value, bits):
        return "0" * (value >> bits) + "1" + (f"{value % (1 << bits):0{bits}b}" if bits else "")

    def long(value):
        return rice(value.bit_length(), 2) + rice(value, value.bit_length())

    bits = "".join(map(long, (5, 1, 256, 0, 0, 0)))  # 16-bit, channels, block size, no LPC, no means, no skip
    for index, step in enumerate(np.diff(samples, prepend=0).tolist()):
        bits += (rice(1, 2) + rice(10, 3)) * (index % 256 == 0) + rice(2 * step if step >= 0 else -2 * step - 1, 11)
    bits += rice(4, 2)
    bits += "0" * (-len(bits) % 32)
    return b"ajkg\2" + int(bits, 2).to_bytes(len(bits) // 8, "big")


def test_shorten_compressed_sphere(tmp_path):
    samples = (tone(0.256) * 32768).astype(int)
    (tmp_path / "a.sph").write_bytes(sphere("pcm,embedded-shorten-v2.00", 2, len(samples), shorten(samples)))
    assert read_audio(wav_scp_entry(tmp_path / "a.sph"), RATE).tolist() == (samples / 32768).tolist()


def test_a_coding_unknown_here_goes_to_the_named_program(tmp_path):
    (tmp_path / "a.sph").write_bytes(sphere("ulaw,embedded-shorten-v2.00", 1, 100, b"ajkg\2" + bytes(100)))
    entry = f"{tmp_path}/sph2pipe -f wav {tmp_path}/a.sph |"
    with pytest.raises(BeseError, match="only sph2pipe decodes"):
        read_audio(entry, RATE)
    (tmp_path / "sph2pipe").write_text(f"#!/bin/sh\ncat {write_audio(tmp_path / 'b.wav', tone(1))}\n")
    (tmp_path / "sph2pipe").chmod(0o755)
    assert len(read_audio(entry, RATE)) == RATE
    with pytest.raises(BeseError, match="only sph2pipe decodes"):
        read_audio(entry, RATE, allow_pipes=False)


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 44101, 48000])
def test_rates_convert_alike_whole_cut_and_in_blocks(tmp_path, monkeypatch, rate):
    path = str(write_audio(tmp_path / "a.wav", tone(3, rate), rate))
    whole = read_audio(path, RATE)
    assert_close(whole, tone(3), 2e-3)
    np.testing.assert_allclose(read_audio(path, RATE, 1.2345, 1.9), whole[19752:30400], atol=1e-5)
    monkeypatch.setattr(decoders, "BLOCK_VALUES", 5000)
    monkeypatch.setattr(resample, "BLOCK", 9000)
    np.testing.assert_allclose(read_audio(path, RATE), whole, atol=1e-5)
    np.testing.assert_allclose(resample.resample(soundfile.read(path)[0], rate, RATE), whole, atol=1e-5)


def test_what_the_lower_rate_cannot_hold_is_filtered_out(tmp_path):
    path = write_audio(tmp_path / "a.wav", tone(1, 48000, 9000), 48000)
    assert_close(read_audio(str(path), RATE), 0 * tone(1), 1e-3)
    path = write_audio(tmp_path / "b.wav", tone(1, pitch=6000))
    assert_close(read_audio(f"ffmpeg -i {path} -ar 8000 -f wav - |", RATE), 0 * tone(1), 1e-3)


def test_one_notice_when_upsampling(caplog):
    resample._notice_upsampling.cache_clear()
    with caplog.at_level(logging.WARNING):
        for rate in (48000, 8000, 11025):
            resample.resample(tone(0.1, rate), rate, RATE)
    assert caplog.text.count("upsampled") == 1


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000])
def test_conversion_is_that_of_torchaudio_which_made_stored_embeddings(rate):
    import torch
    from torchaudio.transforms import Resample

    samples = np.random.default_rng(0).uniform(-0.5, 0.5, 30011).astype(np.float32)
    expected = Resample(rate, RATE, "sinc_interp_kaiser", 32, 0.95, 9.0)(torch.from_numpy(samples)).numpy()
    np.testing.assert_allclose(resample.resample(samples, rate, RATE), expected, atol=1e-6)


@pytest.mark.parametrize("length", [0, 1, 171, 400])
def test_tiny_and_silent_files_are_read_as_they_are(tmp_path, length):
    assert read_file(write_audio(tmp_path / "a.wav", np.zeros(length)), RATE).tolist() == [0] * length


def test_samples_are_finite_and_within_one(tmp_path):
    loud = write_audio(tmp_path / "loud.wav", tone(1) * 30000, subtype="FLOAT")
    assert_close(read_file(loud, RATE), 2 * tone(1), 1e-4)
    clipped = write_audio(tmp_path / "clipped.wav", np.sign(tone(1, 48000)), 48000)
    assert np.abs(read_file(clipped, RATE)).max() == 1
    for value in (np.nan, np.inf):
        with pytest.raises(BeseError, match=r"bad\.wav: holds NaN or infinite"):
            read_file(write_audio(tmp_path / "bad.wav", np.array([0, value]), subtype="FLOAT"), RATE)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{}/gone.wav", "gone.wav: no such file"),
        ("flac -cds {}/gone.flac |", "gone.flac: no such file"),
        ("{}", "is a folder"),
        ("{}/empty.wav", "is an empty file"),
        ("{}/page.wav", "not audio in a known format"),
        ("echo no disk >&2; exit 1 |", "exited with status 1: no disk"),
        ("no-such-program a.wav |", "Install the program"),
        ("true |", "wrote no audio"),
        ("echo words |", "output of `echo words |`: is not audio"),
    ],
)
def test_unreadable_entries(tmp_path, entry, message):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "page.wav").write_text("<html>Not found</html>")
    with pytest.raises(BeseError) as caught:
        read_audio(entry.format(tmp_path), RATE)
    assert message in str(caught.value)


def test_a_file_name_is_never_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_audio(tmp_path / "touch ran |", tone(1), format="WAV")
    assert len(read_file("touch ran |", RATE)) == RATE
    with pytest.raises(BeseError, match="pipes are refused"):
        read_audio("touch ran |", RATE, allow_pipes=False)
    assert not (tmp_path / "ran").exists()


def test_segments_of_a_pipe_run_it_once(tmp_path):
    path = write_audio(tmp_path / "a.wav", tone(2, pitch=437))
    entry = f"echo >> {tmp_path}/runs; cat {path} |"
    times = {"late": (1.5, 2.005), "open": (1, None), "early": (0.25, 0.5), "far": (1, 3), "outside": (2.1, None)}
    errors = []
    utterances = [Utterance(key, entry, *span) for key, span in times.items()] + [Utterance("gone", "/gone.wav")]
    found = stream_utterances(utterances, RATE, on_error=lambda _, error: errors.append(str(error)))
    whole = read_file(path, RATE).tolist()
    assert {utterance.id: samples.tolist() for utterance, samples in found} == {
        "early": whole[4000:8000],
        "open": whole[16000:],
        "late": whole[24000:],
    }
    assert [error.split(":")[0] for error in errors] == ["utterance far", "utterance outside", "utterance gone"]
    assert (tmp_path / "runs").read_text() == "\n"
    with pytest.raises(BeseError, match=r"utterance far: .*runs past the end"):
        list(stream_utterances(utterances, RATE))


def test_a_long_recording_is_held_once(tmp_path, monkeypatch):
    path = write_audio(tmp_path / "a.wav", np.zeros((60 * 48000, 2), np.int16), 48000)
    monkeypatch.setattr(decoders, "BLOCK_VALUES", 1 << 14)
    monkeypatch.setattr(resample, "BLOCK", 1 << 14)
    resample.resample(tone(0.1), 48000, RATE)  # imports are not part of the count
    tracemalloc.start()
    samples = read_file(path, RATE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(samples) == 60 * RATE and peak < 1.4 * samples.nbytes


def test_the_length_limit_is_on_utterances_not_recordings(tmp_path, monkeypatch):
    monkeypatch.setattr(read, "MAX_SECONDS", 1)
    path = str(write_audio(tmp_path / "a.wav", tone(3)))
    with pytest.raises(BeseError, match=r"longer than the limit.*segments file"):
        read_audio(path, RATE)
    utterances = [Utterance(str(start), path, start, start + 0.5) for start in range(3)]
    assert [len(samples) for _, samples in stream_utterances(utterances, RATE)] == [8000] * 3


def test_a_command_that_a_signal_killed_is_run_again(tmp_path):
    path, mark = write_audio(tmp_path / "a.wav", tone(0.5)), tmp_path / "signalled"
    entry = f"if [ -e {mark} ]; then cat {path}; else touch {mark}; head -c 99 {path}; kill -USR1 $$; fi |"
    np.testing.assert_array_equal(read_audio(entry, 16000), read_audio(str(path), 16000))
    with pytest.raises(BeseError, match="exited with status -15"):
        read_audio("kill $$ |", 16000)
