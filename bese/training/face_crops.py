"""Crops of audio with the faces of the same moments, from a faces.scp.

A crop may have had silence or pauses cut out, been sped up or wrapped around. So each moment is traced back to its
sample in the recording, and the face is looked up there.
"""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from bese.audio.silence import sound_spans
from bese.augment.corpus import NEARBY_SECONDS, Corpus
from bese.clips.clips import Strings
from bese.errors import BeseError, examples
from bese.formats.arks import read_array
from bese.formats.locations import read_resolved
from bese.formats.segments import parse_segment
from bese.formats.text import read_table
from bese.networks.framewise import FRAMES_PER_POSITION
from bese.objectives.objective import Sampling, View
from bese.speech.clips import SpeechClips
from bese.training.conf import Conf
from bese.training.crops import ORDER, PLACES, STEP, Crops, RawBatch

log = logging.getLogger(__name__)
SLACK_SECONDS = 0.5  # by which a video and its audio may differ in length


class Faces:
    """Keyed like wav.scp. A ``segments`` file beside the scp places utterances in their recordings."""

    def __init__(self, corpus: Corpus, rate: float) -> None:
        self.path = path = corpus.sources.faces or corpus.sources.speech / "faces.scp"
        if not corpus.has_audio:
            raise BeseError(
                f"{corpus.sources.speech}: has only features, and faces are matched to audio. Add a wav.scp."
            )
        if not path.is_file():
            raise BeseError(f"{path}: not found. Make it with `bese faces`, and give it with --faces.")
        speech, table, cuts = corpus.speech, read_resolved(path), path.with_name("segments")
        self.clips = speech.source if isinstance(speech, SpeechClips) else speech
        self.rate, self.sample_rate, ids = rate, corpus.fbank.sample_frequency, self.clips.ids.tolist()
        segments = {
            key: parse_segment(cuts, key, line) for key, line in (read_table(cuts) if cuts.exists() else {}).items()
        }
        parts = [None if key in table else segments.get(key) for key in ids]
        entries = [table.get(key if part is None else part.recording, "") for key, part in zip(ids, parts, strict=True)]
        self.entries, self.whole = Strings.of(entries), np.array([part is None for part in parts])
        self.starts = np.array([0.0 if part is None else part.start for part in parts])
        seen = {key for key, entry in zip(ids, entries, strict=True) if entry}
        self.usable = np.flatnonzero([key in seen for key in speech.ids.tolist()])
        if not len(self.usable):
            raise BeseError(f"{path}: has no faces for any utterance, such as {ids[0]}. Key it as wav.scp is keyed.")
        if unseen := [key for key in ids if key not in seen]:
            log.warning(f"{path}: has no faces for {len(unseen)} utterances, which are left out: {examples(unseen)}")
        self.first = read_array(next(filter(None, entries)))
        self.dim = self.first.shape[-1]

    def summary(self) -> dict[str, object]:
        """Tells one set of faces from another when a run resumes, wherever their files lie."""
        content = hashlib.sha256(self.usable.astype("<i8").tobytes() + self.first.tobytes())
        return {"utterances": len(self.usable), "dim": self.dim, "fingerprint": content.hexdigest()[:16]}

    def at(self, clip: int, samples: np.ndarray) -> np.ndarray:
        """[len(samples), dim]: what is seen when those samples of an utterance are heard."""
        rows, name = read_array(self.entries[clip]), f"{self.path}: {self.clips.ids[clip]}"
        if rows.ndim != 2 or rows.shape[1] != self.dim or not len(rows) or not np.isfinite(rows).all():
            raise BeseError(f"{name}: is not a matrix of finite rows of {self.dim} values. Make its faces again.")
        heard, seen = self.starts[clip] + self.clips.lengths[clip] / self.sample_rate, len(rows) / self.rate
        if (abs(heard - seen) if self.whole[clip] else heard - seen) > SLACK_SECONDS + 1 / self.rate:
            raise BeseError(
                f"{name}: its {len(rows)} faces last {seen:.1f} s at {self.rate:g} a second, but its audio ends at "
                f"{heard:.1f} s. Set objective.face_rate to their rate, or remove its line."
            )
        return rows[((self.starts[clip] + samples / self.sample_rate) * self.rate).astype(int).clip(max=len(rows) - 1)]


