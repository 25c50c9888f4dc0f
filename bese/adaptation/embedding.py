"""Embeddings of whatever a command was given: an embedding dir, a data dir, a folder of audio or one audio file."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bese.clips.clips import ReadPolicy
from bese.corpora.recordings import AUDIO_SUFFIXES, as_id, path_id
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.formats.pipes import wav_scp_entry
from bese.formats.text import write_table
from bese.scoring.embeddings import Embeddings, holds_embeddings

if TYPE_CHECKING:
    from bese.storage.adapted_file import StoredModel

log = logging.getLogger(__name__)


@contextmanager
def embeddings_of(source: Path, model: "StoredModel | None", policy: ReadPolicy, device: str) -> Iterator[Embeddings]:
    """Audio is embedded into a scratch folder. In a plain folder, each first-level subfolder is a speaker."""
    one_file = source.suffix.lower() in AUDIO_SUFFIXES and source.is_file()
    if not one_file and holds_embeddings(source):
        embeddings = Embeddings(source)
        if model is not None and embeddings.header.get("model") != model.fingerprint:
            raise BeseError(f"{source}: was not extracted with this model. Give the data dir instead.")
        yield embeddings
        return
    if model is None:
        raise BeseError(f"{source}: holds no embeddings (xvector.scp). For audio, name a model before it.")

    from bese.adaptation.recordings import audio_in, is_data_dir
    from bese.extraction.extract import Extraction

    with tempfile.TemporaryDirectory() as scratch:
        data, out = source, Path(scratch, "embeddings")
        if not is_data_dir(source):
            data = Path(scratch, "data")
            _list_files(source.parent if one_file else source, [(source.name,)] if one_file else audio_in(source), data)
        work = Extraction.plan(model, DataDir(data), out, policy, None, device)
        work.skip_bad = policy.skip_bad
        work.run_job(1, 1)
        with _quietly("bese.jobs.shards"):
            work.finish()
        if left_out := (out / "left_out.txt").read_text(encoding="utf-8").splitlines():
            log.warning("\n".join([f"{source}: left out {len(left_out)} recordings:", *left_out[:10]]))
        yield Embeddings(out)


@contextmanager
def _quietly(name: str) -> Iterator[None]:
    """Its messages would point into the scratch folder."""
    logger = logging.getLogger(name)
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = False


def _list_files(folder: Path, files: list[tuple[str, ...]], data: Path) -> None:
    entries, speakers = {}, {}
    for parts in files:
        key = path_id(parts)
        while key in entries:  # a.wav beside a.flac
            key += "_"
        entries[key] = wav_scp_entry(folder.resolve().joinpath(*parts))
        speakers[key] = as_id(parts[0]) if len(parts) > 1 else key
    write_table(data / "wav.scp", entries)
    write_table(data / "utt2spk", speakers)
