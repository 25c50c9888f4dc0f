"""A whole data dir as text tables in memory, for the tools that write data dirs."""

import filecmp
import logging
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from itertools import count, groupby, pairwise
from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.locations import read_resolved
from bese.formats.text import read_rows, read_table, write_table

log = logging.getLogger(__name__)
Tables = dict[str, dict[str, str]]
ESSENTIAL = ("wav.scp", "segments", "feats.scp", "vad.scp", "utt2spk")
FEATURE_KINDS = ("fbank", "mfcc", "plp", "pitch")
_SCOPES = {
    "utterance": ("utt2", "segments", "text", "feats.scp", "vad.scp"),
    "recording": ("reco2", "wav.scp"),
    "speaker": ("spk2", "cmvn.scp"),
}


def scope(name: str) -> str | None:
    """What the keys of the file ``name`` are, or None if it is not a table."""
    for kind, (prefix, *names) in _SCOPES.items():
        if name in names or (name.startswith(prefix) and name.isidentifier()):
            return kind
    return None


def table_names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if scope(path.name) and path.is_file())


def defining_table(names: Iterable[str]) -> str:
    """The table whose keys are the utterances."""
    names = set(names)
    return ("segments" if "segments" in names else "wav.scp") if "wav.scp" in names else "feats.scp"


def recording_of(tables: Tables, key: str) -> str:
    return tables["segments"][key].split(None, 1)[0] if "segments" in tables else key


def invert(spk2utt: Mapping[str, str]) -> dict[str, str]:
    return {key: speaker for speaker, keys in spk2utt.items() for key in keys.split()}


def restore_speakers(tables: Tables) -> None:
    """Undo the renaming that saving may have done."""
    if names := tables.pop("spk2name", None):
        tables["utt2spk"] = {key: names.get(speaker, speaker) for key, speaker in tables["utt2spk"].items()}
        for name in [name for name in tables if scope(name) == "speaker"]:
            tables[name] = {names.get(speaker, speaker): value for speaker, value in tables[name].items()}


def load_tables(folder: Path, names: Iterable[str] | None = None) -> Tables:
    """With paths resolved and a speaker for every utterance: itself, where there are no labels."""
    DataDir(folder)
    present = table_names(folder)
    present = present if names is None else [name for name in names if name in present]
    tables: Tables = {}
    for name in present:
        path = folder / name
        try:
            if name == "text":  # a transcript may be empty
                tables[name] = {key: value for _, key, value in read_rows(path)}
            elif name != "spk2utt":
                tables[name] = read_resolved(path) if name.endswith(".scp") else read_table(path)
        except BeseError as error:
            if name in ESSENTIAL:
                raise
            log.warning(f"{name} is left out. {error}")
    keys = tables[defining := defining_table(tables)]
    if not keys:
        raise BeseError(f"{folder / defining}: is empty, so there are no utterances. Prepare the data dir again.")
    if "utt2spk" not in tables:
        labelled = "spk2utt" in present
        tables["utt2spk"] = invert(read_table(folder / "spk2utt")) if labelled else {key: key for key in keys}
    restore_speakers(tables)
    for key in keys:
        if len(tables["utt2spk"].get(key, "").split()) != 1:
            raise BeseError(
                f"{folder / 'utt2spk'}: has no speaker, or one with a space, for utterance {key}. "
                "Correct it, or drop such utterances with `bese data fix`."
            )
        if defining == "segments" and recording_of(tables, key) not in tables["wav.scp"]:
            raise BeseError(
                f"{folder / 'segments'}: utterance {key} is in recording {recording_of(tables, key)}, which wav.scp "
                "lacks. Add it, or drop its segments with `bese data fix`."
            )
    return tables


def utterance_ids(tables: Tables) -> list[str]:
    return sorted(tables[defining_table(tables)])


def select(tables: Tables, ids: list[str]) -> Tables:
    """The rows of these utterances, their recordings and their speakers."""
    keys: dict[str | None, Iterable[str]] = {
        "utterance": ids,
        "recording": {recording_of(tables, key) for key in ids} if "segments" in tables else ids,
        "speaker": {tables["utt2spk"][key] for key in ids},
    }
    return {name: {key: table[key] for key in keys[scope(name)] if key in table} for name, table in tables.items()}


def speaker_order(utt2spk: Mapping[str, str]) -> str:
    """Kaldi wants sorted utterances to have ``sorted`` speakers; they may be only ``grouped``, or ``mixed``."""
    runs = [speaker for speaker, _ in groupby(utt2spk[key] for key in sorted(utt2spk))]
    if all(one < other for one, other in pairwise(runs)):
        return "sorted"
    return "grouped" if len(set(runs)) == len(runs) else "mixed"


