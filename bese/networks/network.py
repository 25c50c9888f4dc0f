"""An encoder, the estimator if one has been trained, and the features they take."""

import copy
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn

from bese.features.fbank import Fbank
from bese.features.options import FbankOptions
from bese.networks.encoder import Encoder, EncoderSettings
from bese.networks.estimator import Estimator, EstimatorSettings, estimator_input
from bese.networks.layers import fold_batch_norms
from bese.networks.padding import FRAME_MULTIPLE, AlongTime, padded
from bese.networks.quality import Quality
from bese.networks.registry import build_encoder

LONGEST_PIECE_FRAMES = 6000


class Embedded(NamedTuple):
    mean: Tensor
    variance: Tensor | None
    encoder_output: Tensor  # before the back end, as a control


def batches_by_length(lengths: Sequence[int], most_frames: int) -> Iterator[list[int]]:
    order = sorted(range(len(lengths)), key=lambda at: -lengths[at])
    while order:
        count = max(1, most_frames // lengths[order[0]])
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
        self.encoder = self.new_encoder()
        self.estimator = None if estimator is None else Estimator(estimator, self.encoder)
        reads_quality = estimator is not None and estimator.variance_from == "quality"
        self.quality = Quality(fbank.num_mel_bins) if reads_quality else None

    def new_encoder(self) -> Encoder:
        return build_encoder(self.encoder_settings, self.fbank.num_mel_bins)

    @property
    def dim(self) -> int:
        return self.encoder.embedding_dim if self.estimator is None else self.estimator.dim

    @property
    def speech_detector(self) -> Literal["none", "energy", "silero"]:
        return self.encoder_settings.speech_detector

    @property
    def has_variance(self) -> bool:
        return self.estimator is not None or self.encoder.gives_variance

    def front_end(self) -> nn.Module:
        """From [batch, samples] to what ``embed`` takes."""
        return Fbank(self.fbank)

    def seconds_of(self, features: Tensor) -> float:
        return self.fbank.seconds_of(len(features))

    @property
    def moves_means(self) -> bool:
        """Whether the back end's cosine differs from the encoder's."""
        settings = None if self.estimator is None else self.estimator.settings
        return settings is not None and bool(settings.decorrelate or settings.mean_from != "embedding")

    @property
    def prior_variance(self) -> Tensor | None:
        return self.estimator.between if self.estimator is not None and self.estimator.settings.prior else None

    def estimator_rows(self, features: Tensor) -> Tensor:
        quality = [] if self.quality is None else [self.quality(features)]
        return estimator_input(
            self.encoder(features), quality, self.time.zeroed(torch.ones_like(features[:, :, 0]), 1).sum(1)
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor | None]:
        """[batch, frames, bands] -> mean and variance, [batch, dim] each."""
        if self.estimator is None:
            embedding, levels = self.encoder(features)
            return embedding, self.encoder.variance(levels) if self.has_variance else None
        return self.estimator(self.estimator_rows(features))

    def embed(self, features: Tensor) -> tuple[Tensor, Tensor | None]:
        """One utterance [frames, bands] -> [dim] each, on the CPU."""
        return self.embed_all([features])[0][:2]

    @torch.inference_mode()
    def embed_all(self, utterances: Sequence[Tensor], batch_frames: int = 0) -> list[Embedded]:
        """A long utterance goes through the encoder in equal pieces, whose outputs are averaged.

        With ``batch_frames``, pieces of like length share a pass of up to that many frames, which changes their
        embeddings only by rounding.
        """
        device = next(self.parameters()).device
        split = [features.tensor_split(-(-len(features) // LONGEST_PIECE_FRAMES)) for features in utterances]
        pieces, rows = [piece for each in split for piece in each], dict[int, Tensor]()
        for batch in batches_by_length([len(piece) for piece in pieces], batch_frames):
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
        if len(pieces) == 1:
            return self.estimator_rows(pieces[0][None].to(device))
        frames = -(-max(map(len, pieces)) // FRAME_MULTIPLE) * FRAME_MULTIPLE
        batch = torch.stack([nn.functional.pad(piece, (0, 0, 0, frames - len(piece))) for piece in pieces])
        with padded(self, torch.tensor([len(piece) for piece in pieces]).to(device), frames):
            return self.estimator_rows(batch.to(device))

    def on_device(self, device: torch.device) -> "SpeakerNetwork":
        return self.for_inference().to(device)

    def for_inference(self) -> "SpeakerNetwork":
        """A faster copy that cannot be trained or saved."""
        network = copy.deepcopy(self).eval().requires_grad_(False)
        fold_batch_norms(network)
        network.encoder.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        return network
