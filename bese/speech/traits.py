"""Cheap measures of what sets a recording apart from plain speech. Cautions go by them."""

import numpy as np

from bese.audio.bandwidth import is_narrow_band
from bese.audio.channels import latest_channel_powers

NARROW_BAND, CLIPPED, MUSIC, TWO_VOICES = "narrow-band", "clipped", "music", "two-voices"
Traits = tuple[str, ...]
MOST_SECONDS = 10
CLIPPED_ABOVE = 0.02
# A slow speaker holds many pitches too, so it takes more of them unless an accompaniment fills every pause.
HELD_ALONE, HELD_WITHOUT_PAUSES, WITHOUT_PAUSES = 0.75, 0.45, 0.98
# A channel has a turn of its own where it is this many times as strong as the others, and as its own quiet moments.
OVER_OTHERS, OVER_OWN_QUIET = 3.0, 10.0
FAINTEST_TURN, LEAST_TURNS_SHARE = 0.003, 0.08
# Codecs and resampling ripple a clipped top, so it is sought as a band below the highest samples.
TOP_QUANTILE, TOP_BAND = 0.999, 0.85
WINDOW_SECONDS, HOP_SECONDS, NOTE_HOPS = 0.064, 0.04, 4
HARMONICS_HERTZ, ENVELOPE_BINS = (100, 2500), 9
SAME_NOTE_CORRELATION = 0.35


def traits_of(speech: np.ndarray, rate: int) -> Traits:
    middle = speech[max(0, len(speech) - MOST_SECONDS * rate) // 2 :][: MOST_SECONDS * rate]
    found = {
        NARROW_BAND: is_narrow_band(middle, rate),
        CLIPPED: clipped_share(middle) > CLIPPED_ABOVE,
        MUSIC: is_music(middle, rate),
    }
    return tuple(name for name, holds in found.items() if holds)


def mixing_traits() -> Traits:
    """Of the recording that was read last."""
    powers = latest_channel_powers()
    return (TWO_VOICES,) if powers is not None and take_turns(powers) else ()


def take_turns(powers: np.ndarray) -> bool:
    """From [pieces, channels]. One voice keeps its balance between the channels, and hiss or hum has no turns."""
    ranked = np.sort(powers, axis=1)
    loud = ranked[:, -1] > FAINTEST_TURN * np.quantile(ranked[:, -1], 0.95)
    leads = (powers > OVER_OTHERS * ranked[:, -2:-1]) & (powers > OVER_OWN_QUIET * np.quantile(powers, 0.1, axis=0))
    return bool((leads[loud].sum(axis=0) >= max(2, LEAST_TURNS_SHARE * loud.sum())).sum() >= 2)


def clipped_share(samples: np.ndarray) -> float:
    """The share of samples at the top of their range, whatever its level. It is about 0.003 in plain speech."""
    sizes = np.abs(samples - samples.mean())
    at = int(TOP_QUANTILE * (len(sizes) - 1))
    return float(np.mean(sizes > TOP_BAND * np.partition(sizes, at)[at]))


def is_music(samples: np.ndarray, rate: int) -> bool:
    """By the share of the loud frames whose harmonics stay in place, as a note's do. A speaker's pitch glides."""
    size, hop = round(WINDOW_SECONDS * rate), round(HOP_SECONDS * rate)
    if len(samples) < size + 2 * NOTE_HOPS * hop:
        return False
    frames = np.lib.stride_tricks.sliding_window_view(samples, size)[::hop] * np.hanning(size).astype(np.float32)
    low, high = (round(hertz * WINDOW_SECONDS) for hertz in HARMONICS_HERTZ)
    spectra = np.abs(np.fft.rfft(frames)[:, low:high])
    levels = np.square(spectra).sum(axis=1)
    # The floor hides hum and other faint tones behind the voice.
    logs = np.log(spectra + 0.02 * spectra.max(axis=1, keepdims=True) + 1e-12)
    sums = np.pad(logs, ((0, 0), (ENVELOPE_BINS // 2 + 1, ENVELOPE_BINS // 2)), "edge").cumsum(axis=1)
    ripples = logs - (sums[:, ENVELOPE_BINS:] - sums[:, :-ENVELOPE_BINS]) / ENVELOPE_BINS
    ripples /= np.linalg.norm(ripples, axis=1, keepdims=True) + 1e-12
    held = np.einsum("td,td->t", ripples[:-NOTE_HOPS], ripples[NOTE_HOPS:]) > SAME_NOTE_CORRELATION
    loud = levels[:-NOTE_HOPS] >= 0.03 * np.quantile(levels, 0.9)
    return bool(
        loud.any() and held[loud].mean() > (HELD_WITHOUT_PAUSES if loud.mean() > WITHOUT_PAUSES else HELD_ALONE)
    )