class FaceCrops(Crops):
    def __init__(self, corpus: Corpus, conf: Conf, views: Sequence[View], positions: range, sampling: Sampling) -> None:
        super().__init__(corpus, conf, views, positions, by_speaker=False)
        self.faces, self.synchronous = Faces(corpus, sampling.face_rate), sampling.partner == "moving_face"
        self.steps_per_epoch = len(self.faces.usable) // self.batch_size
        if not self.steps_per_epoch:
            raise BeseError(
                f"{self.faces.path}: has faces for {len(self.faces.usable)} utterances, fewer than one batch of "
                f"{self.batch_size}. Add some, or lower train.batch_size."
            )

    def describe(self) -> str:
        return f"{len(self.faces.usable)} utterances with faces of {self.faces.dim} values"

    def inputs(self) -> dict[str, Any]:
        return {"faces": self.faces.summary()}

    def _batch(self, step: int) -> RawBatch:
        epoch, place = divmod(step, self.steps_per_epoch)
        if self._order[0] != epoch:
            self._order = epoch, self._rng(ORDER, epoch).permutation(self.faces.usable)
        frames, choices = self._frames(None, self._rng(STEP, step)), self.corpus.augment.speeds
        length, hop = self.length_of(frames), FRAMES_PER_POSITION * self.corpus.fbank.shift_samples
        moments = ((np.arange(-(-frames // FRAMES_PER_POSITION)) + 0.5) * hop).clip(max=length - 1)
        speech = np.zeros((len(self.positions), int(np.ceil(length * max(1, *choices)))), np.float32)
        speeds, faces = [], []
        for row, position in enumerate(self.positions):
            rng, index = self._rng(PLACES, step, position), int(self._order[1][place * self.batch_size + position])
            speeds.append(self._speed(rng))
            crop, origins = self._traced_crop(index, int(np.ceil(length * speeds[-1])), rng)
            speech[row, : len(crop)] = crop
            if self.synchronous:
                faces.append(self._faces_at(index, origins[(moments * speeds[-1]).astype(int)]))
            else:
                faces.append(self._faces_at(index, rng.integers(self.corpus.speech.lengths[index], size=1)))
        return RawBatch(self._with_channels(step, [speech], speeds, [length]), None, torch.from_numpy(np.stack(faces)))

    def _traced_crop(self, index: int, span: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A crop without digital silence, and where in the clip each of its samples lies."""
        corpus, length = self.corpus, int(self.corpus.speech.lengths[index])
        start, rate = int(rng.integers(max(1, length - span + 1))), corpus.fbank.sample_frequency
        crop, origins = corpus.speech.crop(index, start, span), np.arange(start, start + span) % length
        if not (corpus.keeps_silence and corpus.may_hold_silence(crop[None])[0]):
            return crop, origins
        reach = NEARBY_SECONDS * rate
        while True:
            first = max(0, start - reach)
            stretch = corpus.speech.read(index, first, min(length, start + reach) - first)
            sound = np.concatenate([origins[:0], *(np.arange(*each) for each in sound_spans(stretch, rate))])
            if len(sound) >= span or len(stretch) == length:
                break
            reach *= 4
        if not len(sound):
            return crop, origins
        chosen = sound[(rng.integers(max(1, len(sound) - span + 1)) + np.arange(span)) % len(sound)]
        return stretch[chosen], first + chosen

    def _faces_at(self, index: int, places: np.ndarray) -> np.ndarray:
        speech = self.corpus.speech
        if not isinstance(speech, SpeechClips):
            return self.faces.at(index, places)
        spans = speech.ends.searchsorted(places := speech.starts[index] + places, "right")
        return self.faces.at(int(speech.owners[spans[0]]), speech.stops[spans] - (speech.ends[spans] - places))
