"""Trial lists name recordings by path, Kaldi tables by id. This finds the one for the other."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bese.errors import BeseError, examples

EXTENSION = re.compile(r"\.(wav|flac|m4a|mp3|mp4|aac|ogg|opus|sph|aiff?|wv[12]|pcm|npy)$", re.IGNORECASE)


def match_keys(
    keys: Sequence[str],
    ids: Sequence[str],
    source: object = "the trial list",
    target: object = "the embeddings",
    cure: str = "Check that both describe the same data, or remove those trials.",
) -> np.ndarray:
    """The index of each key among ``ids``. ``source`` and ``target`` name where they came from, for errors."""
    index = _Index(ids)
    found = [index.find(key) for key in keys]
    missing = [key for key, matches in zip(keys, found, strict=True) if not matches]
    if missing:
        raise BeseError(
            f"{source}: {len(missing)} of {len(keys)} keys are not in {target}: {examples(missing)}. "
            f"Ids there look like {examples(ids[:2]) or 'nothing: it is empty'}. {cure}"
        )
    unclear = [
        f"{key} (could be {examples([ids[at] for at in matches], 2)})"
        for key, matches in zip(keys, found, strict=True)
        if len(matches) > 1
    ]
    # Were a/1.wav and b/1.wav both to pass as the id 1, one of them would get another's embedding.
    first: dict[int, str] = {}
    for key, matches in zip(keys, found, strict=True):
        other = first.setdefault(matches[0], key)
        if other != key and len(matches) == 1 and not _same_recording(key, other):
            unclear.append(f"{key} (matches {ids[matches[0]]}, as does {other})")
    if unclear:
        raise BeseError(
            f"{source}: {len(unclear)} of {len(keys)} keys are ambiguous in {target}: {examples(unclear)}. "
            "Write the ids themselves in the list."
        )
    return np.array([matches[0] for matches in found], dtype=np.int64)


def _is_path(name: str) -> bool:
    return "/" in name or "\\" in name or bool(EXTENSION.search(name))


def _parts(name: str) -> list[str]:
    name = EXTENSION.sub("", unicodedata.normalize("NFC", name))
    return [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")]


def _tails(name: str) -> Iterator[str]:
    """``a/b/c.wav`` as ``a-b-c``, ``b-c`` and ``c``."""
    parts = _parts(name)
    return ("-".join(parts[start:]) for start in range(len(parts)))


def _loose(name: str) -> str:
    """Recipes differ in what they put for a slash or a space."""
    return re.sub(r"[\s_-]", "-", name)


def _same_recording(a: str, b: str) -> bool:
    short, long = sorted(("-" + _loose("-".join(_parts(name))) for name in (a, b)), key=len)
    return long.endswith(short)


class _Index:
    """The looser tables are built only when an exact match fails."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.exact = {name: at for at, name in enumerate(ids)}

    @cached_property
    def whole(self) -> dict[str, list[int]]:
        table = defaultdict(list)
        for at, name in enumerate(self.ids):
            table[_loose("-".join(_parts(name)))].append(at)
        return table

    @cached_property
    def endings(self) -> dict[str, list[int]]:
        table = defaultdict(list)
        for at, name in enumerate(self.ids):
            words = _loose("-".join(_parts(name))).split("-")
            for start in range(1, len(words)):
                table["-".join(words[start:])].append(at)
        return table

    def find(self, key: str) -> list[int]:
        if key in self.exact:
            return [self.exact[key]]
        for tail in _tails(key):
            if tail in self.exact:
                return [self.exact[tail]]
            if _loose(tail) in self.whole:
                matches = self.whole[_loose(tail)]
                if _is_path(key) or any(_is_path(self.ids[at]) for at in matches):
                    return matches
                return [at for at in matches if _parts(self.ids[at]) == [tail] or tail != "".join(tail.split())]
        # The id may start higher up the folders than the key does. Two plain ids never match this way.
        whole = _loose("-".join(_parts(key)))
        endings = self.endings.get(whole, [])
        if _is_path(key):
            return endings
        return [at for at in endings if whole in map(_loose, _tails(self.ids[at]))]
