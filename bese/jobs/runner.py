"""A local runner with the calling convention of Kaldi's run.pl and queue.pl. No shell sees the arguments."""

import logging
import os
import re
import selectors
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bese.cores import usable_cores
from bese.errors import BeseError, examples
from bese.jobs.gpus import GpuShares

log = logging.getLogger(__name__)
USAGE = "bese run-jobs [--max-jobs-run N] [--num-threads N] [--gpu N] [...] [JOB=1:N] LOG COMMAND [ARGUMENT...]"
HELP = """Run COMMAND once for each number, with JOB replaced by it in LOG and in the arguments.
One job per core runs at a time unless --max-jobs-run says otherwise; --num-threads sets OMP_NUM_THREADS.
With --gpu N, each of several jobs gets N of the visible GPUs, and waits until so many are free.
Other options are for a cluster and are ignored. The output of a single job is shown as well as logged."""
LOG_IS_SHOWN = "BESE_LOG_IS_SHOWN"  # set where a site's runner calls this one, and its caller shows the log
MAX_JOBS = 10_000
TAIL_LINES = 15
POLL_SECONDS = 0.02
_RANGE = re.compile(r"([A-Za-z_]\w*)=(\d+)(?::(\d+))?")
_ESCAPE = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")


class Job(NamedTuple):
    log: Path
    command: list[str]


class Plan(NamedTuple):
    jobs: list[Job]
    at_once: int | None  # by default, as many as there are cores or GPUs for
    threads: int | None
    gpus: int


def _count(options: dict[str, str], *names: str) -> int | None:
    for name in names:
        if name in options:
            if not options[name].isdecimal() or int(options[name]) < 1:
                raise BeseError(f"{name} takes a whole number of at least 1, not {options[name]!r}.")
            return int(options[name])
    return None


def parse(arguments: Sequence[str]) -> Plan:
    words, options, span = list(arguments), {}, None
    while len(words) > 1:
        if words[0].startswith("-"):  # a cluster's options mean nothing here, but must be accepted
            name, equals, value = words.pop(0).partition("=")
            if name == "-pe":
                words.pop(0)
            if not equals and name != "-V" and words:
                value = words.pop(0)
            options[name] = value
        elif span is None and (span := _RANGE.fullmatch(words[0])):
            words.pop(0)
        else:
            break
    if len(words) < 2:
        raise BeseError(f"A log file and a command are needed. Usage: {USAGE}")
    jobs = [Job(Path(words[0]), words[1:])]
    if span:
        name, numbers = span[1], range(int(span[2]), int(span[3] or span[2]) + 1)
        if not 0 < numbers.stop - numbers.start <= MAX_JOBS:
            raise BeseError(f"{span[0]} must name from 1 to {MAX_JOBS} jobs, as in {name}=1:4.")
        if len(numbers) > 1 and name not in words[0]:
            raise BeseError(f"{words[0]}: the jobs would share one log. Put {name} in its name.")
        filled = ([word.replace(name, str(number)) for word in words] for number in numbers)
        jobs = [Job(Path(line[0]), line[1:]) for line in filled]
    gpus = 0 if options.get("--gpu") == "0" else _count(options, "--gpu") or 0
    return Plan(jobs, _count(options, "--max-jobs-run", "-tc"), _count(options, "--num-threads"), gpus)


def _terminal_pair() -> tuple[int, int]:
    import fcntl
    import termios

    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, fcntl.ioctl(2, termios.TIOCGWINSZ, bytes(8)))
    return ours, theirs


