"""Any wav.scp entry as mono float32 samples in [-1, 1] at the rate asked for."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from bese.audio.bandwidth import OPENING_SECONDS, first_rate, upsampled_from
from bese.audio.channels import Mixer, check_channel
from bese.audio.damage import Undecodable
from bese.audio.resample import margin, ratio, resample_blocks
from bese.audio.sources import Source, open_entry, open_file, open_stream
from bese.audio.upsampled import upsample_again
from bese.errors import BeseError
from bese.formats.segments import Utterance

# Held at once: 0.9 GB at 16 kHz.
MAX_SECONDS = 4 * 3600
# How far a segment may end past its recording; the default of Kaldi's extract-segments.
MAX_OVERSHOOT = 0.5
REMEMBERED_OPENINGS = 1 << 16
# Training returns to a file for every crop.
_opening_rates: dict[tuple, int | None] = {}


def _mono(source: Source, first: int, last: int | None, mixer: Mixer) -> Iterator[np.ndarray]:
    channel = source.channel
    if (channel or 0) >= source.decoder.channels:
        raise BeseError(f"{source.name}: has no channel {(channel or 0) + 1}. Correct the -c option in wav.scp.")
    for block in source.decoder.blocks(first, last):
        if source.decoder.unbounded and not np.isfinite(block).all():
            raise Undecodable("holds NaN or infinite samples")
        yield mixer.mix(block) if channel is None else block[:, min(channel, block.shape[1] - 1)]


def _too_long(source: Source) -> BeseError:
    return BeseError(
        f"{source.name}: is longer than the limit of {MAX_SECONDS / 3600:g} hours for one utterance. "
        "Cut it up with a segments file."
    )


def _gather(source: Source, blocks: Iterator[np.ndarray], rate: int) -> np.ndarray:
    first, second = next(blocks, np.empty(0, np.float32)), next(blocks, None)
    if second is None:
        return np.ascontiguousarray(first)
    gathered = bytearray()  # grows in place, where concatenating would hold the recording twice
    for block in chain((first, second), blocks):
        gathered += block.tobytes()
        if len(gathered) > 4 * (MAX_SECONDS + 2) * rate:
            raise _too_long(source)
    return np.frombuffer(gathered, np.float32)


def _converted(source: Source, rate: int, start: float, end: float | None) -> np.ndarray:
    """The samples that cutting the whole converted recording would give, without decoding the rest."""
    native = source.decoder.rate
    stated = source.decoder.frames
    if stated is not None and min(stated / native, np.inf if end is None else end) - start > MAX_SECONDS:
        raise _too_long(source)
    # An entry that converts to a lower rate loses the upper band, and must lose it here too.
    narrowed = source.rate if source.rate and source.rate < min(native, rate) else None
    down, up = (native, rate) if narrowed else ratio(native, rate)
    reach = native if narrowed else margin(native, rate)
    begin, stop = round(start * rate), None if end is None else round(end * rate)
    first = max(begin // up * down - reach, 0)
    mixer = Mixer()
    blocks = _mono(source, first, None if stop is None else -(-stop // up) * down + reach, mixer)
    if narrowed:
        blocks = resample_blocks(blocks, native, narrowed)
    skipped = first // down * up
    samples = _gather(source, resample_blocks(blocks, narrowed or native, rate), rate)
    if (channel := mixer.better_channel(source.name)) is not None:
        del samples
        return _converted(source._replace(channel=channel), rate, start, end)
    samples = samples[begin - skipped : None if stop is None else stop - skipped]
    peak = max(samples.max(initial=0), -samples.min(initial=0))
    if not np.isfinite(peak):
        raise Undecodable("holds NaN or infinite samples")
    if peak > 1 and source.decoder.unbounded:
        samples /= peak
    elif peak > 1:  # lossy codecs and resampling overshoot a little
        samples.clip(-1, 1, out=samples)
    return samples


def _rate_of_opening(source: Source, rate: int, stored_rate: int) -> int | None:
    def measure() -> int | None:
        try:
            return first_rate(_converted(source, rate, 0.0, min(OPENING_SECONDS, MAX_SECONDS)), rate, stored_rate)
        except Undecodable:  # the damage may lie outside the stretch that was asked for
            return None

    try:
        status = os.stat(source.name)
    except (OSError, ValueError):  # a pipe, or a place in an ark
        return measure()
    key = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, source.channel, rate, stored_rate)
    if len(_opening_rates) > REMEMBERED_OPENINGS:
        _opening_rates.clear()
    found = _opening_rates.get(key, 0)
    _opening_rates[key] = found = measure() if found == 0 else found
    return found


def _decode(source: Source, rate: int, start: float, end: float | None) -> np.ndarray:
    """As ``_converted``, and audio that somebody upsampled comes out as it would from a file at its first rate."""
    samples, whole = _converted(source, rate, start, end), not start and end is None
    stored_rate = min(source.decoder.rate, source.rate or source.decoder.rate)
    of_opening = None if whole else partial(_rate_of_opening, source, rate, stored_rate)
    if not len(samples) or not (low_rate := upsampled_from(samples, rate, stored_rate, of_opening)):
        return samples
    begin, count, first = round(start * rate), len(samples), 0
    if not whole:  # again, with what the two filters reach
        (period, _), reach = ratio(rate, low_rate), 2 * margin(rate, low_rate)
        first = max(begin // period * period - reach, 0)
        del samples
        samples = _converted(source, rate, first / rate, (begin + count + reach) / rate)
    upsample_again(samples, low_rate, rate)
    return samples[begin - first : begin - first + count]


def check_segment(name: str, start: float, end: float | None, seconds: float) -> None:
    """Refuse a segment that does not lie in a recording ending at ``seconds``."""
    if 0 < start >= seconds or (end is not None and end > seconds + MAX_OVERSHOOT):
        until = "its end" if end is None else f"{end:g} s"
        raise BeseError(
            f"{name}: the segment from {start:g} s to {until} runs past the end of the recording. "
            "Correct the times in segments, or check that the file is whole."
        )


def read_audio(
    entry: str, sample_rate: int, start: float = 0.0, end: float | None = None, *, allow_pipes: bool = True
) -> np.ndarray:
    with open_entry(entry, allow_pipes) as source:
        samples = _decode(source, sample_rate, start, end)
    check_segment(source.name, start, end, start + len(samples) / sample_rate)
    return samples


def _whole(source: Source, sample_rate: int, channel: int | None) -> np.ndarray:
    check_channel(source.name, channel, source.decoder.channels)
    return _decode(source._replace(channel=channel), sample_rate, 0.0, None)


def read_file(path: Path | str, sample_rate: int, channel: int | None = None) -> np.ndarray:
    """``path`` is only ever a file name, whatever it looks like."""
    with open_file(str(path)) as source:
        return _whole(source, sample_rate, channel)


def read_stream(file: IO[bytes], name: str, sample_rate: int, channel: int | None = None) -> np.ndarray:
    with open_stream(file, name) as source:
        return _whole(source, sample_rate, channel)


def audio_seconds(entry: str, *, allow_pipes: bool = True) -> float:
    with open_entry(entry, allow_pipes) as source:
        return source.decoder.length() / source.decoder.rate


def _spans(utterances: list[Utterance]) -> Iterator[list[Utterance]]:
    """One recording's utterances, in runs short enough to be held at once."""
    run: list[Utterance] = []
    for utterance in sorted(utterances, key=lambda utterance: utterance.start):
        if run and (utterance.end or utterance.start) - run[0].start > MAX_SECONDS:
            yield run
            run = []
        run.append(utterance)
    yield run


