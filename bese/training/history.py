"""What a run logs: history.jsonl and TensorBoard."""

import json
from collections.abc import Mapping
from pathlib import Path

from torch import Tensor

from bese.files import naming_full_disk, write_lines

Record = dict[str, float]


class Means:
    """Sums stay on the device until they are read, so that logging does not stall it."""

    def __init__(self) -> None:
        self.sums: dict[str, Tensor | float] = {}
        self.counts: dict[str, int] = {}

    def add(self, values: Mapping[str, Tensor | float]) -> None:
        for name, value in values.items():
            self.sums[name] = self.sums.get(name, 0.0) + value
            self.counts[name] = self.counts.get(name, 0) + 1

    def take(self) -> Record:
        means = {name: float(total) / self.counts[name] for name, total in self.sums.items()}
        self.sums, self.counts = {}, {}
        return means


class History:
    """Begins from the records of the checkpoint, dropping whatever a lost run logged after it."""

    def __init__(self, folder: Path, records: list[Record], step: int) -> None:
        from torch.utils.tensorboard import SummaryWriter

        self.path, self.events, self.records = folder / "history.jsonl", folder / "tensorboard", records
        write_lines(self.path, map(json.dumps, records))
        self.board = SummaryWriter(str(self.events), purge_step=step + 1 if step else None)

    def add(self, record: Record) -> None:
        self.records.append(record)
        with naming_full_disk(self.path), self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")
        with naming_full_disk(self.events):
            for name, value in record.items():
                if name != "step":
                    self.board.add_scalar(name, value, int(record["step"]))

    def close(self) -> None:
        with naming_full_disk(self.events):
            self.board.close()


def status_line(record: Record) -> str:
    return " ".join(f"{name} {value:.4g}" for name, value in record.items() if name != "step")
