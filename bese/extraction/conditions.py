"""Harder copies of a test set. A model can do well on clean speech by recognising the microphone."""

import hashlib
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile
import torch

from bese.audio.read import stream_utterances
from bese.augment.channel import ChannelSampler
from bese.augment.corpus import Sources, open_distortions
from bese.augment.line import band_pass
from bese.augment.settings import AugmentSettings
from bese.augment.waveform import distort_one
from bese.datadirs.datadir import DataDir
from bese.datadirs.tables import refuse_same_folder, save_tables
from bese.features.options import FbankOptions
from bese.files import atomic_path, read_json, write_json
from bese.formats.pipes import wav_scp_entry
from bese.jobs.shards import digest, file_stamps
from bese.progress import track
from bese.trials.keys import match_keys
from bese.trials.lists import Trials, read_trials, write_trials

log = logging.getLogger(__name__)
RATE, TELEPHONE_RATE = 16000, 8000
UNSEEN_SEED = 1  # training generates its noise and rooms from 0
TELEPHONE_BAND = (300.0, 3600.0)  # it falls off from 3,400 Hz


@dataclass(frozen=True)
class Condition:
    seconds: tuple[float, float] | None  # drawn evenly on a log scale; None keeps the length
    degraded: float  # the share that gets a room, then noise at 0-15 dB or music at 5-15 dB
    both_sides: bool
    telephone: bool = False


CONDITIONS = {
    "short": Condition((2, 2), 0.0, both_sides=False),
    "degraded": Condition(None, 1.0, both_sides=False),
    "mixed": Condition((1, 8), 0.5, both_sides=True),
    "telephone": Condition(None, 0.0, both_sides=False, telephone=True),
}


def write_condition(name: str, sources: Sources, trials_path: Path | None, out: Path, both_sides: bool = False) -> None:
    """Every recording that the condition touches is written as WAV, cut and distorted by its id alone.

    Without trials, it touches all.
    """
    refuse_same_folder(out, sources.speech)
    condition, data = CONDITIONS[name], DataDir(sources.speech)
    if trials_path is None:
        trials, enrol, test = None, np.arange(len(data.ids)), np.arange(len(data.ids))
    else:
        trials = read_trials(trials_path)
        rows = match_keys(trials.keys, data.ids, trials_path, data.path)
        enrol, test = rows[trials.enrol], rows[trials.test]
    if both_sides or trials is None:
        condition = replace(condition, both_sides=True)
    noise, rirs = open_distortions(sources, FbankOptions(), "N+R" if condition.degraded else "none", UNSEEN_SEED)
    stamp = digest(
        [name, str(out.resolve()), data.utterances, file_stamps(each.entry for each in data.utterances), data.utt2spk]
        + [trials_path and file_stamps([str(trials_path.resolve())])]
        + [clips.summary() for clips in (noise, rirs) if clips is not None]
        + ["both sides"] * both_sides
        + [UNSEEN_SEED] * (noise is not None and None in (sources.noise, sources.rirs))
    )
    receipt = out / "condition.json"
    if receipt.exists() and read_json(receipt) == stamp:
        return
    for stale in (receipt, out / "trials"):
        stale.unlink(missing_ok=True)
    sampler = ChannelSampler(AugmentSettings(probability=condition.degraded), RATE, None, noise, rirs)
    changed = {data.ids[row] for row in (np.union1d(enrol, test) if condition.both_sides else test).tolist()}
    kept = set() if condition.both_sides else {data.ids[row] for row in enrol.tolist()}
    used = [each for each in data.utterances if each.id in changed or each.id in kept]
    tables: dict[str, dict[str, str]] = {"wav.scp": {}, "utt2dur": {}, "utt2spk": {}}
    for utterance, samples in track(stream_utterances(used, RATE, allow_pipes=sources.allow_pipes), name, len(used)):
        copies = {utterance.id: samples} if utterance.id in kept else {}
        if utterance.id in changed:
            copies[f"{utterance.id}-{name}"] = _apply(condition, sampler, utterance.id, samples)
        for key, copy in copies.items():
            whole = copy is samples and utterance.start == 0 and utterance.end is None
            telephone = condition.telephone and copy is not samples
            tables["wav.scp"][key] = utterance.entry if whole else _write_wav(out, key, copy, telephone)
            tables["utt2dur"][key] = f"{len(copy) / RATE:g}"
            tables["utt2spk"][key] = (data.utt2spk or {}).get(utterance.id, utterance.id)
    save_tables(out, tables)
    if trials is not None:
        keys = [f"{key}-{name}" for key in data.ids] + data.ids
        enrol_keys = enrol if condition.both_sides else enrol + len(data.ids)
        write_trials(out / "trials", Trials(keys, enrol_keys, test, trials.labels))
    write_json(receipt, stamp)
    log.info(f"{out}: {len(tables['wav.scp'])} utterances and {len(trials or ())} trials")


def _apply(condition: Condition, sampler: ChannelSampler, key: str, samples: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(list(hashlib.sha256(key.encode()).digest()[:8]))
    if condition.seconds is not None:
        length = round(RATE * np.exp(rng.uniform(*np.log(condition.seconds))))
        samples = samples[max(0, len(samples) - length) // 2 :][:length]
    if not len(samples):
        return samples
    samples = distort_one(samples, sampler, rng)
    if condition.telephone:
        samples = band_pass(torch.from_numpy(samples)[None], RATE, *torch.tensor(TELEPHONE_BAND))[0].numpy()
    return samples / max(1, np.abs(samples).max() / 0.99)


def _write_wav(out: Path, key: str, samples: np.ndarray, telephone: bool) -> str:
    path = out.resolve() / "audio" / f"{digest(key)}.wav"  # an id may hold anything, a file name may not
    with atomic_path(path) as partial, partial.open("wb") as file:
        if telephone:  # its band is already below half of the new rate
            soundfile.write(file, samples[:: RATE // TELEPHONE_RATE], TELEPHONE_RATE, "ULAW", format="WAV")
        else:
            soundfile.write(file, samples, RATE, "PCM_16", format="WAV")
    return wav_scp_entry(path)
