"""Running jobs through a site's runner, such as Kaldi's run.pl or slurm.pl, as if through our own.

Those runners show no output, die of a signal without passing it on, and give up at a queue's time limit.
"""

import ctypes
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from bese.errors import BeseError
from bese.jobs import runner
from bese.jobs.queues import QueueLog, check_log_path, for_their_shell

log = logging.getLogger(__name__)
USAGE = 'bese submit [--checkpoints=DIR] "RUNNER [OPTION...]" [--gpu N] [JOB=1:N] LOG COMMAND [ARGUMENT...]'
HELP = """Run jobs through RUNNER, or through `bese run-jobs` if that is empty. Shows a single job's log as it grows,
and passes signals to the jobs. A job that a queue ends is submitted again if it has added a checkpoint to DIR."""
POLL_SECONDS = 0.1
PR_SET_CHILD_SUBREAPER = 36


def _is_ours(program: str) -> bool:
    """run.pl is Kaldi's where that is installed, and another name for our runner elsewhere."""
    name, found = Path(program).name, shutil.which(program)
    return name in ("run_jobs.sh", "run.pl") and (found is None or b"exec bese run-jobs" in Path(found).read_bytes())


def _last_step(checkpoints: Path | None) -> int:
    """The rounds of a pseudo-label loop lie beside ``checkpoints``, and their steps add up."""
    folders = [checkpoints, *checkpoints.parent.glob(f"round*/{checkpoints.name}")] if checkpoints else []
    steps = ([int(path.stem[-9:]) for path in folder.glob(f"*-{'[0-9]' * 9}.pt")] for folder in folders)
    return sum(max(each, default=0) for each in steps)


def submit(words: Sequence[str], arguments: Sequence[str], checkpoints: Path | None = None) -> int:
    """``words`` are the runner and its options. Returns the exit status."""
    if not words or _is_ours(words[0]):
        return runner.run(runner.parse([*words[1:], *arguments]))
    if shutil.which(words[0]) is None:
        raise BeseError(f"--cmd {words[0]}: not found. Add its folder to PATH in path.sh, or correct cmd.sh.")
    plan = runner.parse(arguments)
    first = len(arguments) - len(plan.jobs[0].command)
    job_log, command = arguments[first - 1], arguments[first:]
    if words[0].endswith(".pl"):
        check_log_path(words[0], job_log)
        command = [for_their_shell(word) for word in command]
    queue = QueueLog(Path(job_log))
    with runner.catching_signals() as caught:
        while True:
            before, attempt = _last_step(checkpoints), _Attempt(plan, queue)
            status = attempt.run([*words, *arguments[:first], *command], caught)
            if attempt.stopped_by:
                log.error(f"Stopped by {signal.Signals(attempt.stopped_by).name}. The same command continues.")
                return 128 + attempt.stopped_by
            if not status and all(job.log.is_file() for job in plan.jobs):
                runner.report(plan, {})
            step = _last_step(checkpoints)
            if not status or step <= before or Path(words[0]).name == "run.pl" or queue.cancelled_by_hand():
                return status
            log.warning(f"The job ended early, as at a queue's time limit. Submitting it again from step {step}.")


class _Attempt:
    def __init__(self, plan: runner.Plan, queue: QueueLog) -> None:
        self.plan, self.queue = plan, queue
        self.stopped_by = self.shown = 0
        self.told: set[psutil.Process] = set()
        self.bystanders = set(psutil.Process().children())

    def run(self, words: list[str], caught: list[int]) -> int:
        for path in (self.queue.path, *(job.log for job in self.plan.jobs)):
            if path.is_file():
                path.replace(f"{path}.prev")
        if sys.platform == "linux":  # a job whose runner has died stays our child, to be found and waited for
            ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        environment = {**os.environ, "PYTHONUNBUFFERED": "1", runner.LOG_IS_SHOWN: "1"}
        with subprocess.Popen(words, stdin=subprocess.DEVNULL, env=environment) as process:
            while True:
                time.sleep(POLL_SECONDS)
                status = process.poll()
                while caught:
                    self._take(caught.pop(0))
                working = self._stop_all() if self.stopped_by else False
                self._show_log()
                if status is not None and not working:
                    break
        if self.stopped_by:
            self.queue.cancel()
            for adopted in set(psutil.Process().children()) - self.bystanders:
                with suppress(psutil.Error):
                    adopted.wait(0)
        return status if status >= 0 else 128 - status

    def _take(self, number: int) -> None:
        if number != signal.SIGUSR1:
            self.stopped_by = number
        elif jobs := [process for process, is_job in self._below(psutil.Process()) if is_job]:
            for job in jobs:
                with suppress(psutil.Error):
                    job.send_signal(number)
        else:
            log.warning("SIGUSR1 is not passed on: the job is not running on this machine.")

    def _below(self, parent: psutil.Process) -> Iterator[tuple[psutil.Process, bool]]:
        """The live processes down to the jobs, and whether each is one. A job looks after its own children."""
        program = Path(self.plan.jobs[0].command[0]).name
        for child in set(parent.children()) - self.bystanders:
            with suppress(psutil.Error):
                if child.status() != psutil.STATUS_ZOMBIE:
                    is_job = program in (Path(word).name for word in child.cmdline()[:2])  # or `python PROGRAM`
                    yield child, is_job
                    if not is_job:
                        yield from self._below(child)

    def _stop_all(self) -> bool:
        """Tells each process once, the runner too, so that it starts no more jobs. Returns whether any is left."""
        processes = [process for process, _ in self._below(psutil.Process())]
        for process in processes:
            if process not in self.told:
                self.told.add(process)
                with suppress(psutil.Error):
                    process.terminate()
        return bool(processes)

    def _show_log(self) -> None:
        """Whole lines only, and not the runner's comments."""
        if len(self.plan.jobs) > 1:
            return
        with suppress(OSError), self.plan.jobs[0].log.open("rb") as file:
            file.seek(self.shown)
            for line in file:
                if line.endswith(b"\n"):
                    self.shown += len(line)
                    if not line.startswith(b"#"):
                        sys.stdout.buffer.write(line)
            sys.stdout.buffer.flush()
