"""Encoders by the name that a conf gives as ``encoder.type``."""

from bese.networks.ecapa import Ecapa
from bese.networks.encoder import Encoder
from bese.networks.framewise import Framewise
from bese.networks.ivector import IVector
from bese.networks.logmel import LogMel
from bese.networks.pretrained import Pretrained
from bese.networks.resnet import ResNet
from bese.plugins import find_class, is_class_name

ENCODERS: dict[str, type[Encoder]] = {
    encoder.settings_type.model_fields["type"].default: encoder
    for encoder in (ResNet, Ecapa, LogMel, Framewise, IVector, Pretrained)
}


def encoder_class(name: str) -> type[Encoder]:
    return find_class(name, Encoder) if is_class_name(name) else ENCODERS[name]
