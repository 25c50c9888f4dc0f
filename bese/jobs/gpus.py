"""Sharing this machine's GPUs among jobs, without loading torch."""

import os
import re
import subprocess
import threading
from collections.abc import Iterable

VISIBLE = "CUDA_VISIBLE_DEVICES"


def visible_gpus() -> list[str]:
    """Their names, as CUDA_VISIBLE_DEVICES takes them."""
    if VISIBLE in os.environ:
        names = [name.strip() for name in os.environ[VISIBLE].split(",")]
        # CUDA stops at the first entry that is no device, such as -1.
        invalid = [at for at, name in enumerate(names) if not re.fullmatch(r"\d+|(GPU|MIG)-\S+", name)]
        return names[: min(invalid, default=len(names))]
    try:
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return re.findall(r"^GPU (\d+):", listing, re.MULTILINE)


class GpuShares:
    """Groups of ``each`` GPUs. A job takes the group that the fewest others are using."""

    def __init__(self, each: int, command: Iterable[str]) -> None:
        # With --device cuda:N the user has chosen, and narrowing the list would change what N means.
        chosen = any(re.fullmatch(r"(--device=)?cuda:\d+", word) for word in command)
        names = visible_gpus() if each and not chosen else []
        groups = [",".join(names[at : at + each]) for at in range(0, len(names) - each + 1, max(each, 1))]
        self.users = dict.fromkeys(filter(None, groups), 0)
        self.lock = threading.Lock()

    def take(self) -> dict[str, str]:
        """What to add to the job's environment."""
        with self.lock:
            if not self.users:
                return {}
            group = min(self.users, key=self.users.__getitem__)
            self.users[group] += 1
            return {VISIBLE: group}

    def give_back(self, share: dict[str, str]) -> None:
        with self.lock:
            if share:
                self.users[share[VISIBLE]] -= 1
