"""Times BESE beside sslsv and torchaudio on the same audio. See docs/background/speed.md.

Each contender has a process of its own, and they take turns, so that a slow spell of the machine hits both.
"""

import argparse
import multiprocessing
import os
import random
import statistics
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import ours
import peers
import torch
from to_eer import Judge, curve
from workload import LEARNING_UTTERANCES, Work, Workload

from bese.datadirs.datadir import DataDir

# name: (title and unit, cores, target ratio, peer, ours)
RACES = {
    "loader": ("Augmented pairs of 1.8 s crops, pairs/s", 1, 8.0, peers.loader, ours.loader),
    "babble": ("The same with 3-7 babble talkers on both sides", 1, None, peers.loader_with_our_babble, ours.loader),
    "host": ("The same, our host side alone, pairs/s", 1, 15.0, peers.loader_with_our_babble, ours.host_side),
    "step32": ("Training step in float32, batch 64, pairs/s", 2, 1.6, peers.step_in_float32, ours.step_in_float32),
    "step": ("The same with both under bfloat16 autocast, pairs/s", 2, None, peers.step, ours.step),
    "fbank": ("Fbank, x real time", 1, 1.5, peers.fbank, ours.fbank),
    "extract": ("Extraction from audio files, x real time", 2, 1.8, peers.extract, ours.extract),
}
LEARNERS = {
    "sslsv: SimCLR, Fast ResNet34": peers.simclr_resnet,
    "sslsv: SimCLR, small ECAPA-TDNN": peers.simclr_small,
    "sslsv: DINO, small ECAPA-TDNN": peers.dino_small,
    "BESE: `aprot`": ours.aprot,
}


def settle(workload: Workload, cores: int) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    torch.set_num_threads(cores)
    sys.path.insert(0, str(workload.peer_dir))


def cpu_seconds() -> float:
    return sum(os.times()[:4])  # with children, since extraction forks


def serve(race: str, side: int, workload: Workload, cpu_time: bool, line: Connection) -> None:
    settle(workload, 1 if cpu_time else RACES[race][1])
    clock = cpu_seconds if cpu_time else time.perf_counter
    work: Work = RACES[race][3:][side](workload)
    while line.recv():
        began = clock()
        amount = work()
        line.send(amount / (clock() - began))


def run_race(race: str, workload: Workload, rounds: int, cpu_time: bool) -> list[list[float]]:
    context = multiprocessing.get_context("spawn")
    lines, processes = [], []
    for side in (0, 1):
        mine, theirs = context.Pipe()
        processes.append(context.Process(target=serve, args=(race, side, workload, cpu_time, theirs)))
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


def print_rates(workload: Workload, races: list[str], rounds: int, cpu_time: bool) -> None:
    print("| Work | Cores | Peer | BESE | Ratio (range over rounds) | Target |\n|---|---|---|---|---|---|")
    for race in races:
        title, cores, target, *_ = RACES[race]
        peer, mine = run_race(race, workload, rounds, cpu_time)
        ratios = [a / b for a, b in zip(mine, peer, strict=True)]
        print(
            f"| {title} | {1 if cpu_time else cores} | {statistics.median(peer):.1f} | {statistics.median(mine):.1f} "
            f"| {statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f}) | {target or ''} |",
            flush=True,
        )


def learn(name: str, workload: Workload, valid: Path, target: float, most_minutes: float) -> str:
    """A row of the table."""
    settle(workload, 1)
    for seed in (random.seed, np.random.seed, torch.manual_seed):
        seed(0)
    eers = []
    for minutes, eer in curve(LEARNERS[name](workload), Judge(DataDir(valid)), most_minutes):
        print(f"{name}: {eer:.2f} % after {minutes:.2f} CPU minutes", file=sys.stderr, flush=True)
        eers.append(eer)
        if eer <= target:
            return f"| {name} | {minutes:.2f} | {eer:.1f} |"
    return f"| {name} | not reached in {minutes:.1f} | {min(eers):.1f} |"


def print_minutes_to_eer(workload: Workload, valid: Path, target: float, most_minutes: float) -> None:
    print(f"| Training | CPU minutes to {target:g} % EER | Lowest EER % seen |\n|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(learn, [(name, workload, valid, target, most_minutes) for name in LEARNERS], 1)
    print("\n".join(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a recipe's data folder, with train, and valid for the eer race")
    parser.add_argument("peer_dir", type=Path, help="where `pip install --no-deps --target DIR sslsv` put it")
    parser.add_argument("--races", nargs="+", choices=[*RACES, "eer"], default=[*RACES, "eer"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cpu-time", action="store_true", help="rates on one core, by CPU time: for a busy machine")
    parser.add_argument("--target-eer", type=float, default=20, help="in percent")
    parser.add_argument("--most-minutes", type=float, default=4, help="of CPU time, for each side to reach it")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if races := [race for race in args.races if race in RACES]:
            workload = Workload(Path(scratch, "rates"), args.peer_dir)
            workload.lay_out(args.data)
            print_rates(workload, races, args.rounds, args.cpu_time)
        if "eer" in args.races:
            workload = Workload(Path(scratch, "eer"), args.peer_dir)
            workload.lay_out(args.data, LEARNING_UTTERANCES)
            print_minutes_to_eer(workload, args.data / "valid", args.target_eer, args.most_minutes)


if __name__ == "__main__":
    main()
