"""Finding each recording's video, and reading its pictures at a steady rate."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import av
import numpy as np

from bese.datadirs.datadir import DataDir, evenly_spaced
from bese.errors import BeseError
from bese.formats.locations import read_resolved
from bese.formats.pipes import is_pipe, recognise

SUFFIXES = (".mp4", ".mkv", ".webm", ".avi", ".mov", ".mpg")
LONGEST_SECONDS = 4 * 3600
TRIED_RECORDINGS = 20


def _audio_file(entry: str) -> str:
    conversion = recognise(entry) if is_pipe(entry) else None
    return entry if conversion is None else conversion.path


def find_videos(data: DataDir, root: Path | None) -> dict[str, str]:
    """By the keys of wav.scp: the files below ``root`` named like the audio, those of video.scp, or its own."""
    if root is None and (data.path / "video.scp").exists():
        return read_resolved(data.path / "video.scp")
    if not data.has_audio:
        raise BeseError(f"{data.path}: has no wav.scp, and faces are matched to audio. Add one.")
    files = {key: _audio_file(entry) for key, entry in read_resolved(data.path / "wav.scp").items()}
    if root is None:
        return files

    def below_root(file: str, depth: int, suffix: str) -> Path:
        return root.absolute().joinpath(*Path(file.lstrip("/")).parts[-depth:]).with_suffix(suffix)

    # The layout is learned from a few, since a million searches are slow on a shared disk.
    tried = evenly_spaced(list(files.values()), TRIED_RECORDINGS)
    for depth, suffix in product(range(max((len(Path(file).parts) for file in tried), default=0), 0, -1), SUFFIXES):
        if any(below_root(file, depth, suffix).is_file() for file in tried):
            return {key: str(below_root(file, depth, suffix)) for key, file in files.items()}
    raise BeseError(
        f"{root}: has no video named like the audio of {data.path}. For audio in .../speaker/video/1.m4a, give the "
        "folder that holds speaker/video/1.mp4; or list the videos in a video.scp, keyed like wav.scp."
    )


def pictures(path: str, rate: float, size: tuple[int, int], grey: bool) -> Iterator[np.ndarray]:
    """Bytes [height, width, channels]. Picture r is the one showing (r + 1/2) / rate after the sound starts."""
    height, width = size
    try:
        # As an open file, a name can never be taken for a URL.
        with open(path, "rb") as file, av.open(file, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.video:
                raise BeseError(f"{path}: has no video. Give the videos' folder with --videos, or write a video.scp.")
            stream, sound = container.streams.video[0], next(iter(container.streams.audio), None)
            period, count, shown, time = 1 / float(stream.guessed_rate or rate), 0, None, 0.0
            origin = None if sound is None else float((sound.start_time or 0) * (sound.time_base or 0))
            for frame in container.decode(stream):
                origin = (frame.time or 0.0) if origin is None else origin
                time = time + period * (shown is not None) if frame.time is None else frame.time - origin
                if time > LONGEST_SECONDS:
                    raise BeseError(f"{path}: is longer than {LONGEST_SECONDS // 3600} hours. Cut it into tracks.")
                while shown is not None and (count + 0.5) / rate < time:
                    yield shown
                    count += 1
                small = frame.reformat(width, height, "gray" if grey else "rgb24", interpolation="AREA")
                shown = small.to_ndarray().reshape(height, width, -1)
            if shown is None:
                raise BeseError(f"{path}: holds no picture. Copy it again.")
            yield from [shown] * max(round((time + period) * rate) - count, int(not count))
    except (av.FFmpegError, OSError) as error:
        raise BeseError(
            f"{path}: cannot be read as a video ({error.strerror}). Check the path, or copy it again."
        ) from None
