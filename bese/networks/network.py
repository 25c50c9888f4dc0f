"""The features, an encoder, and the estimator if one has been trained."""

import copy
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.networks.encoder import EncoderSettings
from bese.networks.estimator import Estimator, EstimatorSettings, estimator_input
from bese.networks.fbank import Fbank
from bese.networks.layers import fold_batch_norms
from bese.networks.padding import FRAME_MULTIPLE, AlongTime, padded
from bese.networks.quality import Quality
from bese.networks.registry import encoder_class

LONGEST_PIECE_FRAMES = 6000


class Embedded(NamedTuple):
    mean: Tensor
    variance: Tensor | None
    encoder_output: Tensor  # before the back end, as a control


def batches_by_length(lengths: Sequence[int], most_frames: int, alike: bool = False) -> Iterator[list[int]]:
    """With ``alike``, only equal lengths share a batch."""
    order = sorted(range(len(lengths)), key=lambda at: -lengths[at])
    while order:
        count = max(1, most_frames // lengths[order[0]])
        if alike:
            count = sum(lengths[at] == lengths[order[0]] for at in order[:count])
        yield order[:count]
        order = order[count:]


class SpeakerNetwork(nn.Module, AlongTime):
    def __init__(
        self,
        fbank: FbankOptions,
        encoder: EncoderSettings,
        estimator: EstimatorSettings | None = None,
        takes_audio: bool = True,
    ) -> None:
        """Without ``takes_audio`` the features are the user's own, and ``fbank`` gives only their size and rate."""
        super().__init__()
        self.fbank, self.encoder_settings, self.takes_audio = fbank, encoder, takes_audio
        self.encoder = encoder_class(encoder.type)(encoder, fbank.num_mel_bins)
        if not all(hasattr(self.encoder, name) for name in ("levels_dim", "pooled_dim")):
            raise BeseError(f"{encoder.type}: sets no levels_dim and pooled_dim. Set both in its __init__.")
        if (rate := self.encoder.sample_rate) not in (None, fbank.sample_frequency):
            raise BeseError(f"The {encoder.type} encoder takes {rate} Hz. Set --sample-frequency={rate} in fbank.conf.")
        self.estimator = None if estimator is None else Estimator(estimator, self.encoder)
        reads_quality = estimator is not None and estimator.variance_from == "quality"
        self.quality = Quality(fbank.num_mel_bins) if reads_quality else None

    @property
    def dim(self) -> int:
        return self.encoder.embedding_dim if self.estimator is None else self.estimator.dim

    @property
    def speech_detector(self) -> Literal["none", "energy", "silero"]:
        return self.encoder_settings.speech_detector

    @property
    def has_variance(self) -> bool:
        return self.estimator is not None or self.encoder.gives_variance

    @property
    def takes_fbank(self) -> bool:
        """Whether stored features can stand in for audio."""
        return not self.encoder.takes_waveform

    def feature_module(self) -> nn.Module:
        """From [batch, samples] to the features that ``embed`` and the encoder take, which may be those samples."""
        return Fbank(self.fbank) if self.takes_fbank else nn.Identity()

    def fixed_frames(self, features: Tensor) -> Tensor:
        """A batch of features after any frozen part of the encoder. They can be embedded in the features' place."""
        return self.encoder.fixed_frames(features)

    def steps_in(self, seconds: float) -> int:
        """The length of that much of the features."""
        return self.fbank.frames_in(seconds) if self.takes_fbank else round(seconds * self.fbank.sample_frequency)

    @property
    def longest_piece(self) -> int:
        """The most of the features that the encoder takes at once."""
        if self.encoder.longest_seconds is not None:
            return self.steps_in(self.encoder.longest_seconds)
        return LONGEST_PIECE_FRAMES * (1 if self.takes_fbank else self.fbank.shift_samples)

    def seconds_of(self, features: Tensor) -> float:
        if self.takes_fbank:
            return self.fbank.seconds_of(len(features))
        return len(features) * self._samples_per_step(features.ndim + 1) / self.fbank.sample_frequency

    @property
    def has_own_axes(self) -> bool:
        """Whether the back end's cosine differs from the encoder's."""
        settings = None if self.estimator is None else self.estimator.settings
        return settings is not None and bool(settings.decorrelate or settings.mean_from != "embedding")

    @property
    def prior_variance(self) -> Tensor | None:
        return self.estimator.between if self.estimator is not None and self.estimator.settings.prior else None

    def estimator_rows(self, features: Tensor) -> Tensor:
        features = self.fixed_frames(features)
        quality = [] if self.quality is None else [self.quality(features)]
        steps = self.time.zeroed(torch.ones_like(features if features.ndim == 2 else features[:, :, 0]), 1)
        frames = steps.float().sum(1) * (self._samples_per_step(features.ndim) / self.fbank.shift_samples)
        return estimator_input(self.encoder(features), quality, frames)

    def _samples_per_step(self, batch_ndim: int) -> int:
        if self.takes_fbank:
            return self.fbank.shift_samples
        return 1 if batch_ndim == 2 else self.encoder.samples_per_frame

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor | None]:
        """A batch of features -> mean and variance, [batch, dim] each."""
        if self.estimator is None:
            embedding, levels = self.encoder(features)
            return embedding, self.encoder.variance(levels) if self.has_variance else None
        return self.estimator(self.estimator_rows(features))

    def embed(self, features: Tensor) -> tuple[Tensor, Tensor | None]:
        """One utterance's features -> [dim] each, on the CPU."""
        return self.embed_all([features])[0][:2]

    @torch.inference_mode()
    def embed_all(self, utterances: Sequence[Tensor], batch_frames: int = 0) -> list[Embedded]:
        """A long utterance goes through the encoder in equal pieces, whose outputs are averaged.

        With ``batch_frames``, pieces of like length share a pass of up to that many frames, which changes their
        embeddings only by rounding.
        """
        device = next(self.parameters()).device
        frame, longest = 1 if self.takes_fbank else self.fbank.shift_samples, self.longest_piece
        split = [features.tensor_split(-(-len(features) // longest)) for features in utterances]
        pieces, rows = [piece for each in split for piece in each], dict[int, Tensor]()
        for batch in batches_by_length([*map(len, pieces)], batch_frames * frame, not self.encoder.masks_padding):
            rows.update(zip(batch, self._rows_together([pieces[at] for at in batch], device), strict=True))
        in_order = torch.stack([rows[at] for at in range(len(pieces))]).split([len(each) for each in split])
        averaged = torch.stack([each.mean(0) for each in in_order])
        own = averaged[:, : self.encoder.embedding_dim].cpu()
        if not self.has_variance:
            return [Embedded(each, None, each) for each in own]
        if self.estimator is None:
            means, variances = own, self.encoder.variance(averaged[:, self.encoder.embedding_dim :])
        else:
            means, variances = self.estimator(averaged)
        return [Embedded(*each) for each in zip(means.cpu(), variances.cpu(), own, strict=True)]

    def _rows_together(self, pieces: list[Tensor], device: torch.device) -> Tensor:
        if len({*map(len, pieces)}) == 1:
            return self.estimator_rows(torch.stack(pieces).to(device))
        frames = -(-max(map(len, pieces)) // FRAME_MULTIPLE) * FRAME_MULTIPLE
        batch = torch.stack([nn.functional.pad(piece, (0, 0, 0, frames - len(piece))) for piece in pieces])
        with padded(torch.tensor([len(piece) for piece in pieces]).to(device), frames):
            return self.estimator_rows(batch.to(device))

    def on_device(self, device: torch.device) -> "SpeakerNetwork":
        return self.for_inference().to(device)

    def for_inference(self) -> "SpeakerNetwork":
        """A faster copy that cannot be trained or saved."""
        network = copy.deepcopy(self).eval().requires_grad_(False)
        fold_batch_norms(network)
        if self.encoder.masks_padding:  # ours; another's code may count on the usual order of memory
            network.encoder.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        return network
