"""A Kaldi data dir, read lazily and never written to."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from bese.errors import BeseError, examples
from bese.formats.locations import read_resolved
from bese.formats.segments import Segment, Utterance, parse_seconds, parse_segment
from bese.formats.text import read_table

Item = TypeVar("Item")
SHORTEST_SECONDS = 0.1  # anything shorter is left out of training and extraction


class DataDir:
    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if not self.path.is_dir():
            cure = "Give the folder that holds it." if self.path.exists() else "Check the path, or run stage 1 first."
            raise BeseError(f"{self.path}: not a folder, so not a data dir. {cure}")
        self.has_audio = (self.path / "wav.scp").exists()
        self.has_features = (self.path / "feats.scp").exists()
        if not (self.has_audio or self.has_features):
            raise BeseError(
                f"{self.path}: has neither wav.scp nor feats.scp, so it is empty or not a data dir. "
                "`bese prepare folder AUDIO_DIR DATA_DIR` makes one from a folder of audio."
            )

    def _filled(self, name: str, table: dict[str, str]) -> dict[str, str]:
        if not table:
            raise BeseError(f"{self.path / name}: is empty, so there are no utterances. Prepare the data dir again.")
        return table

    @cached_property
    def ids(self) -> list[str]:
        return [utterance.id for utterance in self.utterances] if self.has_audio else list(self.features)

    @cached_property
    def utterances(self) -> list[Utterance]:
        if not self.has_audio:
            raise BeseError(f"{self.path}: has only features, and this step needs audio. Add a wav.scp.")
        entries = self._filled("wav.scp", read_resolved(self.path / "wav.scp"))
        if self._segments is None:
            return [Utterance(key, entries[key]) for key in sorted(entries)]
        if unknown := sorted({segment.recording for segment in self._segments.values()} - entries.keys()):
            raise BeseError(
                f"{self.path / 'segments'}: names recordings that wav.scp lacks: {examples(unknown)}. "
                "Add them, or drop their segments with `bese data fix`."
            )
        return [Utterance(key, entries[name], start, end) for key, (name, start, end) in self._segments.items()]

    @cached_property
    def _segments(self) -> dict[str, Segment] | None:
        path = self.path / "segments"
        if not path.exists():
            return None
        table = self._filled("segments", read_table(path))
        return {key: parse_segment(path, key, table[key]) for key in sorted(table)}

    @cached_property
    def features(self) -> dict[str, str]:
        if not self.has_features:
            return {}
        table = self._filled("feats.scp", read_resolved(self.path / "feats.scp"))
        return {key: table[key] for key in sorted(table)}

    @cached_property
    def vad(self) -> dict[str, str]:
        return read_resolved(self.path / "vad.scp") if (self.path / "vad.scp").exists() else {}

    @cached_property
    def durations(self) -> dict[str, float] | None:
        """Seconds of every utterance, or None unless all are known without reading audio."""
        path = self.path / "utt2dur"
        stated = read_table(path) if path.exists() else {}
        segments = self._segments or {}
        durations = {}
        for key in self.ids:
            segment = segments.get(key)
            if key in stated:
                durations[key] = parse_seconds(stated[key])
                if not durations[key] >= 0:
                    raise BeseError(
                        f"{path}: utterance {key} has {stated[key]!r}, not a number of seconds. "
                        "Correct it, or write the file again with `bese data durations`."
                    )
            elif segment and segment.end is not None:
                durations[key] = segment.end - segment.start
            else:
                return None
        return durations

    @cached_property
    def utt2spk(self) -> dict[str, str] | None:
        path = self.path / "utt2spk"
        if not path.exists():
            return None
        table = read_table(path)
        if unlabelled := [key for key in self.ids if key not in table]:
            raise BeseError(
                f"{path}: has no speaker for {examples(unlabelled)}. "
                "Add them, or drop these utterances with `bese data fix`."
            )
        names = _own_names(self.path)
        speakers = {speaker: names.get(speaker, speaker) for speaker in set(table.values())}
        if spaced := sorted(speaker for speaker in speakers if len(speaker.split()) > 1):
            raise BeseError(f"{path}: speaker {spaced[0]!r} holds a space. Each line is `utterance speaker`.")
        return {key: speakers[table[key]] for key in self.ids}


def _own_names(folder: Path) -> dict[str, str]:
    """Where speakers had to be renamed to satisfy Kaldi's sort order, each after its first utterance."""
    return read_table(folder / "spk2name") if (folder / "spk2name").exists() else {}


def known_speakers(utt2spk: Path) -> dict[str, str]:
    """The utterances that have a label. As in Kaldi, one that is its own speaker has none."""
    names, table = _own_names(utt2spk.parent), read_table(utt2spk, "utt2spk")
    return {key: speaker for key, speaker in table.items() if names.get(speaker, speaker) != key}


def evenly_spaced(items: Sequence[Item], count: int) -> list[Item]:
    """All of them when there are no more than ``count``."""
    count = min(count, len(items))
    return [items[place * len(items) // count] for place in range(count)]
