"""Encoders by the name that a conf gives as ``encoder.type``."""

from bese.networks.ecapa import Ecapa, EcapaSettings
from bese.networks.encoder import Encoder, EncoderSettings
from bese.networks.framewise import Framewise, FramewiseSettings
from bese.networks.ivector import IVector, IVectorSettings
from bese.networks.logmel import LogMel, LogMelSettings
from bese.networks.resnet import ResNet, ResNetSettings

ENCODERS: dict[str, tuple[type[EncoderSettings], type[Encoder]]] = {
    "resnet": (ResNetSettings, ResNet),
    "ecapa": (EcapaSettings, Ecapa),
    "logmel": (LogMelSettings, LogMel),
    "framewise": (FramewiseSettings, Framewise),
    "ivector": (IVectorSettings, IVector),
}


def build_encoder(settings: EncoderSettings, bands: int) -> Encoder:
    return ENCODERS[settings.type][1](settings, bands)
