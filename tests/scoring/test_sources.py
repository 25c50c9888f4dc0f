"""Standard streams, Kaldi's specifiers and enrolment maps."""

import io
import json

import pytest


@pytest.fixture
def pipe(monkeypatch):
    return lambda data: monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_score_and_metrics_make_a_pipeline(cli, extracted, pipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = extracted()
    cli("score", data.folder, data.trials, "scores")
    pipe(data.trials.read_bytes())
    printed = cli("score", data.folder, "-", "-").out
    assert printed == (tmp_path / "scores").read_text() and not (tmp_path / "-").exists()
    pipe(printed.encode())
    piped, filed = (json.loads(cli("metrics", each, data.trials, "--json").out) for each in ("-", "scores"))
    assert piped == filed
    assert "Only one input" in cli("metrics", "-", "-", status=1).err


@pytest.mark.parametrize(
    "form", ["{}/xvector.scp", "scp:{}/xvector.scp", "ark,s,cs:{}/xvector.ark", "{}/xvector.ark", "ark:-"]
)
def test_a_table_stands_for_its_dir(cli, extracted, pipe, form):
    data = extracted()
    pipe((data.folder / "xvector.ark").read_bytes())
    for method in ("cosine", "mls")[: 1 + ("scp" in form)]:
        rest = data.trials, "-", "--method", method
        assert cli("score", form.format(data.folder), *rest).out == cli("score", data.folder, *rest).out


def test_an_enrolment_map_may_have_a_row_for_each_segment(cli, extracted, tmp_path):
    data, printed = extracted(), set()
    data.trials.write_text("M1 s1-u0 nontarget\n")
    assert "--enrol-map" in cli("score", data.folder, data.trials, "-", status=1).err
    for text in ("M1 s0-u0 s0-u1\n", "M1 s0-u0\nM1 s0-u1\n", "M1 s0-u0,s0-u1\n", "M1 s0-u0\n"):
        (tmp_path / "map").write_text(text)
        printed.add(cli("score", data.folder, data.trials, "-", "--enrol-map", tmp_path / "map").out)
    assert len(printed) == 2
