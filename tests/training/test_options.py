"""Starting from a model, a conf's own features, SGD, and keeping the teacher."""

import pytest
import torch

from bese.augment.corpus import Sources
from bese.experiments.training import TrainingJob
from bese.networks.encoder import ParameterGroup
from bese.storage.model_file import ModelFile
from bese.training.conf import TrainSettings
from bese.training.optimisers import build_optimisers
from bese.training.world import World
from tests import tiny


def test_a_conf_overrides_single_options_of_fbank_conf(cli, speech, tmp_path):
    (tmp_path / "fbank.conf").write_text("--num-mel-bins=30\n--window-type=povey")
    conf = tiny.conf(tmp_path / "c.yaml", fbank={"num-mel-bins": 80}, train={"steps": 1})
    command = ["train-front", speech, tmp_path, "--conf", conf, "--fbank-conf", tmp_path / "fbank.conf"]
    cli(*command, "--valid-data", speech)
    fbank = ModelFile.load(tmp_path).network.fbank
    assert (fbank.num_mel_bins, fbank.window_type) == (80, "povey")
    assert "fbank: unknown key 'mel_bins'; did you mean" in cli(*command, "--set=fbank.mel_bins=3", status=1).err


def test_a_run_starts_from_a_models_encoder_and_so_does_its_target(speech, model, tmp_path):
    job = TrainingJob(tmp_path, Sources(speech), None, ["train.lr=1e-4"], init=model)
    objective, trained = job.trainer(World(torch.device("cpu"))).objective, ModelFile.load(model).network
    for encoder in (objective.network.encoder, objective.target_encoder):
        torch.testing.assert_close(encoder.state_dict(), trained.encoder.state_dict(), rtol=0, atol=0)
    assert (job.conf.train.lr, job.conf.objective.tau) == (1e-4, 0.9) and objective.network.estimator is None


def test_the_model_overrules_a_conf_aloud_and_belongs_to_the_runs_identity(cli, speech, front_model, model, tmp_path):
    (tmp_path / "fbank.conf").write_text("--num-mel-bins=80")
    conf = tiny.conf(tmp_path / "c.yaml", encoder={"embedding_dim": 32}, fbank={"dither": 1}, train={"steps": 2})
    command = ["train-front", speech, tmp_path / "exp", "--conf", conf, "--fbank-conf", tmp_path / "fbank.conf"]
    printed = cli(*command, "--init", front_model).err
    for line in ("c.yaml: encoder.embedding_dim: 32 -> 16", "fbank.dither: 1.0 -> 0.0", "conf: num_mel_bins: 80 -> 40"):
        assert line in printed
    before, after = (ModelFile.load(path).network for path in (front_model, tmp_path / "exp"))
    assert (after.fbank, after.encoder_settings) == (before.fbank, before.encoder_settings)
    assert 0 < (after.encoder.output.weight - before.encoder.output.weight).abs().max() < 0.003  # two steps of Adam
    assert "Resuming at step 2" in cli(*command, "--init", front_model, "--set=train.steps=3").err
    assert "init.model:" in cli(*command, "--init", model, "--set=train.steps=3", status=1).err
    plain = ["train-front", speech, tmp_path / "exp", "--conf", tiny.conf(tmp_path / "d.yaml")]
    assert "init:" in cli(*plain, status=1).err


def test_a_supervised_model_goes_on_without_labels(cli, speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", objective={"type": "supervised"}, train={"steps": 1})
    cli("train-front", speech, tmp_path / "first", "--conf", conf)
    printed = cli("train-front", speech, tmp_path / "next", "--init", tmp_path / "first", "--utt2spk=absent").err
    assert "Training aprot" in printed and "overrule" not in printed


def test_sgd_has_momentum_and_decays_only_matrices():
    matrix, bias = torch.ones(2, 2), torch.ones(2)
    settings = TrainSettings(optimiser="sgd", lr=0.2, weight_decay=0.5)
    (sgd,) = build_optimisers([ParameterGroup([matrix, bias])], settings, torch.float32)
    for _ in range(2):
        matrix.grad, bias.grad = torch.ones(2, 2), torch.ones(2)
        sgd.step()
    assert float(bias[0]) == pytest.approx(1 - 0.2 - 0.2 * 1.9)
    assert float(matrix[0, 0]) == pytest.approx(0.7 - 0.2 * (0.9 * 1.5 + 1 + 0.5 * 0.7))


@pytest.mark.parametrize(("keep", "prefix"), [("teacher", "teacher_encoder"), ("student", "network.encoder")])
def test_dino_keeps_the_network_that_is_asked_for(cli, speech, tmp_path, keep, prefix):
    dino = {"type": "dino", "prototypes": 8, "hidden_dim": 8, "local_crops": 0, "keep": keep}
    conf = tiny.conf(tmp_path / "c.yaml", objective=dino, train={"steps": 4, "optimiser": "sgd", "lr": 0.2})
    cli("train-front", speech, tmp_path, "--conf", conf)
    cli("average", tmp_path, tmp_path / "mean.pt", "--last=2")
    first, last = (torch.load(path)["objective"] for path in sorted(tmp_path.glob("checkpoints/*")))
    assert not torch.equal(last["teacher_encoder.output.weight"], last["network.encoder.output.weight"])
    for name, weight in tiny.weights(tmp_path / "final.pt").items():
        assert torch.equal(weight, last[name.replace("encoder", prefix, 1)])
    mean = (first[f"{prefix}.output.weight"] + last[f"{prefix}.output.weight"]) / 2
    torch.testing.assert_close(tiny.weights(tmp_path / "mean.pt")["encoder.output.weight"], mean)
