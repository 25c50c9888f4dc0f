import sys

import pytest

from bese import plugins
from bese.errors import BeseError

SOURCE = "import pathlib\npathlib.Path(__file__).with_name('ran').touch()\nclass Mine(dict): pass\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(plugins, "_allowed", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_module.py").write_text(SOURCE)
    yield tmp_path
    sys.modules.pop("own_module", None)


def test_a_module_that_the_user_has_not_named_is_not_run(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    plugins.allow_imports("another")
    with pytest.raises(BeseError, match="--import own_module"):
        plugins.find_class("own_module:Mine", dict)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize("way", ["working directory", "file", "variable"])
def test_each_way_to_name_a_module(folder, monkeypatch, way):
    if way == "working directory":
        monkeypatch.chdir(folder)
        plugins.allow_imports(["own_module"])
    elif way == "file":
        plugins.allow_imports(folder / "own_module.py")
    else:
        monkeypatch.setenv("BESE_IMPORT", f"other:{folder}/own_module")
    assert plugins.find_class("own_module:Mine", dict).__name__ == "Mine"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("own_module:Other", "own_module.py has no subclass"),
        ("own_module:pathlib", "has no subclass"),
        ("absent.inner:Mine", "no module absent.inner is installed or in"),
        ("broken:Mine", "importing broken failed: ModuleNotFoundError: No module named 'lacking'"),
        ("own_module:", "Write it as package.module:Class"),
    ],
)
def test_errors_name_the_cause(folder, name, message):
    (folder / "broken.py").write_text("import lacking")
    with pytest.raises(BeseError, match=message):
        plugins.allow_class(name, [folder])
        plugins.find_class(name, dict)
