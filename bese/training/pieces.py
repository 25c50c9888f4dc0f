"""Whole utterances for EM, in padded batches of like length."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from bese.augment.corpus import Corpus
from bese.errors import BeseError
from bese.features.stored import fewest_frames

BATCH_FRAMES = 40_000


def cut_up(lengths: np.ndarray, longest: int) -> np.ndarray:
    """Rows of clip, start and length: equal pieces of each clip, none longer than ``longest``."""
    counts = -(-lengths // longest)
    sizes = np.repeat(lengths // counts, counts)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.column_stack([np.repeat(np.arange(len(lengths)), counts), places * sizes, sizes])


class Pieces(Dataset[Sequence[Tensor] | BeseError]):
    """An item is samples or features [batch, steps, ...], and each row's frames; or empty, if all is silent."""

    def __init__(self, corpus: Corpus, rows: np.ndarray) -> None:
        self.corpus, self.rows = corpus, rows[np.argsort(-rows[:, 2], kind="stable")]
        self.starts = [0]
        while self.starts[-1] < len(rows):
            self.starts.append(self.starts[-1] + max(1, BATCH_FRAMES // self.frames_of(self.rows[self.starts[-1], 2])))

    def frames_of(self, length: int) -> int:
        return self.corpus.fbank.frames_of(int(length)) if self.corpus.has_audio else int(length)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, number: int) -> Sequence[Tensor] | BeseError:
        corpus, rows = self.corpus, self.rows[self.starts[number] : self.starts[number + 1]].tolist()
        try:
            sounds = [corpus.without_silence(corpus.speech.read(*row)) for row in rows]
        except BeseError as error:
            return error
        sounds = [sound for sound in sounds if self.frames_of(len(sound)) >= fewest_frames(corpus.fbank)]
        if not sounds:
            return ()
        longest, others = max(map(len, sounds)), [(0, 0)] * (sounds[0].ndim - 1)
        # Mirrored, as the last frames of each are when the edges are not snipped.
        padded = np.stack([np.pad(sound, [(0, longest - len(sound)), *others], "symmetric") for sound in sounds])
        return torch.from_numpy(padded), torch.tensor([self.frames_of(len(sound)) for sound in sounds])
