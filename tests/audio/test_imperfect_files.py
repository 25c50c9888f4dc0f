"""Files as recorders, phones, browsers and `cat` leave them. Each holds three seconds unless it says otherwise."""

import io
import re
import struct
from functools import cache

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from bese.audio.inputs import read_input
from bese.audio.read import audio_seconds, read_audio
from bese.audio.windows import Window
from bese.errors import BeseError
from tests.corpus_trees import RATE, tone

X = tone(3, pitch=437)
JUNK = np.random.default_rng(0).bytes(3000)
ID3V1, ID3V2 = b"TAG" + bytes(125), b"ID3\3\0\0\0\0\x17\x38" + JUNK
APE = JUNK + b"APETAGEX" + struct.pack("<IIII8x", 2000, len(JUNK) + 32, 1, 0)
SNDFILE = {"wav": ("WAV", "PCM_16"), "flac": ("FLAC", "PCM_16"), "vorbis": ("OGG", "VORBIS")}
SIZED = ("AIFF", "AU", "CAF", "NIST", "RF64", "W64")
FFMPEG = {
    "opus": ("ogg", "libopus", {}),
    "mp3": ("mp3", "libmp3lame", {}),
    "bare mp3": ("mp3", "libmp3lame", {"write_xing": "0", "id3v2_version": "0"}),
    "mp3 in wav": ("wav", "libmp3lame", {}),
    "mp2": ("mp2", "mp2", {}),
    "m4a": ("ipod", "aac", {}),
    "wma": ("asf", "wmav2", {}),
    "adts": ("adts", "aac", {}),
    "webm": ("webm", "libopus", {}),
    "browser webm": ("webm", "libopus", {"live": "1"}),
    "browser mp4": ("mp4", "aac", {"movflags": "frag_keyframe+empty_moov", "frag_duration": "500000"}),
}
# These do not record the encoder's delay and padding.
PADDED = ("mp2", "m4a", "bare mp3", "mp3 in wav", "wma", "adts", "browser mp4")


@cache
def encoded(kind, rate=RATE, channels=1):
    file, samples = io.BytesIO(), np.tile(tone(3, rate, 437), (channels, 1))
    if kind not in FFMPEG:
        container, subtype = SNDFILE.get(kind, (kind, "PCM_16"))
        soundfile.write(file, samples.T, rate, format=container, subtype=subtype)
        return file.getvalue()
    muxer, codec, options = FFMPEG[kind]
    layout = ("mono", "stereo")[channels - 1]
    with av.open(file, "w", format=muxer, options=options) as container:
        stream = container.add_stream(codec, rate=rate, layout=layout)
        stream.codec_context.options = {"aac_coder": "fast"} if codec == "aac" else {}
        stream.bit_rate = 24000 * channels
        frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout=layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data, entry="{}"):
        """The samples, once the duration, a crop and the bytes in memory agree with them."""
        (tmp_path / "a").write_bytes(data)
        entry = entry.format(tmp_path / "a")
        samples = read_audio(entry, RATE)
        assert audio_seconds(entry) == pytest.approx(len(samples) / RATE, abs=1e-3)
        start = round(len(samples) / RATE - 1, 1)
        crop = read_audio(entry, RATE, start, start + 0.5)
        np.testing.assert_allclose(crop, samples[round(start * RATE) :][:8000], atol=0.02)
        if not entry.endswith("|"):
            np.testing.assert_array_equal(read_input(data, None, RATE)[1], samples)
        return samples

    return read


