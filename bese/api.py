"""The public Python interface: embed, enrol and compare with a trained model."""

import logging
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from bese import starter
from bese.adaptation.adapt import DEFAULT_HOURS, adapt
from bese.adaptation.recordings import recordings_in
from bese.audio.inputs import read_input, several
from bese.errors import BeseError
from bese.extraction.embedding import Embedding
from bese.features.stored import shortest_samples
from bese.hardware import choose_device
from bese.scoring.calibration import Calibration
from bese.scoring.methods import cosine, euclidean, fuse, mls
from bese.speech.hearing import FEWEST_SECONDS, NO_SPEECH, SILENT, TOO_SHORT, hear
from bese.storage.adapted_file import StoredModel, open_model, wrap_callable
from bese.storage.model_file import destination

log = logging.getLogger(__name__)
Audio: TypeAlias = Any  # a path, an open file, a file's bytes, an array, or an array paired with its rate


@dataclass(frozen=True)
class Comparison:
    """The last three are None without a calibration, and when either side has a ``problem``."""

    score: float
    method: str
    cosine: float
    a: Embedding
    b: Embedding
    p_target: float
    llr: float | None = None
    probability: float | None = None
    same_speaker: bool | None = None


class Model:
    """Made by ``bese.load``."""

    def __init__(self, stored: StoredModel, device: torch.device) -> None:
        self._stored, self._device = stored, device
        self._network = stored.network.on_device(device)
        self._front_end = stored.network.front_end()
        self._calibration = None if stored.calibration is None else Calibration.from_dict(stored.calibration)
        prior = stored.network.prior_variance
        self._prior = None if prior is None else prior.numpy()
        self.fingerprint: str = stored.fingerprint
        self.sample_rate: int = stored.network.fbank.sample_frequency
        self.dim: int = stored.network.dim
        self.calibrated: bool = self._calibration is not None

    def embed(self, audio: Audio, sample_rate: int | None = None, *, channel: int | None = None) -> Embedding:
        """One recording: a file, or samples at ``sample_rate``. Without a ``channel`` (from 0), all are averaged."""
        name, samples = read_input(audio, sample_rate, self.sample_rate, channel)
        needed = shortest_samples(self._network.fbank)
        if len(samples) < needed:
            raise BeseError(
                f"{name}: too short to judge ({len(samples) / self.sample_rate:.3f} s). "
                f"Embedding takes {needed / self.sample_rate:g} s, and a judgement {FEWEST_SECONDS:g} s of speech."
            )
        heard = hear(samples, self._network.fbank, self._network.speech_detector)
        mean, variance = self._network.embed(self._front_end(torch.from_numpy(heard.samples)[None])[0])
        return Embedding(
            mean.numpy(),
            None if variance is None else variance.numpy(),
            len(samples) / self.sample_rate,
            heard.problem,
            self.fingerprint,
            heard.speech_seconds,
            len(heard.samples) / self.sample_rate,
        )

    def embed_many(
        self, recordings: Iterable[Audio], sample_rate: int | None = None, *, channel: int | None = None
    ) -> list[Embedding]:
        return [self.embed(audio, sample_rate, channel=channel) for audio in several(recordings)]

    def enrol(
        self, recordings: Iterable["Audio | Embedding"], sample_rate: int | None = None, *, channel: int | None = None
    ) -> Embedding:
        """One speaker from several recordings: the product of their Gaussians. Silent ones are refused."""
        parts = [self._embedding(each, sample_rate, channel) for each in several(recordings)]
        if not parts:
            raise BeseError("There is nothing to enrol from. Give at least one recording.")
        if silent := [str(number) for number, part in enumerate(parts, 1) if part.problem == SILENT]:
            raise BeseError(f"Enrolment recording {', '.join(silent)} of {len(parts)} is silent. Leave it out.")
        means, seconds = np.stack([part.mean for part in parts]), sum(part.seconds for part in parts)
        variances = np.array([part.variance for part in parts if part.variance is not None])
        mean, variance = fuse(means, variances) if len(variances) else (means.mean(0), None)
        problem = TOO_SHORT if all(part.problem for part in parts) else None
        if other := [str(number) for number, part in enumerate(parts, 1) if part.problem == NO_SPEECH]:
            log.warning(f"Enrolment recording {', '.join(other)} of {len(parts)} holds no speech. Leave it out.")
            problem = NO_SPEECH
        speech = sum(part.seconds if part.speech_seconds is None else part.speech_seconds for part in parts)
        return Embedding(mean, variance, seconds, problem, self.fingerprint, speech, sum(map(_duration, parts)))

    def compare(
        self,
        a: "Audio | Embedding",
        b: "Audio | Embedding",
        sample_rate: int | None = None,
        *,
        p_target: float = 0.5,
        channel: int | None = None,
    ) -> Comparison:
        """``p_target`` is the probability of one speaker before listening. Only a calibrated model uses it."""
        if not 0 < p_target < 1:
            raise BeseError(f"p_target is a probability between 0 and 1, such as 0.05; got {p_target}.")
        a, b = self._embedding(a, sample_rate, channel), self._embedding(b, sample_rate, channel)
        scores = {"cosine": float(cosine(a.mean, b.mean)), "euclidean": float(euclidean(a.mean, b.mean))}
        if a.variance is not None and b.variance is not None:
            scores["mls"] = float(mls(a.mean, a.variance, b.mean, b.variance, self._prior))
        method = self._calibration.method if self._calibration else "mls" if "mls" in scores else "cosine"
        measured = scores[method], method, scores["cosine"], a, b, p_target
        if self._calibration is None or a.problem or b.problem:
            return Comparison(*measured)
        llr = float(self._calibration.llr(scores[method], _duration(a), _duration(b), a.uncertainty, b.uncertainty))
        log_odds = llr + math.log(p_target / (1 - p_target))
        return Comparison(*measured, llr, (1 + math.tanh(log_odds / 2)) / 2, log_odds > 0)

    def adapt(
        self, recordings: Iterable[Audio], sample_rate: int | None = None, *, hours: float = DEFAULT_HOURS
    ) -> "Model":
        """A new model, fitted to unlabelled audio: a data dir, a folder, or recordings as ``embed`` takes them."""
        audio = recordings_in(recordings, sample_rate, self.sample_rate)
        adapted, summary = adapt(self._stored, audio, hours, self._device)
        log.info(summary.describe())
        return Model(adapted, self._device)

    def save(self, path: "str | os.PathLike[str]") -> None:
        """To a file, or as the final.pt of a folder."""
        self._stored.save(destination(Path(path)))

    def _embedding(self, given: "Audio | Embedding", sample_rate: int | None, channel: int | None) -> Embedding:
        if not isinstance(given, Embedding):
            return self.embed(given, sample_rate, channel=channel)
        if given.model not in ("", self.fingerprint) or given.mean.shape != (self.dim,):
            raise BeseError("This embedding was made by another model. Embed the audio again with this one.")
        return given


def load(
    path: "str | os.PathLike[str] | Callable[[Tensor], Any] | None" = None,
    device: str = "cpu",
    *,
    family: str | None = None,
    sample_rate: int | None = None,
    encoder: Callable[[Tensor], Any] | None = None,
) -> Model:
    """Open a model file or its folder, another toolkit's ONNX file, or a torch module or other callable.

    With no ``path``, it is the starter model that comes with BESE.
    ``device`` is cpu, cuda, cuda:N or auto. ``family`` and ``sample_rate`` say what a foreign encoder takes.
    ``encoder`` gives a model file back the callable that it could not hold.
    """
    if callable(path):
        return Model(wrap_callable(path, family, sample_rate), choose_device(device))
    stored = open_model(starter.FILE if path is None else Path(path), family, sample_rate, encoder)
    if not stored.network.takes_audio:
        raise BeseError(f"{path}: was trained on features that it cannot compute from audio. Use `bese extract`.")
    return Model(stored, choose_device(device))


def _duration(embedding: Embedding) -> float:
    """As a calibration counts it, so that padding moves no decision."""
    return embedding.seconds if embedding.embedded_seconds is None else embedding.embedded_seconds
