"""How much of the machine is ours."""

import os


def usable_cores() -> int:
    """A scheduler confines a job to some of the cores, and ``os.cpu_count`` would still count them all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
