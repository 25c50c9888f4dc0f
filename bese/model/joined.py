"""Several encoders as one. Their vectors lie side by side, so the joined model's MLS is the sum of theirs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bese.errors import BeseError
from bese.features.stored import shortest_samples
from bese.model.adapter import TINY, Adapter, Encoded
from bese.model.encoder import Encoder, Vectors
from bese.scoring.methods import unit

if TYPE_CHECKING:
    from bese.export.builder import Builder


class Place(NamedTuple):
    """Where one encoder's vectors lie among the joined ones."""

    columns: slice
    has_variance: bool

    def of(self, joined: Encoded) -> Encoded:
        variance = joined.variance[:, self.columns] if self.has_variance and joined.variance is not None else None
        return Encoded(joined.mean[:, self.columns], variance, joined.durations)


class JoinedEncoder(Encoder):
    """It is only used under ``JoinedAdapters``. An encoder without variances gives unit means, and ones for them."""

    has_variance = True

    def __init__(self, encoders: Sequence[Encoder]) -> None:
        self.encoders: list[Encoder] = [
            part for each in encoders for part in (each.encoders if isinstance(each, JoinedEncoder) else [each])
        ]
        rates = {each.framing.sample_frequency: each.name for each in self.encoders}
        if len(rates) > 1:
            listed = ", and ".join(f"{name} takes {rate} Hz" for rate, name in rates.items())
            raise BeseError(f"{listed}. Join models of one sample rate.")
        self.name, self.dim = " + ".join(each.name for each in self.encoders), sum(each.dim for each in self.encoders)
        self.framing = max((each.framing for each in self.encoders), key=shortest_samples)
        detectors = {each.detector for each in self.encoders}
        # An encoder that was trained on speech alone must get it. The others lose nothing by that.
        self.detector = "silero" if "silero" in detectors else "energy" if "energy" in detectors else "pauses"
        self.takes_audio = all(each.takes_audio for each in self.encoders)
        self.on_cpu = all(each.on_cpu for each in self.encoders)
        ends = np.cumsum([each.dim for each in self.encoders]).tolist()
        self.places = [
            Place(slice(end - each.dim, end), each.has_variance) for each, end in zip(self.encoders, ends, strict=True)
        ]

    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        found = [each.encode(clips, together) for each in self.encoders]
        means = [unit(each.mean) if each.variance is None else each.mean for each in found]
        variances = [np.ones_like(each.mean) if each.variance is None else each.variance for each in found]
        return Vectors(np.hstack(means), np.hstack(variances), np.hstack([unit(each.own) for each in found]))

    def on(self, device: str, job: int = 0) -> "JoinedEncoder":
        return JoinedEncoder([each.on(device, job) for each in self.encoders])

    def content(self) -> dict[str, Any]:
        return {"joined": {str(number): each.content() for number, each in enumerate(self.encoders)}}

    def nodes(self, op: "Builder", waveform: str) -> tuple[list[str], dict[str, Any]]:
        means, variances, described = [], list[Any](), {}
        for number, encoder in enumerate(self.encoders):
            with op.naming_parts(f"{number}/"):
                (mean, *variance), described[str(number)] = encoder.nodes(op, waveform)
            means.append(mean if variance else op("Div", mean, op("Max", op("ReduceL2", mean), TINY)))
            variances += variance or [np.ones((1, encoder.dim))]
        return [op("Concat", *means, axis=1), op("Concat", *variances, axis=1)], {"joined": described}

    def facts(self) -> dict[str, Any]:
        return {"joined": [each.facts() for each in self.encoders]}


@dataclass(frozen=True, eq=False)
class JoinedAdapters:
    """One for each encoder."""

    adapters: Sequence[Adapter]
    places: Sequence[Place]

    def __iter__(self) -> Iterator[tuple[Adapter, Place]]:
        return zip(self.adapters, self.places, strict=True)

    def __call__(self, encoded: Encoded) -> tuple[np.ndarray, np.ndarray]:
        means, variances = zip(*(adapter(place.of(encoded)) for adapter, place in self), strict=True)
        return np.hstack(means), np.hstack(variances)

    @property
    def prior(self) -> np.ndarray:
        return np.concatenate([each.prior for each in self.adapters])

    def arrays(self) -> dict[str, np.ndarray]:
        numbered = enumerate(self.adapters)
        return {f"{number}/{name}": array for number, each in numbered for name, array in each.arrays().items()}


AnyAdapter = Adapter | JoinedAdapters


def under(number: object, named: dict[str, Any]) -> dict[str, Any]:
    """The entries of one encoder, by their own names."""
    return {name.partition("/")[2]: each for name, each in named.items() if name.startswith(f"{number}/")}
