"""Conversations made from recordings of one speaker each, with the true turns."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, lfilter, oaconvolve, resample_poly, sosfilt

from bese.audio.read import read_audio
from bese.audio.spans import spans_of
from bese.corpora.folder import list_folder
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.files import atomic_path, write_lines
from bese.formats.rttm import Turn, rttm_lines
from bese.formats.segments import Utterance
from bese.outputs import check_output, marked_folder

RATE, FRAME = 16_000, 160
# The pauses inside a turn are shortened to this, so that the whole turn counts as speech.
LONGEST_PAUSE_FRAMES = 25
SHORTEST_TURN, USUAL_TURN, LONGEST_TURN = 0.5, 3.0, 20.0
FEWEST_SECONDS_EACH = 6.0
MOST_READS = 200  # for one turn
OVERLAPPED_SHARE, TELEPHONE_SHARE = 0.15, 0.25
MARK = ".simulated"
SIMULATION = marked_folder("a simulation", ("audio/*.wav", "rttm/*.rttm"), [MARK])


def _levels(samples: np.ndarray) -> np.ndarray:
    """In dB, for each frame."""
    return 10 * np.log10(samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME).var(1) + 1e-10)


def _without_long_pauses(samples: np.ndarray) -> np.ndarray:
    """By level alone, so that the truth owes nothing to the detector that is tested against it."""
    levels = _levels(samples)
    if not len(levels):
        return samples[:0]
    floor, peak = np.percentile(levels, [5, 95])
    loud = levels > min(max(peak - 30, floor + 8), peak - 10)
    kept = np.ones(len(levels), bool)
    for start, stop in spans_of(~loud):
        kept[start + LONGEST_PAUSE_FRAMES // 2 * (start > 0) : max(stop - LONGEST_PAUSE_FRAMES // 2, 0)] = False
    speech = samples[: len(kept) * FRAME][kept.repeat(FRAME)]
    return speech / (speech.std() + 1e-10)


class Talker:
    """Reads on through one speaker's recordings, and starts again when they run out."""

    def __init__(self, utterances: Sequence[Utterance], first: int = 0) -> None:
        self._next, self._held = cycle([*utterances[first:], *utterances[:first]]), np.empty(0, np.float32)

    def say(self, seconds: float) -> np.ndarray:
        """Ends at the quietest moment of the next fifth of a second, which is seldom inside a word."""
        least, slack = round(seconds * RATE), RATE // 5
        for read in range(MOST_READS + 1):
            if len(self._held) >= least + slack:
                break
            each = next(self._next)
            if read == MOST_READS:
                raise BeseError(f"{each.id}: its speaker has next to no speech. Leave them out.")
            self._held = np.append(self._held, _without_long_pauses(read_audio(each.entry, RATE, each.start, each.end)))
        said, self._held = np.split(self._held, [least + FRAME * _levels(self._held[least : least + slack]).argmin()])
        return said


def _turn_lengths(seconds: float, random: np.random.Generator) -> Iterator[float]:
    while seconds >= SHORTEST_TURN:
        length = min(float(np.clip(USUAL_TURN * random.lognormal(0, 0.9), SHORTEST_TURN, LONGEST_TURN)), seconds)
        seconds -= length
        yield length


def unequal_shares(count: int, seconds: float, random: np.random.Generator) -> np.ndarray:
    """Seconds of speech for each speaker."""
    return FEWEST_SECONDS_EACH + max(seconds - count * FEWEST_SECONDS_EACH, 0) * random.dirichlet(np.full(count, 0.7))


