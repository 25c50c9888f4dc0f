"""`bese adapt`: from a model and unlabelled recordings to an adapted model, and an account of it."""

import logging
from dataclasses import dataclass, replace

from bese.adaptation.crops import CropPairs
from bese.adaptation.fit import expected_eers, fit_for
from bese.adaptation.strangers import operating_point_for
from bese.adaptation.voices import Voices
from bese.model.joined import JoinedEncoder
from bese.model.pipeline import Pipeline
from bese.scoring.impostors import DEFAULT_RATE, OperatingPoint

log = logging.getLogger(__name__)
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
    point: OperatingPoint | None = None
    encoders: int = 1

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
        if self.encoders > 1:
            lines.append(
                f"Joined {self.encoders} encoders. Crops of one recording cannot show what that gains, "
                "so check on labelled trials if you can."
            )
        elif self.eer_before is None:
            lines.append("There are too few speakers to estimate the gain.")
        else:
            lines.append(
                f"Expected gain: the EER on short crops of held-out speakers goes from {self.eer_before:.2f} % to "
                f"{self.eer_after:.2f} %. The speakers are guessed, so check on labelled trials if you can."
            )
        return "\n".join(lines + _threshold_lines(self.point))


def _threshold_lines(point: OperatingPoint | None) -> list[str]:
    if point is None:
        return ["There are too few speakers to set a threshold. Give tens of them, or use `bese calibrate`."]
    impostors, rate = point.impostors, point.false_accepts or DEFAULT_RATE
    told = (
        f"The threshold accepts {impostors.describe(rate)}, judged on held-out speakers. "
        "How often it misses the right speaker is unknown without labels."
    )
    return [told, *filter(None, [impostors.shortage(rate)])]


def adapted(model: Pipeline, pairs: CropPairs, false_accepts: float = DEFAULT_RATE) -> tuple[Pipeline, Summary]:
    voices, encoder = Voices.found_in(pairs.crops), model.encoder
    if voices.warning:
        log.warning(f"{pairs.name}: {voices.warning}")
    adapter, domain = fit_for(encoder, voices)
    used = pairs.name, pairs.recordings, pairs.seconds / 60, len(voices.clusters), voices.speakers
    summary = Summary(*used, domain.mismatch, domain.need, domain.trust)
    if isinstance(encoder, JoinedEncoder):
        summary = replace(summary, encoders=len(encoder.encoders))
    elif eers := expected_eers(voices, encoder.prior_variance):
        summary = replace(summary, eer_before=eers[0], eer_after=eers[1])
    point = operating_point_for(adapter, voices, pairs, lambda some: fit_for(encoder, some)[0], false_accepts)
    model = model.with_adapter(adapter, {name: value for name, value in vars(summary).items() if name != "point"})
    return replace(model, operating_point=None if point is None else point.to_dict()), replace(summary, point=point)
