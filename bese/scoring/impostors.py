"""How strangers score against each other. That alone fixes the share of them that a threshold accepts."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.files import check_format
from bese.scoring.methods import unit
from bese.scoring.pairs import Gaussians, paired_scores
from bese.scoring.profile import Profile

FORMAT, VERSION = "bese-operating-point", 1
DEFAULT_RATE, LOWEST_RATE, HIGHEST_RATE = 0.01, 1e-7, 0.5
RATES = (0.999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# A rate is counted where this many pairs of speakers lie beyond it. Lower rates come from the fitted tail.
FEWEST_BEYOND = 20
# With fewer than this, a rate is a guess.
ENOUGH_BEYOND = 5
# The tail is fitted to this many times as many scores, or to the upper half.
TAIL_WIDTH = 5
# A Weibull tail. Those of real strangers lie between the normal one, near 0.4, and the exponential one, at 1.
TAIL_POWER, TAIL_ERROR = 0.6, 0.4
# Cosines of a supervised encoder on audio that is somewhat strange to it: mean and deviation.
GUESSED_COSINES = (0.15, 0.13)


def percent(rate: float) -> str:
    return f"{np.format_float_positional(100 * rate, 6, fractional=False, trim='-')} %"


def check_rate(rate: float) -> float:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise BeseError(
            f"The share of false accepts must be from {LOWEST_RATE:g} to {HIGHEST_RATE:g}, not {rate:g}. "
            "For 1 %, give 0.01."
        )
    return rate


def check_choice(false_accepts: float | None, threshold: float | None) -> None:
    """Of the two ways in which a user overrides a model's threshold."""
    if threshold is not None and (false_accepts is not None or not math.isfinite(threshold)):
        raise BeseError("Give either a share of false accepts or a threshold, which is a finite number.")
    if false_accepts is not None:
        check_rate(false_accepts)


@dataclass(frozen=True)
class Impostors:
    """The share ``rates[i]`` of trials between strangers score above ``scores[i]``."""

    method: str
    scores: tuple[float, ...]
    rates: tuple[float, ...]
    errors: tuple[float, ...]  # of each rate's logarithm, as a standard deviation
    speakers: float
    guessed: bool = False  # nothing was measured for this model

    @classmethod
    def fit(
        cls,
        scores: ArrayLike,
        speakers_a: ArrayLike,
        speakers_b: ArrayLike,
        *,
        method: str,
        weights: ArrayLike | None = None,
        labelled: bool = False,
    ) -> "Impostors":
        """From impostor trials, and the speakers on their two sides. Trials of one speaker rise and fall together."""
        values = _unbounded(np.asarray(scores, np.float64), method)
        if len(values) < 2 or not np.ptp(values):
            raise BeseError("A threshold takes trials among at least three speakers. Give more speakers.")
        sides = np.unique(np.concatenate([speakers_a, speakers_b]), return_inverse=True)[1].reshape(2, -1)
        shares = np.ones(len(values)) if weights is None else np.asarray(weights, np.float64)
        order = np.argsort(-values, kind="stable")
        values, sides, shares = values[order], sides[:, order], shares[order] / shares.sum()
        talk = np.bincount(sides.ravel(), np.tile(shares, 2))
        pairs = len(np.unique(sides.min(0) * len(talk) + sides.max(0)))
        beyond, rates = shares.cumsum() - shares / 2, np.array(RATES)
        counted = min(FEWEST_BEYOND / pairs, 0.2)
        edge = float(np.interp(counted, beyond, values))
        inner = min(TAIL_WIDTH * counted, 0.5)
        rise = max(edge - float(np.interp(inner, beyond, values)), 1e-3 * values.std())
        scale = rise / (rarity(counted) - rarity(inner))
        if labelled:  # no target trial hides among the highest scores
            counted = min(counted, max(ENOUGH_BEYOND / pairs, FEWEST_BEYOND / len(values)))
        further = np.maximum(rarity(rates) - rarity(counted), 0)
        knots = np.interp(np.maximum(rates, counted), beyond, values) + scale * further
        errors = np.array([_error(beyond <= max(rate, counted), shares, sides, talk) for rate in rates])
        errors = np.hypot(errors, TAIL_ERROR * np.log(np.maximum(counted / rates, 1)))
        knots += np.arange(len(knots)) * 1e-6 * values.std()  # ties would leave a score without one rate
        speakers = float(talk.sum() ** 2 / (talk @ talk))
        return cls(method, tuple(_bounded(knots, method).tolist()), RATES, tuple(errors.tolist()), speakers)

    def threshold(self, rate: float) -> float:
        """The score that this share of strangers exceed. Rates beyond the table count as its ends."""
        return float(np.interp(-math.log(rate), -np.log(self.rates), self.scores))

    def rate(self, scores: ArrayLike) -> np.ndarray:
        """The share of strangers who score higher than each of these."""
        return np.exp(np.interp(np.asarray(scores, np.float64), self.scores, np.log(self.rates)))

    def interval(self, rate: float) -> tuple[float, float]:
        """Where the true share lies at ``threshold(rate)``, with 95 % confidence, on audio of the same kind."""
        factor = math.exp(1.96 * np.interp(-math.log(rate), -np.log(self.rates), self.errors))
        return rate / factor, min(rate * factor, 1.0)

    def shortage(self, rate: float) -> str | None:
        """A sentence if there were too few speakers to measure this rate."""
        if self.guessed:
            return "The threshold is a guess for encoders of this kind. Measure one on your audio with `bese adapt`."
        if self.speakers >= (needed := math.sqrt(2 * ENOUGH_BEYOND / rate)):
            return None
        return (
            f"About {self.speakers:.0f} speakers are too few to measure {percent(rate)} of false accepts, so the "
            f"threshold is extrapolated. Set it on {math.ceil(needed):,} speakers or more."
        )

    def describe(self, rate: float) -> str:
        low, high = (percent(float(f"{each:.2g}")) for each in self.interval(rate))
        return f"{percent(rate)} of strangers (95 % interval: {low} to {high})"

    def paired(self, a: Gaussians, b: Gaussians, rows_a: ArrayLike, rows_b: ArrayLike) -> np.ndarray:
        """The scores that ``threshold`` and ``rate`` speak of, for ``a[rows_a]`` against ``b[rows_b]``."""
        return paired_scores(self.method, a, b, rows_a, rows_b)

    def matrix(self, a: Gaussians, b: Gaussians) -> np.ndarray:
        """The same for every row of ``a`` against every row of ``b``."""
        if self.method == "cosine":
            return unit(a.means) @ unit(b.means).T
        return self.paired(a, b, np.arange(len(a.means))[:, None], np.arange(len(b.means)))