def converse(
    talkers: Mapping[str, Talker], seconds: Sequence[float], random: np.random.Generator
) -> tuple[np.ndarray, list[Turn]]:
    """Each talker speaks for their ``seconds``, in turns of random length and order."""
    plan = [(name, each) for name, own in zip(talkers, seconds, strict=True) for each in _turn_lengths(own, random)]
    turns, pieces, at = list[Turn](), [], RATE // 2
    for index in random.permutation(len(plan)):
        name, length = plan[index]
        said = talkers[name].say(length) * 10 ** (random.uniform(-3, 3) / 20)
        if turns and turns[-1].speaker == name:
            at += round(RATE * random.uniform(0.3, 1.2))
        elif turns:
            at += round(
                RATE * (-random.uniform(0, 0.4) if random.random() < OVERLAPPED_SHARE else random.exponential(0.4))
            )
        pieces.append((at, said))
        turns.append(Turn(at / RATE, (at + len(said)) / RATE, name))
        at += len(said)
    mixed = np.zeros(at + RATE // 2, np.float32)
    for start, said in pieces:
        mixed[start : start + len(said)] += said
    return mixed, turns


def in_one_room(samples: np.ndarray, rooms: Sequence[Path], random: np.random.Generator) -> np.ndarray:
    """One response, one steady noise 15-30 dB down, and one microphone or telephone line for everybody."""
    if rooms:
        response = read_audio(str(rooms[int(random.integers(len(rooms)))]), RATE)
        onset = np.argmax(np.abs(response) >= 0.1 * np.abs(response).max())
        samples = oaconvolve(samples, response[onset:])[: len(samples)]
    noise = lfilter([1], [1, -random.uniform(0.5, 0.98)], random.standard_normal(len(samples), np.float32))
    samples = samples / samples.std() + noise / noise.std() * 10 ** (-random.uniform(15, 30) / 20)
    if random.random() < TELEPHONE_SHARE:
        narrow = sosfilt(butter(4, [300, 3400], "bandpass", fs=RATE, output="sos"), samples)
        samples = resample_poly(narrow[::2], 2, 1)[: len(samples)]
    else:
        band = [random.uniform(50, 200), random.uniform(5000, 7800)]
        samples = sosfilt(butter(2, band, "bandpass", fs=RATE, output="sos"), samples)
    return (0.7 * samples / np.abs(samples).max()).astype(np.float32)


def write_conversation(out: Path, name: str, samples: np.ndarray, turns: list[Turn]) -> None:
    """In VoxConverse's layout: a folder of audio, and one of RTTM files."""
    with atomic_path(out / "audio" / f"{name}.wav") as partial:
        soundfile.write(partial, samples, RATE, "PCM_16", format="WAV")
    write_lines(out / "rttm" / f"{name}.rttm", rttm_lines(name, turns))


def voices_in(source: Path) -> dict[str, list[Utterance]]:
    """Each speaker's utterances in order, from a data dir or a folder with a subfolder for each speaker."""
    if (source / "wav.scp").exists():
        data = DataDir(source)
        utterances, speakers = data.utterances, data.utt2spk or {}
    else:
        listing = list_folder(source)
        utterances, speakers = listing.utterances, listing.speakers
    voices: dict[str, list[Utterance]] = {}
    for utterance in sorted(utterances):
        voices.setdefault(speakers.get(utterance.id, utterance.id), []).append(utterance)
    return voices


def simulate(
    voices: Mapping[str, Sequence[Utterance]],
    rooms: Sequence[Path],
    out: Path,
    count: int,
    speakers: Sequence[int] = range(1, 9),
    seconds_each: float = 20.0,
    seed: int = 0,
) -> None:
    """Takes each number of ``speakers`` in turn. The speech lasts about ``seconds_each`` times one more than that."""
    if max(speakers) > len(voices):
        raise BeseError(f"A conversation of {max(speakers)} needs as many speakers, and there are {len(voices)}.")
    check_output(out, SIMULATION)
    for earlier in [file for pattern in SIMULATION.files for file in out.glob(pattern)]:
        earlier.unlink()
    write_lines(out / MARK, ["These conversations are simulated."])
    for number, size in zip(range(count), cycle(speakers), strict=False):
        random = np.random.default_rng([seed, number])
        names = random.choice(sorted(voices), size, replace=False).tolist()
        talkers = {name: Talker(voices[name], int(random.integers(len(voices[name])))) for name in names}
        shares = unequal_shares(size, (size + 1) * seconds_each * random.uniform(0.6, 1.4), random)
        samples, turns = converse(talkers, shares.tolist(), random)
        write_conversation(out, f"talk{number:03}", in_one_room(samples, rooms, random), turns)
