"""The audio that both sides of the benchmark read, as 16-bit WAV in the layout that sslsv needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from bese.audio.read import stream_utterances
from bese.augment.synthetic import generated_noises, simulated_rooms
from bese.cli.main import main
from bese.datadirs.datadir import DataDir, evenly_spaced
from bese.files import write_lines
from bese.formats.segments import Utterance
from bese.formats.text import read_table

Work = Callable[[], float]  # does one round, and returns how many pairs or seconds of audio that was
RATE = 16000
UTTERANCES, BATCH, CROP_SECONDS = 256, 64, 1.8
LEARNING_UTTERANCES, LEARNING_BATCH = 1024, 48
NOISE_SECONDS = 5  # sslsv cuts MUSAN into pieces this long


def _read(utterances: list[Utterance], count: int) -> Iterable[np.ndarray]:
    return (samples for _, samples in stream_utterances(evenly_spaced(utterances, count), RATE))


@dataclass
class Workload:
    root: Path
    peer_dir: Path

    def speech(self) -> list[Path]:
        return sorted(self.root.glob("speech/*.wav"))

    def lay_out(self, data: Path, utterances: int = UTTERANCES) -> None:
        """What the recipe's data folder lacks is made up as in training: babble from speech, the rest generated."""
        speech, noise, rirs = DataDir(data / "train").utterances, data / "noise", data / "rirs"
        self._copy("speech", {"speech": _read(speech, utterances)})
        rooms = _read(DataDir(rirs).utterances, 300) if rirs.is_dir() else simulated_rooms(RATE).clips
        self._copy("rirs", {"simulated_rirs/all/all": rooms})
        kinds = dict.fromkeys(("noise", "music"), generated_noises(RATE).clips) | {"speech": _read(speech, 200)}
        if noise.is_dir():
            categories, clips = read_table(noise / "utt2category"), DataDir(noise).utterances
            for kind in kinds.keys() & categories.values():
                kinds[kind] = _read([each for each in clips if categories[each.id] == kind], 200)
        self._copy("noise", {f"musan_split/{kind}/all": each for kind, each in kinds.items()})

    def _copy(self, name: str, folders: dict[str, Iterable[np.ndarray]]) -> None:
        paths = []
        for folder, recordings in folders.items():
            (self.root / folder).mkdir(parents=True)
            for samples in recordings:
                paths.append(self.root / folder / f"{len(paths):04}.wav")
                soundfile.write(paths[-1], samples[: NOISE_SECONDS * RATE] if name == "noise" else samples, RATE)
        data = self.root / "data" / name
        write_lines(data / "wav.scp", (f"{path.stem} {path}" for path in paths))
        if name == "noise":
            write_lines(data / "utt2category", (f"{path.stem} {path.parts[-3]}" for path in paths))
        main(["pack", str(data), str(self.root / "packs" / name), *["--rirs"] * (name == "rirs")])
