"""A model: a speech detector, an encoder, perhaps an adapter, and what it decides by. Audio is embedded only here."""

import hashlib
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.features.stored import shortest_samples
from bese.model.adapter import Encoded, durations
from bese.model.encoder import Encoder, Vectors
from bese.model.joined import AnyAdapter, JoinedEncoder
from bese.scoring.impostors import OperatingPoint, guessed_impostors
from bese.scoring.profile import Profile
from bese.speech.hearing import Hearing, hear
from bese.speech.selection import Detector
from bese.speech.traits import Traits

# This much is read ahead, for an encoder to sort into passes.
SECONDS_AHEAD = 2000


class Recording(NamedTuple):
    id: str
    samples: np.ndarray  # mono, at the model's rate
    traits: Traits = ()  # those that the samples no longer show


def fingerprint_of(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Pipeline:
    encoder: Encoder
    fingerprint: str  # of all that decides the embeddings
    base_fingerprint: str  # of the encoder alone
    adapter: AnyAdapter | None = None
    training: dict[str, Any] = field(default_factory=dict)  # each stage's conf, steps and data
    calibration: dict[str, Any] | None = None
    operating_point: dict[str, Any] | None = None
    opened_with: dict[str, Any] | None = None  # arguments of ``open_model`` that give its embeddings again

    @property
    def framing(self) -> FbankOptions:
        return self.encoder.framing

    @property
    def sample_rate(self) -> int:
        return self.framing.sample_frequency

    @property
    def shortest_samples(self) -> int:
        return shortest_samples(self.framing)

    @property
    def detector(self) -> Detector:
        return self.encoder.detector if self.adapter is None else self.adapted_detector

    @property
    def adapted_detector(self) -> Detector:
        """An adapter takes durations into account, so it never hears long pauses."""
        return "pauses" if self.encoder.detector in ("none", "large_gaps") else self.encoder.detector

    @property
    def has_variance(self) -> bool:
        return self.adapter is not None or self.encoder.has_variance

    @property
    def has_own_axes(self) -> bool:
        return self.adapter is not None or self.encoder.has_own_axes

    @property
    def takes_fbank(self) -> bool:
        return self.adapter is None and self.encoder.takes_fbank

    @property
    def prior_variance(self) -> np.ndarray | None:
        return self.encoder.prior_variance if self.adapter is None else self.adapter.prior

    @property
    def point_or_guess(self) -> dict[str, Any] | None:
        """Supervised encoders, which come with no record of training, have cosines on much the same scale."""
        if self.operating_point or self.calibration or self.training or self.has_variance:
            return self.operating_point
        return OperatingPoint(guessed_impostors(), profile=Profile()).to_dict()

    def on(self, device: str, job: int = 0) -> "Pipeline":
        return replace(self, encoder=self.encoder.on(device, job))

    def with_adapter(self, adapter: AnyAdapter, account: dict[str, Any]) -> "Pipeline":
        """An earlier adapter is replaced. What it decided by is dropped, since the scores change."""
        fingerprint = fingerprint_of(
            self.base_fingerprint.encode(), *(each.tobytes() for each in adapter.arrays().values())
        )
        return Pipeline(self.encoder, fingerprint, self.base_fingerprint, adapter, {**self.training, "adapt": account})

    def joined_with(self, others: Sequence["Pipeline"]) -> "Pipeline":
        """Their encoders, to be adapted together."""
        bases = [each.base_fingerprint for each in (self, *others)]
        for number, other in enumerate(others, 1):
            if other.base_fingerprint in bases[:number]:
                raise BeseError(f"{other.encoder.name}: has the encoder of another of the models. Give each one once.")
        base = fingerprint_of(*map(str.encode, bases))
        return Pipeline(JoinedEncoder([each.encoder for each in (self, *others)]), base, base) if others else self

    def need_audio(self) -> None:
        if not self.encoder.takes_audio:
            raise BeseError(
                f"{self.encoder.name}: was trained on features that it cannot compute from audio. "
                "Give `bese extract` a data dir with such features, and use the embeddings."
            )

    def embed(self, recordings: Iterable[Recording], name: str = "The audio") -> Embeddings:
        """Each must have ``shortest_samples``. Only one batch of audio is held at a time."""
        self.need_audio()
        heard = ((key, hear(samples, self.framing, self.detector, traits=known)) for key, samples, known in recordings)
        return self.embed_heard(heard, name)

    def embed_spans(self, samples: np.ndarray, spans: np.ndarray, name: str = "The audio") -> Embeddings:
        """Spans [count, 2] of one recording, in samples. They are taken for speech as they are, and numbered from 0."""
        self.need_audio()
        clips = ((samples[start:stop], (stop - start) / self.sample_rate) for start, stop in spans.tolist())
        heard = (Hearing(clip, seconds, seconds, seconds, None) for clip, seconds in clips)
        return self.embed_heard(((str(number), each) for number, each in enumerate(heard)), name, together=True)

    def embed_heard(self, heard: Iterable[tuple[str, Hearing]], name: str, together: bool = False) -> Embeddings:
        """Unless asked, a CPU takes recordings one by one, and so gives the same bits in any company."""
        together, nothing = together or not self.encoder.on_cpu, np.empty((0, self.encoder.dim), np.float32)
        ids, problems, traits, times = [], dict[str, str](), dict[str, Traits](), []
        parts = [Vectors(nothing, nothing if self.has_variance else None, nothing)]
        for batch in _batches(heard, SECONDS_AHEAD * together):
            parts.append(self._vectors([each.signal for _, each in batch], together))
            ids += [key for key, _ in batch]
            problems |= {key: each.problem for key, each in batch if each.problem}
            traits |= {key: each.traits for key, each in batch if each.traits}
            times += [(each.seconds, each.whole_seconds, each.speech_seconds) for _, each in batch]
        (means, variances, own), (seconds, whole, speech) = zip(*parts, strict=True), np.reshape(times, (-1, 3)).T
        found = Embeddings(name, ids, np.concatenate(means), None, seconds, problems, {}, None, whole, speech)
        found.traits = traits
        found.variances = np.concatenate(variances) if self.has_variance else None
        found.encoder_means = np.concatenate(own[1:] or own) if self.has_own_axes else None
        return self.claim(found)

    def claim(self, embeddings: Embeddings) -> Embeddings:
        """Gives them what this model scores and decides by, which may be newer than they are."""
        embeddings.model, embeddings.prior_variance = self.fingerprint, self.prior_variance
        embeddings.calibration, embeddings.operating_point = self.calibration, self.point_or_guess
        return embeddings

    def encode(self, clips: Sequence[np.ndarray]) -> Encoded:
        """What an adapter takes of these samples."""
        return self._encoded(clips, self.encoder.encode(clips, not self.encoder.on_cpu))

    def _encoded(self, clips: Sequence[np.ndarray], vectors: Vectors) -> Encoded:
        return Encoded(vectors.mean, vectors.variance, np.stack([durations(clip, self.sample_rate) for clip in clips]))

    def _vectors(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        vectors = self.encoder.encode(clips, together)
        return vectors if self.adapter is None else Vectors(*self.adapter(self._encoded(clips, vectors)), vectors.own)

    def __reduce__(self) -> tuple[Any, ...]:
        """By plain pickle. That of a process pool would move torch's tensors to shared memory under other threads."""
        return _unpickled, (pickle.dumps(vars(self)),)

    def __copy__(self) -> "Pipeline":
        return self

    def __deepcopy__(self, memo: object) -> "Pipeline":
        return self


def _unpickled(state: bytes) -> Pipeline:
    return Pipeline(**pickle.loads(state))


def _batches(heard: Iterable[tuple[str, Hearing]], most_seconds: float) -> Iterator[list[tuple[str, Hearing]]]:
    batch, seconds = [], 0.0
    for item in heard:
        batch.append(item)
        if (seconds := seconds + item[1].seconds) >= most_seconds:
            yield batch
            batch, seconds = [], 0.0
    if batch:
        yield batch
