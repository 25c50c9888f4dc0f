"""The GPU path, on the pretend device of tests/pretend.py.

To cover more, add a row to FRONTS or BACKS, or a function with ``@scenario``. Scenarios run in one process of their
own, which has the device, and assert there.
"""

import contextlib
import io
import traceback
from collections import Counter
from functools import partial
from unittest import mock

import numpy as np
import pytest
import torch

from bese.augment.spectral import SpectralAugment
from bese.cli.main import main
from bese.conf_files import merged
from bese.objectives.objective import spread
from bese.training import loader
from bese.training.stepper import Stepper
from tests import pretend, tiny

ON_DEVICE = f"--device={pretend.NAME}"
ECAPA = {"type": "ecapa", "channels": 8, "scale": 2, "dilations": [2], "pooled_channels": 8, "embedding_dim": 8}
CLUSTERS = {"count": 3, "seconds": 0.5, "refresh_epochs": 99}
DISTORTED = {"probability": 0.7, "hiss": 0.5, "equaliser": 2, "spec_augment": True, "band_limit": 0.7}
DISTORTED |= {"speeds": [0.9, 1.1], "pauses": 0.5}

# Each row is the changes to the tiny conf, and the host syncs that a step may take. One reads whether it was finite.
FRONTS = {
    "paper": ({}, 1),
    "whitened": (
        {
            "encoder": ECAPA,
            "objective": {"targets": "whitened"},
            "augment": DISTORTED,
            "clusters": {**CLUSTERS, "queue_size": 8, "neighbours": 1},
            "train": {"optimiser": "muon"},
        },
        2,  # eigh reads its error code
    ),
    "aat": (
        {"objective": {"type": "aat", "classifier": "batch_norm", "update": "alternating", "uniformity": "within"}},
        1,
    ),
    "chnl": ({"objective": {"type": "chnl"}}, 1),
    "simclr": ({"objective": {"type": "simclr"}}, 1),
    "npc": ({"objective": {"type": "npc"}, "train": {"optimiser": "rmsprop"}}, 1),
    "gcl": ({"objective": {"type": "gcl", "labels": True}}, 1),
    "disent": ({"encoder": tiny.FRAMEWISE, "objective": {"type": "disent", "hidden_dim": 8}}, 1),
    "cddl": ({"objective": {"type": "cddl", "hidden_dim": 8}}, 1),
    "pronce": ({"objective": {"type": "pronce", "queue_size": 8}, "clusters": CLUSTERS}, 1),
    "sdpn": ({"objective": {"type": "sdpn", "prototypes": 8, "hidden_dim": 8, "local_crops": 2}}, 1),
    "dino": (
        {
            "objective": {"type": "dino", "prototypes": 8, "hidden_dim": 8, "centring": "sinkhorn"},
            "train": {"optimiser": "sgd", "clip_norm": 3},
        },
        1,
    ),
}
BACKS = {
    "paper": ({}, 1),
    "reusing": ({"estimator": tiny.TUNED_ESTIMATOR, "train": {"reuse_encodings": True}}, 1),
    "quality": ({"estimator": {**tiny.TUNED_ESTIMATOR, "variance_from": "quality", "restore_length": True}}, 1),
}
SCENARIOS = {}


def scenario(function):
    """It is called with a folder of its own, the tiny speech, a front end and a whole model."""
    SCENARIOS[function.__name__] = function
    return function


def run(*args, status=0):
    """What the command printed."""
    with contextlib.redirect_stderr(io.StringIO()) as printed, contextlib.redirect_stdout(printed):
        returned = main([str(arg) for arg in args])
    assert returned == status, printed.getvalue()
    return printed.getvalue()


def train_counting_syncs(command, folder, base, changes, most):
    """Takes three steps, and a fourth after resuming. The third neither starts, logs nor saves."""
    conf = tiny.conf(folder / "c.yaml", merged(base, changes), run={"log_steps": 99, "checkpoint_steps": 99})
    command, step, seen = [*command, folder, "--conf", conf, ON_DEVICE], Stepper.step, []

    def counted(*args):
        values = step(*args)
        assert values["loss"].device.type == pretend.NAME
        seen.append(Counter(pretend.syncs))
        return values

    with mock.patch.object(Stepper, "step", counted):
        run(*command, "--set=train.steps=3")
    assert 1 <= (seen[2] - seen[1]).total() <= most, seen[2] - seen[1]
    assert "Resuming at step 3" in run(*command, "--set=train.steps=4", "--set=run.checks=false")


def front(changes, most, folder, speech, *_):
    train_counting_syncs(
        ["train-front", f"--faces={tiny.random_faces(speech, folder)}", speech],
        folder,
        merged(tiny.FRONT, {"encoder": ECAPA}) if changes else tiny.FRONT,
        changes,
        most,
    )


def back(changes, most, folder, speech, front_model, _):
    base = merged(tiny.BACK, {"train": {"statistics_batches": 3}})
    train_counting_syncs(["train-back", front_model, speech], folder, base, changes, most)


SCENARIOS |= {f"front end, {name}": partial(front, *row) for name, row in FRONTS.items()}
SCENARIOS |= {f"back end, {name}": partial(back, *row) for name, row in BACKS.items()}


