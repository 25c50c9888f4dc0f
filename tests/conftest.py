import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from bese.cli.main import main
from tests import scripts, tiny, warm

# Test workers share the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def warm_commands():
    """The scripts find this `bese` first, and so share one import of torch."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder}/socket")
        listener.listen(64)
        scripts.script(Path(folder, "bese"), warm.launcher(shutil.which("bese"), address))
        command = [sys.executable, warm.__file__, str(listener.fileno())]
        with (
            subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]),
            pytest.MonkeyPatch.context() as patch,
        ):
            patch.setenv("PATH", folder, prepend=os.pathsep)
            patch.setenv("BESE_BIN", folder)
            yield


@pytest.fixture
def cli(capsys):
    """Run ``bese`` in this process, assert its exit status, and return what it printed (.out, .err)."""

    def run(*args, status=0):
        capsys.readouterr()
        returned = main([str(arg) for arg in args])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    return tiny.speech_dir(tmp_path_factory.mktemp("speech"))


@pytest.fixture(scope="session")
def faces(speech, tmp_path_factory):
    return tiny.random_faces(speech, tmp_path_factory.mktemp("faces"))


@pytest.fixture(scope="session")
def front_model(speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("front")
    tiny.run("train-front", speech, folder, "--conf", tiny.conf(folder / "given.yaml", train={"steps": 30}))
    return folder / "final.pt"


@pytest.fixture(scope="session")
def model(speech, front_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("back")
    conf = tiny.conf(folder / "given.yaml", tiny.BACK, estimator=tiny.TUNED_ESTIMATOR)
    tiny.run("train-back", front_model, speech, folder, "--conf", conf)
    return folder / "final.pt"


def pytest_collection_modifyitems(items):
    """Whole recipes take longest, and one that started last would leave the other workers idle."""
    items.sort(key=lambda item: item.path.parent.name != "recipes")
