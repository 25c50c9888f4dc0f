import os
import random
import resource
import shutil
import signal
import time
import zipfile
from contextlib import closing

import pytest
import torch

from bese.errors import BeseError
from bese.files import sole_writer
from bese.storage import torch_files
from bese.training.checkpoints import Checkpoints
from bese.training.history import History
from tests import tiny
from tests.corpus_trees import write_tables

BUSY = {
    "augment": {"spec_augment": True, "hiss": 0.5},
    "clusters": {"count": 3, "start_epoch": 2, "refresh_epochs": 6, "seconds": 0.5},
    "train": {"steps": 102, "average_last": 2, "schedule": "cosine", "optimiser": "muon"},
    "run": {"checkpoint_steps": 4},
}


def newest_step(folder):
    return max((int(path.stem[-9:]) for path in folder.glob("checkpoints/*.pt")), default=0)


def logged_steps(folder):
    path = folder / "history.jsonl"
    return 2 * path.read_text().count("\n") if path.exists() else 0


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.is_alive() and time.monotonic() < deadline
        time.sleep(0.002)


def finish(process):
    process.join(600)
    return process.exitcode


@pytest.fixture(scope="module")
def undisturbed(speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "fbank.conf").write_text("--dither=1")
    options = ["--conf", tiny.conf(folder / "c.yaml", **BUSY), "--fbank-conf", folder / "fbank.conf"]
    assert finish(tiny.start("train-front", speech, folder, *options)) == 0
    return folder, options


@pytest.mark.slow
def test_ten_kills_change_no_bit(speech, undisturbed, tmp_path):
    reference, options = undisturbed
    rng = random.Random(0)
    for _ in range(10):
        goal = newest_step(tmp_path) + rng.randint(1, 4)
        process = tiny.start("train-front", speech, tmp_path, *options)
        wait_for(lambda goal=goal: newest_step(tmp_path) >= goal, process)
        time.sleep(rng.uniform(0, 0.08))
        process.kill()
        assert finish(process) == -signal.SIGKILL
    assert finish(tiny.start("train-front", speech, tmp_path, *options)) == 0
    assert tiny.same_weights(tmp_path / "final.pt", reference / "final.pt")
    assert logged_steps(tmp_path) == 102
    assert sorted(os.listdir(tmp_path / "checkpoints")) == [f"step-{step:09}.pt" for step in (96, 100, 102)]


@pytest.mark.slow
def test_signals_write_a_checkpoint(speech, undisturbed, tmp_path):
    reference, options = undisturbed
    command = ["train-front", speech, tmp_path, *options]
    for number in (signal.SIGTERM, signal.SIGINT):
        before = newest_step(tmp_path)
        process = tiny.start(*command, "--set", "run.checkpoint_steps=1000")
        wait_for(lambda before=before: logged_steps(tmp_path) > before, process)
        os.kill(process.pid, signal.SIGUSR1)
        wait_for(lambda before=before: newest_step(tmp_path) > before, process)
        saved = newest_step(tmp_path)
        wait_for(lambda saved=saved: logged_steps(tmp_path) > saved, process)
        os.kill(process.pid, number)
        assert finish(process) == 128 + number
        assert newest_step(tmp_path) > saved and not (tmp_path / "final.pt").exists()
    assert finish(tiny.start(*command)) == 0
    assert tiny.same_weights(tmp_path / "final.pt", reference / "final.pt")


@pytest.mark.slow
@pytest.mark.parametrize("slow", ["bese.training.kmeans._assign", "bese.experiments.validation.Validation.__call__"])
def test_a_signal_does_not_wait_for_clustering_or_validation(cli, speech, tmp_path, monkeypatch, slow):
    def signalled(*_):
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("the work went on")

    run = {"checkpoint_steps": 100, "valid_steps": 3}
    conf = tiny.conf(tmp_path / "c.yaml", clusters={"count": 3, "start_epoch": 1, "seconds": 0.5}, run=run)
    options = ["--conf", conf, "--valid-data", speech]
    with monkeypatch.context() as patch:
        patch.setattr(slow, signalled)
        cli("train-front", speech, tmp_path / "stopped", *options, status=128 + signal.SIGTERM)
    assert "Resuming at step 3" in cli("train-front", speech, tmp_path / "stopped", *options).err
    cli("train-front", speech, tmp_path / "whole", *options)
    assert tiny.same_weights(tmp_path / "stopped/final.pt", tmp_path / "whole/final.pt")


