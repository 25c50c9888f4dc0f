"""Opening whatever a wav.scp entry names: a file, a place in an ark, or a command's output."""

import math
import os
import re
import shutil
import stat
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple, cast

from bese.audio.damage import Losses, Undecodable
from bese.audio.decoders import Decoder, open_decoder
from bese.audio.windows import Window
from bese.errors import BeseError
from bese.formats.locations import split_position
from bese.formats.names import printable
from bese.formats.pipes import Conversion, command_words, is_pipe, recognise

MAX_PIPE_BYTES = 1 << 32
PIPE_BYTES_IN_MEMORY = 1 << 25
# Where a program found its input cut short, a length below this was true; one above it came from an endless pipe.
PIPE_BELIEVED_BYTES = 1 << 24
# These hand on the header of a stored file. Other programs write theirs before they know the length.
_COPIES = re.compile(r"(?:^|[|;&])\s*(?:\S*/)?(\w*cat|head|tail|dd|tar|g?unzip|gzip|bzip2|xz|zstd|curl|wget)\s[^|]*\|$")
# A scheduler signals every process of a job. A command that died of that says nothing about its audio.
PIPE_ATTEMPTS = 3
_BINARY = re.compile(rb"[\0-\x08]")


class Source(NamedTuple):
    name: str
    decoder: Decoder
    channel: int | None = None
    rate: int | None = None  # that the entry converts to


def _in_ark(file: IO[bytes], offset: int) -> IO[bytes]:
    file.seek(min(offset, 1 << 40))
    head = file.read(16)
    if head.startswith(b"RIFF"):
        skip, size = 0, int.from_bytes(head[4:8], "little") + 8
    elif head.startswith(b"AUDIO") and len(head) > 5:  # kaldiio's wrapper, as in ESPnet's FLAC arks
        skip, size = 6 + head[5], int.from_bytes(head[6 : 6 + head[5]], "little")
    else:
        raise Undecodable("is not the start of audio in that ark")
    return cast(IO[bytes], Window(file, offset + skip, offset + skip + size))


def _run(entry: str, output: IO[bytes], attempts: int = PIPE_ATTEMPTS) -> str:
    """Returns the end of what the command wrote on stderr."""
    with (
        tempfile.TemporaryFile() as stderr,
        subprocess.Popen(
            entry[:-1], shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr
        ) as job,
    ):
        assert job.stdout
        while data := job.stdout.read(1 << 20):
            output.write(data)
            if output.tell() > MAX_PIPE_BYTES:
                job.kill()
                raise BeseError(f"`{entry}` wrote more than the limit of 4 GiB. Cut the recording into shorter files.")
        status = job.wait()
        if not 0 <= status <= 128 and attempts > 1:
            output.seek(0)
            output.truncate()
            return _run(entry, output, attempts - 1)
        stderr.seek(max(stderr.seek(0, os.SEEK_END) - 1000, 0))
        said = stderr.read().decode(errors="replace").strip() or "nothing on stderr"
        if status or not output.tell():
            outcome = f"exited with status {status}" if status else "wrote no audio"
            cure = "Install the program or put it on PATH." if status == 127 else "Correct the command in wav.scp."
            raise BeseError(f"`{entry}` {outcome}: {said}\n{cure}")
    output.seek(0)
    return said


def _believed_bytes(entry: str, said: str) -> float:
    if _COPIES.search(entry):
        return math.inf
    return PIPE_BELIEVED_BYTES if "Premature EOF" in said else 0


def _checked(path: str) -> str:
    name = printable(path)
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise BeseError(f"{name}: no such file. Restore it, or correct the path.") from None
    except OSError as error:
        raise BeseError(f"{name}: cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if not stat.S_ISREG(status.st_mode):
        raise BeseError(f"{name}: is a folder or a device, not an audio file. Correct the path.")
    if not status.st_size:
        raise Undecodable("is an empty file")
    if not os.access(path, os.R_OK):
        raise BeseError(f"{name}: cannot be read (permission denied). Check its permissions.")
    return path


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except Undecodable as error:
        raise BeseError(f"{name}: {error}. Replace it with a good copy, or convert it to WAV.") from None


@contextmanager
def open_file(path: str) -> Iterator[Source]:
    name = printable(path)
    with _naming(name), open_decoder(_checked(path), Losses(name)) as decoder:
        yield Source(name, decoder)


def holds_audio(path: str) -> bool:
    """Whether the reader gets samples from it. Text does not count, though FFmpeg would follow a playlist."""
    try:
        with open(_checked(path), "rb") as file:
            head = file.read(2048)
        if (head.isascii() and not _BINARY.search(head)) or head.startswith((b"#EXTM3U", b"ffconcat")):
            return False
        with open_file(path) as source:
            return any(len(block) for block in source.decoder.blocks(0, source.decoder.rate))
    except (BeseError, Undecodable, OSError):
        return False


@contextmanager
def open_stream(file: IO[bytes], name: str) -> Iterator[Source]:
    with _naming(name):
        if not file.seek(0, os.SEEK_END):
            raise Undecodable("is an empty file")
        file.seek(0)
        with open_decoder(file, Losses(name)) as decoder:
            yield Source(name, decoder)


@contextmanager
def open_entry(entry: str, allow_pipes: bool) -> Iterator[Source]:
    conversion = recognise(entry) if is_pipe(entry) else Conversion(entry)
    name = printable(conversion.path) if conversion else f"the output of `{entry}`"
    with _naming(name), ExitStack() as stack:
        if conversion:
            ark, offset, _ = split_position(conversion.path)
            source: str | IO[bytes]
            if offset is None or os.path.exists(conversion.path):
                source = conversion.path
            else:
                source = _in_ark(stack.enter_context(open(_checked(ark), "rb")), offset)
            try:
                source = _checked(source) if isinstance(source, str) else source
                decoder = stack.enter_context(open_decoder(source, Losses(name)))
            except Undecodable as error:
                # The program that the entry names may know a coding that the libraries do not.
                words = command_words(entry) if is_pipe(entry) and allow_pipes else None
                if "truncated:" in str(error) or not (words and shutil.which(words[0])):
                    raise
            else:
                yield Source(name, decoder, conversion.channel, conversion.rate)
                return
        if not allow_pipes:
            raise BeseError(
                f"`{entry}` needs a shell, and pipes are refused. "
                "Drop --no-pipes if you trust this wav.scp, or point the entry at an audio file."
            )
        output = stack.enter_context(tempfile.SpooledTemporaryFile(PIPE_BYTES_IN_MEMORY))
        losses = Losses(name, _believed_bytes(entry, _run(entry, output)))
        yield Source(name, stack.enter_context(open_decoder(output, losses)))
