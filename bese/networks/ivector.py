"""The i-vector (Dehak et al., 2011): the posterior of the factors that shift a mixture's means to fit an utterance."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from bese.errors import BeseError
from bese.networks import mixture
from bese.networks.cepstra import Cepstra
from bese.networks.encoder import Encoder, EncoderSettings, Encoding
from bese.networks.padding import Padded

COMPONENTS_AT_ONCE = 32  # each brings a square matrix of the factors


class IVectorSettings(EncoderSettings):
    """The defaults are those of Kaldi's VoxCeleb recipe, but for the session variance, which it lacks."""

    type: str = "ivector"
    embedding_dim: int = Field(default=400, ge=2, le=1000)
    input_norm: Literal["mean"] = "mean"
    components: int = Field(default=2048, ge=1, le=8192)
    cepstra: int = Field(default=24, ge=1, le=43)  # the lifter falls to 0 just above
    deltas: int = Field(default=2, ge=0, le=3)
    delta_window: int = Field(default=3, ge=1, le=10)
    mean_window: NonNegativeInt = 300
    best_components: PositiveInt = 20
    least_posterior: float = Field(default=0.025, ge=0, lt=1)
    length_norm: bool = True
    session_variance: float = Field(default=0.5, ge=0, le=100)


class Statistics(NamedTuple):
    counts: Tensor  # [batch, components]
    sums: Tensor  # [batch, components, D], centred and whitened by each component


class Posterior(NamedTuple):
    mean: Tensor  # [batch, factors]
    covariance: Tensor
    evidence: Tensor  # [batch]: the log likelihood gained over the unshifted mixture


class IVector(Encoder):
    """Its levels are the log of its variances, then the i-vector again."""

    settings_type, masks_padding, gives_variance = IVectorSettings, True, True
    settings: IVectorSettings
    weights: Tensor
    means: Tensor
    whiteners: Tensor

    def __init__(self, settings: IVectorSettings, bands: int) -> None:
        super().__init__(settings, bands)
        if settings.cepstra > bands:
            raise BeseError(f"encoder.cepstra is {settings.cepstra}, more than the {bands} bands. Lower it.")
        count = settings.components
        self.pooled_dim, self.levels_dim = self.embedding_dim, 2 * self.embedding_dim
        self.cepstra = Cepstra(bands, settings.cepstra, settings.deltas, settings.delta_window, settings.mean_window)
        dim = self.cepstra.dim
        self.register_buffer("weights", torch.full((count,), 1 / count))
        self.register_buffer("means", torch.zeros(count, dim))
        self.register_buffer("whiteners", torch.eye(dim).repeat(count, 1, 1))
        # The total variability matrix T, whitened as the statistics are.
        self.loadings = nn.Parameter(torch.randn(count, dim, self.embedding_dim) / 100, requires_grad=False)

    @cached_property
    def _coefficients(self) -> Tensor:
        return mixture.coefficients(self.weights, self.means, self.whiteners, full=True)

    @cached_property
    def grams(self) -> Tensor:
        """T_c' T_c of each component, packed: 650 MB at the default sizes."""
        return torch.cat([mixture.pack(part.mT @ part) for part in self.loadings.split(COMPONENTS_AT_ONCE)])

    def changed(self) -> None:
        """Forget what was derived from the weights."""
        for name in ("_coefficients", "grams"):
            self.__dict__.pop(name, None)

    def _apply(self, *args: Any, **kwargs: Any) -> "IVector":
        self.changed()
        return super()._apply(*args, **kwargs)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        self.changed()
        super()._load_from_state_dict(*args, **kwargs)

    def statistics(self, log_mel: Tensor, lengths: Tensor) -> Statistics:
        frames, settings = self.cepstra(log_mel, lengths), self.settings
        shares = [
            mixture.pruned_posteriors(
                mixture.terms(block, full=True) @ self._coefficients, settings.best_components, settings.least_posterior
            )
            for block in frames.flatten(0, 1).split(mixture.block_frames(frames.device))
        ]
        real = torch.arange(frames.shape[1], device=frames.device) < lengths[:, None]
        posteriors = torch.cat(shares).unflatten(0, real.shape).mul_(real[:, :, None])
        counts = posteriors.sum(1)
        centred = posteriors.mT @ frames - counts[:, :, None] * self.means
        return Statistics(counts, torch.einsum("cde,bce->bcd", self.whiteners, centred).contiguous())

    def posterior(self, statistics: Statistics) -> Posterior:
        precision = mixture.unpack(statistics.counts @ self.grams).double()
        precision.diagonal(dim1=1, dim2=2).add_(1)
        root = torch.linalg.cholesky_ex(precision).L  # at least the identity, so there is no error to wait for
        covariance = torch.cholesky_inverse(root)
        linear = (statistics.sums.flatten(1) @ self.loadings.flatten(0, 1)).double()
        mean = (covariance @ linear[:, :, None])[:, :, 0]
        return Posterior(mean, covariance, (mean * linear).sum(1) / 2 - root.diagonal(dim1=1, dim2=2).log().sum(1))

    def forward(self, features: Tensor) -> Encoding:
        whole = torch.ones_like(features[:, :, 0], dtype=torch.int64).sum(1)
        found = self.posterior(self.statistics(features, self.time.lengths if isinstance(self.time, Padded) else whole))
        mean, variance = found.mean, found.covariance.diagonal(dim1=1, dim2=2)
        if self.settings.length_norm:
            power = mean.square().mean(1, keepdim=True).clamp(min=1e-12)
            mean, variance = mean / power.sqrt(), variance / power
        # The posterior is of this recording's factors. The same voice's differ in another recording, however long.
        levels = torch.cat([(variance + self.settings.session_variance).log(), mean], 1)
        return Encoding(mean.float(), levels.float())

    def variance(self, levels: Tensor) -> Tensor:
        return levels[:, : self.embedding_dim].exp()
