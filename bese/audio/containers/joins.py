"""Where the next recording begins, in files that were joined byte for byte."""

import re
import struct

from bese.audio.containers import mp3
from bese.audio.containers.parts import ID3, past_id3
from bese.audio.containers.wav import end_of_samples
from bese.audio.windows import Window

ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
# For each kind: bytes to search for, how far into the file they stand, and how the file begins.
_KINDS = {
    "wav": (b"WAVE", 8, rb"RIF[FX]....WAVE"),
    "rf64": (b"WAVE", 8, rb"(RF|BW)64....WAVEds64"),
    "w64": (b"riff.\x91", 0, rb"riff\.\x91\xcf\x11"),
    "avi": (b"AVI LIST", 8, rb"RIFF....AVI LIST"),
    "aiff": (b"FORM", 0, rb"FORM....AIF[FC]"),
    "au": (b".snd\0\0", 0, rb"\.snd\0\0.{6}\0\0\0.\0...\0\0\0"),
    "caf": (b"caff\0\1", 0, rb"caff\0\x01\0\0desc"),
    "sphere": (b"NIST_1A\n", 0, rb"NIST_1A\n"),
    "mp4": (b"ftyp", 4, rb"\0\0\0.ftyp[ -~]{4}"),
    "asf": (b"0&\xb2u", 0, rb"0&\xb2u\x8ef\xcf\x11"),
    "flac": (b"fLaC", 0, rb"fLaC[\0\x80]\0\0\x22"),
    "ogg": (b"OggS\0\2", 0, rb"OggS\0\x02\0{8}"),
    "amr": (b"#!AMR", 0, rb"#!AMR(-WB)?\n"),
    "matroska": (b"\x1aE\xdf\xa3", 0, rb"\x1aE\xdf\xa3.{0,56}(webm|matroska)"),
    "flv": (b"FLV\1", 0, rb"FLV\x01.\0\0\0\x09"),
    "tta": (b"TTA1", 0, rb"TTA1\x01\0.\0.\0"),
    "mp3": (b"ID3", 0, ID3.pattern),
}
_STARTS = {kind: re.compile(pattern, re.DOTALL) for kind, (_, _, pattern) in _KINDS.items()}
# Starts that belong to a recording of this kind, or that its own module divides at.
_OWN = {"ogg": ("ogg", "flac"), "matroska": ("flac",), "mp3": ("mp3",), "frames": ("mp3",), "ts": ("mp3",)}
# MPEG layers 1 and 2, AAC and AC-3, with no container.
_FRAMES = re.compile(rb"\xff[\xf0\xf1\xf4-\xf9\xfc-\xff]|\x0bw")


def kind_at(file: Window, start: int) -> str | None:
    head = file.at(past_id3(file, start), 4096)
    if kind := next((kind for kind, pattern in _STARTS.items() if pattern.match(head)), None):
        return kind
    if head[4:8] in (b"ftyp", b"mdat", b"moov"):
        return "mp4"
    if head[:565:188] == b"GGGG":
        return "ts"
    return "mp3" if mp3.FRAME.match(head.lstrip(b"\0")) else "frames" if _FRAMES.match(head) else None


def _number(file: Window, at: int, form: str) -> int:
    size = struct.calcsize(form)
    return struct.unpack(form, file.at(at, size).ljust(size, b"\xff"))[0]


def _end_of_boxes(file: Window, start: int) -> int:
    at = start
    while re.fullmatch(rb"[ -~]{4}", name := file.at(at + 4, 4)) and (at == start or name != b"ftyp"):
        size = _number(file, at, ">I")
        size = _number(file, at + 8, ">Q") if size == 1 else size or file.size
        if size < 8 or (at + size > file.size and name not in (b"mdat", b"moov", b"moof")):
            break
        at += size
    return at


def _end_of_caf(file: Window, start: int) -> int:
    at = start + 8
    while re.fullmatch(rb"(?!caff)[a-z]{4}", file.at(at, 4)):
        at += 12 + _number(file, at + 4, ">Q")
    return at


def _end_of_sphere(head: bytes) -> int | None:
    names = (rb"\A\S+\s", b"sample_count -i", b"sample_n_bytes -(?:i|s1)", b"channel_count -i")
    found = [match[1] for name in names if (match := re.search(name + rb" *(\d{1,18})", head))]
    if len(found) < len(names) or b"embedded" in head:
        return None
    header, frames, width, channels = map(int, found)
    return header + frames * width * channels


def stated_end(file: Window, start: int, kind: str | None) -> int | None:
    """Where the recording ends by its own account. Streams give none."""
    start = past_id3(file, start)
    match kind:
        case "wav":
            return end_of_samples(file, start)
        case "mp4":
            return _end_of_boxes(file, start)
        case "caf":
            return _end_of_caf(file, start)
        case "aiff" | "avi":
            return start + 8 + _number(file, start + 4, ">I" if kind == "aiff" else "<I")
        case "rf64":
            return start + 8 + _number(file, start + 20, "<Q")
        case "w64":
            return start + _number(file, start + 16, "<Q")
        case "au":
            return start + _number(file, start + 4, ">I") + _number(file, start + 8, ">I")
        case "sphere":
            return (size := _end_of_sphere(file.at(start, 1024))) and start + size
        case "asf":  # a broadcast states no size
            at = file.at(start, 4096).find(ASF_PROPERTIES)
            known = at >= 0 and not _number(file, start + at + 88, "B") & 1
            return start + _number(file, start + at + 40, "<Q") if known else None
    return None


def _past_flac_metadata(file: Window, start: int) -> int:
    """It may hold the header of the WAV that was compressed."""
    at, block = start + 4, 0
    while not block >> 31:
        block = _number(file, at, ">I")
        at += 4 + (block & 0xFFFFFF)
    return at


def next_start(file: Window, start: int, kind: str | None) -> int:
    """Of the recording after the one at ``start``, or the file's size."""
    if kind is None:
        return file.size
    first = past_id3(file, start)
    end = _past_flac_metadata(file, first) if kind == "flac" else stated_end(file, start, kind) or first + 1
    others = [other for other in _KINDS if other not in _OWN.get(kind, ())]
    for found in file.find(*(_KINDS[other][0] for other in others), start=max(end, first + 1)):
        for other in others:
            at = found - _KINDS[other][1]
            # A tag may also close a recording.
            if at > first and _STARTS[other].match(file.at(at, 64)) and kind_at(file, at):
                return at
    return file.size
