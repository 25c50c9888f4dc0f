"""Supervised AProt: the second crop comes from any utterance of the same speaker."""

from bese.objectives.aprot import AProt, AProtSettings
from bese.objectives.objective import Sampling


class SupervisedSettings(AProtSettings):
    type: str = "supervised"


class Supervised(AProt):
    settings_type = SupervisedSettings

    @classmethod
    def sampling(cls, settings: SupervisedSettings) -> Sampling:
        return Sampling("speaker")
