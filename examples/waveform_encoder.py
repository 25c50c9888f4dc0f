"""An encoder of your own, which learns its filters. Try it with `./run.sh --front-conf examples/own.yaml`."""

import torch
from pydantic import Field
from torch import Tensor, nn

from bese import Encoder, EncoderSettings, Encoding


class LearnedFiltersSettings(EncoderSettings):
    """The keys of the conf's ``encoder`` section, besides those that every encoder has, such as embedding_dim."""

    channels: int = Field(default=64, ge=1)


class LearnedFilters(Encoder):
    settings_type = LearnedFiltersSettings
    takes_waveform = True  # without this, encode gets normalised log mel energies: [batch, frames, bands]

    def __init__(self, settings: LearnedFiltersSettings, bands: int) -> None:
        super().__init__(settings, bands)
        channels = settings.channels
        self.filters = nn.Conv1d(1, channels, kernel_size=400, stride=80, bias=False)
        self.layer = nn.Sequential(nn.BatchNorm1d(channels), nn.Conv1d(channels, channels, 3, padding=1), nn.ReLU())
        self.output = nn.Linear(2 * channels, settings.embedding_dim)
        # The back end reads the levels: any summaries of the utterance, with the pooled vector last.
        self.pooled_dim, self.levels_dim = 2 * channels, 3 * channels

    def encode(self, waveform: Tensor) -> Encoding:
        """[batch, samples] in."""
        filtered = self.filters(waveform[:, None]).float()
        energies = (nn.functional.avg_pool1d(filtered.square(), 4) + 1e-8).log()
        energies = energies - energies.mean((1, 2), keepdim=True)  # so that loudness does not count
        frames = self.layer(energies).float()
        pooled = torch.cat([frames.mean(2), (frames.var(2, correction=0) + 1e-5).sqrt()], 1)
        return Encoding(self.output(pooled), levels=torch.cat([energies.mean(2), pooled], 1))
