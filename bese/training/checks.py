"""What is checked before training, so that a fault shows in the first minute. Only copies are touched."""

import copy
import logging
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from bese.errors import BeseError
from bese.hardware import full_precision
from bese.hardware.drivers import BUILD_HELP
from bese.objectives.objective import Batch, Objective
from bese.training.batches import Batches
from bese.training.checkpoints import Checkpoints
from bese.training.conf import Conf
from bese.training.disk import free_bytes
from bese.training.world import World

log = logging.getLogger(__name__)
CPU = torch.device("cpu")
ROWS_PER_RANK = 6
SLOW_SUM_SECONDS = 60
NCCL_CURES = "NCCL_DEBUG=INFO shows why. Usual cures: a larger /dev/shm, NCCL_P2P_DISABLE=1 and NCCL_SOCKET_IFNAME."
SKIPPING = "To train regardless, set run.checks to false."


class Differences(NamedTuple):
    """Between the device and the CPU, in float32."""

    features: float  # in nats, the median over the louder half: in an empty band, rounding alone moves a log far
    loss: float  # relative, or absolute below 1
    gradient: float  # relative


# A broken kernel moves the gradient by 1 or more. Rounding moves it too, by tipping ReLUs: in the paper's untrained
# encoder, changing the features in their fifth digit gives 0.07, and in their fourth 0.2.
TOLERATED = Differences(0.01, 0.01, 0.5)


def check_collectives(world: World) -> None:
    """Sums a megabyte on the device, so that the transport is the one that gradients will take."""
    # A broken link between GPUs hangs, in code that no exception can leave.
    stuck = threading.Timer(SLOW_SUM_SECONDS, log.error, [f"The first sum over the ranks is stuck. {NCCL_CURES}"])
    stuck.start()
    try:
        total = world.total(torch.full((1 << 18,), world.rank + 1.0, device=world.device)).cpu()
    except RuntimeError as error:
        raise BeseError(
            f"Rank {world.rank} cannot use {world.device} together with the others: {_gist(error)}\n{NCCL_CURES}"
        ) from None
    finally:
        stuck.cancel()
        stuck.join()
    if world.highest(int((total != world.size * (world.size + 1) / 2).any())):
        raise BeseError(
            f"A sum over the {world.size} ranks came out wrong, so their gradients would too. "
            "Try NCCL_P2P_DISABLE=1, and report it to the machine's administrator."
        )


def check_device(device: torch.device) -> None:
    """A build of torch may find a GPU and yet have no code for it."""
    try:
        (torch.ones(8, 8, device=device) @ torch.ones(8, 8, device=device)).cpu()
    except RuntimeError as error:
        raise BeseError(
            f"{device}: torch {torch.__version__} cannot compute on it: {_gist(error)}\n"
            f"If no other job holds it, install a build of torch for this GPU ({BUILD_HELP})."
        ) from None


def _gist(error: Exception) -> str:
    return " ".join(str(error).splitlines()[:3])[:400]


def compare_with_cpu(batches: Batches) -> Differences:
    """One step of a few real utterances on both. Call it before the objective is wrapped for training."""
    world = batches.world
    on_cpu, on_device = _few_rows(batches, CPU), _few_rows(batches, world.device)
    with torch.random.fork_rng(devices=[]), full_precision():
        with closing(on_cpu.loader.load(on_cpu.crops, range(1))) as loaded:
            raw = world.on_all(lambda: next(loaded))
        expected, found = on_cpu.prepare(copy.deepcopy(raw), 0).views, on_device.prepare(raw, 0).views
        wanted, got = (torch.cat([view.cpu().flatten() for view in views]) for views in (expected, found))
        loss, gradient = _loss_and_gradient(batches.objective, expected, CPU)
        device_loss, device_gradient = _loss_and_gradient(batches.objective, expected, world.device)
    differences = Differences(
        float((got - wanted)[wanted >= wanted.median()].abs().median()),
        abs(device_loss - loss) / max(abs(loss), 1),
        float((device_gradient - gradient).norm() / gradient.norm().clamp(min=1e-6)),
    )
    world.on_all(lambda: _refuse_if_large(differences, world.device))
    return differences


def _few_rows(batches: Batches, device: torch.device) -> Batches:
    conf, world = batches.conf, batches.world
    train = conf.train.model_copy(update={"batch_size": min(conf.train.batch_size, ROWS_PER_RANK * world.size)})
    conf = conf.model_copy(update={"train": train, "run": conf.run.model_copy(update={"workers": 0})})
    corpus = copy.copy(batches.corpus)
    if not batches.objective.network.takes_fbank:  # each device would draw its own hiss
        corpus.augment = corpus.augment.model_copy(update={"hiss": 0.0})
    corpus.channels = copy.copy(corpus.channels)
    corpus.channels.rooms = copy.copy(corpus.channels.rooms)  # without its spectra, which belong to one device
    few = Batches(corpus, conf, batches.objective, replace(world, device=device))
    few.features.module.eval()  # each device would draw its own dither
    few.fixed = lambda features: features  # type: ignore[method-assign]  # a frozen part is compared within the step
    return few


def _loss_and_gradient(objective: Objective, views: list[Tensor], device: torch.device) -> tuple[float, Tensor]:
    objective = copy.deepcopy(objective).to(device).train()
    one_class = torch.zeros(len(views[0]), dtype=torch.int64, device=device) if objective.needs_groups else None
    loss = objective(Batch([view.to(device) for view in views], one_class), 0.5).total
    loss.backward()
    gradients = [each.grad.flatten() for each in objective.parameters() if each.grad is not None]
    return loss.item(), torch.cat(gradients).cpu()


def _refuse_if_large(differences: Differences, device: torch.device) -> None:
    for name, found, tolerated in zip(Differences._fields, differences, TOLERATED, strict=True):
        if not found <= tolerated:
            raise BeseError(
                f"{device}: disagrees with the CPU on the {name} of one step, by {found:.2g} where rounding explains "
                f"{tolerated}. Try another GPU or another build of torch ({BUILD_HELP}). {SKIPPING}"
            )


def run_bytes(objective: Objective, conf: Conf) -> int:
    """The most that a run's checkpoints and model take, without those that signals ask for."""
    weights = sum(each.nbytes for each in (*objective.parameters(), *objective.buffers()))
    moments = 2 if conf.train.optimiser == "adam" else 1
    checkpoint = weights + moments * sum(each.nbytes for each in objective.parameters() if each.requires_grad)
    kept = max(conf.run.keep_checkpoints, conf.train.average_last)
    return (kept + 1) * checkpoint + sum(each.nbytes for each in objective.network.state_dict().values())


def check_disk(folder: Path, needed: int) -> None:
    needed -= sum(path.stat().st_size for path in Checkpoints(folder).paths())
    if (free := free_bytes(folder)) is not None and free < needed:
        raise BeseError(
            f"{folder}: its disk has {free / 1e6:,.0f} MB free, and the run will need {needed / 1e6:,.0f} MB. "
            f"Free some space, or choose another folder. {SKIPPING}"
        )


def check_machine(folder: Path, batches: Batches, compare: bool) -> Differences | None:
    """The quick checks. On a CPU there is nothing to compare with, and they take no time."""
    world = batches.world
    world.on_leader(lambda: check_disk(folder, run_bytes(batches.objective, batches.conf)))
    world.on_all(lambda: check_device(world.device))
    check_collectives(world)
    return compare_with_cpu(batches) if compare and world.device != CPU else None
