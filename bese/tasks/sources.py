"""Whatever a user gives a task, as recordings or as embeddings: files, arrays, a folder, a data dir, embeddings."""

import logging
import os
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bese import starter
from bese.audio.inputs import read_input, several
from bese.audio.sources import open_entry, open_file
from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.corpora.folder import list_folder
from bese.corpora.recordings import is_audio, path_id
from bese.datadirs.datadir import DataDir
from bese.embeddings.many import Embeddings, groups_of
from bese.embeddings.one import Embedding
from bese.embeddings.stored import StoredEmbeddings, holds_embeddings
from bese.errors import BeseError
from bese.extraction.listening import Listener
from bese.formats.pipes import is_pipe, wav_scp_entry
from bese.formats.segments import Utterance
from bese.model.loading import open_model
from bese.model.pipeline import Pipeline, Recording
from bese.progress import track
from bese.speech.hearing import FEWEST_SECONDS
from bese.speech.traits import mixing_traits

log = logging.getLogger(__name__)
# Channels less alike than this are the two sides of a call.
SAME_SOUND_CORRELATION = 0.3
MOST_LISTED = 10


@dataclass(frozen=True)
class Reading:
    sample_rate: int | None = None  # of arrays that do not state their own
    channel: int | None = None  # from 0
    policy: ReadPolicy = field(default_factory=ReadPolicy)


DEFAULT_READING = Reading()


@dataclass(frozen=True)
class Collection:
    """Recordings on disk."""

    name: str
    utterances: list[Utterance]
    data: DataDir | None = None
    speakers: dict[str, str] = field(default_factory=dict)  # by utterance, from a folder's subfolders
    names: dict[str, str] = field(default_factory=dict)  # of those speakers, as the user spelt them

    def utt2spk(self) -> dict[str, str]:
        """Read only when asked for, since most tasks need no labels."""
        return self.speakers if self.data is None else self.data.utt2spk or {}


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def is_data_dir(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("wav.scp", "feats.scp"))


def names_embeddings(given: Any) -> bool:
    if not is_path(given) or (
        (path := Path(given)).is_file() and path.suffix not in (".scp", ".ark") and is_audio(path)
    ):
        return False
    return holds_embeddings(path)


def collection_at(path: Path) -> Collection:
    """A data dir, a folder of audio or one file."""
    if is_data_dir(path):
        data = DataDir(path)
        return Collection(str(path), data.utterances if data.has_audio else [], data)
    if path.is_dir():
        listing = list_folder(path)
        return Collection(str(path), listing.utterances, None, listing.speakers, listing.names)
    if not path.exists():
        raise BeseError(f"{path}: no such file or folder. Give a data dir, a folder of audio or an audio file.")
    return Collection(str(path), [Utterance(path_id([path.name]), wav_scp_entry(path.absolute()))])


def embeddings_of(given: Any, model: Pipeline | None, reading: Reading = DEFAULT_READING) -> Embeddings:
    """Audio is embedded, by the starter if there is no ``model``. Embeddings are checked against the model."""
    if names_embeddings(given):
        given = StoredEmbeddings(Path(given))
    if isinstance(given, Embeddings):
        if model is not None and given.model != model.fingerprint:
            raise BeseError(f"{given.name}: was not extracted with this model. Give the audio or its data dir instead.")
        return given if model is None else model.claim(given)
    collection = given if isinstance(given, Collection) else collection_at(Path(given)) if is_path(given) else None
    model = model or open_model(starter.FILE)
    return _embed_each(given, model, reading) if collection is None else _embed_all(collection, model, reading)


def embedding_of(given: Any, model: Pipeline, reading: Reading = DEFAULT_READING) -> Embedding:
    """One recording, or an embedding of this model."""
    if isinstance(given, Embedding):
        if given.model not in ("", model.fingerprint) or given.mean.shape != (model.encoder.dim,):
            raise BeseError("This embedding was made by another model. Embed the audio again with this one.")
        return given
    name, samples = read_input(given, reading.sample_rate, model.sample_rate, reading.channel)
    if len(samples) < model.shortest_samples:
        raise BeseError(
            f"{name}: too short to judge ({len(samples) / model.sample_rate:.3f} s). Embedding takes "
            f"{model.shortest_samples / model.sample_rate:g} s, and a judgement {FEWEST_SECONDS:g} s of speech."
        )
    return model.embed([Recording(name if is_path(given) else "", samples, mixing_traits())], name)[0]


