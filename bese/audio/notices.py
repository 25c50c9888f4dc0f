"""Warnings about audio that is read all the same."""

import logging
from functools import lru_cache

log = logging.getLogger(__name__)
# The name of audio that came from memory.
UNNAMED = "The audio"


@lru_cache(maxsize=1 << 16)
def _once(message: str) -> None:
    log.warning(message)


def notice(name: str, message: str) -> None:
    """Once for each file, as training returns to a file for every crop."""
    (log.warning if name == UNNAMED else _once)(f"{name}: {message}")
