"""A network that takes samples: an encoder of ours or a foreign one, and its adapter if it has been adapted."""

import copy
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, nn

from bese.features.fbank import Fbank
from bese.networks.adapter import Adapter, Encoded, durations
from bese.networks.foreign import ForeignEncoder
from bese.networks.network import Embedded, SpeakerNetwork


class AdaptedNetwork(nn.Module):
    """It embeds as SpeakerNetwork does, but cannot be trained, and what it calls features are the samples."""

    takes_audio = True

    def __init__(self, base: SpeakerNetwork | ForeignEncoder, adapter: Adapter | None = None) -> None:
        super().__init__()
        self.base, self.adapter = base, adapter
        self.speech_detector: Literal["energy", "silero", "pauses", "sparing"] = "pauses"
        if isinstance(base, ForeignEncoder):
            self.fbank, self.dim = base.settings.framing(), len(base.probe)
            if adapter is None:
                self.speech_detector = "sparing"
        else:
            self.fbank, self.dim = base.fbank, base.dim
            if base.speech_detector != "none":
                self.speech_detector = base.speech_detector
        self.has_variance = self.moves_means = adapter is not None

    @property
    def prior_variance(self) -> Tensor | None:
        return None if self.adapter is None else self.adapter.prior

    def front_end(self) -> nn.Module:
        return nn.Identity()

    def seconds_of(self, samples: Tensor) -> float:
        return len(samples) / self.fbank.sample_frequency

    def embed(self, samples: Tensor) -> tuple[Tensor, Tensor | None]:
        return self.embed_all([samples])[0][:2]

    @torch.inference_mode()
    def embed_all(self, recordings: Sequence[Tensor], batch_frames: int = 0) -> list[Embedded]:
        encoded, own = self.encode(recordings, batch_frames)
        if self.adapter is None:
            return [Embedded(each, None, each) for each in own]
        return [Embedded(*each) for each in zip(*self.adapter(encoded), own, strict=True)]

    def encode(self, recordings: Sequence[Tensor], batch_frames: int = 0) -> tuple[Encoded, Tensor]:
        """What the adapter takes, and the bare encoder's outputs."""
        seconds = torch.cat([durations(samples[None], self.fbank.sample_frequency) for samples in recordings])
        if isinstance(self.base, ForeignEncoder):
            vectors = torch.stack([self.base.embed(samples) for samples in recordings])
            return Encoded(vectors, None, seconds), vectors
        fbank = Fbank(self.fbank)
        outputs = self.base.embed_all([fbank(samples[None])[0] for samples in recordings], batch_frames)
        means, variances, own = zip(*outputs, strict=True)
        stacked = None if variances[0] is None else torch.stack(variances)
        return Encoded(torch.stack(means), stacked, seconds), torch.stack(own)

    def on_device(self, device: torch.device) -> "AdaptedNetwork":
        """A copy for inference. The adapter is too small to gain from a GPU."""
        if isinstance(self.base, SpeakerNetwork):
            return AdaptedNetwork(self.base.on_device(device), self.adapter)
        base = copy.copy(self.base)
        base.device = device
        if isinstance(base.runner, nn.Module) and device.type != "cpu":
            base.runner.to(device)
        return AdaptedNetwork(base, self.adapter)


Network = SpeakerNetwork | AdaptedNetwork
