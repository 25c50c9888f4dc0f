"""Encoders by the name that a conf gives as ``encoder.type``."""

from bese.models.ecapa import Ecapa, EcapaSettings
from bese.models.encoder import Encoder, EncoderSettings
from bese.models.framewise import Framewise, FramewiseSettings
from bese.models.ivector import IVector, IVectorSettings
from bese.models.logmel import LogMel, LogMelSettings
from bese.models.resnet import ResNet, ResNetSettings

ENCODERS: dict[str, tuple[type[EncoderSettings], type[Encoder]]] = {
    "resnet": (ResNetSettings, ResNet),
    "ecapa": (EcapaSettings, Ecapa),
    "logmel": (LogMelSettings, LogMel),
    "framewise": (FramewiseSettings, Framewise),
    "ivector": (IVectorSettings, IVector),
}


def build_encoder(settings: EncoderSettings, bands: int) -> Encoder:
    return ENCODERS[settings.type][1](settings, bands)