@scenario
def the_pseudo_label_loop_gates_without_a_sync(folder, speech, front_model, _):
    changes = {"objective": {"type": "aam", "rounds": 1, "gate_from": 0, "classes": 3}, "clusters": {"seconds": 0.5}}
    with mock.patch("bese.objectives.aam.STEPS_PER_GATE", 1):
        train_counting_syncs(["train-front", f"--init={front_model}", speech], folder, tiny.FRONT, changes, 1)


@scenario
def extraction_gives_the_cpus_embeddings(folder, speech, _, model):
    run("extract", model, speech, folder / "cpu", "--nj=1", "--device=cpu")
    pretend.syncs.clear()
    pretend.operations.clear()
    run("extract", model, speech, folder / "device", "--nj=1", ON_DEVICE)
    assert pretend.operations["convolution"]
    for name in ("xvector", "variance"):
        expected, found = (tiny.vectors(folder / each, name) for each in ("cpu", "device"))
        np.testing.assert_allclose([found[key] for key in expected], list(expected.values()), rtol=1e-3, atol=1e-4)
    reads = sum(count for where, count in pretend.syncs.items() if "from the host" not in where)
    assert reads <= 2 * len(expected), pretend.syncs


@scenario
def an_ivector_trains_and_extracts_as_on_the_cpu(folder, speech, *_):
    conf, found = tiny.conf(folder / "c.yaml", tiny.IVECTOR), []
    for name in ("cpu", pretend.NAME):
        pretend.operations.clear()
        run("train-front", speech, folder / name, "--conf", conf, f"--device={name}", "--valid-data", speech)
        run("extract", folder / name, speech, folder / name / "out", "--nj=1", f"--device={name}")
        found.append(np.array(list(tiny.vectors(folder / name / "out").values())))
    assert pretend.operations["linalg_cholesky_ex"]
    np.testing.assert_allclose(found[1] @ found[1].T, found[0] @ found[0].T, atol=0.02)


@scenario
def the_checks_change_no_bit_and_validation_runs(folder, speech, *_):
    (folder / "fbank.conf").write_text("--dither=1")
    conf = tiny.conf(folder / "c.yaml", encoder=ECAPA, augment={"speeds": [0.9, 1.1]}, train={"steps": 2})
    options = ["--conf", conf, "--fbank-conf", folder / "fbank.conf", ON_DEVICE]
    printed = run("train-front", speech, folder / "checked", *options, "--valid-data", speech)
    assert "agrees with the CPU" in printed and "valid_eer" in printed
    assert "agrees" not in run("train-front", speech, folder / "unchecked", *options, "--set=run.checks=false")
    assert tiny.same_weights(folder / "checked/final.pt", folder / "unchecked/final.pt")


@scenario
def the_doctor_compares_with_the_cpu(folder, speech, *_):
    conf = tiny.conf(folder / "c.yaml", encoder=ECAPA)
    assert "agrees (differences:" in run("doctor", speech, "--conf", conf, "--steps=1", ON_DEVICE)


@scenario
def a_device_that_computes_wrongly_is_refused(folder, speech, *_):
    def no_kernel(_):
        raise RuntimeError("no kernel image is available")

    command = ["train-front", speech, folder, "--conf", tiny.conf(folder / "c.yaml", encoder=ECAPA), ON_DEVICE]
    for operation, fault, message in [
        ("mm", no_kernel, "cannot compute on it: no kernel image"),
        ("_fft_r2c", lambda spectra: 1.1 * spectra, "disagrees with the CPU on the features"),
        ("threshold_backward", torch.neg, "disagrees with the CPU on the gradient"),
    ]:
        with mock.patch.dict(pretend.faults, {operation: fault}):
            assert message in run(*command, status=1)
    assert not (folder / "history.jsonl").exists()


@scenario
def control_a_tensor_left_on_the_cpu_fails(folder, speech, *_):
    conf = tiny.conf(folder / "c.yaml", augment=DISTORTED)
    with (
        mock.patch.object(SpectralAugment, "to", lambda self, _: self),
        pytest.raises(RuntimeError, match="on the CPU"),
    ):
        run("train-front", speech, folder, "--conf", conf, ON_DEVICE)


@scenario
def control_a_needless_sync_is_counted(folder, speech, *_):
    reading = mock.patch("bese.objectives.simclr.spread", lambda rows: torch.tensor(spread(rows).item()))
    with reading, pytest.raises(AssertionError, match=r"simclr\.py:forward _local_scalar_dense"):
        front(*FRONTS["simclr"], folder, speech)


def run_scenarios(folder, *given):
    pretend.install()
    loader.MOST_DEFAULT_WORKERS = 0  # here each would import torch anew
    for number, (name, work) in enumerate(SCENARIOS.items()):
        (own := folder / str(number)).mkdir()
        try:
            work(own, *given)
        except BaseException:
            (own / "failure").write_text(f"{name}:\n{traceback.format_exc()}")


@pytest.mark.slow
@pytest.mark.skipif(not pretend.available(), reason="this torch has no Python backends")
def test_every_scenario(speech, front_model, model, tmp_path):
    from tests.training import test_pretend_device as importable

    process = tiny.start(tmp_path, speech, front_model, model, target=importable.run_scenarios)
    process.join(600)
    process.kill()
    if failures := [path.read_text() for path in sorted(tmp_path.glob("*/failure"))]:
        pytest.fail("\n".join(failures), pytrace=False)
    assert process.exitcode == 0 and len(list(tmp_path.iterdir())) == len(SCENARIOS)
