"""What a model asks of its encoder, whoever trained it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bese.features.options import FbankOptions
from bese.speech.selection import Detector

if TYPE_CHECKING:
    from bese.export.builder import Builder


class Vectors(NamedTuple):
    """[clips, dim] each."""

    mean: np.ndarray
    variance: np.ndarray | None
    own: np.ndarray  # the bare network's output, before any back end


class Encoder(ABC):
    """Features and the network that takes them. It does not change once it is made."""

    name: str  # for messages
    framing: FbankOptions  # the sample rate, and the frames that a detector and a vad.scp count in
    dim: int
    detector: Detector  # the one that it was trained with
    prior_variance: np.ndarray | None = None
    has_variance = False
    has_own_axes = False  # whether its means point elsewhere than the bare network's output
    takes_audio = True
    takes_fbank = False  # whether stored features with its ``framing`` may stand in for samples
    on_cpu = True

    @abstractmethod
    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        """Clips of samples. ``together`` lets them share passes, which is faster and changes only the rounding."""

    @abstractmethod
    def on(self, device: str, job: int = 0) -> "Encoder":
        """``job`` spreads jobs over the GPUs when ``device`` does not number one."""

    @abstractmethod
    def content(self) -> dict[str, Any]:
        """Its entry in a model file."""

    @abstractmethod
    def nodes(self, op: "Builder", waveform: str) -> tuple[list[str], dict[str, Any]]:
        """For an export: the mean [1, dim] of [1, samples], its variance if it has one, and what describes it."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """For `bese info`."""
