"""How much of the machine is ours."""

import os


def usable_cores() -> int:
    """A scheduler confines a job to some of the cores, and ``os.cpu_count`` would still count them all."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """For one network's work. It follows the variable that torch follows."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else usable_cores()
