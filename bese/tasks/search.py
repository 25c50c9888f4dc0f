"""Where, in many recordings, each enrolled person speaks."""

import hashlib
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bese.diarization.archive import Archive, open_archive
from bese.diarization.result import Diarization
from bese.model.pipeline import Pipeline
from bese.scoring.impostors import check_rate
from bese.tasks.conversations import Conversation, conversations_in
from bese.tasks.diarize import diarize_one, each_result
from bese.tasks.naming import matches
from bese.tasks.sources import DEFAULT_READING, Reading

if TYPE_CHECKING:
    from bese.tasks.gallery import Gallery

log = logging.getLogger(__name__)
# Raise this when diarization changes, so that recordings are heard again.
METHOD = 3


class Hit(NamedTuple):
    """An enrolled person in one recording. `times` are the starts and ends of their turns, in seconds."""

    name: str
    recording: str
    score: float
    times: list[tuple[float, float]]


def _stored_or_heard(model: Pipeline, talk: Conversation, archive: Archive, heard: list[str]) -> Diarization:
    settings = json.dumps([METHOD, model.fingerprint, talk.reading.channel, talk.segments]).encode()
    source, stamp = hashlib.sha256(settings + json.dumps(talk.entry).encode()).hexdigest(), talk.stamp()
    if (digest := archive.digest_of(source, stamp)) and (found := archive.get(digest, talk.id)):
        return found
    content = hashlib.sha256(settings)
    for channel in reversed(list(talk.sides)):
        content.update(np.ascontiguousarray(talk.read(channel)).data)
    digest = content.hexdigest()
    if (found := archive.get(digest, talk.id)) is None:
        found = diarize_one(model, talk)
        heard.append(talk.id)
    archive.put(digest if talk.entry is None else source, stamp, digest, found)
    return found


def search(
    gallery: "Gallery",
    audio: Any,
    index: Path | None = None,
    false_accepts: float | None = None,
    threshold: float | None = None,
    reading: Reading = DEFAULT_READING,
) -> list[Hit]:
    """Best first. Each speaker of each recording is one trial for the gallery."""
    gallery.embeddings()  # refuses an empty one before the work starts
    if false_accepts is not None:
        check_rate(false_accepts)
    model, heard = gallery.pipeline, list[str]()
    talks = conversations_in(audio, model.sample_rate, reading)
    with open_archive(index) as archive:
        results = list(each_result(talks, lambda talk: _stored_or_heard(model, talk, archive, heard)))
    voices = sum(len(result.speakers) for result in results)
    log.info(f"Searched {voices} voices in {len(results)} recordings, of which {len(heard)} had to be embedded")
    hits: dict[tuple[int, str], Hit] = {}
    for (at, label), match in matches(model, results, gallery, false_accepts, threshold):
        hit = hits.setdefault((at, str(match.name)), Hit(str(match.name), results[at].id, match.score or 0, []))
        hit.times[:] = sorted(hit.times + [turn[:2] for turn in results[at].turns if turn.speaker == label])
    return list(hits.values())
