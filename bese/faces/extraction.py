"""The faces.scp of a data dir."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.faces.image_model import ImageModel
from bese.faces.videos import find_videos, pictures
from bese.files import write_lines
from bese.formats.arks import ark_writer
from bese.formats.segments import Utterance
from bese.formats.text import read_lines
from bese.jobs.shards import LeaveOut, ShardedWork, file_stamps, join_scps

# Kaldi's compression methods.
TWO_BYTES, WHOLE_BYTES = 3, 6
LARGEST_SIZE = 1024


@dataclass
class FaceExtraction(ShardedWork):
    data_dir: Path
    rate: float
    size: int
    model: ImageModel | None
    title = "faces"
    index_files = ("faces.scp",)
    uses_torch = False

    @classmethod
    def plan(
        cls, data: DataDir, out: Path, videos: Path | None, rate: float, size: int, model: ImageModel | None
    ) -> "FaceExtraction":
        if not 0 < rate <= 1000 or size > LARGEST_SIZE or (model is not None and model.deviation <= 0):
            raise BeseError(f"--rate must be from 0 to 1000, --size at most {LARGEST_SIZE}, and --pixel-std above 0.")
        recipe: dict[str, object] = {"version": 1, "rate": rate, "size": size if model is None else model.size}
        if model is not None:
            recipe["model"] = [file_stamps([str(model.path.resolve())]), model.mean, model.deviation, model.bgr]
        if not (found := find_videos(data, videos)):
            raise BeseError(f"{data.path}: lists no recordings. Prepare the data dir again.")
        return cls([Utterance(*each) for each in sorted(found.items())], out, recipe, data.path, rate, size, model)

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        compression = WHOLE_BYTES if self.model is None else TWO_BYTES
        with ark_writer(stem.with_suffix(".ark"), stem.with_suffix(".scp"), compression) as write:
            for track in shard:
                try:
                    write(track.id, self._rows(track.entry))
                except BeseError as error:
                    if not self.skip_bad:
                        raise BeseError(f"{error}\nWith --skip-bad, such videos are left out and listed.") from None
                    leave_out(track, error)

    def _rows(self, path: str) -> np.ndarray:
        if self.model is None:
            return np.stack([each.ravel() for each in pictures(path, self.rate, (self.size, self.size), grey=True)])
        stream, rows = pictures(path, self.rate, self.model.size, self.model.grey), []
        while batch := list(islice(stream, self.model.batch_size)):
            rows.append(self.model(np.stack(batch)))
        return np.concatenate(rows)

    def extras(self) -> list[str]:
        segments = self.data_dir / "segments"
        return [line for _, line in read_lines(segments)] if segments.exists() else []

    def merge(self, stems: list[Path]) -> None:
        if not self.out.samefile(self.data_dir):  # training looks for the segments beside the scp
            if segments := self.extras():
                write_lines(self.out / "segments", segments)
            elif not (self.out / "wav.scp").exists():
                (self.out / "segments").unlink(missing_ok=True)
        join_scps([stem.with_suffix(".scp") for stem in stems], self.out / "faces.scp")
