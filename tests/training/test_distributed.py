import os
import socket
import subprocess
import sys
import time

import pytest
import torch

from bese.training.loader import default_workers
from bese.training.world import World
from tests import ranks, tiny

ALONE = World(torch.device("cpu"))


@pytest.fixture(scope="module")
def two_ranks(speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    for process in [tiny.start(rank, folder, speech, target=ranks.as_rank) for rank in (0, 1)]:
        process.join(300)
        assert process.exitcode == 0
    return [torch.load(folder / f"{rank}.pt") for rank in (0, 1)]


@pytest.mark.slow
def test_two_ranks_agree_with_one_process_and_exchange_no_more_than_they_must(two_ranks, speech, tmp_path):
    """One test, since each test worker would start ranks of its own."""
    expected = ranks.losses_and_gradients(ALONE)
    for results in two_ranks:
        for name, (loss, gradient, buffers) in results["steps"].items():
            assert loss == pytest.approx(expected[name][0], rel=1e-4), name
            assert (gradient - expected[name][1]).norm() < 5e-3 * expected[name][1].norm(), name
            torch.testing.assert_close(buffers, expected[name][2], rtol=1e-3, atol=1e-4, msg=name)
        assert results["clusters"] == ranks.clusters(ALONE)
        assert results["ivector"] == pytest.approx(ranks.ivector(ALONE, speech, tmp_path), rel=1e-3)
        assert results["layer_errors"][0] < 1e-5 and results["layer_errors"][1] < 0.02
        assert "A sum over the 2 ranks came out wrong" in results["wrong_sum"]

    # The paper's networks have 36 batch norms in the encoder, one in the projector and one in the predictor. An online
    # one is exchanged forwards and backwards, a target's forwards. Beside them are two gathers and one flag.
    counts = two_ranks[0]["collectives"]
    assert counts["none"] == {"allgather_": 2, "allreduce_": 1}
    assert sum(counts["heads"].values()) == 3 + 2 * 2 + 1
    assert sum(counts["all"].values()) == 3 + 2 * 38 + 37
    assert "broadcast_" not in counts["moco"]


@pytest.mark.slow
def test_bad_audio_on_one_rank_stops_both_at_a_checkpoint(tmp_path):
    data = tiny.speech_with_a_late_bad_file(tmp_path / "data")
    conf = tiny.conf(tmp_path / "c.yaml", augment={"policy": "R"}, run={"checkpoint_steps": 100})
    command = [sys.executable, "-m", "bese", "train-front", data, tmp_path, "--conf", conf, "--ngpu=2", "--device=cpu"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=300)
    assert done.returncode == 1 and "bad.wav" in done.stderr and "Traceback" not in done.stderr, done.stderr
    assert os.listdir(tmp_path / "checkpoints") == ["extra-000000002.pt"]


@pytest.mark.slow
def test_a_machine_that_dies_stops_the_other_and_both_resume(speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", train={"steps": 80}, run={"keep_checkpoints": 40})

    def start_both():
        with socket.create_server(("127.0.0.1", 0)) as free:
            options = ["--conf", conf, "--device=cpu", "--nnodes=2", "--master-port", free.getsockname()[1]]
        # A folder each: the machines share no disk.
        return [tiny.start("train-front", speech, tmp_path / node, "--node-rank", node, *options) for node in "01"]

    def statuses(machines):
        for machine in machines:
            machine.join(120)
        return [machine.exitcode for machine in machines]

    machines = start_both()
    try:
        while not list(tmp_path.glob("0/checkpoints/*.pt")):
            assert all(machine.is_alive() for machine in machines)
            time.sleep(0.05)
        machines[1].kill()
        assert statuses(machines) == [1, -9]
    finally:
        for machine in machines:
            machine.kill()
    reached = max(tmp_path.glob("0/checkpoints/*.pt"))
    written = reached.stat().st_mtime_ns
    assert statuses(start_both()) == [0, 0]
    assert torch.load(tmp_path / "0/final.pt")["training"]["front"]["steps"] == 80
    assert reached.stat().st_mtime_ns == written and not (tmp_path / "1").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("cores", "workers", "warns"), [(1, 0, True), (4, 1, True), (8, 2, False), (64, 8, False)])
def test_four_gpus_share_the_cores_that_the_scheduler_gave(monkeypatch, cores, workers, warns):
    warnings = []
    monkeypatch.setattr("bese.training.loader.log.warning", warnings.append)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert (default_workers(torch.device("cuda")), bool(warnings)) == (workers, warns)
    assert default_workers(torch.device("cpu")) == 0


@pytest.mark.slow
def test_a_device_that_is_not_there(cli, speech, tmp_path):
    assert "torch sees" in cli("train-front", speech, tmp_path, "--device", "cuda:99", status=1).err
