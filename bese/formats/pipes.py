"""The usual flac, ffmpeg and sph2pipe entries of a wav.scp: writing them, and recognising them to decode in-process."""

import os
import re
import shlex
from pathlib import Path
from typing import NamedTuple


class Conversion(NamedTuple):
    """A pipe that only converts one file to WAV."""

    path: str
    channel: int | None = None  # from 0; None mixes all
    rate: int | None = None


# One command in which the shell would expand nothing. Each character matches in one way only, so matching is linear.
_PLAIN_COMMAND = re.compile(r"""(?:[^'"\\$`|&;<>()*?\[\]{}~#]|'[^']*'|"[^"$`\\]*"|\\.)*""")
_QUIET = re.compile(r"\s2> ?/dev/null$")
_QUOTING = re.compile(r"""['"\\]|[^\S \t]""")
_FLAC_FLAG = re.compile(r"-[cdsf]+|--(decode|stdout|silent|totally-silent|force)")
_FFMPEG_FLAGS = {"-nostdin", "-hide_banner", "-nostats", "-vn", "-y"}
_FFMPEG_FIXED = {"-f": "wav", "-acodec": "pcm_s16le", "-c:a": "pcm_s16le", "-ac": "1"}
_NEEDS_NO_QUOTES = re.compile(r"/[\w@%+=,./-]+")
# A short cut for what the recipes write, which comes a million times over.
_USUAL = re.compile(
    rf"flac -c -d -s ({_NEEDS_NO_QUOTES.pattern}) \|"
    rf"|ffmpeg (?:-nostdin )?-v 8 -i ({_NEEDS_NO_QUOTES.pattern}) -f wav -acodec pcm_s16le - ?\|"
)
# How a shell is given a name that UTF-8 lines cannot hold.
_PRINTED = re.compile(r""" "\$\(printf '((?:[A-Za-z0-9_/.-]|\\[0-3][0-7]{2})+)'\)"(?= |$)""")


def _shell_word(name: str) -> str:
    if not re.search("[\n\r\ufeff\ud800-\udfff]", name):
        return shlex.quote(name)
    escaped = re.sub(rb"[^\w/.-]", lambda byte: b"\\%03o" % byte[0][0], os.fsencode(name))
    return f"\"$(printf '{escaped.decode()}')\""


def _as_printed(match: re.Match[str]) -> str:
    name = re.sub(rb"\\(...)", lambda digits: bytes([int(digits[1], 8)]), match[1].encode())
    return " " + shlex.quote(os.fsdecode(name))


def is_pipe(entry: str) -> bool:
    return entry.endswith("|")


def command_words(entry: str) -> list[str] | None:
    """The arguments of a pipe, or None when only a shell can tell them."""
    command = entry[:-1].rstrip()
    if command.endswith("/dev/null"):
        command = _QUIET.sub("", command)
    if "$(printf" in command:
        command = _PRINTED.sub(_as_printed, command)
    if not _PLAIN_COMMAND.fullmatch(command):
        return None
    return shlex.split(command) if _QUOTING.search(command) else command.split()


def _flac(words: list[str]) -> Conversion | None:
    paths = [word for word in words if not _FLAC_FLAG.fullmatch(word)]
    return Conversion(paths[0]) if len(paths) == 1 else None


def _ffmpeg(words: list[str]) -> Conversion | None:
    words = [word for word in words if word not in _FFMPEG_FLAGS]
    if len(words) % 2 == 0 or words[-1] not in ("-", "pipe:", "pipe:1", "/dev/stdout"):
        return None
    options = dict(zip(words[:-1:2], words[1::2], strict=True))
    if len(options) != len(words) // 2:
        return None
    path, rate = options.pop("-i", ""), options.pop("-ar", "0")
    if picked := re.fullmatch(r"pan=(?:mono|1c)\|c0=c(\d{1,3})", options.get("-af", "")):
        del options["-af"]
    plain = all(name in ("-v", "-loglevel") or _FFMPEG_FIXED.get(name) == value for name, value in options.items())
    if not path or not plain or not rate.isdecimal() or re.match(r"\w+:", path):
        return None
    return Conversion(path, int(picked[1]) if picked else None, int(rate) or None)


def _sph2pipe(words: list[str]) -> Conversion | None:
    paths, channel = [], None
    remaining = iter(words)
    for word in remaining:
        if word == "-f":
            if next(remaining, "") not in ("wav", "rif"):
                return None
        elif word == "-c":
            number = next(remaining, "")
            if number not in ("1", "2"):
                return None
            channel = int(number) - 1
        elif word != "-p":
            paths.append(word)
    return Conversion(paths[0], channel) if len(paths) == 1 else None


_PROGRAMS = {"flac": _flac, "ffmpeg": _ffmpeg, "sph2pipe": _sph2pipe}


def recognise(entry: str) -> Conversion | None:
    if usual := _USUAL.fullmatch(entry):
        return Conversion(usual[1] or usual[2])
    words = command_words(entry)
    parse = _PROGRAMS.get(words[0].rpartition("/")[2]) if words else None
    conversion = parse(words[1:]) if words and parse else None
    return conversion if conversion and not conversion.path.startswith("-") else None


def wav_scp_entry(path: Path | str, channel: int | None = None) -> str:
    """An entry that Kaldi can read too. Kaldi itself opens only 16-bit PCM WAV. ``channel`` counts from 0."""
    name = os.path.abspath(path)
    kind, word = _kind(name), _shell_word(name)
    if kind == "wav" and channel is None and _NEEDS_NO_QUOTES.fullmatch(name):
        return name
    if kind == "flac" and channel is None:
        return f"flac -c -d -s {word} |"
    if kind == "sphere" and (channel or 0) < 2:
        return f"sph2pipe -f wav -p {'' if channel is None else f'-c {channel + 1} '}{word} |"
    pan = "" if channel is None else f"-af 'pan=mono|c0=c{channel}' "
    return f"ffmpeg -nostdin -v 8 -i {word} {pan}-f wav -acodec pcm_s16le - |"


def _kind(name: str) -> str:
    """Told by content, as names lie: TIMIT's .WAV files are SPHERE."""
    import soundfile

    if name.endswith(".m4a"):
        return "other"  # spares VoxCeleb2 a million reads
    try:
        with open(name, "rb") as file:
            magic = file.read(4)
        if magic == b"NIST":
            return "sphere"
        if magic in (b"RIFF", b"fLaC"):
            with soundfile.SoundFile(os.fsencode(name)) as sound:
                if sound.subtype == "PCM_16":
                    return "wav" if magic == b"RIFF" else "flac"
    except (OSError, TypeError, soundfile.SoundFileError):  # reading it will say what is wrong
        pass
    return "other"
