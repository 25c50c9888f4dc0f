"""Times BESE beside sslsv and torchaudio on the same audio. See docs/speed.md.

Each contender has a process of its own, and they take turns, so that a slow spell of the machine hits both.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import ours
import peers
from workload import Work, Workload

from bese.datadirs.datadir import DataDir

# name: (title and unit, cores, target ratio, peer, ours)
RACES = {
    "loader": ("Augmented pairs of 1.8 s crops, pairs/s", 1, 5.0, peers.loader, ours.loader),
    "step": ("Training step, batch 64, pairs/s", 2, 1.6, peers.step, ours.step),
    "step32": ("The same held to float32, pairs/s", 2, None, peers.step, ours.step_in_float32),
    "fbank": ("Fbank, x real time", 1, 1.5, peers.fbank, ours.fbank),
    "extract": ("Extraction from audio files, x real time", 2, 1.8, peers.extract, ours.extract),
}


def serve(race: str, side: int, workload: Workload, line: Connection) -> None:
    import torch

    cores = RACES[race][1]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    torch.set_num_threads(cores)
    sys.path.insert(0, str(workload.peer_dir))
    work: Work = RACES[race][3:][side](workload)
    while line.recv():
        began = time.perf_counter()
        amount = work()
        line.send(amount / (time.perf_counter() - began))


def run_race(race: str, workload: Workload, rounds: int) -> list[list[float]]:
    context = multiprocessing.get_context("spawn")
    lines, processes = [], []
    for side in (0, 1):
        mine, theirs = context.Pipe()
        processes.append(context.Process(target=serve, args=(race, side, workload, theirs)))
        processes[-1].start()
        theirs.close()
        lines.append(mine)
    rates: list[list[float]] = [[], []]
    for _ in range(1 + rounds):
        for line, measured in zip(lines, rates, strict=True):
            line.send(True)
            measured.append(line.recv())
    for line, process in zip(lines, processes, strict=True):
        line.send(False)
        process.join()
    return [measured[1:] for measured in rates]  # the first round warms up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a recipe's data folder, with train, noise and rirs")
    parser.add_argument("peer_dir", type=Path, help="where `pip install --no-deps --target DIR sslsv` put it")
    parser.add_argument("--races", nargs="+", choices=RACES, default=list(RACES))
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    print("| Work | Cores | Peer | BESE | Ratio (range over rounds) | Target |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        workload = Workload(Path(scratch), args.peer_dir)
        workload.lay_out(*(DataDir(args.data / name) for name in ("train", "noise", "rirs")))
        for race in args.races:
            title, cores, target, *_ = RACES[race]
            peer, mine = run_race(race, workload, args.rounds)
            ratios = [a / b for a, b in zip(mine, peer, strict=True)]
            print(
                f"| {title} | {cores} | {statistics.median(peer):.1f} | {statistics.median(mine):.1f} "
                f"| {statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f}) | {target or ''} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
