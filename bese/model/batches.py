"""Sharing a graph's passes among inputs of one shape. Padding would change their embeddings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

# Audio in one pass. A CPU does best within its cache.
CPU_BATCH_SECONDS, GPU_BATCH_SECONDS = 12, 400


def batch_seconds(together: bool, on_cpu: bool) -> float:
    return together * (CPU_BATCH_SECONDS if on_cpu else GPU_BATCH_SECONDS)


def averaged_pieces(
    clips: Sequence[np.ndarray],
    pieces_of: Callable[[np.ndarray], Iterable[np.ndarray]],
    run: Callable[[np.ndarray], np.ndarray],
    most_values: float,
) -> np.ndarray:
    """[clips, dim]: each clip's mean output. ``run`` gets batches of at most ``most_values``, or of one piece."""
    waiting: dict[tuple[int, ...], list[tuple[int, np.ndarray]]] = defaultdict(list)
    rows: list[list[np.ndarray]] = [[] for _ in clips]

    def finish(shape: tuple[int, ...]) -> None:
        owners, pieces = zip(*waiting.pop(shape), strict=True)
        for owner, row in zip(owners, run(np.stack(pieces)), strict=True):
            rows[owner].append(row)

    for number, clip in enumerate(clips):
        for piece in pieces_of(clip):
            waiting[piece.shape].append((number, piece))
            if (len(waiting[piece.shape]) + 1) * piece.size > most_values:
                finish(piece.shape)
    for shape in list(waiting):
        finish(shape)
    return np.stack([np.mean(each, axis=0) for each in rows])
