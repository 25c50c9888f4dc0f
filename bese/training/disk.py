"""Free space, where a run is about to write."""

import shutil
from pathlib import Path


def free_bytes(folder: Path) -> int | None:
    """Where ``folder`` is or will be. None on a file system that does not say."""
    usage = shutil.disk_usage(next(each for each in (folder, *folder.absolute().parents) if each.exists()))
    return usage.free if usage.total else None
