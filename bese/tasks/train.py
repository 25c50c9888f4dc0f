"""Training as a library call: the front end, the pseudo-label loop if asked for, and the back end."""

import os
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bese.audio.inputs import read_input, several
from bese.augment.corpus import Sources
from bese.clips.clips import Clips, MemoryClips, ReadPolicy
from bese.clips.pack import Packing, is_pack
from bese.conf_files import ConfSource
from bese.errors import BeseError
from bese.experiments.conf_check import check_confs
from bese.experiments.training import TrainingJob
from bese.features.options import FbankOptions
from bese.features.stored import shortest_samples
from bese.jobs.signals import Interrupted
from bese.tasks.sources import collection_at
from bese.training.conf import FrontConf
from bese.training.stages import with_overrides

PathLike = str | os.PathLike[str]
Conf = PathLike | Mapping[str, Any]


def train(
    data: Any,
    folder: PathLike,
    conf: Conf = "laptop",
    *,
    back_conf: Conf | None = "laptop_back",
    pseudo_conf: Conf | None = None,
    init: PathLike | None = None,
    noise: Any = None,
    rirs: Any = None,
    valid: PathLike | None = None,
    sample_rate: int | None = None,
    device: str = "auto",
    skip_bad: bool = False,
) -> Path:
    """The model file of ``bese.train``, which describes the arguments."""
    folder, start = Path(folder), None if init is None else Path(init)
    front, pseudo, back = map(_conf_source, (conf, pseudo_conf, back_conf))
    valid_data = None if valid is None else Path(valid)
    try:
        check_confs(front, pseudo, back, Path(), always=True, init=start is not None)
        job = TrainingJob(folder / "front", Sources(folder), front, valid_data=valid_data, init=start)
        assert isinstance(job.conf, FrontConf)
        fbank = with_overrides(FbankOptions(), job.conf) if job.initial is None else job.initial.network.fbank
        given = {"speech": data, "noise": noise, "rirs": rirs}
        job.sources = sources = _sources(given, folder / "packs", fbank, sample_rate, ReadPolicy(skip_bad=skip_bad))
        model = job.run(device)
        if pseudo is not None:
            model = TrainingJob(folder / "pseudo", sources, pseudo, valid_data=valid_data, init=model).run(device)
        if back is not None:
            model = TrainingJob(folder / "back", sources, back, front=model, valid_data=valid_data).run(device)
    except Interrupted as stop:
        signal.raise_signal(stop.args[0])  # the work is saved, so now it does what the program meant it to
        raise BeseError(f"{folder}: training was stopped by a signal. The same call resumes it.") from None
    except OSError as error:
        raise BeseError(f"{error.filename or folder}: {error.strerror or error}. Check the path.") from error
    return model


def _conf_source(conf: Conf | None) -> ConfSource:
    return conf if conf is None or isinstance(conf, Mapping) else Path(conf)


def _sources(
    given: Mapping[str, Any], packs: Path, fbank: FbankOptions, sample_rate: int | None, policy: ReadPolicy
) -> Sources:
    places: dict[str, Path] = {}
    in_memory: dict[str, Clips] = {}
    for kind, recordings in given.items():
        shortest = 1 if kind == "rirs" else shortest_samples(fbank)
        if isinstance(recordings, str | os.PathLike) and not os.path.isfile(recordings):
            places[kind] = _packed(Path(recordings), packs / kind, fbank.sample_frequency, shortest, policy)
        elif recordings is not None or kind == "speech":
            channel = 0 if kind == "rirs" else None
            read = [read_input(each, sample_rate, fbank.sample_frequency, channel) for each in several(recordings)]
            if not read:
                raise BeseError(f"There are no recordings of {kind}. Give some.")
            if short := [f"{name} (number {at})" for at, (name, each) in enumerate(read) if len(each) < shortest]:
                raise BeseError(f"{short[0]}: is too short to train on. Leave it out.")
            places[kind], in_memory[kind] = packs / kind, MemoryClips([samples for _, samples in read])
    speech = given["speech"]
    # A pack has no labels or faces.
    beside = Path(speech) if isinstance(speech, str | os.PathLike) else places["speech"]
    tables: dict[str, Any] = {"utt2spk": beside / "utt2spk", "faces": beside / "faces.scp"}
    return Sources(places["speech"], places.get("noise"), places.get("rirs"), in_memory=in_memory, **tables)


def _packed(path: Path, out: Path, rate: int, shortest: int, policy: ReadPolicy) -> Path:
    """Random crops are slow to read from compressed files. Finished parts of the pack are kept."""
    if not path.is_dir():
        raise BeseError(f"{path}: no such file or folder. Give a data dir, a folder of audio or a list of files.")
    if is_pack(path) or not (utterances := collection_at(path).utterances):  # features are read where they are
        return path
    how = rate, shortest, out.name == "rirs"
    work = Packing(utterances, out, {"pack": how}, path, *how, policy, skip_bad=policy.skip_bad)
    work.run_job(1, 1)
    work.finish()
    return out
