"""One step of training, in mixed precision and across ranks, taken back if anything in it is not finite."""

from typing import Any

import torch
from torch import Tensor, nn
from torch._dynamo.exc import TorchDynamoException
from torch.nn.parallel import DistributedDataParallel

from bese.errors import BeseError
from bese.hardware import choose_precision
from bese.networks.encoder import ParameterGroup
from bese.objectives.objective import Batch, Objective
from bese.training.batch_norm import synchronise_batch_norms
from bese.training.conf import Conf
from bese.training.optimisers import LR_FACTOR, build_optimisers
from bese.training.world import World


def _copy(targets: list[Tensor], sources: list[Tensor]) -> None:
    if targets:  # a network without batch norm has none
        torch._foreach_copy_(targets, sources)


class Stepper:
    def __init__(self, objective: Objective, conf: Conf, world: World) -> None:
        self.conf, self.world, device = conf, world, world.device
        if world.size > 1:
            synchronise_batch_norms(objective, conf.run.sync_batch_norm, device)
        self.objective = objective.to(device).train()
        self.precision = choose_precision(conf.run.precision, device)
        self.parameters = [each for each in objective.parameters() if each.requires_grad]
        own = [
            group._replace(parameters=[each for each in group.parameters if each.requires_grad])
            for group in objective.parameter_groups()
        ]
        apart = {each for group in own for each in group.parameters}
        rest = ParameterGroup([each for each in self.parameters if each not in apart])
        self.optimisers = build_optimisers([rest, *own], conf.train, self.precision)
        self.anchors = [
            (group, [each.detach().clone() for each in group.parameters])
            for group in own
            if group.anchor and group.parameters
        ]
        self.scaler = torch.amp.GradScaler(device.type, enabled=self.precision == torch.float16)
        if conf.run.compile:
            for module in set(objective.children()) - {objective.stored}:
                getattr(module, "encoder", module).compile()
        self.model: nn.Module = objective
        if world.size > 1:
            ids = [device.index] if device.type == "cuda" else None
            self.model = DistributedDataParallel(objective, ids)
        self.statistics = [each for name, each in objective.named_buffers() if ".running_" in name]
        self.statistics_before = [each.clone() for each in self.statistics]

    def step(self, batch: Batch, lr: float, progress: float) -> dict[str, Tensor | float] | None:
        """The values to log, or None if the step was not finite and has left no trace."""
        _copy(self.statistics_before, self.statistics)
        self.objective.zero_grad()
        try:
            with torch.autocast(self.world.device.type, self.precision, enabled=self.precision != torch.float32):
                loss, terms = self.model(batch, progress)
            self.scaler.scale(self._anchored(loss)).backward()
        except TorchDynamoException as error:
            lines = [line for line in str(error).splitlines() if "error" in line.lower()]
            raise BeseError(f"torch.compile failed: {' '.join(lines[:2])[:400]}\nSet run.compile to false.") from None
        except torch.OutOfMemoryError:
            raise BeseError(
                f"{self.world.device}: is out of memory with {len(batch.views[0])} utterances a step. Check that "
                "nothing else uses it, then raise --ngpu, set run.precision to float16, or lower train.batch_size."
            ) from None
        if isinstance(self.model, DistributedDataParallel):
            self.model.broadcast_buffers = False  # once is enough: every rank makes the same queues and centres
        for optimiser in self.optimisers:
            self.scaler.unscale_(optimiser)
        norm = nn.utils.get_total_norm([each.grad for each in self.parameters if each.grad is not None])
        statistics = torch.stack(torch._foreach_norm(self.statistics)).sum() if self.statistics else 0
        finite = not self.world.highest(int(not (loss.detach() + norm + statistics).isfinite()))
        if finite:
            if self.conf.train.clip_norm is not None:
                nn.utils.clip_grads_with_norm_(self.parameters, self.conf.train.clip_norm, norm)
            for optimiser in self.optimisers:
                for group in optimiser.param_groups:
                    group["lr"] = lr * group.get(LR_FACTOR, 1)
                optimiser.step()
        else:
            _copy(self.statistics, self.statistics_before)
        self.scaler.update()
        if not finite:
            return None
        if self.objective.stored is not None:
            self.objective.stored.push()
        logged = {name: term.detach() for name, term in {"loss": loss, **terms}.items()}
        return {**logged, **self.objective.after_step(progress)}

    def _anchored(self, loss: Tensor) -> Tensor:
        """An anchor's weight is relative: the loss and the distance each count as if divided by their own value."""
        for group, origins in self.anchors:
            pairs = zip(group.parameters, origins, strict=True)
            distance = torch.stack([(each - origin).norm() for each, origin in pairs]).sum()
            loss = loss + group.anchor * loss.detach().abs() * distance / (distance.detach() + 1e-8)
        return loss

    def state(self) -> dict[str, Any]:
        return {
            "objective": self.objective.state_dict(),
            "kept_encoder": self.objective.kept_encoder,
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
            "scaler": self.scaler.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.objective.load_state_dict(state["objective"])
        for optimiser, saved in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
        if state["scaler"]:
            self.scaler.load_state_dict(state["scaler"])
