"""`bese adapt`: from a model and unlabelled recordings to an adapted model, and an account of it."""

from dataclasses import asdict, dataclass

import numpy as np
import torch

from bese.adaptation.crops import CropPairs, encode_pairs
from bese.adaptation.fit import expected_eers, fit_adapter
from bese.adaptation.recordings import Recordings
from bese.adaptation.voices import Voices
from bese.errors import BeseError
from bese.extraction.extract import GPU_BATCH_FRAMES
from bese.networks.adapted import AdaptedNetwork
from bese.networks.network import SpeakerNetwork
from bese.networks.winograd import use_winograd
from bese.storage.adapted_file import AdaptedFile, StoredModel

DEFAULT_HOURS = 4.0


@dataclass(frozen=True)
class Summary:
    data: str
    recordings: int
    minutes: float
    pairs: int
    speakers: float
    mismatch: float
    need: float
    trust: float
    eer_before: float | None = None
    eer_after: float | None = None

    def describe(self) -> str:
        lines = [
            f"Used {self.minutes:.1f} minutes of speech from {self.recordings} recordings: "
            f"{self.pairs} pairs of crops, worth about {self.speakers:.0f} speakers."
        ]
        if self.trust < 0.5:
            lines.append("That is few, so the model stays near the unadapted one. More speakers would help most.")
        elif self.need < 0.5:
            lines.append("The encoder is already at home on this audio, so the model stays near the unadapted one.")
        lines.append(f"Mismatch {self.mismatch:.2f}; adapted at {self.need * self.trust:.0%} of full strength.")
        if self.eer_before is None:
            lines.append("There are too few speakers to estimate the gain.")
        else:
            lines.append(
                f"Expected gain: the EER on short crops of held-out speakers goes from {self.eer_before:.2f} % to "
                f"{self.eer_after:.2f} %. The speakers are guessed, so check on labelled trials if you can."
            )
        return "\n".join(lines)


def base_pairs(model: StoredModel, recordings: Recordings, hours: float, device: torch.device) -> CropPairs:
    """Crop pairs as the model's encoder gives them, before any adapter."""
    if not hours > 0:
        raise BeseError(f"The most audio to use must be a positive number of hours, not {hours}.")
    if not model.network.takes_audio:
        raise BeseError(
            "This model was trained on features that it cannot compute from audio, so it cannot make crop pairs. "
            "Extract embeddings, and use `bese plda train`."
        )
    network = _bare(model).on_device(device)
    if device.type == "cpu":
        use_winograd(network)
    return encode_pairs(network, recordings, hours, 0 if device.type == "cpu" else GPU_BATCH_FRAMES)


def adapt(
    model: StoredModel, recordings: Recordings, hours: float, device: torch.device
) -> tuple[AdaptedFile, Summary]:
    """An earlier adapter is replaced. A calibration is dropped, since the scores change."""
    pairs, base = base_pairs(model, recordings, hours, device), _bare(model).base
    own_prior = base.prior_variance if isinstance(base, SpeakerNetwork) else None
    voices, prior = Voices.found_in(pairs.crops), None if own_prior is None else own_prior.numpy()
    adapter, domain = fit_adapter(voices, prior)
    used = recordings.name, pairs.recordings, pairs.seconds / 60, len(voices.clusters), voices.speakers
    summary = Summary(*used, domain.mismatch, domain.need, domain.trust, *expected_eers(voices, prior) or ())
    origin = model.base_fingerprint if isinstance(model, AdaptedFile) else model.fingerprint
    return AdaptedFile(AdaptedNetwork(base, adapter), origin, {**model.training, "adapt": asdict(summary)}), summary


def clustered_crops(
    model: StoredModel, recordings: Recordings, hours: float, device: torch.device
) -> tuple[np.ndarray, np.ndarray]:
    """Each crop's embedding, as `bese extract` would give it, and its guessed speaker."""
    crops = base_pairs(model, recordings, hours, device).crops
    adapter = model.network.adapter if isinstance(model, AdaptedFile) else None
    return (crops.mean if adapter is None else adapter(crops)[0]).numpy(), Voices.found_in(crops).clusters.repeat(2)


def _bare(model: StoredModel) -> AdaptedNetwork:
    return AdaptedNetwork(model.network.base if isinstance(model, AdaptedFile) else model.network)
