"""``bese.train``'s task, and users' own classes outside a recipe."""

import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
import soundfile
import torch

from bese import plugins
from bese.errors import BeseError
from bese.storage.model_file import ModelFile
from bese.tasks.train import train
from bese.training.stepper import Stepper
from tests import tiny

LOOP = {**tiny.FRONT, "objective": {"type": "aam", "rounds": 1, "classes": 3}, "clusters": {"seconds": 0.5}}
OWN = {
    "objective": {"type": "vicreg:VicReg", "projection_dim": 4},
    "encoder": {"type": "waveform_encoder:LearnedFilters", "channels": 4, "embedding_dim": 8},
}


@pytest.fixture
def forget_imports(monkeypatch):
    def forget():
        monkeypatch.setattr(plugins, "_allowed", {})
        for name in ("vicreg", "waveform_encoder"):
            sys.modules.pop(name, None)

    monkeypatch.setattr(sys, "path", list(sys.path))
    forget()
    yield forget
    forget()


def test_every_form_of_the_same_audio_gives_the_same_model(speech, tmp_path):
    files = sorted(speech.glob("audio/*.wav"))
    forms = [speech, str(speech / "audio"), files, [soundfile.read(file)[0] for file in files]]
    models = [
        train(form, tmp_path / str(at), tiny.FRONT, back_conf=None, sample_rate=16000) for at, form in enumerate(forms)
    ]
    assert all(tiny.same_weights(model, models[0]) for model in models) and not list(tmp_path.rglob("wav.scp"))


def test_ctrl_c_is_a_keyboard_interrupt_and_the_same_call_resumes(speech, tmp_path, monkeypatch, capsys, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts deaf to it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def call(name):
        return train(speech, tmp_path / name, tiny.FRONT, pseudo_conf=LOOP, back_conf=tiny.BACK)

    def step_and_stop_the_loop(self, *given):
        if self.conf.objective.type == "aam":
            os.kill(os.getpid(), signal.SIGINT)
        return step(self, *given)

    whole, step = call("whole"), Stepper.step
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Stepper, "step", step_and_stop_the_loop)
        call("broken")
    assert list(tmp_path.glob("broken/pseudo/round1/checkpoints/extra-*1.pt"))
    assert tiny.same_weights(call("broken"), whole) and ModelFile.load(whole).network.has_variance
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"back_conf": {"objective": {"gama": 1}}}, "did you mean 'gamma'"),
        ({"conf": {"base": "toy", "objective": {"type": "mine.VicReg"}}}, "named with a colon"),
        ({"pseudo_conf": "absent"}, "no such conf"),
        ({"pseudo_conf": "toy"}, "its objective is bootstrap, and the pseudo-label loop needs aam"),
        ({"data": "absent"}, "absent: no such file or folder"),
        ({"data": []}, "no recordings"),
        ({"data": [torch.zeros(9)], "sample_rate": 16000}, "too short"),
    ],
)
def test_faults_show_before_any_work(speech, tmp_path, options, message):
    with pytest.raises(BeseError, match=message):
        train(**{"data": speech, "folder": tmp_path / "exp", "conf": tiny.FRONT, **options})
    assert not (tmp_path / "exp").exists()


def test_a_network_without_batch_norm_trains(speech, tmp_path):
    conf = {**tiny.FRONT, "encoder": {"type": "logmel"}, "objective": {"type": "aprot"}}
    model = train(speech, tmp_path, conf, back_conf=None)
    assert not torch.equal(tiny.weights(model)["encoder.output.weight"], torch.eye(80))


def test_only_a_users_encoder_needs_its_module_and_no_file_can_import_one(cli, speech, tmp_path, forget_imports):
    own = shutil.copytree(tiny.ROOT / "examples", tmp_path / "own")
    for name, sections in (("loss", {"objective": OWN["objective"]}), ("both", OWN)):
        cli("train-front", speech, tmp_path / name, "--conf", tiny.conf(own / f"{name}.yaml", **sections))
    forget_imports()  # their folder stays on sys.path
    assert ModelFile.load(tmp_path / "loss").network.dim == 16
    with pytest.raises(BeseError, match=r"final\.pt: its encoder .*--import waveform_encoder"):
        ModelFile.load(tmp_path / "both")
    assert "--import vicreg" in cli("train-front", speech, tmp_path / "on", "--init", tmp_path / "loss", status=1).err
    other = tiny.conf(tmp_path / "other.yaml")
    assert "vicreg:VicReg -> bootstrap" in cli("train-front", speech, tmp_path / "loss", "--conf", other, status=1).err
    assert not {"vicreg", "waveform_encoder"} & sys.modules.keys()
    plugins.allow_imports("waveform_encoder")
    assert ModelFile.load(tmp_path / "both").network.embed(torch.randn(8000))[0].shape == (8,)


def test_threads_share_a_network_and_each_keeps_its_own_padding(model):
    network, meeting = ModelFile.load(model).network.for_inference(), Barrier(2)
    batches = [[torch.randn(count, 40) for count in counts] for counts in ((90, 30), (40, 35, 20))]
    alone = [network.embed_all(batch, 1000) for batch in batches]
    network.encoder.register_forward_pre_hook(lambda *_: [meeting.wait(60), None][1])
    with ThreadPoolExecutor(2) as pool:
        torch.testing.assert_close(list(pool.map(lambda batch: network.embed_all(batch, 1000), batches)), alone)
