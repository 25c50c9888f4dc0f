import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.formats.pipes import Conversion, recognise, wav_scp_entry
from tests.corpus_trees import tone, write_audio


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("flac -c -d -s /a.flac |", Conversion("/a.flac")),
        ('/usr/bin/flac --decode --stdout "/a b.flac"|', Conversion("/a b.flac")),
        ("ffmpeg -v 8 -i /a.m4a -f wav -acodec pcm_s16le -|", Conversion("/a.m4a")),
        ("ffmpeg -nostdin -i /a\\ b.mp3 -ar 8000 -ac 1 -f wav pipe:1 2>/dev/null |", Conversion("/a b.mp3", rate=8000)),
        ("tools/sph2pipe -f wav -p -c 2 /a.sph |", Conversion("/a.sph", channel=1)),
        ("flac -cds --skip=100 /a.flac |", None),
        ("flac -cds $CORPUS/a.flac |", None),
        ("flac -cds /a.flac | sox -t wav - -t wav - speed 0.9 |", None),
        ("flac -cds /a*.flac |", None),
        ("ffmpeg -ss 3 -i /a.m4a -f wav - |", None),
        ("ffmpeg -i /a.m4a -i /b.m4a -f wav - |", None),
        ("ffmpeg -i concat:a.mp3 -f wav - |", None),
        ("sph2pipe -f wav -t 1:2 /a.sph |", None),
        ("sox /a.wav -t wav - |", None),
        ("|", None),
    ],
)
def test_only_plain_conversions_are_recognised(entry, expected):
    assert recognise(entry) == expected


@pytest.mark.parametrize(
    ("name", "options", "program"),
    [
        ("a.wav", {}, None),
        ("a b.wav", {}, "ffmpeg"),
        ("a.wav", {"subtype": "FLOAT"}, "ffmpeg"),
        ("a.flac", {}, "flac"),
        ("a.flac", {"subtype": "PCM_24"}, "ffmpeg"),
        ("a.WAV", {"format": "NIST"}, "sph2pipe"),
    ],
)
def test_entries_give_kaldi_16_bit_wav(tmp_path, name, options, program):
    path = write_audio(tmp_path / name, tone(0.1), **options)
    assert wav_scp_entry(path).split()[0] == (program or str(path))


@given(st.text("ab '\"\\$`;|&()*#~é\u00a0\t", max_size=12))
def test_any_name_is_one_word_to_the_shell_and_to_us(name):
    entry = wav_scp_entry(f"/{name}.m4a")
    assert f"/{name}.m4a" in shlex.split(entry)
    assert recognise(entry) == Conversion(f"/{name}.m4a")


@given(st.lists(st.sampled_from(["-i", "-f", "-c", "-ar", "-", "wav", "1", "'", '"', "\\", "a"]), max_size=7))
def test_any_arguments_give_one_of_their_words_or_nothing(words):
    for program in ("flac", "ffmpeg", "sph2pipe"):
        conversion = recognise(f"{program} {' '.join(words)} |")
        assert conversion is None or conversion.path in shlex.split(" ".join(words))


def test_one_channel_through_ffmpeg():
    assert recognise("ffmpeg -i /a.mp3 -af 'pan=mono|c0=c1' -f wav - |") == ("/a.mp3", 1, None)
    assert recognise("ffmpeg -i /a.mp3 -af 'pan=mono|c0=c1+c0' -f wav - |") is None
    assert recognise(wav_scp_entry("/caf\udce9.mp3", 2)) == ("/caf\udce9.mp3", 2, None)
