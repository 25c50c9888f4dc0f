"""What BESE knows of Kaldi's runners: how they pass words to a shell, and where they note a queue's job."""

import logging
import re
import subprocess
from pathlib import Path

from bese.errors import BeseError

log = logging.getLogger(__name__)
_PLAIN = r"\w@%+=:,./-"
_CANCELLERS = {"scancel": r"Submitted batch job (\d+)", "qdel": r"Your job(?:-array)? (\d+)"}


def for_their_shell(word: str) -> str:
    """They put quotes around a word with spaces, and protect nothing else. $'...' can say anything without a space."""
    if re.fullmatch(f"[ {_PLAIN}]+", word):
        return word
    return "$'" + re.sub(rf"[^\x80-\U0010ffff{_PLAIN}]", lambda found: f"\\x{ord(found[0]):02x}", word) + "'"


def check_log_path(runner: str, path: str) -> None:
    if not re.fullmatch(f"[{_PLAIN}]+", path):
        raise BeseError(
            f"{path}: {runner} would hand this path to a shell unquoted. "
            "Choose a folder without spaces or quotes in its path, or use --cmd run_jobs.sh."
        )


class QueueLog:
    """What sbatch or qsub printed, and the queue's own messages. For DIR/log/NAME.JOB.log it is DIR/q/NAME.log."""

    def __init__(self, job_log: Path) -> None:
        folder = job_log.parent.parent if job_log.parent.name in ("log", "LOG") else job_log.parent
        self.path = folder / "q" / re.sub(r"\.?JOB", "", job_log.name, count=1)

    def _text(self) -> str:
        return self.path.read_text(errors="replace") if self.path.is_file() else ""

    def cancelled_by_hand(self) -> bool:
        """Slurm gives a reason, such as DUE TO TIME LIMIT, for every ending but scancel's."""
        return any("CANCELLED AT" in line and "DUE TO" not in line for line in self._text().splitlines())

    def cancel(self) -> None:
        for program, pattern in _CANCELLERS.items():
            for number in re.findall(pattern, self._text()):
                try:
                    subprocess.run([program, number], check=True, timeout=60)
                    log.info(f"Cancelled job {number} in the queue.")
                except (OSError, subprocess.SubprocessError):
                    log.warning(f"Job {number} may still be running: `{program} {number}` failed.")
