"""The audio that both sides of the benchmark read, as 16-bit WAV in the layout that sslsv needs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import soundfile

from bese.audio.read import stream_utterances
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


@dataclass
class Workload:
    root: Path
    peer_dir: Path

    def speech(self) -> list[Path]:
        return sorted(self.root.glob("speech/*.wav"))

    def lay_out(self, speech: DataDir, noise: DataDir, rirs: DataDir, utterances: int = UTTERANCES) -> None:
        categories = read_table(noise.path / "utt2category")
        self._copy("speech", {"speech": evenly_spaced(speech.utterances, utterances)})
        self._copy("rirs", {"simulated_rirs/all/all": evenly_spaced(rirs.utterances, 300)})
        kinds = {
            kind: [each for each in noise.utterances if categories[each.id] == kind] or speech.utterances
            for kind in ("noise", "music", "speech")
        }
        self._copy("noise", {f"musan_split/{kind}/all": evenly_spaced(each, 200) for kind, each in kinds.items()})

    def _copy(self, name: str, folders: dict[str, list[Utterance]]) -> None:
        paths = []
        for folder, utterances in folders.items():
            (self.root / folder).mkdir(parents=True)
            for _, samples in stream_utterances(utterances, RATE):
                paths.append(self.root / folder / f"{len(paths):04}.wav")
                soundfile.write(paths[-1], samples[: NOISE_SECONDS * RATE] if name == "noise" else samples, RATE)
        data = self.root / "data" / name
        write_lines(data / "wav.scp", (f"{path.stem} {path}" for path in paths))
        if name == "noise":
            write_lines(data / "utt2category", (f"{path.stem} {path.parts[-3]}" for path in paths))
        main(["pack", str(data), str(self.root / "packs" / name), *["--rirs"] * (name == "rirs")])