def _embed_each(given: Any, model: Pipeline, reading: Reading) -> Embeddings:
    """The recordings of a dict have its keys for ids. Others have their paths, or else their places in the list."""
    items = several(given)
    keyed = isinstance(given, Mapping) and not (items and items[0] is given)
    voices = [embedding_of(item, model, reading) for item in (given.values() if keyed else items)]
    if not voices:
        raise BeseError("There are no recordings. Give at least one.")
    ids = [str(key) for key in given] if keyed else [voice.id or str(at) for at, voice in enumerate(voices)]
    if len(set(ids)) < len(ids):
        ids = [str(at) for at in range(len(ids))]
    return model.claim(Embeddings.of(voices, ids, "The recordings"))


def _embed_all(collection: Collection, model: Pipeline, reading: Reading) -> Embeddings:
    if collection.data is None:
        model.need_audio()
        listener = Listener(collection.utterances, reading.policy)
    else:
        listener = Listener.of(collection.data, model, reading.policy)
    utt2spk, left_out = collection.utt2spk(), dict[str, object]()
    heard = listener.hear(
        listener.utterances, model, lambda each, why: left_out.update({each.id: why}), reading.channel
    )
    found = model.embed_heard(track(heard, "embedding", len(listener.utterances)), collection.name)
    reasons = [f"{key} {why}" for key, why in list(left_out.items())[:MOST_LISTED]]
    if not len(found):
        raise BeseError(f"{collection.name}: no recording is usable; {reasons[0]} Check the audio.")
    if left_out:
        log.warning("\n".join([f"{collection.name}: left out {len(left_out)} recordings:", *reasons]))
    found = found.rows(sorted(range(len(found)), key=found.ids.__getitem__))
    found.spk2utt = groups_of({key: utt2spk.get(key, key) for key in found.ids})
    return found


def shuffled_audio(given: Any, rate: int, reading: Reading = DEFAULT_READING) -> tuple[str, int, Iterator[np.ndarray]]:
    """A name, a count, and samples in an order that any part stands for. Each side of a call comes by itself."""
    if not is_path(given):
        items = _shuffled(several(given))
        return "The audio", len(items), (side for item in items for side in _sides_of_item(item, rate, reading))
    if names_embeddings(given) and not is_data_dir(Path(given)):
        raise BeseError(
            f"{given}: holds embeddings, and crop pairs need audio. "
            "For embeddings alone, use `bese plda train`, or `bese plda adapt` if you have a PLDA."
        )
    collection, by_file = collection_at(Path(given)), dict[str, list[Utterance]]()
    for utterance in collection.utterances if collection.data is None else collection.data.utterances:
        by_file.setdefault(utterance.entry, []).append(utterance)
    files = _shuffled(list(by_file.values()))
    return collection.name, sum(map(len, files)), _sides_of_files(files, rate, reading, collection.data is None)


def _sides_of_item(item: Any, rate: int, reading: Reading) -> list[np.ndarray]:
    def read(channel: int | None) -> list[np.ndarray]:
        return [read_input(item, reading.sample_rate, rate, channel)[1]]

    if reading.channel is None and is_path(item):
        with open_file(os.fsdecode(item)) as source:
            if source.decoder.channels == 2 and _are_two_sides(sides := read(0) + read(1)):
                return sides
    return read(reading.channel)


def _sides_of_files(files: list[list[Utterance]], rate: int, reading: Reading, split: bool) -> Iterator[np.ndarray]:
    def read(utterances: list[Utterance], channel: int | None) -> Iterator[np.ndarray]:
        stream = usable_audio(
            utterances, rate, 0, reading.policy, lambda _, why: log.warning(f"Left out {why}"), channel=channel
        )
        return (samples for _, samples in stream)

    for utterances in files:
        stereo = split and reading.channel is None and _channels(utterances[0].entry) == 2
        sides = [*read(utterances, 0), *read(utterances, 1)] if stereo else []
        yield from sides if _are_two_sides(sides) else read(utterances, reading.channel)


def _channels(entry: str) -> int:
    try:
        with open_entry(entry, allow_pipes=not is_pipe(entry)) as source:
            return source.decoder.channels
    except BeseError:  # reading it says why
        return 0


def _are_two_sides(sides: list[np.ndarray]) -> bool:
    if len(sides) != 2:
        return False
    return bool(
        abs(sides[0] @ sides[1]) <= SAME_SOUND_CORRELATION * np.linalg.norm(sides[0]) * np.linalg.norm(sides[1])
    )


def _shuffled(items: list[Any]) -> list[Any]:
    items = list(items)
    random.Random(0).shuffle(items)
    return items