def test_bad_audio_stops_a_run_at_a_checkpoint(cli, tmp_path):
    data, exp = tiny.speech_with_a_late_bad_file(tmp_path / "data"), tmp_path / "exp"
    options = ["--conf", tiny.conf(tmp_path / "c.yaml", augment={"policy": "R"}, run={"checkpoint_steps": 100})]
    assert "bad.wav" in cli("train-front", data, exp, *options, status=1).err
    shutil.copy(data / "good.wav", data / "bad.wav")
    assert "Resuming at step 2" in cli("train-front", data, exp, *options).err
    cli("train-front", data, tmp_path / "whole", *options)
    assert tiny.same_weights(exp / "final.pt", tmp_path / "whole/final.pt")


def test_pruning_leaves_a_fallback_of_either_kind(tmp_path):
    checkpoints, listings = Checkpoints(tmp_path), []
    for step, scheduled in enumerate([False, False, False, True, False, True, True], 1):
        checkpoints.save({"step": step}, scheduled, keep=2)
        listings.append([int(path.stem[-9:]) for path in checkpoints.paths()])
    assert listings == [[1], [1, 2], [2, 3], [3, 4], [4, 5], [4, 5, 6], [6, 7]]


def test_no_flipped_bit_of_the_zip_directory_changes_what_is_loaded(tmp_path):
    path, weights = tmp_path / "a.pt", torch.arange(1.0, 9.0)
    torch_files.save(path, {"format": "f", "version": 1, "weights": weights})
    content, refused = path.read_bytes(), 0
    with zipfile.ZipFile(path) as archive:
        start = archive.start_dir
    for position in range(start, len(content)):
        path.write_bytes(content[:position] + bytes([content[position] ^ 0x10]) + content[position + 1 :])
        try:
            assert torch.equal(torch_files.load(path, "f", 1)["weights"], weights)
        except torch_files.Damaged:
            refused += 1
    assert refused


def test_averaging_passes_over_a_damaged_checkpoint(cli, undisturbed, tmp_path):
    folder, name = shutil.copytree(undisturbed[0], tmp_path / "exp"), "encoder.output.weight"
    first, damaged, last = sorted(folder.glob("checkpoints/*"))
    damaged.write_bytes(b"")
    assert f"{damaged}: is damaged" in cli("average", folder, tmp_path / "two.pt", "--last", 2).err
    expected = sum(torch.load(path)["objective"][f"network.{name}"] for path in (first, last)) / 2
    torch.testing.assert_close(tiny.weights(tmp_path / "two.pt")[name], expected, atol=1e-7, rtol=0)


def test_the_model_is_the_average_of_the_last_checkpoints(cli, undisturbed, tmp_path):
    folder, name = undisturbed[0], "encoder.output.weight"
    last = [torch.load(path)["objective"][f"network.{name}"] for path in sorted(folder.glob("checkpoints/*"))]
    torch.testing.assert_close(tiny.weights(folder / "final.pt")[name], sum(last[1:]) / 2, atol=1e-7, rtol=0)
    cli("average", folder, tmp_path / "three.pt", "--last", 3)
    torch.testing.assert_close(tiny.weights(tmp_path / "three.pt")[name], sum(last) / 3, atol=1e-7, rtol=0)