class _Running:
    def __init__(self, job: Job, environment: dict[str, str], echo: bool) -> None:
        self.job, self.started = job, time.monotonic()
        job.log.parent.mkdir(parents=True, exist_ok=True)
        if job.log.is_file():  # a resumed or second run must not wipe out the first one's log
            job.log.replace(f"{job.log}.prev")
        self.log = job.log.open("ab", buffering=0)
        self.log.write(os.fsencode(f"# {shlex.join(job.command)}\n# Started at {time.ctime()}\n"))
        self.channels = selectors.DefaultSelector()
        self.unfinished = {1: b"", 2: b""}
        outputs = [self.log.fileno()] * 2
        if echo:
            pairs = [os.pipe(), _terminal_pair() if os.isatty(2) else os.pipe()]
            outputs = [theirs for _, theirs in pairs]
            for target, (ours, _) in enumerate(pairs, 1):
                self.channels.register(ours, selectors.EVENT_READ, target)
        self.process: subprocess.Popen[bytes] | None = None
        try:
            # The job stays in this process group, so that killing the group leaves no orphan.
            self.process = subprocess.Popen(
                job.command, stdin=subprocess.DEVNULL, stdout=outputs[0], stderr=outputs[1], env=environment
            )
        except OSError as error:
            os.write(outputs[1], os.fsencode(f"{job.command[0]}: cannot be run ({error.strerror}). Check PATH.\n"))
        if echo:
            for output in outputs:
                os.close(output)

    def _relay(self) -> bool:
        events = self.channels.select(0)
        for key, _ in events:
            try:
                data = os.read(key.fd, 1 << 16)
            except OSError:  # how a terminal signals its end
                data = b""
            if not data:
                self.channels.unregister(key.fd)
                os.close(key.fd)
            with suppress(OSError):  # a closed terminal must not end the job
                stream = sys.stdout if key.data == 1 else sys.stderr
                stream.buffer.write(data)
                stream.buffer.flush()
            # A progress bar redraws after a carriage return; the log gets what was left standing.
            *lines, rest = (self.unfinished[key.data] + data).split(b"\n")
            self.unfinished[key.data] = rest[rest.rfind(b"\r", 0, -1) + 1 :]
            self._note(lines)
        return bool(events)

    def _note(self, lines: list[bytes]) -> None:
        with suppress(OSError):  # on a full disk the job has the better message
            self.log.write(
                b"".join(_ESCAPE.sub(b"", line).rstrip(b"\r").rpartition(b"\r")[2] + b"\n" for line in lines)
            )

    def poll(self) -> int | None:
        """Relay what has been written, and give the exit status once there is one."""
        status = self.process.poll() if self.process else 127
        for _ in range(64):  # bounded, or a talkative job would keep signals waiting
            if not self._relay():
                break
        if status is None:
            return None
        status = status if status >= 0 else 128 - status
        ending = (
            f"# Ended (code {status}) at {time.ctime()}, elapsed time {time.monotonic() - self.started:.0f} seconds"
        )
        self._note([*(rest for rest in self.unfinished.values() if rest.strip()), ending.encode()])
        for key in list(self.channels.get_map().values()):
            os.close(key.fd)
        self.channels.close()
        self.log.close()
        return status


@contextmanager
def catching_signals() -> Iterator[list[int]]:
    caught: list[int] = []
    numbers = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    before = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _output(job: Job) -> list[str]:
    with job.log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - (1 << 16), 0))
        return file.read().decode(errors="replace").splitlines()


def report(plan: Plan, failed: dict[Path, int]) -> None:
    if len(plan.jobs) == 1:  # its output has been shown already
        for path, status in failed.items():
            cause = ": it was killed, often for lack of memory" if status == 128 + signal.SIGKILL else ""
            log.error(f"The job failed with status {status}{cause}. Its log is {path}")
    elif failed:
        first = next(job for job in plan.jobs if job.log in failed)
        log.error(
            f"{len(failed)} of {len(plan.jobs)} jobs failed; see {examples(sorted(failed))}. The end of {first.log}:\n"
            + "\n".join(f"  {line}" for line in _output(first)[-TAIL_LINES:])
        )
    else:
        warnings = dict.fromkeys(line for job in plan.jobs for line in _output(job) if line.startswith("WARNING: "))
        for line in list(warnings)[:5]:
            log.warning(line.removeprefix("WARNING: "))
        if len(warnings) > 5:
            log.warning(f"{len(warnings) - 5} more warnings are in the logs in {plan.jobs[0].log.parent}")


def run(plan: Plan) -> int:
    """The exit status: a single job's own, 1 if any of several failed, 128 + n if stopped by signal n."""
    environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
    if plan.threads:
        environment["OMP_NUM_THREADS"] = str(plan.threads)
    waiting, failed, stopped_by = plan.jobs[::-1], {}, 0
    running: dict[_Running, dict[str, str]] = {}  # each with its GPUs
    gpus = GpuShares(plan.gpus if len(plan.jobs) > 1 else 0, plan.jobs[0].command)
    at_once = plan.at_once or len(gpus.users) or max(usable_cores() // (plan.threads or 1), 1)
    echo = len(plan.jobs) == 1 and LOG_IS_SHOWN not in os.environ
    with catching_signals() as caught:
        try:
            while running or waiting:
                while waiting and len(running) < at_once and not caught:
                    share = gpus.take()
                    running[_Running(waiting.pop(), environment | share, echo)] = share
                time.sleep(POLL_SECONDS)
                while caught:
                    number = caught.pop(0)
                    if number != signal.SIGUSR1:  # which asks for a checkpoint, and may not end the job
                        waiting, stopped_by = [], number
                    if number == signal.SIGINT:  # Ctrl-C has reached the jobs too: let them tidy up undisturbed
                        time.sleep(0.5)
                    for job in running:
                        if job.process:
                            job.process.send_signal(number)
                for job in list(running):
                    if (status := job.poll()) is not None:
                        gpus.give_back(running.pop(job))
                        if status:
                            failed[job.job.log] = status
        finally:
            for job in running:
                if job.process:
                    job.process.terminate()
    if stopped_by:
        log.error(f"Stopped by {signal.Signals(stopped_by).name}. Run the same command again to continue.")
        return 128 + stopped_by
    report(plan, failed)
    return max(failed.values(), default=0) if len(plan.jobs) == 1 else int(bool(failed))
