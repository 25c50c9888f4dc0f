"""Supervised AProt: the second crop comes from any utterance of the same speaker."""

from bese.objectives.aprot import AProt, AProtSettings


class SupervisedSettings(AProtSettings):
    type: str = "supervised"


class Supervised(AProt):
    settings_type = SupervisedSettings
    reads_speakers = True