@pytest.mark.parametrize("kind", ["bootstrap", "pronce", "dino", "aat", "simclr", "back", "reusing back"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(cli, speech, front_model, tmp_path, kind):
    if "back" in kind:
        conf = tiny.conf(tmp_path / "c.yaml", tiny.BACK, train={"reuse_encodings": "reusing" in kind})
    else:
        own = {"dino": {"prototypes": 8, "keep": "teacher"}, "aat": {"update": "alternating"}}.get(kind, {})
        clusters = {"count": 3, "seconds": 0.5, "queue_size": 6 * (kind == "simclr")}
        conf = tiny.conf(
            tmp_path / "c.yaml",
            objective={"type": kind, "hidden_dim": 8, **own},
            clusters=clusters,
            train={"optimiser": "sgd" if kind == "dino" else "adam"},
        )
    command = [*(["train-back", front_model] if "back" in kind else ["train-front"]), speech, tmp_path, "--conf", conf]
    cli(*command)
    (tmp_path / "final.pt").rename(tmp_path / "first.pt")
    newest = tmp_path / "checkpoints/step-000000006.pt"
    content = bytearray(newest.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 200] = b"\xff" * 200
    newest.write_bytes(content)
    assert "is damaged. Resuming from step-000000004.pt" in cli(*command).err
    assert tiny.same_weights(tmp_path / "final.pt", tmp_path / "first.pt")


@pytest.mark.parametrize("finished", [True, False])
def test_changes_are_refused_but_a_longer_run_is_not(cli, speech, tmp_path, finished):
    conf = tiny.conf(tmp_path / "c.yaml", train={"steps": None, "epochs": 2})
    options = [tmp_path / "exp", "--conf", conf]
    cli("train-front", speech, *options)
    if not finished:
        (tmp_path / "exp/final.pt").unlink()
    assert (
        "objective.lambda: 2.0 -> 5.0" in cli("train-front", speech, *options, "--set=objective.lambda=5", status=1).err
    )
    assert "train.epochs: 2 -> 1" in cli("train-front", speech, *options, "--set=train.epochs=1", status=1).err
    other = tiny.speech_dir(tmp_path / "other", speakers=4)
    assert "data.speech.utterances: 15 -> 12" in cli("train-front", other, *options, status=1).err
    assert "Resuming at step 6" in cli("train-front", speech, *options, "--set=train.epochs=3").err
    assert newest_step(tmp_path / "exp") == 9
    assert (
        "already trained" in cli("train-front", speech, *options, "--set=train.epochs=3", "--set=run.log_steps=1").err
    )


@pytest.mark.parametrize("table", ["utt2spk", "utt2category"])
def test_changed_labels_are_refused_and_a_run_stored_without_them_resumes(cli, tmp_path, table):
    data, exp = tiny.speech_dir(tmp_path / "data"), tmp_path / "exp"
    write_tables(data, utt2category="".join(f"s{key // 3}-{key % 3} noise\n" for key in range(15)))
    conf = tiny.conf(tmp_path / "c.yaml", objective={"type": "supervised"}, train={"steps": 2})
    command = ["train-front", data, exp, "--conf", conf, "--noise-data", data]
    cli(*command)
    text = (data / table).read_text()
    (data / table).write_text(text.replace("s0-0 s0", "s0-0 s1").replace("s0-0 noise", "s0-0 music"))
    assert f"labels.{table}" in cli(*command, "--set=train.steps=4", status=1).err

    (exp / "final.pt").unlink()
    state = torch.load(path := exp / "checkpoints/step-000000002.pt")
    del state["run"]["inputs"]["labels"]
    torch.save(state, path)
    assert "Resuming at step 2" in cli(*command, "--set=train.steps=4").err


def test_a_back_end_refuses_another_front_end(cli, speech, model, undisturbed):
    error = cli("train-back", undisturbed[0], speech, model.parent, "--conf", model.parent / "given.yaml", status=1).err
    assert "front_end:" in error


def test_two_runs_cannot_share_a_folder(cli, speech, tmp_path):
    with sole_writer(tmp_path):
        error = cli("train-front", speech, tmp_path, "--conf", tiny.conf(tmp_path / "c.yaml"), status=1).err
    assert "another run is writing here" in error


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_named_when_the_log_meets_it_first(tmp_path):
    with closing(History(tmp_path, [], 0)) as history:
        history.path.unlink()
        history.path.symlink_to("/dev/full")
        with pytest.raises(BeseError, match=r"history\.jsonl: cannot be written, the disk or quota is full"):
            history.add({"step": 1})


def test_a_full_disk_is_named_and_loses_nothing(cli, speech, tmp_path):
    command = ["train-front", speech, tmp_path, "--conf", tiny.conf(tmp_path / "c.yaml")]
    cli(*command)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20000, limits[1]))
    try:
        error = cli(*command, "--set=train.steps=8", status=1).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "step-000000008.pt: cannot be written, the disk or quota is full" in error
    assert sorted(os.listdir(tmp_path / "checkpoints")) == [f"step-00000000{step}.pt" for step in (2, 4, 6)]
    assert "Resuming at step 6" in cli(*command, "--set=train.steps=8").err
