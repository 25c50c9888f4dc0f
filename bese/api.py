"""The public Python interface. Each method hands over to one task, which it imports late for a quick start."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bese import plugins, starter
from bese.adaptation.adapt import DEFAULT_HOURS
from bese.audio.inputs import several
from bese.embeddings.one import Embedding
from bese.errors import BeseError
from bese.model.loading import open_model, save_model, wrap_callable
from bese.model.pipeline import Pipeline
from bese.outputs import MODEL, check_output
from bese.tasks import verify
from bese.tasks.sources import Reading, embedding_of, embeddings_of, is_path
from bese.tasks.verify import Comparison

if TYPE_CHECKING:
    from bese.diarization.result import Diarization
    from bese.tasks.cluster import Grouping
    from bese.tasks.gallery import Gallery

log = logging.getLogger(__name__)
Audio: TypeAlias = Any  # a path, an open file, a file's bytes, an array, or an array paired with its rate
Recordings: TypeAlias = Any  # a list or dict of audio or embeddings; or a folder, a data dir or an embedding dir
PathLike: TypeAlias = str | os.PathLike[str]
Conf: TypeAlias = PathLike | Mapping[str, Any]


class Model:
    """A speaker model, from `bese.load` or `bese.train`. It never changes: `adapt` and `calibrate` return a new one."""

    fingerprint: str
    sample_rate: int
    dim: int
    calibrated: bool

    def __init__(self, pipeline: Pipeline) -> None:
        pipeline.need_audio()
        self._pipeline = pipeline
        self.fingerprint = pipeline.fingerprint
        self.sample_rate = pipeline.sample_rate
        self.dim = pipeline.encoder.dim
        self.calibrated = pipeline.calibration is not None

    def embed(self, audio: Audio, sample_rate: int | None = None, *, channel: int | None = None) -> Embedding:
        """One recording: a file, or samples at `sample_rate`. Without a `channel` (from 0), all are averaged.

        >>> model.embed("a.wav").uncertainty
        """
        return embedding_of(audio, self._pipeline, Reading(sample_rate, channel))

    def embed_many(
        self, recordings: Recordings, sample_rate: int | None = None, *, channel: int | None = None
    ) -> list[Embedding]:
        """An embedding for each recording: in a list's order, or by `id` for a folder or a data dir.

        >>> {voice.id: voice.problem for voice in model.embed_many("calls/")}
        """
        if is_path(recordings) and Path(recordings).is_dir():
            return list(embeddings_of(recordings, self._pipeline, Reading(sample_rate, channel)))
        return [self.embed(audio, sample_rate, channel=channel) for audio in several(recordings)]

    def enrol(self, recordings: Recordings, sample_rate: int | None = None, *, channel: int | None = None) -> Embedding:
        """One speaker from several recordings or embeddings, as the product of their Gaussians.

        >>> model.enrol(["monday.wav", "tuesday.wav"]).save("ada.json")
        """
        return verify.enrol(self._pipeline, self.embed_many(recordings, sample_rate, channel=channel))

    def compare(
        self,
        a: Audio | Embedding,
        b: Audio | Embedding,
        sample_rate: int | None = None,
        *,
        p_target: float = 0.5,
        false_accepts: float | None = None,
        threshold: float | None = None,
        channel: int | None = None,
    ) -> Comparison:
        """Are two recordings or embeddings of one speaker? `p_target` is how likely that is before listening.

        `false_accepts`, the share of strangers to accept, or `threshold`, a score, overrides the model's threshold.

        >>> model.compare("a.wav", "b.wav").same_speaker
        """
        a, b = (self.embed(side, sample_rate, channel=channel) for side in (a, b))
        return verify.compare(self._pipeline, a, b, p_target, false_accepts, threshold)

    def score(
        self,
        recordings: Recordings,
        trials: Any = None,
        sample_rate: int | None = None,
        *,
        method: str | None = None,
        calibrated: bool = False,
        channel: int | None = None,
    ) -> np.ndarray:
        """A score for each trial or, without `trials`, the matrix of all pairs in the order of `embed_many`.

        `trials` is a trial list's file, or pairs of ids or of places in `recordings`. `method` is cosine, mls or
        euclidean, and by default the one that `compare` uses. `calibrated` gives log-likelihood ratios.

        >>> model.score("data/test", "data/test/trials")
        >>> model.score(["a.wav", "b.wav", "c.wav"], [(0, 1), (0, 2)])
        """
        from bese.tasks import score

        reading = Reading(sample_rate, channel)
        return score.score_recordings(self._pipeline, recordings, trials, method, calibrated, reading)

    def diarize(
        self,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        speakers: int | None = None,
        min_speakers: int | None = None,
        max_speakers: int | None = None,
        gallery: Gallery | None = None,
        channel: int | None = None,
    ) -> Diarization:
        """Who spoke when in one recording. The number of `speakers` need not be known. A `gallery` names its people.

        >>> for start, end, speaker in model.diarize("meeting.wav").turns:
        ...     print(start, end, speaker)
        """
        from bese.tasks import diarize, naming

        count = diarize.Count.of(speakers, min_speakers, max_speakers)
        return naming.diarize_one_named(self._pipeline, audio, count, gallery, Reading(sample_rate, channel))

    def diarize_many(
        self,
        recordings: Recordings,
        sample_rate: int | None = None,
        *,
        speakers: int | None = None,
        min_speakers: int | None = None,
        max_speakers: int | None = None,
        gallery: Gallery | None = None,
        link: bool = False,
        channel: int | None = None,
    ) -> list[Diarization]:
        """As `diarize`, for each recording. With `link`, a voice has one label in all of them.

        >>> {each.id: each.talk_seconds for each in model.diarize_many("calls/", link=True)}
        """
        from bese.tasks import diarize, naming

        count = diarize.Count.of(speakers, min_speakers, max_speakers)
        return naming.diarize_many(self._pipeline, recordings, count, gallery, link, Reading(sample_rate, channel))

    def adapt(
        self,
        recordings: Recordings,
        sample_rate: int | None = None,
        *,
        hours: float = DEFAULT_HOURS,
        false_accepts: float = 0.01,
        diarize: bool = False,
        join: Sequence[Model] = (),
    ) -> Model:
        """A new model, fitted to at most `hours` of unlabelled audio. It accepts `false_accepts` of strangers.

        `diarize` first parts the speakers of conversations. The models in `join` become parts of the new one.

        >>> model.adapt("calls/").save("adapted.pt")
        """
        from bese.tasks import adapt

        if not isinstance(join, Sequence) or not all(isinstance(each, Model) for each in join):
            raise BeseError(f"join is {join!r}. Give a list of models from bese.load.")
        model = self._pipeline.joined_with([each._pipeline for each in join])
        adapted, summary = adapt.adapt(model, recordings, hours, Reading(sample_rate), false_accepts, diarize)
        log.info(summary.describe())
        return Model(adapted)

    def calibrate(
        self,
        recordings: Recordings,
        trials: Any = None,
        sample_rate: int | None = None,
        *,
        speakers: Sequence[Any] | None = None,
        method: str | None = None,
        score_only: bool = False,
        false_accepts: float | None = None,
    ) -> Model:
        """A new model that gives likelihood ratios and decisions, fitted to labelled recordings.

        `trials` is as for `score`, with a label third. Without it, pairs are drawn by speaker: one of `speakers` for
        each recording, or else a folder's subfolders or a data dir's utt2spk. `score_only` leaves out duration and
        uncertainty. With `false_accepts`, it decides so as to accept that share of strangers.

        >>> model = model.calibrate("data/dev", "data/dev/trials")
        """
        from bese.tasks import calibrate

        settings = method, score_only, Reading(sample_rate), false_accepts
        return Model(calibrate.calibrate(self._pipeline, recordings, trials, speakers, *settings))

    def cluster(
        self,
        recordings: Recordings,
        sample_rate: int | None = None,
        *,
        speakers: int | None = None,
        false_accepts: float | None = None,
        threshold: float | None = None,
        channel: int | None = None,
    ) -> Grouping:
        """Group recordings by speaker. It needs no count, as the model's threshold says who is one speaker.

        Or give one of these: the exact number of `speakers`, a rate of `false_accepts`, or a cosine as `threshold`.

        >>> model.cluster("calls/").utt2spk
        """
        from bese.tasks import cluster

        reading = Reading(sample_rate, channel)
        return cluster.cluster(self._pipeline, recordings, speakers, threshold, false_accepts, reading)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """To a file, or as the final.pt of a folder. Only with `force` does it replace a file that is no model.

        >>> model.save("mine.pt")
        """
        check_output(Path(path), MODEL, force=force)
        save_model(self._pipeline, MODEL.place(Path(path)))


def load(
    path: PathLike | Callable[[Any], Any] | None = None,
    device: str = "cpu",
    *,
    family: str | None = None,
    sample_rate: int | None = None,
    features: Mapping[str, Any] | None = None,
    encoder: Callable[[Any], Any] | None = None,
    imports: str | Sequence[str] | None = None,
) -> Model:
    """Open a model file or its folder, an ONNX file, a model on the hub, or a torch module or other callable.

    With no `path`, it is the starter model that comes with BESE. `hf://OWNER/REPO[/FILE][@REVISION]` and the names in
    `bese models` are fetched. `device` is cpu, cuda, cuda:N or auto. `family`, `sample_rate` and `features`, such as
    `{"window_ms": 20}`, say what another toolkit's encoder takes. `encoder` gives a model file back the callable that
    it could not hold. `imports` names the module of your own that holds its encoder's class.

    >>> model = bese.load("exp/laptop/laptop_back/final.pt")
    """
    plugins.allow_imports(imports)
    if callable(path):
        return Model(wrap_callable(path, family, sample_rate, features).on(device))
    path = starter.FILE if path is None else Path(path)
    return Model(open_model(path, family, sample_rate, encoder, features).on(device))


def metrics(
    scores: Any, labels: Any, p_target: float | Iterable[float] = 0.05, *, false_accepts: float | None = None
) -> dict[str, Any]:
    """EER in percent, minDCF and Cllr, under the keys of `bese metrics --json`. A label is true for one speaker.

    `false_accepts` adds `at_false_accepts`: the threshold that accepts that share of strangers, and the misses there.

    >>> bese.metrics([2.1, 0.3, -1.0], [1, 0, 0])["eer"]
    """
    from bese.tasks import measure

    priors = list(p_target) if isinstance(p_target, Iterable) else [p_target]
    return measure.measure_arrays(scores, labels, priors, false_accepts)


def train(
    data: Recordings,
    folder: PathLike,
    conf: Conf = "laptop",
    *,
    back_conf: Conf | None = "laptop_back",
    pseudo_conf: Conf | None = None,
    init: PathLike | None = None,
    noise: Recordings = None,
    rirs: Recordings = None,
    valid: PathLike | None = None,
    sample_rate: int | None = None,
    device: str = "auto",
    skip_bad: bool = False,
) -> Model:
    """Train a model on unlabelled speech, keeping the work in `folder`. After an interruption, the same call resumes.

    `data` is a data dir, a pack, a folder of audio, or a list of files or of arrays at `sample_rate`. So are `noise`
    and `rirs`, which are generated if they are not given. `valid` is a data dir with trials, to log an EER on.
    A conf is a name, a path, or a dict that may have a `base`. `conf` is the front end's. `pseudo_conf` adds the
    pseudo-label loop, and `back_conf=None` leaves out the back end. `init` is a model to start from.

    >>> model = bese.train("recordings/", "exp/mine", {"base": "laptop", "train": {"steps": 4000}})
    """
    from bese.tasks.train import train as task  # it imports torch

    stages: dict[str, Any] = {"back_conf": back_conf, "pseudo_conf": pseudo_conf, "init": init, "valid": valid}
    audio = {"noise": noise, "rirs": rirs, "sample_rate": sample_rate, "skip_bad": skip_bad}
    return load(task(data, folder, conf, device=device, **stages, **audio), device)
