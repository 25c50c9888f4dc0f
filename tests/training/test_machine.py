"""Drivers, shared memory, the quick checks and `bese doctor`."""

import multiprocessing
import os
import re
import resource
import shutil
import threading

import pytest
import torch

from bese.errors import BeseError
from bese.experiments.doctor import describe_duration, describe_limit, describe_workers
from bese.hardware import choose_device
from bese.objectives.bootstrap import Bootstrap
from bese.training import checks
from bese.training.loader import Loader
from bese.training.timing import Timing
from bese.training.world import World
from tests import tiny


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Four GPUs that torch can count but not use, with the given answer from nvidia-smi and version of CUDA."""

    def set_up(answer, cuda):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{answer}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        monkeypatch.setattr("bese.hardware.drivers.glob", lambda _: ["/dev/nvidia0"])
        monkeypatch.setattr(torch.version, "cuda", cuda)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 4 if cuda else 0)

    return set_up


@pytest.mark.parametrize("options", [["--ngpu=4"], ["--device=cuda"], []])
def test_an_old_driver_stops_training_at_once(cli, speech, tmp_path, machine, options):
    machine("535.104.05", "13.0")
    error = cli("train-front", speech, tmp_path / "exp", *options, status=1).err
    for fact in ("driver 535.104.05", "CUDA 13.0", "needs driver 580", "a cu126 build", "--device cpu"):
        assert error.count(fact) == 1
    assert not (tmp_path / "exp").exists()


@pytest.mark.parametrize(
    ("answer", "cuda", "cause"),
    [
        ("580.65.06", None, "built without CUDA.*cu130"),
        ("470.82.01", "12.6", "needs driver 525.*cu118"),
        ("418.87", "12.6", r"Update the driver\."),
        ("580.65.06", "13.0", "Check CUDA_VISIBLE_DEVICES"),
        ("Failed to initialize NVML: Driver/library version mismatch", "13.0", "Repair the driver"),
    ],
)
def test_each_reason_for_an_unusable_gpu_is_named(machine, monkeypatch, answer, cuda, cause):
    machine(answer, cuda)
    with pytest.raises(BeseError, match=cause):
        choose_device("auto", for_training=True)
    warnings = []
    monkeypatch.setattr("bese.hardware.log.warning", warnings.append)
    assert choose_device("cpu", for_training=True).type == choose_device("auto").type == "cpu"
    assert len(warnings) == 1 and re.search(cause, warnings[0])


def test_a_job_that_is_given_no_gpu_trains_on_the_cpu(machine, monkeypatch):
    machine("No devices were found", "13.0")
    assert choose_device("auto", for_training=True).type == "cpu"
    machine("535.104.05", "13.0")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert choose_device("auto", for_training=True).type == "cpu"


def with_free_space(monkeypatch, where, free):
    usage = shutil.disk_usage
    monkeypatch.setattr(shutil, "disk_usage", lambda at: usage(at)._replace(free=free) if at == where else usage(at))


@pytest.mark.skipif(multiprocessing.get_all_start_methods()[0] != "fork", reason="workers must inherit the patch")
def test_a_small_shared_memory_changes_only_the_speed(cli, speech, tmp_path, monkeypatch):
    options = ["--conf", tiny.conf(tmp_path / "c.yaml"), "--set=run.workers=2"]
    assert "/dev/shm" not in cli("train-front", speech, tmp_path / "roomy", *options).err
    with_free_space(monkeypatch, "/dev/shm", 100_000)
    assert cli("train-front", speech, tmp_path / "small", *options).err.count("--shm-size=") == 1
    assert tiny.same_weights(tmp_path / "roomy/final.pt", tmp_path / "small/final.pt")


def test_shared_memory_that_fails_unforeseen_does_not_hang_the_loader():
    loader, limits = Loader(torch.device("cpu"), 1), resource.getrlimit(resource.RLIMIT_FSIZE)
    batches = [torch.full((100_000,), float(number)) for number in range(3)]
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # shared memory is files too
    try:
        loaded = list(loader.load(batches, range(3)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert loader.piping and torch.equal(torch.stack(loaded), torch.stack(batches))


def test_too_little_disk_is_found_before_the_first_step(cli, speech, tmp_path, monkeypatch):
    command = ["train-front", speech, tmp_path, "--conf", tiny.conf(tmp_path / "c.yaml", train={"steps": 1})]
    with_free_space(monkeypatch, tmp_path, 1000)
    assert "the run will need" in cli(*command, status=1).err and not (tmp_path / "history.jsonl").exists()
    cli(*command, "--set=run.checks=false")


def test_a_sum_that_hangs_is_reported_while_it_does(monkeypatch):
    reported = threading.Event()
    monkeypatch.setattr(checks, "SLOW_SUM_SECONDS", 0)
    monkeypatch.setattr(checks.log, "error", lambda message: "NCCL_P2P_DISABLE" in message and reported.set())
    monkeypatch.setattr(World, "total", lambda _, values: reported.wait(60) * values)
    checks.check_collectives(World(torch.device("cpu")))
    assert reported.is_set()


def test_a_full_gpu_is_named_with_its_cures(cli, speech, tmp_path, monkeypatch):
    def full(*_):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(Bootstrap, "forward", full)
    error = cli("doctor", speech, "--conf", tiny.conf(tmp_path / "c.yaml"), status=1).err
    assert "out of memory with 4 utterances a step" in error


def findings(printed):
    return dict(re.split(r"\s\s+", line, maxsplit=1) for line in printed.out.splitlines())


def test_the_doctor_writes_nothing_and_foresees_the_disk(cli, speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", objective={"hidden_dim": 4096}, train={"steps": None, "epochs": 2})
    found = findings(cli("doctor", speech, tmp_path / "exp", "--conf", conf, "--steps=1"))
    assert not (tmp_path / "exp").exists()
    assert found["Steps"].startswith("7 of 7 finite") and "for 6 steps" in found["Expected time"]
    assert "pairs/s" in found["Speed"] and {"Peak memory", "Limit", "Workers", "Collectives"} < found.keys()
    cli("train-front", speech, tmp_path / "exp", "--conf", conf)
    three = sum(path.stat().st_size for path in tmp_path.glob("exp/checkpoints/*"))
    assert float(found["Expected disk"].split()[0]) * 1e6 == pytest.approx(three * 4 / 3, rel=0.1)


def test_the_doctor_needs_no_data(cli, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", train={"steps": None}, clusters={"count": 20})
    assert "a million utterances" in findings(cli("doctor", "--conf", conf, "--steps=1"))["Expected time"]


def test_the_slower_side_is_called_the_limit():
    assert describe_limit(Timing(0.1, 0.2, 0.2, 9, 9, 0.4), 4, False) == "the device"
    starved = Timing(0.3, 0.2, 0.3, 9, 9, 1.15)
    assert describe_limit(starved, 4, True) == "the loader, with 4 workers a rank. Enlarge /dev/shm"
    assert describe_workers(starved, 4, torch.device("cuda")).startswith("9 needed")  # 5.75 and half as many again
    assert [describe_duration(each) for each in (90, 5400, 3e5)] == ["90 seconds", "90.0 minutes", "3.5 days"]
