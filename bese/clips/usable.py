"""Which utterances a step over a whole data dir leaves out."""

from collections.abc import Iterable, Iterator

import numpy as np

from bese.audio.read import stream_utterances
from bese.clips.clips import ReadPolicy
from bese.errors import BeseError
from bese.formats.segments import Utterance
from bese.jobs.shards import LeaveOut


def usable_audio(
    utterances: Iterable[Utterance],
    sample_rate: int,
    shortest: int,
    policy: ReadPolicy,
    leave_out: LeaveOut,
    first_channel: bool = False,
    channel: int | None = None,
) -> Iterator[tuple[Utterance, np.ndarray]]:
    def on_error(utterance: Utterance, error: BeseError) -> None:
        if not policy.skip_bad:
            raise BeseError(f"{error}\nWith --skip-bad, such recordings are left out and listed.") from None
        leave_out(utterance, error)

    for utterance, samples in stream_utterances(
        utterances,
        sample_rate,
        allow_pipes=policy.allow_pipes,
        on_error=on_error,
        first_channel=first_channel,
        channel=channel,
    ):
        if len(samples) < shortest:
            leave_out(utterance, f"too short: {len(samples)} samples, where {shortest} are needed.")
        else:
            yield utterance, samples
