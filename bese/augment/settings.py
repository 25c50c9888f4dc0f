"""The ``augment`` section of a conf."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeInt

from bese.settings import Settings


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("write a range as [low, high]")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_in_order)]
Probability = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=0.5, le=2), AfterValidator(lambda speed: round(speed, 2))]


class AugmentSettings(Settings):
    crop_seconds: float = Field(default=1.8, ge=0.2, le=30)
    longest_crop_seconds: float | None = Field(default=None, ge=0.2, le=30)
    policy: Literal["none", "N", "R", "N|R", "N+R"] = "N+R"
    probability: Probability = 1.0
    noise_snr: Range = (0, 15)
    music_snr: Range = (5, 15)
    babble_snr: Range = (13, 20)
    rir_gain: Range = (-3, 7)
    rir_seconds: float = Field(default=1.0, gt=0, le=10)
    speeds: tuple[Speed, ...] = Field(default=(1.0,), min_length=1)
    equaliser: float = Field(default=0.0, ge=0, le=20)
    hiss: Probability = 0.0
    hiss_snr: Range = (15, 40)
    pauses: Probability = 0.0
    band_limit: Probability = 0.0
    mu_law: Probability = 0.5
    codec: Probability = 0.0
    dropouts: Probability = 0.0
    spec_augment: bool = False
    mask_bands: NonNegativeInt = 6
    mask_frames: NonNegativeInt = 15