MIXED_SPEAKERS = (
    "the utterance ids do not sort by speaker. BESE does not mind, but Kaldi's validate_data_dir.sh does: "
    "for Kaldi, begin each utterance id with its speaker and a dash."
)


def _with_speaker_tables(folder: Path, tables: Tables) -> Tables:
    tables, order = dict(tables), speaker_order(tables["utt2spk"])
    spoken: dict[str, list[str]] = {}
    for key in sorted(tables["utt2spk"]):
        spoken.setdefault(tables["utt2spk"][key], []).append(key)
    if order == "grouped":
        # 13_1 sorts before 1_2, yet speaker 1 before 13. Trials name the utterances, so the speakers give way.
        log.info(f"{folder}: speakers are renamed to sort as Kaldi needs; spk2name holds their own names.")
        for name in [name for name in tables if scope(name) == "speaker"]:
            tables[name] = {spoken[speaker][0]: value for speaker, value in tables[name].items()}
        tables["utt2spk"] = {key: spoken[speaker][0] for key, speaker in tables["utt2spk"].items()}
        tables["spk2name"] = {keys[0]: speaker for speaker, keys in spoken.items()}
        spoken = {keys[0]: keys for keys in spoken.values()}
    elif order == "mixed":
        log.warning(f"{folder}: {MIXED_SPEAKERS}")
    tables["spk2utt"] = {speaker: " ".join(keys) for speaker, keys in spoken.items()}
    return tables


def save_tables(folder: Path, tables: Tables, *, backup: bool = False, keep_features: bool = False) -> bool:
    """Make ``folder`` hold just these tables and spk2utt; tell whether that changed anything.

    Nothing is replaced until all are written, and unchanged files are not touched. Tables that change or no
    longer belong go to ``.backup``; with ``backup``, all the old ones do. ``keep_features`` spares what stage 2 added,
    while the audio is the same.
    """
    tables = _with_speaker_tables(folder, tables)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".new.", dir=folder) as scratch:
        for name, table in tables.items():
            write_table(Path(scratch, name), table)
        old = table_names(folder)
        stale = [name for name in old if name not in tables]
        changed = [
            name for name in tables if name not in old or not filecmp.cmp(Path(scratch, name), folder / name, False)
        ]
        if keep_features and "wav.scp" in tables and not {"wav.scp", "segments", "utt2dur"} & {*changed, *stale}:
            stale = [name for name in stale if name not in ("feats.scp", "utt2num_frames")]
        for name in old if backup and (changed or stale) else [name for name in old if name in (*changed, *stale)]:
            shutil.copyfile(folder / name, _backup_path(folder, folder / name))
        for name in stale:
            (folder / name).unlink()
        for name in sorted(changed, key=lambda name: name in ("wav.scp", "feats.scp")):  # these mark a data dir
            Path(scratch, name).replace(folder / name)
    return bool(changed or stale)


def refuse_same_folder(destination: Path, *sources: Path) -> None:
    if any(destination.resolve() == source.resolve() for source in sources):
        raise BeseError(f"{destination}: is both source and destination. Choose another folder to write to.")


def feature_confs(folder: Path) -> list[Path]:
    """What Kaldi's feature scripts leave in DATA/conf, oldest first."""
    paths = [path for path in folder.glob("conf/*.conf") if path.stem.startswith(FEATURE_KINDS) and path.is_file()]
    return sorted(paths, key=lambda path: (path.stat().st_mtime_ns, not path.stem.startswith("fbank")))


def copy_frame_shift(source: Path, destination: Path) -> None:
    if (source / "frame_shift").is_file():
        write_lines(destination / "frame_shift", [key for _, key, _ in read_rows(source / "frame_shift")])


def copy_feature_records(source: Path, destination: Path) -> None:
    """frame_shift, and the confs that say what the features are."""
    copy_frame_shift(source, destination)
    if (source / "feats.scp").exists() and (destination / "feats.scp").exists():
        for path in feature_confs(destination):
            back_up(destination, path)
        for path in feature_confs(source):
            (destination / "conf").mkdir(exist_ok=True)
            shutil.copy2(path, destination / "conf")  # with its time: of several, the newest counts


def _backup_path(folder: Path, path: Path) -> Path:
    """An earlier backup with other content stays, under a number."""
    backup = folder / ".backup" / path.name
    backup.parent.mkdir(exist_ok=True)
    if backup.exists() and not filecmp.cmp(backup, path, False):
        backup.rename(next(older for n in count(1) if not (older := backup.with_name(f"{path.name}.{n}")).exists()))
    return backup


def back_up(folder: Path, path: Path) -> None:
    path.replace(_backup_path(folder, path))
