"""Labels that mean something beyond one recording: a gallery's names, and one label for a voice wherever it is."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from bese.diarization.crowd import among_the_crowd
from bese.diarization.kinds import LABEL
from bese.diarization.result import Diarization
from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.grouping import GUESSED, group_voices
from bese.scoring.identification import FEWEST_SPEAKERS, Match
from bese.scoring.impostors import DEFAULT_RATE, impostors_of
from bese.scoring.methods import unit
from bese.speech.traits import NARROW_BAND
from bese.tasks.conversations import Conversation, conversations_in
from bese.tasks.diarize import ANY_COUNT, Count, diarize_all
from bese.tasks.sources import Reading

if TYPE_CHECKING:
    from bese.tasks.gallery import Gallery

log = logging.getLogger(__name__)
BY_THE_CROWD = (
    "This model has no threshold of its own, so {:.2f} was set by taking most of the {} voices for strangers. "
    "`bese adapt` fits one to your audio."
)
Voice = tuple[int, str]  # a result's place, and a label in it


def diarize_one_named(
    model: Pipeline, audio: Any, number: Count, gallery: "Gallery | None", reading: Reading
) -> Diarization:
    talks = conversations_in(audio, model.sample_rate, reading)
    if len(talks) > 1:
        raise BeseError(f"These are {len(talks)} recordings, and `diarize` takes one. Use `diarize_many`.")
    return diarize_and_name(model, talks, number, gallery)[0]


def diarize_many(
    model: Pipeline, audio: Any, number: Count, gallery: "Gallery | None", link: bool, reading: Reading
) -> list[Diarization]:
    return diarize_and_name(model, conversations_in(audio, model.sample_rate, reading), number, gallery, link)


def diarize_and_name(
    model: Pipeline,
    talks: Sequence[Conversation],
    number: Count = ANY_COUNT,
    gallery: "Gallery | None" = None,
    link: bool = False,
    embed: bool = True,
) -> list[Diarization]:
    """No two speakers of one recording get the same label, so the turns are those that were found."""
    if gallery is not None:
        gallery.embeddings()  # refuses an empty one before the work starts
        if gallery.pipeline.fingerprint != model.fingerprint:
            raise BeseError("The gallery was made with another model. Diarize with that one.")
    results = diarize_all(model, talks, number, embed or link or gallery is not None)
    names = {} if gallery is None else _names(model, results, gallery)
    strangers = [
        (at, label) for at, each in enumerate(results) for label in each.talk_seconds if (at, label) not in names
    ]
    groups = _groups(model, results, strangers) if link else {}
    taken, labels = {name for name, _ in names.values()}, dict[Any, str]()
    named = []
    for at, result in enumerate(results):
        if not link or not at:
            free = (label for label in map(LABEL.format, count(1)) if label not in taken)
        own = {label: names[at, label] for label in result.talk_seconds if (at, label) in names}
        renames = {label: name for label, (name, _) in own.items()}
        for label in (label for label in result.talk_seconds if label not in own):
            if (group := groups.get((at, label), (at, label))) not in labels:
                labels[group] = next(free)
            renames[label] = labels[group]
        named.append(replace(result.rename(renames), confidences=dict(own.values())))
    return named


def _embeddings(model: Pipeline, results: Sequence[Diarization], voices: Sequence[Voice]) -> Embeddings:
    ids = [f"{results[at].id}-{label}" for at, label in voices]
    return model.claim(Embeddings.of([results[at].speakers[label] for at, label in voices], ids, "The speakers"))


def matches(
    model: Pipeline,
    results: Sequence[Diarization],
    gallery: "Gallery",
    false_accepts: float | None = None,
    threshold: float | None = None,
) -> list[tuple[Voice, Match]]:
    """The speakers whom the gallery knows, best first."""
    voices = [
        (at, label) for at, each in enumerate(results) for label, voice in each.speakers.items() if not voice.problem
    ]
    if not voices:
        return []
    impostors, embeddings = impostors_of(model), _embeddings(model, results, voices)
    if threshold is None and impostors is not None and impostors.guessed and len(gallery) < FEWEST_SPEAKERS:
        # The gallery would name nobody, and looking for one person with a bare encoder is the commonest use.
        found, rate = gallery.identify(embeddings, threshold=-1), false_accepts or DEFAULT_RATE
        calls = np.array([NARROW_BAND in results[at].speakers[label].traits for at, label in voices])
        guess = impostors.threshold(rate / len(gallery))
        scores, threshold = among_the_crowd(np.array([match.score for match in found]), calls, rate, guess)
        found = [
            replace(match, name=match.name if score >= threshold else None, score=score)
            for match, score in zip(found, scores.tolist(), strict=True)
        ]
        log.warning(GUESSED if threshold == guess else BY_THE_CROWD.format(threshold, len(voices)))
    else:
        found = gallery.identify(embeddings, false_accepts=false_accepts, threshold=threshold)
    known = [(voice, match) for voice, match in zip(voices, found, strict=True) if match.name is not None]
    for caution in dict.fromkeys(match.caution for _, match in known if match.caution):
        log.warning(caution)
    return sorted(known, key=lambda pair: -(pair[1].score or 0))


def _names(model: Pipeline, results: Sequence[Diarization], gallery: "Gallery") -> dict[Voice, tuple[str, float]]:
    impostors, names, given = impostors_of(model), {}, set()
    for voice, match in matches(model, results, gallery):
        if (voice[0], match.name) not in given:
            given.add((voice[0], match.name))
            score = match.score or 0
            confidence = expit(score) if impostors is None or model.calibration else 1 - impostors.rate(score)
            names[voice] = str(match.name), float(confidence)
    return names


def _groups(model: Pipeline, results: Sequence[Diarization], voices: Sequence[Voice]) -> dict[Voice, int]:
    """Of two speakers of one recording who fall in one group, the one who fits it better stays in it."""
    voices = [(at, label) for at, label in voices if not results[at].speakers[label].problem]
    if len(voices) < 2:
        return {}
    clusters = group_voices(embeddings := _embeddings(model, results, voices))
    if clusters.warning:
        log.warning(clusters.warning)
    points, recordings = unit(embeddings.means), np.array([at for at, _ in voices])
    best: dict[tuple[int, int], tuple[float, Voice]] = {}
    for point, voice, group in zip(points, voices, clusters.labels.tolist(), strict=True):
        elsewhere = points[(clusters.labels == group) & (recordings != voice[0])]
        claim = float((elsewhere @ point).max(initial=-1)), voice
        best[voice[0], group] = max(best.get((voice[0], group), claim), claim)
    return {voice: group for (_, group), (_, voice) in best.items()}
