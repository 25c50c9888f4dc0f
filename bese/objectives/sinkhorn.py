"""Balancing a teacher's targets over its prototypes."""

from torch import Tensor

ROUNDS = 3


def sinkhorn(logits: Tensor) -> Tensor:
    """[N, K] -> each row's log probabilities, scaled so that the batch uses all K prototypes about equally."""
    logs = logits.log_softmax(1)
    for _ in range(ROUNDS):
        logs = logs.log_softmax(0).log_softmax(1)
    return logs
