"""What the commands write, and how the guard knows an earlier output of each kind."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bese.cli.paths import Output
from bese.outputs import MODEL, Kind, first_lines, json_file, marked_file, marked_folder, text_file

# Any of these in a folder would be replaced by, or mixed up with, the output of a sharded job.
_JOB_FILES = ("left_out.txt", "parts/[0-9][0-9][0-9].*")
_TABLES = ("*.scp", "segments", "text", "utt2*", "spk2*", "reco2*", "trials")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")


def _sharded(what: str, files: tuple[str, ...], *marks: str, may_be: tuple[str, ...] = ()) -> Output:
    """It lies in no data dir, except one that is named by an argument in ``may_be``."""
    marked = marked_folder(what, (*files, *_JOB_FILES), (".incomplete", *marks))

    def without(*names: str) -> Callable[[Path], bool]:
        others = {*names, "features.json", "pack.h5", "faces.scp", "embeddings.json"}.difference(files)
        return lambda path: marked.is_earlier_output(path) and not any((path / name).exists() for name in others)

    apart = Kind(what, without("wav.scp"), (*marked.files, "wav.scp"))
    return Output(apart, may_be=may_be, in_place=Kind(what, without(), marked.files))


def _is_scores(path: Path) -> bool:
    """A trial list has three columns too, and may end in 0 or 1."""
    rows = [line.split() for line in first_lines(path)]
    numbers = all(len(row) == 3 and _NUMBER.fullmatch(row[2]) for row in rows)
    return numbers and any(not row[2].lstrip("-").isdecimal() for row in rows)


def _is_data_dir(path: Path) -> bool:
    """Ours always have both tables of speakers."""
    return (path / "utt2spk").exists() and (path / "spk2utt").exists()


def _holds_data_dirs(path: Path) -> bool:
    return all(_is_data_dir(table.parent) for name in ("wav.scp", "feats.scp") for table in path.glob(f"*/{name}"))


def _is_run(path: Path) -> bool:
    conf, final = path / "conf.yaml", path / "final.pt"
    if final.exists():
        return MODEL.is_earlier_output(final)
    begun = any((path / name).exists() for name in ("checkpoints", "history.jsonl", "rounds.tsv", "tensorboard"))
    return begun or first_lines(conf)[0].startswith(("# Written by BESE", "seed:"))


def _is_plda(path: Path) -> bool:
    with (path / "plda").open("rb") as file:
        return file.read(9) == b"\0B<Plda> "


MODEL_FILE = replace(MODEL, place=Path)
EXPORT = marked_file("an exported model", b"bese-onnx")
SCORES = Kind("a score file", _is_scores)
TRIALS = text_file("a trial list", lambda row: len(row) == 3 and row[2] in ("target", "nontarget"))
UNCERTAINTY = json_file("a probe's result", "bese-uncertainty")

FEATURES = _sharded("a folder of features", ("feats.scp", "features.json"), "features.json", "parts/*.silent")
VAD = _sharded("a folder of speech decisions", ("vad.scp",), "parts/merged.json")
PACK = _sharded("a pack", ("pack.h5",), "parts/*.h5")
FACES = _sharded("a folder of face features", ("faces.scp",), "parts/merged.json", may_be=("data", "videos"))
EMBEDDINGS = _sharded(
    "a folder of embeddings",
    ("*xvector.scp", "spk_xvector.ark", "variance.scp", "num_utts.ark", "spk2utt", "utt2dur", "embeddings.json"),
    "embeddings.json",
    "parts/*.xvector.ark",
)
DATA_DIR = Kind("a data dir", _is_data_dir, _TABLES)
DATA_DIRS = Kind("a folder of data dirs", _holds_data_dirs, ("*/wav.scp", "*/feats.scp"))
RUN = Kind("a training run", _is_run, ("final.pt", "conf.yaml"))
PLDA = Kind("a PLDA", _is_plda, ("plda", "mean.vec", "transform.mat"))
RESULTS = marked_folder("an experiment's results", ("results.json", "curves.json"), ("scores/*.trials",))
REPORT = Kind(
    "a report",
    lambda path: all((path / name).exists() for name in ("results.csv", "results.md", "report.html")),
    ("report.html", "results.md", "results.csv"),
)
# For work that only adds files, or that has rules of its own for what it finds.
FOLDER = Kind("its files", lambda path: True, (".keep",))
