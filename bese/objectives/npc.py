"""Neural predictive coding (Jati and Georgiou, 2019): a classifier tells adjacent crops from unrelated ones."""

from torch import Tensor, nn
from torch.nn.functional import log_softmax

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, Sampling, in_float32, spread

SAME, DIFFERENT = 0, 1


class NpcSettings(ObjectiveSettings):
    type: str = "npc"


def pair_loss(classifier: nn.Module, first: Tensor, second: Tensor, answer: int) -> Tensor:
    """Cross-entropy over pairs of rows, both [N, D], that all have this answer."""
    return -log_softmax(classifier((first - second).abs()), 1)[:, answer].mean()


class Npc(Objective):
    settings_type = NpcSettings

    def __init__(self, settings: NpcSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.classifier = nn.Linear(network.encoder.embedding_dim, 2)

    @classmethod
    def sampling(cls, settings: NpcSettings) -> Sampling:
        return Sampling("adjacent")

    def forward(self, batch: Batch, progress: float) -> Losses:
        first, second = gather_views(self.embed(batch.views), 2)
        with in_float32(first):
            same = pair_loss(self.classifier, first, second, SAME)
            different = pair_loss(self.classifier, first, second.roll(1, 0), DIFFERENT)  # the batch is in random order
            return Losses((same + different) / 2, {"same": same, "different": different, "spread": spread(first)})