@dataclass(frozen=True)
class OperatingPoint:
    """What a model decides by. ``false_accepts`` is None where a calibration decides unless a rate is asked for."""

    impostors: Impostors
    false_accepts: float | None = DEFAULT_RATE
    profile: Profile | None = None

    def facts(self) -> dict[str, Any]:
        """For `bese info`."""
        rate, impostors = self.false_accepts, self.impostors
        facts: dict[str, Any] = {
            "false_accepts": rate,
            "method": impostors.method,
            "speakers": round(impostors.speakers),
        }
        if rate is not None:
            facts |= {"threshold": impostors.threshold(rate), "interval": list(impostors.interval(rate))}
        return facts | ({} if self.profile is None else {"usual_traits": list(self.profile.traits)})

    def to_dict(self) -> dict[str, Any]:
        table = {
            name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self.impostors).items()
        }
        profile = None if self.profile is None else self.profile.to_dict()
        content = {"false_accepts": self.false_accepts, "impostors": table, "profile": profile}
        return {"format": FORMAT, "version": VERSION, **content}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], source: Path = Path("operating point")) -> "OperatingPoint":
        check_format(source, stored, FORMAT, VERSION)
        try:
            table, rate = stored["impostors"], stored["false_accepts"]
            scores, rates, errors = (_numbers(table[name]) for name in ("scores", "rates", "errors"))
            if not len(scores) == len(rates) == len(errors) > 1 or min(rates) <= 0 or min(np.diff(scores)) < 0:
                raise ValueError("its table is out of order")
            impostors = Impostors(table["method"], scores, rates, errors, float(table["speakers"]), table["guessed"])
            profile = None if stored.get("profile") is None else Profile.from_dict(stored["profile"])
            return cls(impostors, None if rate is None else check_rate(rate), profile)
        except (KeyError, TypeError, ValueError, BeseError) as error:
            raise BeseError(f"{source}: the operating point is damaged ({error}). Run `bese adapt` again.") from error


def operating_point_of(source: Any) -> OperatingPoint | None:
    """What a Pipeline or Embeddings goes by. For another toolkit's bare encoder, that is a guess."""
    stored = source.operating_point if isinstance(source, Embeddings) else source.point_or_guess
    return None if stored is None else OperatingPoint.from_dict(stored)


def impostors_of(source: Any) -> Impostors | None:
    point = operating_point_of(source)
    return None if point is None else point.impostors


def guessed_impostors() -> Impostors:
    scores = tuple(NormalDist(*GUESSED_COSINES).inv_cdf(1 - rate) for rate in RATES)
    return Impostors("cosine", scores, RATES, (1.5,) * len(RATES), 0.0, guessed=True)


def rarity(rates: Any) -> Any:
    """The scale on which the scores that these shares of strangers reach lie on a line."""
    return (-np.log(rates)) ** TAIL_POWER


def _error(above: np.ndarray, shares: np.ndarray, sides: np.ndarray, talk: np.ndarray) -> float:
    """Of the logarithm of the share ``above``, by leaving out one speaker at a time."""
    rate = max(shares @ above, shares[0])
    own = np.bincount(sides.ravel(), np.tile(shares * above, 2), len(talk))
    without = (rate - own) / np.maximum(1 - talk, 1e-9)
    return float(np.sqrt(np.square(without - rate).sum() * (len(talk) - 1) / len(talk)) / rate)


def _unbounded(scores: np.ndarray, method: str) -> np.ndarray:
    """So that no tail passes a cosine of 1."""
    return np.arctanh(scores.clip(-1 + 1e-7, 1 - 1e-7)) if method == "cosine" else scores


def _bounded(values: np.ndarray, method: str) -> np.ndarray:
    return np.tanh(values) if method == "cosine" else values


def _numbers(values: Sequence[float]) -> tuple[float, ...]:
    numbers = tuple(map(float, values))
    if not np.isfinite(numbers).all():
        raise ValueError("it holds NaN or infinity")
    return numbers