def assert_tone(samples, seconds, slack):
    """Every second is the tone, at its pitch and level."""
    assert len(samples) / RATE == pytest.approx(seconds, abs=slack)
    for second in samples[: len(samples) // RATE * RATE].reshape(-1, RATE):
        assert abs(np.abs(np.fft.rfft(second)).argmax() - 437) <= 2 and 0.28 < second.std() < 0.4


def slack_of(kind):
    return 0.13 if kind in PADDED else 0.04


@pytest.mark.parametrize("kind", [*SNDFILE, *SIZED, *FFMPEG])
def test_files_joined_byte_for_byte(read, kind):
    assert_tone(read(2 * encoded(kind)), 6, 2 * slack_of(kind))


@pytest.mark.parametrize("kind", ["wav", "vorbis", "opus", "mp3", "bare mp3", "adts"])
def test_a_join_that_changes_rate_and_channels(read, kind):
    assert_tone(read(encoded(kind) + encoded(kind, 24000, 2)), 6, 2 * slack_of(kind))
    assert_tone(read(encoded(kind, 24000, 2) + encoded(kind)), 6, 2 * slack_of(kind))


@pytest.mark.parametrize("kinds", [("wav", "m4a"), ("flac", "mp3"), ("opus", "AIFF"), ("m4a", "webm"), ("mp3", "wav")])
def test_a_join_of_two_formats(read, kinds):
    assert_tone(read(b"".join(map(encoded, kinds))), 6, 0.13)


def test_what_follows_a_stated_end_is_counted(read, caplog):
    assert_tone(read(encoded("AIFF") + encoded("adts")), 3, 0)
    assert f"has {len(encoded('adts'))} bytes after" in caplog.text


@pytest.mark.parametrize("kind", ["mp2", "mp3 in wav", "bare mp3", "adts", "webm", "wma"])
@pytest.mark.parametrize("first", [0.3, 0.5])
def test_zeros_in_place_of_half_the_file_are_told(caplog, kind, first):
    data = bytearray(encoded(kind))
    start, count = int(first * len(data)), len(data) // 2
    data[start : start + count] = bytes(count)
    read_input(data, None, RATE)
    assert 40 <= int(re.search(r"(\d+) % of it is zero bytes", caplog.text)[1]) <= 65


def test_tags_between_joined_mp3s_cost_nothing(read):
    assert_tone(read(2 * (ID3V2 + encoded("mp3") + APE + ID3V1)), 6, 0)


@pytest.mark.parametrize("kind", [*SNDFILE, *FFMPEG])
def test_padding_tags_and_junk_at_the_end(read, kind):
    plain = read(encoded(kind))
    assert_tone(plain, 3, slack_of(kind))
    for tail in (bytes(2048), APE + ID3V1, JUNK):
        samples = read(encoded(kind) + tail)
        assert len(samples) == pytest.approx(len(plain), abs=800 if tail is JUNK else 0)
        np.testing.assert_allclose(samples[:46000], plain[:46000], atol=1e-4)


def ogg_checksum(page):
    value = 0
    for byte in page:
        value ^= byte << 24
        for _ in range(8):
            value = (value << 1 ^ (0x04C11DB7 if value >> 31 else 0)) & 0xFFFFFFFF
    return struct.pack("<I", value)


@pytest.mark.parametrize("kind", ["opus", "vorbis"])
def test_a_voice_note_without_the_end_of_stream_flag(read, caplog, kind):
    data = bytearray(encoded(kind))
    page = data.rindex(b"OggS")
    data[page + 5], data[page + 22 : page + 26] = 0, bytes(4)
    data[page + 22 : page + 26] = ogg_checksum(data[page:])
    assert_tone(read(bytes(data)), 3, 0.04)
    assert_tone(read(2 * bytes(data)), 6, 0.08)
    assert not caplog.text


def test_opus_whose_timestamps_libsndfile_refuses(read):
    data = bytearray(encoded("opus"))
    page = [found.start() for found in re.finditer(b"OggS", data)][3]
    end = data.index(b"OggS", page + 1)
    data[page + 6 : page + 14] = struct.pack("<q", struct.unpack_from("<q", data, page + 6)[0] - 500)
    data[page + 22 : page + 26] = bytes(4)
    data[page + 22 : page + 26] = ogg_checksum(data[page:end])
    with pytest.raises(soundfile.SoundFileError):
        soundfile.read(io.BytesIO(data))
    assert_tone(read_input(data, None, RATE)[1], 3, 0.04)


@pytest.mark.parametrize(("magic", "speech", "pause"), [(b"#!AMR\n", 31, 5), (b"#!AMR-WB\n", 58, 5)])
def test_amr_with_silence_frames(read, magic, speech, pause):
    """A second of speech frames, one of comfort noise and no data, and both again."""
    comfort = bytes([(9 if b"WB" in magic else 8) << 3 | 4]) + JUNK[:pause]
    frames = (b"\x3c" + JUNK[:speech]) * 50 + (comfort + b"\x7c" * 4) * 10
    data = magic + frames + frames[: 25 * (speech + 1)] + (comfort + b"\x7c" * 4) * 5
    assert len(read(data)) == len(read(data + bytes(2048))) == 3 * RATE


def wav_stating(data_size, riff_size=None):
    data = bytearray(encoded("wav"))
    data[4:8] = struct.pack("<I", min(data_size + 36, 0xFFFFFFFF) if riff_size is None else riff_size)
    data[40:44] = struct.pack("<I", data_size)
    return bytes(data)


@pytest.mark.parametrize(
    ("data_size", "riff_size"),
    [
        (96028, None),
        (96044, 96044),
        (192000, 96036),
        (96000, 36),
        (96000, 1 << 30),
        (32000, None),
        (32000, 96036),
        (0, None),
        (0x55555554, None),
        (0x0AAAAAAA, None),
    ],
)
@pytest.mark.parametrize("entry", ["{}", "cat {} |"])
def test_a_whole_wav_with_wrong_sizes(read, data_size, riff_size, entry):
    np.testing.assert_allclose(read(wav_stating(data_size, riff_size), entry), X, atol=1e-4)


def test_a_header_that_a_converter_streams_proves_nothing(read):
    assert len(read(wav_stating(500_000), "sh -c 'cat <{}' |")) == 3 * RATE
    for entry in ("{}", "cat {} |", "echo Premature EOF >&2; sh -c 'cat <{}' |"):
        with pytest.raises(BeseError, match="holds 19 %"):
            read(wav_stating(500_000), entry)


def test_flac_that_sox_streamed_with_a_made_up_length(read):
    data = bytearray(encoded("flac"))
    data[22:26] = (0x55555554 // 2).to_bytes(4, "big")
    np.testing.assert_allclose(read(bytes(data)), X, atol=1e-4)


@pytest.mark.parametrize("kind", ["flac", "opus", "mp3", "bare mp3", "adts"])
def test_a_little_damage_is_read_past(read, kind):
    data = bytearray(encoded(kind))
    middle = len(data) * 2 // 5
    data[middle : middle + 30] = JUNK[:30]
    samples = read(bytes(data))
    assert len(samples) / RATE == pytest.approx(3, abs=0.15)
    assert_tone(samples[-RATE - 2000 : -2000], 1, 0)


def test_a_small_loss_is_a_warning(read, caplog):
    assert len(read(encoded("wav")[:-2000])) == 3 * RATE - 1000
    assert "holds 97 %" in caplog.text


@pytest.mark.parametrize("kind", [*SNDFILE, "opus", "mp3", "mp3 in wav", "webm", "wma"])
def test_a_large_loss_is_refused(read, kind):
    data = encoded(kind)
    kept = data[: len(data) * 3 // 5]
    # An unfinished download may have its full size. Zeros are valid in a WAV, and skipped in WebM and WMA.
    for cut in (kept,) if "wav" in kind or kind in ("webm", "wma") else (kept, kept.ljust(len(data), b"\0")):
        with pytest.raises(BeseError, match="truncated"):
            read(cut)


@pytest.mark.parametrize(
    ("kind", "filler"), [("adts", b""), ("browser mp4", b""), ("bare mp3", bytes(9000))], ids=range(3)
)
def test_a_cut_of_unknown_size_is_a_warning(caplog, kind, filler):
    data = encoded(kind)
    assert 1.5 < len(read_input(data[: len(data) * 3 // 5] + filler, None, RATE)[1]) / RATE < 2.1
    assert re.search("cut short|unfinished", caplog.text)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from([*SNDFILE, "mp3"]),
    size=st.integers(1, 6000),
    at=st.integers(0, 120),
    wrong=st.binary(max_size=4),
)
def test_any_cut_or_wrong_header_gives_samples_or_a_named_error(kind, size, at, wrong):
    data = encoded(kind)
    try:
        assert (
            np.abs(read_input((data[:at] + wrong + data[at + len(wrong) :])[:size], None, RATE)[1]).max(initial=0) <= 1
        )
    except BeseError as error:
        assert str(error).startswith("The audio: ")


@given(offset=st.integers(0, 12), count=st.integers(0, 12))
def test_a_window_reads_as_the_patched_bytes_would(offset, count):
    window = Window(io.BytesIO(b"0123456789abc"), 2, 12, ((3, b"XYZ"), (10, b"W")))
    assert window.at(offset, count) == b"2XYZ6789Wb"[offset : offset + count]
