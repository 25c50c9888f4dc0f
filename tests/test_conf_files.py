from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.conf_files import find_conf, parse_override, read_conf
from bese.errors import BeseError
from bese.settings import parse_settings
from bese.training.conf import BackConf, FrontConf
from tests import tiny

BASE = "train: {steps: 7, clip_norm: 3, lr: 0.5}\nobjective: {type: aprot}"


def parse(folder, text, kind=FrontConf):
    (folder / "b.yaml").write_text(BASE)
    (folder / "c.yaml").write_text(text)
    return parse_settings(kind, read_conf(folder / "c.yaml"), "c.yaml")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((word, None) for word in ("none", "None", "NONE", "null", "~", "", "'none'")),
        *((word, 100_000) for word in ("1e5", "1E5", "1e+5", "1.0e5", "100e3", ".1e6", "100_000", "100000.0")),
        *(("0100", 100), ("089", 89), ("00", 0), ("+5", 5), ("'0100'", 100)),
    ],
)
def test_a_number_is_what_it_looks_like(tmp_path, written, meant):
    assert parse(tmp_path, f"base: b.yaml\ntrain:\n  steps: {written}").train.steps == meant
    assert parse_settings(FrontConf, read_conf(None, [f"train.steps={written}"]), "").train.steps == meant


@given(st.integers(0, 10**9), st.integers(0, 12))
def test_leading_zeros_change_nothing(number, width):
    assert parse_override(f"a={number:0{width}}") == {"a": number}


@pytest.mark.parametrize("written", ["1:30", "1.5", "15e-1", "yes", "10k", "1e999", "0x_"])
def test_what_is_no_whole_number_is_refused(tmp_path, written):
    with pytest.raises(BeseError, match="steps"):
        parse(tmp_path, f"train:\n  steps: {written}")


@pytest.mark.parametrize("written", ["none", "None", "null", "off", "no"])
def test_a_choice_named_none(tmp_path, written):
    assert parse(tmp_path, f"augment: {{policy: {written}}}").augment.policy == "none"


@pytest.mark.parametrize("kind", [FrontConf, BackConf])
def test_what_is_commented_out_changes_nothing(tmp_path, kind):
    sections = "".join(f"{name}:\n  # a: 1\n" for name in kind.model_fields if name != "seed")
    assert parse(tmp_path, sections, kind) == kind() == parse(tmp_path, "# train: {steps: 1}", kind)
    assert parse(tmp_path, "base: b.yaml\ntrain:\n  # steps: 1\nobjective:\n") == parse(tmp_path, BASE)


def test_keys_may_be_dotted_as_in_the_docs(tmp_path):
    train = parse(tmp_path, "base: b.yaml\ntrain.steps: 9\ntrain: {clip_norm: none}").train
    assert (train.steps, train.clip_norm, train.lr) == (9, None, 0.5)


def test_confs_go_by_name_and_your_own_come_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    laptop = read_conf(tiny.ROOT / "conf/laptop.yaml")
    Path("laptop").mkdir()
    Path("conf").mkdir()
    assert read_conf(Path("laptop")) == read_conf(Path("laptop.yaml")) == laptop
    for base in ("laptop", "laptop.yaml"):
        for mine in (Path("mine.yaml"), Path("conf/mine.yaml")):
            mine.write_text(f"base: {base}\nseed: 3")
            assert read_conf(mine) == {**laptop, "seed": 3}
    Path("conf/laptop.yaml").write_text("seed: 4")
    assert read_conf(Path("laptop")) == {"seed": 4} and read_conf(Path("conf/mine")) == {"seed": 3}
    with pytest.raises(BeseError, match=r"elsewhere/laptop\.yaml: no such conf.*laptop, laptop_back"):
        find_conf(Path("elsewhere/laptop.yaml"))
