"""Checks on recordings that are about to join a gallery."""

import numpy as np

from bese.embeddings.many import Embeddings
from bese.scoring.identification import Voices
from bese.scoring.impostors import impostors_of
from bese.scoring.methods import unit
from bese.storage.gallery_file import Entry, name_key

SAME_RECORDING_COSINE = 0.99999
# A recording is unlike its person's others when this share of strangers would be more like them.
UNLIKE_RATE = 0.1
# It is like somebody else when only this share of strangers would be so like anybody.
ALIKE_RATE = 0.005
MOST_COMPARED, MOST_DOUBTS = 20, 20


def without_repeats(earlier: list[Entry], entries: list[Entry]) -> list[Entry]:
    """A recording that is enrolled twice would pass for twice the evidence."""
    known: dict[str, list[np.ndarray]] = {}
    for entry in earlier:
        known.setdefault(name_key(entry.name), []).append(unit(entry.mean))
    new = []
    for entry in entries:
        own, direction = known.setdefault(name_key(entry.name), []), unit(entry.mean)
        if not own or (np.array(own) @ direction).max() < SAME_RECORDING_COSINE:
            own.append(direction)
            new.append(entry)
    return new


def doubts_about(everyone: Embeddings, sources: list[str]) -> list[str]:
    """The last rows of ``everyone`` are new, and came from ``sources``. A model with no threshold has no doubts."""
    if not sources or (impostors := impostors_of(everyone)) is None:
        return []
    voices, first = Voices(everyone), len(everyone) - len(sources)
    owners = {row: at for at, group in enumerate(voices.groups) for row in group.tolist()}
    rows = np.arange(first, len(everyone))
    own = np.array([owners[row] for row in rows.tolist()])
    doubts: dict[int, str] = {}
    for row, owner in zip(rows.tolist(), own.tolist(), strict=True):
        others = voices.groups[owner][voices.groups[owner] != row][:MOST_COMPARED]
        # The upper quartile, so that one wrong file casts no doubt on the right ones.
        closeness = np.percentile(impostors.paired(everyone, everyone, row, others), 75) if len(others) else np.inf
        if closeness < impostors.threshold(UNLIKE_RATE):
            doubts[row] = f"is unlike the other recordings of {voices.names[owner]!r}"
    if (strangers := len(voices.names) - 1) > 0:
        best = voices.ranked(everyone.rows(rows), 2)[0]
        closest = np.where(best[:, 0] == own, best[:, 1], best[:, 0])
        alike = voices.against(impostors, closest, everyone, rows) >= impostors.threshold(ALIKE_RATE / strangers)
        for row, owner, other in zip(rows[alike].tolist(), own[alike], closest[alike], strict=True):
            start = f"{doubts[row]}, and" if row in doubts else f"is enrolled as {voices.names[owner]!r}, but"
            doubts[row] = f"{start} sounds like {voices.names[other]!r}"
    lines = [f"{sources[row - first]}: {doubt}. Check whose voice it is." for row, doubt in sorted(doubts.items())]
    more = [f"{len(lines) - MOST_DOUBTS} more recordings are in doubt."] if len(lines) > MOST_DOUBTS else []
    return lines[:MOST_DOUBTS] + more
