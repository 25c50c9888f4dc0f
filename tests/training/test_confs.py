import pytest
import torch

from bese.augment.corpus import Sources
from bese.conf_files import read_conf
from bese.errors import BeseError
from bese.experiments.training import TrainingJob
from bese.features.options import FbankOptions
from bese.settings import parse_settings
from bese.storage.model_file import ModelFile
from bese.training.conf import BackConf, FrontConf
from bese.training.optimisers import learning_rate
from bese.training.stages import back_trainer, front_trainer
from bese.training.stepper import Stepper
from bese.training.world import World
from tests import tiny

SHIPPED = sorted([*tiny.ROOT.glob("conf/*.yaml"), *tiny.ROOT.glob("egs/*/conf/**/*.yaml")])


def parse(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return parse_settings(FrontConf, read_conf(tmp_path / "c.yaml"), "c.yaml")


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: str(path.relative_to(tiny.ROOT)))
def test_every_shipped_conf_takes_training_steps(speech, faces, front_model, tmp_path, path):
    values = read_conf(path)
    if values.get("objective", {}).get("type") == "em":
        small = ["encoder.components=2", "encoder.embedding_dim=3", "objective.iterations=1"]
        tiny.run("train-front", speech, tmp_path, "--conf", path, *(f"--set={each}" for each in small))
        assert ModelFile.load(tmp_path).network.encoder.means.shape == (2, 72)
        return
    if values.get("encoder", {}).get("type") == "pretrained" or "model_lr" in values.get("encoder", {}):
        # Their models would be downloaded. test_pretrained.py trains on tiny ones.
        conf = parse_settings(FrontConf, read_conf(path, ["encoder.type=pretrained"]), path)
        assert conf.cache.copies == 0 or conf.encoder.model_lr == 0
        return
    short = ["train.batch_size=4", "augment.crop_seconds=0.2", "augment.rir_seconds=0.05", "run.precision=float32"]
    if values.get("objective", {}).get("type") == "disent":
        short += ["augment.crop_seconds=0.4"]
    if "clusters" in values:
        short += ["clusters.count=3", "clusters.start_epoch=0", "clusters.seconds=0.2"]
    if "voxceleb" in path.parts[-3] and values.get("encoder", {}).get("type") == "ecapa":
        short += ["encoder.channels=64", "encoder.pooled_channels=64", "objective.hidden_dim=64"]
    where = Sources(speech, faces=faces), World(torch.device("cpu"))
    if "estimator" in values:
        conf = parse_settings(BackConf, read_conf(path, [*short, "train.statistics_batches=2"]), path)
        trainer = back_trainer(tmp_path, conf, ModelFile.load(front_model), *where)
    elif values.get("objective", {}).get("type") == "aam":
        job = TrainingJob(
            tmp_path, where[0], path, [*short, "clusters.count=0", "clusters.seconds=0.5"], init=front_model
        )
        trainer = job.trainer(where[1])
    else:
        trainer = front_trainer(
            tmp_path, parse_settings(FrontConf, read_conf(path, short), path), FbankOptions(), *where
        )
    stepper = Stepper(trainer.objective, trainer.conf, trainer.world)
    trainer.batches.start(resumed=False)
    before = [each.clone() for each in stepper.parameters[:2]]
    assert all(stepper.step(batch, 1e-3, 0.5)["loss"].isfinite() for batch in trainer.batches.between(0, 2))
    assert not all(map(torch.equal, before, stepper.parameters))


