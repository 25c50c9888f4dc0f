"""Who spoke when."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from bese.audio.spans import joined
from bese.diarization.kinds import LABEL
from bese.diarization.likeness import Voices
from bese.diarization.listening import clearest_speech, hear_windows, strictness_of
from bese.diarization.result import Diarization
from bese.diarization.speakers import find_speakers, find_speakers_by_channel
from bese.diarization.turns import turns_of
from bese.diarization.windows import LONGEST_PAUSE_SECONDS
from bese.errors import BeseError, examples
from bese.formats.rttm import Turn
from bese.model.pipeline import Pipeline, Recording
from bese.progress import track
from bese.tasks.conversations import Conversation
from bese.tasks.sources import Reading

log = logging.getLogger(__name__)
MOST_SPEAKERS = 200
# Adapting takes about a minute of each speaker, so it need not hear all of a long recording.
EXCERPT_SECONDS = 600


@dataclass(frozen=True)
class Count:
    """How many speakers each recording may have."""

    fewest: int = 1
    most: int | None = None

    @classmethod
    def of(cls, speakers: int | None = None, fewest: int | None = None, most: int | None = None) -> "Count":
        for value in (speakers, fewest, most):
            if value is not None and not (isinstance(value, Integral) and value >= 1):
                raise BeseError(f"A number of speakers is a whole number of at least 1, not {value!r}.")
        low, high = max(speakers or 1, fewest or 1), min(filter(None, (speakers, most)), default=None)
        if high is not None and low > high:
            raise BeseError(f"A recording cannot have at least {low} speakers and at most {high}. Change one of them.")
        if low > MOST_SPEAKERS:
            raise BeseError(f"At most {MOST_SPEAKERS} speakers can be asked for, not {low}. Leave the number out.")
        return cls(low, high)


class Windows(NamedTuple):
    """Of all channels, one channel after another."""

    spans: np.ndarray
    sides: np.ndarray  # each one's place among the channels
    labels: np.ndarray
    scores: np.ndarray


ANY_COUNT = Count()


def _labelled(model: Pipeline, talk: Conversation, count: Count) -> tuple[Windows | None, float]:
    heard, seconds = [], 0.0
    for channel, own in talk.sides.items():
        seconds = len(talk.read(channel)) / model.sample_rate
        heard.append(hear_windows(model, talk.read(channel), talk.id, talk.given_speech(seconds), own))
    spans, embeddings = (np.concatenate(each) for each in zip(*heard, strict=True))
    if not len(spans):
        return None, seconds
    places = np.repeat(np.arange(len(heard)), [len(each.windows) for each in heard])
    voices = Voices(embeddings, spans + places[:, None] * np.ceil(seconds + 1))
    if len(heard) > 1:
        labels = find_speakers_by_channel(voices, places, count.fewest, count.most)
    else:
        labels = find_speakers(voices, count.fewest, count.most, strictness_of(model, talk.read(channel)))
    return Windows(spans, places, labels, voices.scores(labels)), seconds


def diarize_one(model: Pipeline, talk: Conversation, count: Count = ANY_COUNT, embed: bool = True) -> Diarization:
    """Without ``embed`` the speakers get no embeddings, which saves up to a third of the time."""
    windows, seconds = _labelled(model, talk, count)
    if windows is None:
        return Diarization(talk.id, seconds, [])
    pause, found = LONGEST_PAUSE_SECONDS if talk.segments is None else 0, []
    for place in np.unique(windows.sides):
        rows = windows.sides == place
        found += turns_of(windows.spans[rows], windows.labels[rows], windows.scores[rows], pause)
    in_order = dict.fromkeys(label for _, _, label in sorted(found))
    names = {label: LABEL.format(number) for number, label in enumerate(in_order, 1)}
    turns = [Turn(round(start, 3), round(end, 3), names[label]) for start, end, label in sorted(found)]
    result = Diarization(talk.id, seconds, turns)
    places = {label: np.bincount(windows.sides[windows.labels == label]).argmax() for label in names}
    for label in sorted(names, key=lambda label: -places[label]):  # the last channel is still in memory
        name, channel = names[label], list(talk.sides)[places[label]]
        if channel is not None:
            result.channels[name] = channel
        if embed:
            rows = (windows.labels == label) & (windows.sides == places[label])
            speech = clearest_speech(model, talk.read(channel), windows.spans[rows], windows.scores[rows, label])
            result.speakers[name] = replace(model.embed([Recording(name, speech)])[0], id=talk.id)
    return replace(result, speakers={name: result.speakers[name] for name in names.values() if embed})


def each_result(
    talks: Sequence[Conversation], work: Callable[[Conversation], Diarization], fewest: int = 1
) -> Iterator[Diarization]:
    """Holds one recording at a time, and says what was left out or came short."""
    silent, few, failed = list[str](), list[str](), list[str]()
    for talk in track(talks, "diarizing", len(talks)):
        try:
            result = work(talk)
        except BeseError as error:
            if talk.reading.policy.skip_bad:
                failed.append(str(error))
                continue
            cure = "\nWith --skip-bad, such recordings are left out and listed." if len(talks) > 1 else ""
            raise BeseError(f"{error}{cure}") from None
        finally:
            talk.release()
        if len(result.talk_seconds) < fewest:
            (few if result.turns else silent).append(talk.id)
        yield result
    if len(failed) == len(talks):
        raise BeseError(f"No recording is usable; {failed[0]}")
    if failed:
        log.warning("\n".join([f"Left out {len(failed)} recordings:", *failed]))
    if silent:
        log.warning(f"No turns are given for {examples(silent, 10)}: silent, too short, or no speech.")
    if few:
        log.warning(f"There is too little speech for {fewest} speakers in {examples(few, 10)}, so fewer are given.")


def diarize_all(
    model: Pipeline, talks: Sequence[Conversation], count: Count = ANY_COUNT, embed: bool = True
) -> list[Diarization]:
    model.need_audio()
    return list(each_result(talks, lambda talk: diarize_one(model, talk, count, embed), count.fewest))


def single_voices(model: Pipeline, recordings: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The speech of each speaker of each recording, with their turns joined. A long recording gives only its middle."""
    rate = model.sample_rate
    for samples in recordings:
        samples = samples[max(len(samples) - EXCERPT_SECONDS * rate, 0) // 2 :][: EXCERPT_SECONDS * rate]
        result = diarize_one(model, Conversation("audio", rate, Reading(rate, 0), None, samples), embed=False)
        for name in result.talk_seconds:
            spans = np.array([turn[:2] for turn in result.turns if turn.speaker == name])
            yield joined(samples, (spans * rate).round().astype(int).clip(0, len(samples)))
