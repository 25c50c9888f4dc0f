"""People who are enrolled once, and named in any recording afterwards."""

import logging
import os
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bese import starter
from bese.audio.inputs import several
from bese.embeddings.many import Embeddings, groups_of, speaker_of
from bese.errors import BeseError
from bese.model.loading import open_model
from bese.model.pipeline import Pipeline
from bese.scoring.identification import Match
from bese.storage.gallery_file import Entry, GalleryFile, is_gallery, name_key
from bese.tasks import gallery_model
from bese.tasks.enrolment import doubts_about, without_repeats
from bese.tasks.identify import identify
from bese.tasks.screening import cautions_about, counted, listed, report_problems
from bese.tasks.search import Hit, search
from bese.tasks.sources import Reading, collection_at, embeddings_of, is_path, names_embeddings

__all__ = ["Gallery", "is_gallery"]
log = logging.getLogger(__name__)


class Gallery:
    """Enrolled people, kept in the file `path`, which the first enrolment makes.

    `model` is a `Model` or its file, and the starter by default. A gallery finds its model again by itself, so give
    one later only if the file has moved.

    >>> people = bese.Gallery("people", "adapted.pt")
    """

    def __init__(self, path: "str | os.PathLike[str]", model: Any = None, device: str = "cpu") -> None:
        self._file, self._place, self._device = GalleryFile(Path(path)), Path(path).resolve(), device
        self._given = open_model(Path(model)).on(device) if is_path(model) else getattr(model, "_pipeline", model)
        if self._given is not None and not isinstance(self._given, Pipeline):
            raise BeseError("A gallery's model is a model's file, or what `bese.load` returns.")
        note = self._file.model()
        if note and self._given is not None and self._given.fingerprint != note["fingerprint"]:
            raise BeseError(f"{path}: was made with another model. Leave the model out, or enrol into a new gallery.")

    @property
    def names(self) -> list[str]:
        """Everybody who is enrolled, in order."""
        return [] if self._file.model() is None else [name for name, _, _ in self._file.people()]

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def enrol(
        self, name: str, recordings: Any, sample_rate: int | None = None, *, channel: int | None = None
    ) -> list[str]:
        """Add a person, or add to one. Returns the warnings: of a recording unlike their others, or like somebody else.

        If a recording has a `problem`, none is enrolled. In a folder, such recordings are left out with a warning.

        >>> people.enrol("Ada", ["monday.wav", "tuesday.wav"])
        """
        return self._enrol(name, recordings, Reading(sample_rate, channel))

    def enrol_from(self, folder: "str | os.PathLike[str]", *, channel: int | None = None) -> list[str]:
        """Add everybody in a folder with a subfolder for each person, in a data dir, or in an embedding dir.

        >>> people.enrol_from("enrolled/")
        """
        return self._enrol_from(Path(folder), Reading(None, channel))

    def identify(
        self,
        recordings: Any,
        sample_rate: int | None = None,
        *,
        false_accepts: float | None = None,
        threshold: float | None = None,
        top: int = 1,
        channel: int | None = None,
    ) -> list[Match]:
        """A `Match` for each recording, with `top` candidates. `false_accepts` is the share of strangers to be named.

        >>> {match.id: match.name for match in people.identify("inbox/")}
        """
        reading = Reading(sample_rate, channel)
        return list(
            identify(self.pipeline, self.embeddings(), recordings, top, threshold, false_accepts, None, reading)
        )

    def search(
        self,
        recordings: Any,
        sample_rate: int | None = None,
        *,
        false_accepts: float | None = None,
        threshold: float | None = None,
        index: "str | os.PathLike[str] | None" = None,
        channel: int | None = None,
    ) -> list[Hit]:
        """Where each enrolled person speaks in conversations, best first: `(name, recording, score, times)`.

        The recordings' embeddings are kept in the file `index`, by default in your cache folder, for the next search.

        >>> [(hit.name, hit.recording, hit.times) for hit in people.search("archive/")]
        """
        kept = None if index is None else Path(index)
        return search(self, recordings, kept, false_accepts, threshold, Reading(sample_rate, channel))

    def remove(self, name: str) -> None:
        """Forget a person, leaving no trace of the name or the voice in the file.

        >>> people.remove("Ada")
        """
        self._file.remove(name)

    def rename(self, old: str, new: str) -> None:
        """Give a person a name that nobody else has.

        >>> people.rename("Ada", "Ada Lovelace")
        """
        self._file.rename(old, new)

    @cached_property
    def pipeline(self) -> Pipeline:
        if self._given is not None:
            return self._given
        note = self._file.model()
        return (gallery_model.find_model(note, self._place) if note else open_model(starter.FILE)).on(self._device)

    def embeddings(self, name: str | None = None) -> Embeddings:
        if not (entries := self._file.entries(name)):
            raise BeseError(f"{self._file.path}: nobody is enrolled. Add somebody with `bese enrol`.")
        return self._stacked(entries)

    def _stacked(self, entries: list[Entry]) -> Embeddings:
        uses, spellings = Counter(entry.source for entry in entries), dict[str, str]()
        ids = [each.source if uses[each.source] == 1 else f"{each.source} ({at})" for at, each in enumerate(entries)]
        names = [spellings.setdefault(name_key(entry.name), entry.name) for entry in entries]
        variances = [entry.variance for entry in entries if entry.variance is not None]
        seconds = np.array([entry.seconds for entry in entries], float)
        found = Embeddings(str(self._file.path), ids, np.stack([entry.mean for entry in entries]))
        found.variances = np.stack(variances) if len(variances) == len(entries) else None
        found.seconds = None if np.isnan(seconds).any() else seconds
        found.spk2utt = groups_of(dict(zip(ids, names, strict=True)))
        found.traits = {key: entry.traits for key, entry in zip(ids, entries, strict=True) if entry.traits}
        return self.pipeline.claim(found)

    def _enrol(self, name: str, recordings: Any, reading: Reading) -> list[str]:
        name_key(name)
        whole = isinstance(recordings, Embeddings | dict)
        items = [] if whole else several(recordings)
        folders = [item for item in items if _is_folder(item)]
        files = recordings if whole else [item for item in items if not _is_folder(item)]
        parts = [embeddings_of(folder, self.pipeline, reading) for folder in folders]
        for part in parts:
            report_problems(part, "not enrolled", need_one=True)
        if len(files) or not folders:
            parts.append(embeddings_of(files, self.pipeline, reading))
            if parts[-1].problems and not reading.policy.skip_bad:
                raise BeseError(f"Cannot enrol {listed(parts[-1].problems)}, so nothing was added. Leave that out.")
            report_problems(parts[-1], "not enrolled", need_one=not folders)
        return self._add([entry for part in parts for entry in _entries(part, dict.fromkeys(part.ids, name))])

    def _enrol_from(self, folder: Path, reading: Reading) -> list[str]:
        collection = None if names_embeddings(folder) else collection_at(folder)
        found = embeddings_of(collection or folder, self.pipeline, reading)
        spelt = {} if collection is None else collection.names
        report_problems(found, "not enrolled", need_one=True)
        owners = {key: key for key in found.ids} | speaker_of(found.spk2utt)
        return self._add(_entries(found, {key: spelt.get(speaker, speaker) for key, speaker in owners.items()}))

    def _add(self, entries: list[Entry]) -> list[str]:
        note = self._file.model()
        earlier = self._file.entries() if note else []
        new = without_repeats(earlier, entries)
        everyone = self._stacked(earlier + new)
        doubts = cautions_about(everyone.rows(range(len(earlier), len(everyone)))) if new else []
        doubts += doubts_about(everyone, [entry.source for entry in new])
        if note is None or self._given is not None:
            fresh = gallery_model.note_of(self.pipeline, self._place)
            if note is None and not gallery_model.has_file(fresh):
                log.warning(f"{self._file.path}: its model has no file yet, so give the model whenever you open it.")
            note = fresh if note is None or gallery_model.has_file(fresh) else note
        self._file.add(new, note)
        for doubt in doubts:
            log.warning(doubt)
        repeats = f", and {len(entries) - len(new)} that were there already" if len(new) < len(entries) else ""
        added, people = counted(len(new), "recording"), counted(len(self), "person", "people")
        log.info(f"{self._file.path}: enrolled {added}{repeats}. It now has {people}.")
        return doubts


def _is_folder(item: Any) -> bool:
    return is_path(item) and Path(item).is_dir()


def _entries(embeddings: Embeddings, owners: dict[str, str]) -> list[Entry]:
    voices = zip(embeddings.ids, embeddings, strict=True)
    return [
        Entry(owners[key], key, voice.heard_seconds or None, voice.mean, voice.variance, voice.traits)
        for key, voice in voices
        if not voice.problem
    ]