def stream_utterances(
    utterances: Iterable[Utterance],
    sample_rate: int,
    *,
    allow_pipes: bool = True,
    on_error: Callable[[Utterance, BeseError], object] | None = None,
    first_channel: bool = False,
    channel: int | None = None,
) -> Iterator[tuple[Utterance, np.ndarray]]:
    """Decode each recording once, so the order is by recording. Errors name the utterance.

    ``channel`` counts from 0, and gives way to one that the entry chooses.
    """
    channel = 0 if first_channel else channel

    def fail(utterance: Utterance, cause: BeseError) -> None:
        error = BeseError(f"utterance {utterance.id}: {cause}")
        if on_error is None:
            raise error from None
        on_error(utterance, error)

    recordings: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        recordings.setdefault(utterance.entry, []).append(utterance)
    for run in chain.from_iterable(map(_spans, recordings.values())):
        ends = [utterance.end for utterance in run if utterance.end is not None]
        origin = round(run[0].start * sample_rate)
        try:
            with open_entry(run[0].entry, allow_pipes) as source:
                end = max(ends) if len(ends) == len(run) else None
                if source.channel is None:
                    check_channel(source.name, channel, source.decoder.channels)
                    source = source._replace(channel=channel)
                samples = _decode(source, sample_rate, run[0].start, end)
        except BeseError as error:
            for utterance in run:
                fail(utterance, error)
            continue
        seconds = (origin + len(samples)) / sample_rate if len(samples) else 0.0
        for utterance in run:
            try:
                check_segment(source.name, utterance.start, utterance.end, seconds)
            except BeseError as error:
                fail(utterance, error)
                continue
            stop = None if utterance.end is None else round(utterance.end * sample_rate) - origin
            cut = samples[round(utterance.start * sample_rate) - origin : stop]
            # A view would keep the whole recording alive for as long as the caller keeps one segment.
            yield utterance, cut.copy() if len(run) > 1 else cut
        samples = cut = np.empty(0, np.float32)  # free this recording before decoding the next
