"""Fixed pieces of work, as one rank of several or alone."""

import json
from collections import Counter
from unittest import mock

import pytest
import torch
import torch.distributed as dist
from torch.utils._python_dispatch import TorchDispatchMode

from bese.augment.corpus import Sources
from bese.conf_files import merged
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.networks.estimator import EstimatorSettings
from bese.networks.network import SpeakerNetwork
from bese.objectives.mls import Mls, MlsSettings
from bese.objectives.objective import Batch
from bese.objectives.registry import OBJECTIVES
from bese.training.batch_norm import synchronise_batch_norms
from bese.training.checks import check_collectives
from bese.training.conf import ClusterSettings, FrontConf
from bese.training.groups import cluster
from bese.training.stages import em_trainer
from bese.training.stepper import Stepper
from bese.training.world import World
from tests import tiny

CASES = {name: {"type": name} for name in [*OBJECTIVES, "mls"]} | {
    "whitened": {"type": "bootstrap", "targets": "whitened", "projection_dim": 3},
    "aprot": {"type": "aprot", "lambda": 1},
    "acont": {"type": "acont", "lambda": 1, "uniformity": "within"},
    "alternating": {"type": "aat", "classifier": "batch_norm", "update": "alternating", "classifier_lr": 1e-5},
    "dino": {"type": "dino", "prototypes": 16, "hidden_dim": 8, "diversity_weight": 0.1, "centring": "sinkhorn"},
    "sdpn": {"type": "sdpn", "prototypes": 16, "hidden_dim": 8, "local_crops": 2},
    "stored": {"type": "simclr"},
    "semi-supervised": {"type": "gcl", "labels": True},
    "disent": {"type": "disent", "hidden_dim": 8, "position_stride": 1},
    "mls": {},
}
GROUPS = torch.arange(8) % 3


def build(name, world, **changes):
    """A stepper, and this rank's part of a batch of 8."""
    clusters = {"count": 3 * (name == "pronce")}
    sees_faces = name in ("disent", "cddl")
    changes = {"encoder": tiny.FRAMEWISE, **changes} if sees_faces else changes
    conf = FrontConf.model_validate(merged(tiny.FRONT, {"objective": CASES[name], "clusters": clusters, **changes}))
    torch.manual_seed(0)
    network = SpeakerNetwork(FbankOptions(), conf.encoder, EstimatorSettings() if name == "mls" else None)
    kind, settings = (Mls, MlsSettings()) if name == "mls" else (OBJECTIVES[conf.objective.type], conf.objective)
    objective = kind(settings, network, *[5] * sees_faces)
    objective.use_clusters(torch.nn.functional.normalize(torch.randn(9, 16)), torch.arange(9) % 3)
    views = [torch.randn(8, 30, 40) * torch.rand(8, 30, 1) ** 4 for _ in objective.views]
    if sees_faces:
        views.append(torch.randn(8, 8, 5))
    if name == "mls":
        for _ in range(30):  # with its initial statistics, every input would get much the same embedding
            torch.no_grad()(network.encoder.train())(views[0])
        views = [network.eval().estimator_rows(view) for view in views]
    if name == "stored":
        objective.store_positives(10)
        objective.stored.rows.normal_()
        objective.stored.groups[:2] = torch.tensor([0, 1])
    mine = list(world.share(8))
    return Stepper(objective, conf, world), Batch([view[mine] for view in views], GROUPS[mine], GROUPS.flip(0)[mine])


def losses_and_gradients(world):
    """Also the buffers afterwards: queues, centres and batch statistics."""
    results = {}
    for name in CASES:
        stepper, batch = build(name, world, run={"sync_batch_norm": "all"})
        if name in ("moco", "pronce"):
            stepper.objective.key_encoder.eval()  # the halves that it takes statistics over depend on the ranks
        loss = float(stepper.step(batch, 1e-3, 0.5)["loss"])
        buffers = torch.cat([each.flatten().float() for each in stepper.objective.buffers()])
        results[name] = loss, torch.cat([each.grad.flatten() for each in stepper.parameters]), buffers
    return results


def clusters(world):
    rows = torch.randn(101, 5, generator=torch.Generator().manual_seed(0))
    groups = cluster(rows[list(world.share(101))], ClusterSettings(count=7, neighbours=2), 0, world)
    return groups.labels.tolist(), groups.nearby.tolist()


def ivector(world, speech, folder):
    """What each step of EM logs."""
    with mock.patch("bese.training.pieces.BATCH_FRAMES", 500):
        assert em_trainer(folder, FrontConf(**tiny.IVECTOR), FbankOptions(), Sources(speech), world).run()
    lines = world.on_leader(lambda: (folder / "history.jsonl").read_text().splitlines())
    return [value for line in lines for value in json.loads(line).values()]


def layer_error(world, precision):
    """Of the gradient through a synchronised layer, against torch's own layer on all rows in float32."""
    torch.manual_seed(0)
    (maps, slopes), mine = (3 + torch.randn(2, 8, 4, 5, 6)).to(precision), list(world.share(8))
    whole, part = maps.float().clone().requires_grad_(), maps[mine].requires_grad_()
    layer = torch.nn.BatchNorm2d(4)
    layer(whole).backward(slopes.float())
    synchronise_batch_norms(layer, "all", world.device)
    with torch.autocast("cpu", torch.bfloat16, enabled=precision == torch.bfloat16):
        output = layer(part)
    output.backward(slopes[mine])
    return float((part.grad - whole.grad[mine]).norm() / whole.grad[mine].norm())


class Collectives(TorchDispatchMode):
    """Counts them by kind."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if op.namespace == "c10d":
            self.counts[op.overloadpacket.__name__] += 1
        return op(*args, **(kwargs or {}))


def collectives(name, world, which):
    """In a step once the run has settled, at the paper's depth, and without the averaging of gradients."""
    depth = {"blocks": [3, 4, 6, 3], "channels": [2, 4, 6, 8]}
    stepper, batch = build(name, world, encoder=depth, run={"sync_batch_norm": which})
    for _ in range(2):
        stepper.step(batch, 1e-3, 0.5)
    with stepper.model.no_sync(), Collectives() as seen:
        stepper.step(batch, 1e-3, 0.5)
    return dict(seen.counts)


def wrong_sum(world):
    check_collectives(world)
    add = World.total
    faulty = mock.patch.object(World, "total", lambda self, values: add(self, values) + self.rank)
    with faulty, pytest.raises(BeseError) as error:
        check_collectives(world)
    return str(error.value)


def as_rank(rank, folder, speech):
    dist.init_process_group("gloo", f"file://{folder}/meeting", rank=rank, world_size=2)
    world = World(torch.device("cpu"), rank, 2)
    counts = {which: collectives("bootstrap", world, which) for which in ("all", "heads", "none")}
    results = {
        "steps": losses_and_gradients(world),
        "clusters": clusters(world),
        "ivector": ivector(world, speech, folder / "ivector"),
        "layer_errors": [layer_error(world, each) for each in (torch.float32, torch.bfloat16)],
        "collectives": {**counts, "moco": collectives("moco", world, "none")},
        "wrong_sum": wrong_sum(world),
    }
    torch.save(results, folder / f"{rank}.pt")
    dist.destroy_process_group()