def test_the_voxceleb_baselines_follow_their_references():
    def conf(name):
        return parse_settings(FrontConf, read_conf(tiny.ROOT / f"egs/voxceleb2/conf/{name}.yaml"), name)

    for path in tiny.ROOT.glob("egs/voxceleb*/conf/*.yaml"):
        if (values := read_conf(path)).get("objective", {}).get("type", "bootstrap") not in ("bootstrap", "mls"):
            if path.stem == "wavlm_pseudo":
                continue
            size = {"ivector": 400, "framewise": 1024}.get(values["encoder"]["type"], 512)
            assert values["encoder"]["embedding_dim"] == size, path
            assert path.stem.endswith("_unif") == (values["objective"].get("uniformity") == "within"), path
    dino = conf("dino")
    assert (dino.fbank, dino.objective.keep) == ({"num_mel_bins": 80}, "teacher")
    assert (dino.train.optimiser, dino.train.lr, dino.train.weight_decay) == ("sgd", 0.2, 5e-5)
    sdpn = conf("sdpn")
    assert (sdpn.encoder, sdpn.fbank, sdpn.objective.keep) == (dino.encoder, dino.fbank, "teacher")
    assert (sdpn.train.optimiser, sdpn.train.lr) == ("sgd", pytest.approx(0.4 * sdpn.train.batch_size / 256))
    assert conf("simclr").objective.temperature == conf("moco").objective.temperature == 0.03
    assert conf("moco").objective.queue_size == 32768
    for aat in (conf("aat").objective, conf("prot_aat").objective):
        assert (aat.classifier, aat.update, aat.adversarial_weight) == ("batch_norm", "alternating", 3)
    for each in (conf("ssps"), conf("tuned_clusters")):
        assert (each.clusters.start_epoch, each.train.epochs, each.clusters.refresh_epochs) == (100, 120, 1)
        assert (each.clusters.own_cluster, each.clusters.neighbours, each.clusters.queue_size) == (False, 1, 25000)


def test_the_defaults_are_the_papers():
    assert parse_settings(FrontConf, read_conf(tiny.ROOT / "conf/paper.yaml"), "") == FrontConf()
    assert parse_settings(BackConf, read_conf(tiny.ROOT / "conf/paper_back_raw.yaml"), "") == BackConf()
    rates = [learning_rate(FrontConf().train, step, 100, 30000) for step in (0, 999, 1000, 2000)]
    assert rates == pytest.approx([1e-3, 1e-3, 0.95e-3, 0.9025e-3])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_exponents_encodings_and_letter_case(tmp_path, encoding):
    conf = parse(tmp_path, "Train:\r\n  LR: 2e-3\r\n  schedule: Cosine\r\n\r\nobjective: {type: AProt}", encoding)
    assert (conf.train.lr, conf.train.schedule, conf.objective.type) == (0.002, "cosine", "aprot")


def test_a_conf_changes_only_what_it_names(tmp_path):
    (tmp_path / "base.yaml").write_text("objective: {type: bootstrap, lambda: 5, tau: 0.5}")
    assert parse(tmp_path, "base: base.yaml\nobjective: {lambda: 1}").objective.tau == 0.5
    assert parse(tmp_path, "base: base.yaml\nobjective: {type: aprot}").objective.uniformity_weight == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("objective: {lamda: 1}", "objective: unknown key 'lamda'; did you mean 'lambda'"),
        ("trian: {}", "did you mean 'train'"),
        ("objective: {type: simclear}", "did you mean 'simclr'"),
        ("objective: {tau: 1.5}", "objective.tau: .*less than or equal to 1, not 1.5"),
        ("train: {lr: .nan}", "train.lr"),
        ("train: {lr: '0,001'}", "train.lr: .*valid number"),
        ("augment: {noise_snr: [9, 1]}", r"\[low, high\]"),
        ("train: {lr: 1}\ntrain: {epochs: 2}", "line 2: 'train' is given twice"),
        ("train:\n\tlr: 1", "line 2.*indented with spaces"),
        ("base: c.yaml", "its own base"),
        ("", "is empty"),
        ("base:", "names no file"),
        ("base: gone.yaml", "gone.yaml"),
        ("objective: {type: pronce}", "needs clusters.count"),
        ("{objective: {type: moco}, clusters: {count: 9, queue_size: 9}}", "only bootstrap and simclr take stored"),
        ("clusters: {own_cluster: false}", "can only come from neighbours"),
        ("objective: {type: em}", "only work together"),
        ("encoder: {type: ivector}", "only work together"),
        ("objective: {type: disent}", "needs encoder.type framewise"),
        ("{objective: {type: cddl}, clusters: {count: 9}}", "its own face"),
        ("{objective: {type: gcl, labels: true}, clusters: {count: 9}}", "set clusters.count to 0"),
        ("objective: {type: gcl, labelled_share: 0.5}", "needs labels"),
        ("seed: !!python/object/apply:os.getpid []", "line 1"),
    ],
)
def test_errors_name_the_key_and_the_cure(tmp_path, text, message):
    with pytest.raises(BeseError, match=message):
        parse(tmp_path, text)
