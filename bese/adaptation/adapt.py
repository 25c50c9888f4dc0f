"""`bese adapt`: from a model and unlabelled recordings to an adapted model, and an account of it."""

from dataclasses import asdict, dataclass

from bese.adaptation.crops import CropPairs
from bese.adaptation.fit import expected_eers, fit_adapter
from bese.adaptation.voices import Voices
from bese.model.pipeline import Pipeline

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


def adapted(model: Pipeline, pairs: CropPairs) -> tuple[Pipeline, Summary]:
    voices, prior = Voices.found_in(pairs.crops), model.encoder.prior_variance
    adapter, domain = fit_adapter(voices, prior)
    used = pairs.name, pairs.recordings, pairs.seconds / 60, len(voices.clusters), voices.speakers
    summary = Summary(*used, domain.mismatch, domain.need, domain.trust, *expected_eers(voices, prior) or ())
    return model.with_adapter(adapter, asdict(summary)), summary
