"""Whether an ark is the one that an scp means. Kaldi names them all alike, and equal sizes give equal offsets."""

import os
import re
from collections.abc import Mapping

_SEPARATORS = re.compile(rb"[-_.#/]")
_PART_OF_A_KEY = re.compile(rb"[-_./a-z0-9]")
_LOOK_BEHIND = 256


def _is_renamed(key: bytes, before: bytes) -> bool:
    """Kaldi's copy_data_dir.sh and subsegments add to an id and keep the ark."""
    marks = [mark.start() for mark in _SEPARATORS.finditer(key)]
    cores = (key[start + 1 : end] for start in (-1, *marks) for end in (*marks, len(key)) if end > start + 1)
    return any(
        before.endswith(core + b" ") and not _PART_OF_A_KEY.match(before[: -len(core) - 1][-1:]) for core in cores
    )


def strangers(ark: str, offsets: Mapping[str, int]) -> list[str]:
    """The keys at whose offsets the ark holds something else. What cannot be read is left for its reader to report."""
    unequal, renamed = [], set()
    try:
        with open(ark, "rb", buffering=0) as file:
            for key, offset in offsets.items():
                spelt = key.encode()
                size = min(offset, len(spelt) + 2 if len(spelt) > _LOOK_BEHIND else _LOOK_BEHIND)
                before = os.pread(file.fileno(), size, offset - size)
                if len(before) < size or not offset or before.endswith((spelt + b" ", spelt + b"\t")):
                    continue
                unequal.append(key)
                if _is_renamed(spelt, before):
                    renamed.add(key)
    except (OSError, OverflowError):
        return []
    # A key follows binary data, whose last byte may pass for a letter of it. So most renamed keys vouch for the rest.
    return [] if 2 * len(renamed) > len(unequal) else [key for key in unequal if key not in renamed]
