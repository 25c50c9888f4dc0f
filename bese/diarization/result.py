"""Who spoke when in one recording, and the files that say so."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bese.diarization.kinds import JSON_FORMAT, TURNS
from bese.embeddings.one import Embedding
from bese.files import write_lines
from bese.formats.rttm import Turn, rttm_lines
from bese.outputs import check_output

VERSION = 1


@dataclass(frozen=True, eq=False)
class Diarization:
    """Who spoke when in one recording.

    `turns` are `(start, end, speaker)`, in seconds and in order. `speakers` has an embedding for each label.
    `channels` has a speaker's channel, from 0, where each channel was heard by itself. `confidences` has the speakers
    whom a gallery named, each with a confidence from 0 to 1: the probability at even odds if the model is
    calibrated, and else the share of strangers who would score lower.
    """

    id: str
    seconds: float
    turns: list[Turn]
    speakers: dict[str, Embedding] = field(default_factory=dict, repr=False)
    channels: dict[str, int] = field(default_factory=dict)
    confidences: dict[str, float] = field(default_factory=dict)

    @property
    def talk_seconds(self) -> dict[str, float]:
        """How long each speaker talks, in order of their first turns."""
        seconds: dict[str, float] = {}
        for start, end, speaker in self.turns:
            seconds[speaker] = round(seconds.get(speaker, 0) + end - start, 3)
        return seconds

    def rename(self, names: Mapping[str, str]) -> "Diarization":
        """A copy in which the speakers in `names` have those names."""

        def renamed(table: dict[str, Any]) -> dict[str, Any]:
            return {names.get(speaker, speaker): value for speaker, value in table.items()}

        turns = [turn._replace(speaker=names.get(turn.speaker, turn.speaker)) for turn in self.turns]
        tables = {name: renamed(getattr(self, name)) for name in ("speakers", "channels", "confidences")}
        return replace(self, turns=turns, **tables)  # type: ignore[arg-type]

    def to_rttm(self) -> str:
        """The text of an RTTM file."""
        return "".join(f"{line}\n" for line in rttm_lines(self.id, self.turns, self.confidences))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, without the embeddings."""
        speakers = {
            name: {"seconds": seconds, "channel": self.channels.get(name), "confidence": self.confidences.get(name)}
            for name, seconds in self.talk_seconds.items()
        }
        turns = [turn._asdict() for turn in self.turns]
        return {"id": self.id, "seconds": self.seconds, "speakers": speakers, "turns": turns}

    def save(self, path: "str | os.PathLike[str]", *, force: bool = False) -> None:
        """As RTTM, or as JSON if the name ends in .json. Only with `force` does it replace another kind of file."""
        check_output(Path(path), TURNS, force=force)
        write_lines(Path(path), output_lines([self], Path(path).suffix.lower() == ".json"))


def output_lines(results: Iterable[Diarization], as_json: bool) -> Iterable[str]:
    if not as_json:
        return (line for each in results for line in rttm_lines(each.id, each.turns, each.confidences))
    content = {"format": JSON_FORMAT, "version": VERSION, "recordings": [each.to_dict() for each in results]}
    return [json.dumps(content, indent=2, ensure_ascii=False)]
