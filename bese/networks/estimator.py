"""The back end: from a frozen encoder's outputs to a Gaussian."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

import torch
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator
from torch import Tensor, nn

from bese.networks.encoder import Encoder, Encoding
from bese.networks.layers import mlp
from bese.networks.quality import Quality
from bese.settings import Settings

# The variance stays within e^-7 and e^7 times the within-pair variance that training began with.
LOG_VARIANCE_RANGE = 7.0
# However bad a recording, this much of its unit vector is taken for the voice.
LEAST_VOICE_SHARE = 0.1
LEAST_DISCOUNTED_PRIOR = 0.05
# Of the pairs that set the statistics, this many are on the device at a time.
PAIRS_AT_ONCE = 8192


class EstimatorSettings(Settings):
    hidden_dim: PositiveInt = 512
    means: Literal["raw", "unit"] = "raw"
    mean_from: Literal["embedding", "pooling"] = "embedding"
    variance_from: Literal["levels", "stages", "quality"] = "levels"
    decorrelate: NonNegativeInt = 0
    shrinkage: float = Field(default=0.01, gt=0)
    centre_on: Literal["all", "natural"] = "all"
    duration_input: bool = False
    prior: bool = False
    prior_discount: float = Field(default=0.0, ge=0)
    restore_length: bool = False
    variance_scale: float = Field(default=1.0, gt=0)

    @model_validator(mode="after")
    def _prior_needs_independent_axes(self) -> "EstimatorSettings":
        if self.prior and not self.decorrelate:
            raise ValueError("prior needs centred, independent dimensions: set decorrelate as well")
        return self


def estimator_input(encoding: Encoding, quality: Sequence[Tensor], frames: Tensor) -> Tensor:
    """[batch, embedding_dim + levels_dim + measures of quality + 1]: all that the back end takes from an utterance."""
    return torch.cat([*encoding, *quality, frames.log()[:, None]], 1)


class Estimator(nn.Module):
    centre: Tensor
    axes: Tensor
    within: Tensor
    between: Tensor
    input_centre: Tensor
    input_scale: Tensor
    duration_range: Tensor

    def __init__(self, settings: EstimatorSettings, encoder: Encoder) -> None:
        super().__init__()
        self.settings = settings
        levels_end = encoder.embedding_dim + encoder.levels_dim
        pooled = settings.mean_from == "pooling"
        self.source = slice(levels_end - encoder.pooled_dim, levels_end) if pooled else slice(0, encoder.embedding_dim)
        stages_dim = encoder.levels_dim - encoder.pooled_dim
        input_dim = stages_dim if settings.variance_from == "stages" and stages_dim else encoder.levels_dim
        self.levels = slice(encoder.embedding_dim, encoder.embedding_dim + input_dim)
        if settings.variance_from == "quality":
            input_dim, self.levels = Quality.dim, slice(levels_end, levels_end + Quality.dim)
        source_dim = self.source.stop - self.source.start
        self.dim = min(settings.decorrelate, source_dim) or source_dim
        self.layers = mlp(input_dim, settings.hidden_dim, self.dim)
        # Averaging over more frames shrinks a variance by a power of their number; this is the power.
        self.duration_power = nn.Parameter(torch.tensor(-0.3), requires_grad=settings.duration_input)
        self.register_buffer("centre", torch.zeros(source_dim))
        self.register_buffer("axes", torch.zeros(source_dim, self.dim if settings.decorrelate else 0))
        self.register_buffer("within", torch.ones(self.dim))
        self.register_buffer("between", torch.ones(self.dim))
        self.register_buffer("input_centre", torch.zeros(input_dim))
        self.register_buffer("input_scale", torch.ones(input_dim))
        self.register_buffer("duration_range", torch.zeros(2))

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Rows of ``estimator_input`` -> mean and variance, [batch, dim] each."""
        log_ratio = self.layers((rows[:, self.levels] - self.input_centre) / self.input_scale)
        if self.settings.duration_input:
            shortest, longest = self.duration_range[0], self.duration_range[1]
            duration = torch.minimum(rows[:, -1:], longest) - (shortest + longest) / 2
            log_ratio = log_ratio + self.duration_power * duration
        variance = self.within * log_ratio.clamp(-LOG_VARIANCE_RANGE, LOG_VARIANCE_RANGE).exp()
        mean = self.mean(rows)
        if self.training:
            return mean, variance
        if self.settings.restore_length and self.settings.means == "unit":
            # In a unit vector, noise takes its share from the voice. MLS assumes a voice of full size plus noise.
            shares = (1 - variance.sum(1, keepdim=True), 1 - self.within.sum())
            growth = shares[1].clamp(min=LEAST_VOICE_SHARE) / shares[0].clamp(min=LEAST_VOICE_SHARE)
            mean, variance = mean * growth.sqrt(), variance * growth
        # Two crops of one recording cannot show how a voice changes from one recording to the next.
        return mean, variance * self.settings.variance_scale

    def mean(self, rows: Tensor) -> Tensor:
        mean = rows[:, self.source]
        if self.settings.decorrelate:
            mean = (mean - self.centre) @ self.axes
        return nn.functional.normalize(mean, dim=1) if self.settings.means == "unit" else mean

    @torch.no_grad()
    def initialise(self, first: Tensor, second: Tensor, natural: Tensor | None = None) -> None:
        """Set what is measured rather than trained, from pairs of rows that share a voice. They may be on the host.

        The covariances take every pair, a block at a time. Means and deviations need no more than one block's worth.
        ``natural`` marks the pairs whose speed was not changed.
        """
        device, pairs, stride = self.centre.device, (first, second), -(-len(first) // PAIRS_AT_ONCE)
        first, second = (rows[::stride].to(device) for rows in pairs)
        both = torch.cat([first, second])

        def centred_blocks() -> Iterator[list[Tensor]]:
            for block in zip(*(rows[:, self.source].split(PAIRS_AT_ONCE) for rows in pairs), strict=True):
                yield [(rows.to(device) - self.centre).double() for rows in block]

        if self.settings.decorrelate:
            self.centre.copy_(both[:, self.source].mean(0))
            self.axes.copy_(decorrelating_axes(centred_blocks, self.settings.shrinkage)[:, : self.dim])
            if self.settings.centre_on == "natural" and natural is not None and natural.any():
                # Voices at other speeds help to find the axes, but they lie to one side of the real ones.
                self.centre.copy_(torch.stack([rows[natural, self.source].mean(0) for rows in pairs]).mean(0))
        a, b = self.mean(first), self.mean(second)
        within = (a - b).square().mean(0) / 2
        self.within.copy_(within.clamp(min=1e-4 * within.mean().item() + 1e-12))
        self.between.copy_(torch.maximum((a * b).mean(0), 1e-3 * self.within))
        if discount := self.settings.prior_discount:
            # Every axis has some variance that two crops share only because they share a recording.
            self.between.copy_(
                torch.maximum(self.between - discount * self.within, LEAST_DISCOUNTED_PRIOR * self.within)
            )
        deviation = both[:, self.levels].std(0)
        self.input_centre.copy_(both[:, self.levels].mean(0))
        self.input_scale.copy_(deviation + 0.01 * deviation.mean() + 1e-12)
        self.duration_range.copy_(torch.stack(both[:, -1].aminmax()))
        # Every utterance starts near the within-pair variance.
        output = self.layers[-1]
        assert isinstance(output, nn.Linear)
        output.weight.mul_(0.05)
        output.bias.zero_()


def decorrelating_axes(blocks: Callable[[], Iterable[Sequence[Tensor]]], shrinkage: float) -> Tensor:
    """Blocks of centred pairs [N, D] -> [D, D] axes on which within-pair noise is white and voices are independent.

    The axis along which voices differ most comes first. This is LDA with each pair as a class.
    """
    scatter, count = torch.tensor(0.0), 0
    for first, second in blocks():
        difference = first - second
        scatter, count = scatter + difference.T @ difference, count + len(first)
    variances, rotation = torch.linalg.eigh(scatter / (2 * count))
    whitening = rotation * (variances.clamp(min=0) + shrinkage * variances.mean() + 1e-20).rsqrt()
    shared = torch.zeros_like(whitening)
    for first, second in blocks():
        shared += (first @ whitening).T @ (second @ whitening)
    return whitening @ torch.linalg.eigh(shared + shared.T).eigenvectors.flip(1)
