"""Every row of every table: the scripts are rehearsed, and the rows' own work is done in this process."""

import signal
from pathlib import Path

import pytest

from bese.cli.main import build_parser
from bese.conf_files import merged, read_conf
from bese.experiments.sweep import Sweep
from bese.report import build, paper
from bese.report.experiments import group_runs
from bese.report.runs import find_runs
from tests import tiny
from tests.corpus_trees import build_voxceleb1
from tests.scripts import Rehearsal, empty_data

SMALL = {"resnet": tiny.FRONT["encoder"], "framewise": tiny.FRAMEWISE, "ivector": tiny.IVECTOR["encoder"]}
SMALL_HEADS = {"hidden_dim": 8, "projection_dim": 8, "queue_size": 8, "iterations": 1}


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    data = tmp_path_factory.mktemp("stand_in")
    corpus = build_voxceleb1(data / "voxceleb1", dev_speakers=2, seconds=1.1, e_and_h=False)
    tiny.run("prepare", "voxceleb1", corpus, data, "--valid-speakers=0")
    tiny.run("pack", data / "train", data / "pack", "--nj=1")
    tiny.random_faces(data / "train", data / "train")
    return data


def shrunk(conf, folder):
    """Only sizes and lengths change."""
    values = read_conf(conf)
    changes = {"train": {"steps": 2, "batch_size": 2}, "run": {"precision": "float32", "checks": False}}
    changes["augment"] = {"crop_seconds": 0.4, "longest_crop_seconds": None, "rir_seconds": 0.05}
    if "estimator" in values:
        changes = merged(changes, {"estimator": {"hidden_dim": 4}, "train": {"statistics_batches": 1}})
    else:
        changes["encoder"] = SMALL[values["encoder"]["type"]]
        changes["objective"] = {key: size for key, size in SMALL_HEADS.items() if key in values["objective"]}
    if "clusters" in values:
        changes["clusters"] = {"count": 2, "start_epoch": 0, "seconds": 0.4}
    folder.mkdir(parents=True, exist_ok=True)
    return tiny.conf(folder / "small.yaml", values, **changes)


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "default", "numbers"), [("voxceleb1", 5, [2, 3, 4, 6]), ("voxceleb2", 2, [5, 6])])
def test_each_table_fills_all_of_its_rows(stand_in, tmp_path, monkeypatch, recipe, default, numbers):
    confs, parser, data = tiny.ROOT / "egs" / recipe / "conf", build_parser(), stand_in
    distortions = ["--noise-data", data / "pack", "--rir-data", data / "pack"]

    def bese(*words):
        args = parser.parse_args(list(map(str, words)))
        assert not args.run(args)

    def stages(self, front, back, front_only):
        trained, out = tmp_path / front.stem, tmp_path / front.stem / back.stem
        if front_only and not trained.exists():
            labels = ["--utt2spk", data / "train/utt2spk", "--faces", data / "train/faces.scp"]
            bese("train-front", data / "pack", trained, "--conf", shrunk(front, trained), *distortions, *labels)
            used = read_conf(trained / "conf.yaml")  # the report goes by the row's batch size
            tiny.conf(trained / "conf.yaml", used, train=read_conf(front).get("train", {"batch_size": 200}))
        elif not front_only and not out.exists():
            if back.stem != "none":
                bese("train-back", trained, data / "pack", out, "--conf", shrunk(back, out), *distortions)
            bese("extract", trained if back.stem == "none" else out, data / "test", out / "test", "--nj=1")
            bese(
                "evaluate",
                out,
                "--methods",
                "cosine",
                "mls",
                "euclidean",
                "--set",
                "test",
                out / "test",
                data / "test/trials",
            )
        return True

    tables = {}
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(Sweep, "_run", stages)
    monkeypatch.setattr(paper, "ORIGINAL_LIST", {"target": 30, "nontarget": 36})
    monkeypatch.setattr(build, "write_report", lambda folders, out, *_: tables.update({out.parent.name: folders}))
    for number in numbers:
        options = ["--front-conf", confs / f"lambda{default}.yaml", "--back-conf", confs / "gamma1.yaml"]
        options += ["--table", number, "--paper", recipe, "--conf-folder", confs, "--faces", data / "train/faces.scp"]
        bese("sweep", "--exp", tmp_path, *options, "--", "front.seed=0", "bash", confs.parent / "run.sh")
        shown = paper.tables(recipe, group_runs(find_runs(tables[f"table{number}"])))
        wanted = paper.runnable_table(recipe, number)
        (table,) = [each for each in shown if f"Table {wanted['number']}:" in each.title]
        filled = [row[0] for row in table.rows if row[0] and row[5]]
        assert filled == [row["system"] for row in wanted["rows"]]


@pytest.mark.slow
def test_the_recipe_runs_a_tables_rows_and_hands_on_faces_and_labels(tmp_path):
    run = Rehearsal(tmp_path, 'sweep) (IFS="|"; echo "$*") >>calls ;;')
    empty_data(tmp_path / "data", "test", "noise", "rirs")
    recipe = ["egs/voxceleb2/run.sh", "--data=data", "--exp=exp", "--pack=false", "--test-sets=test"]
    (words,) = run(*recipe, "--stage=3", "--table", 5)
    args = build_parser().parse_args(words)
    assert (args.table, args.paper, args.grid, args.faces) == (5, "voxceleb2", "", Path("data/train/faces.scp"))
    assert (args.conf_folder / "cddl.yaml").is_file()
    (tmp_path / "data/train/faces.scp").touch()
    (words,) = run(recipe[0], *args.recipe[2:], "--table=0", "--stop-stage=3", "--front-conf=cddl", "--utt2spk=some")
    assert {"train-front", "--faces=data/train/faces.scp", "--utt2spk=some"} <= set(words)
    own = ["run.sh", "--train-data=data/train", "--exp=own", "--pack=false", "--stage=3", "--stop-stage=3"]
    empty_data(tmp_path / "own/inputs")
    for option, labels in (([], "data/train/utt2spk"), (["--utt2spk=some"], "some")):
        assert build_parser().parse_args(run(*own, *option)[-1]).utt2spk == Path(labels)
