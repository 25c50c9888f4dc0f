"""Signals, noted when they come and acted on between steps."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from bese.errors import BeseError

Result = TypeVar("Result")
STOPPING = (signal.SIGINT, signal.SIGTERM)
HANDLED = (*STOPPING, signal.SIGUSR1)
PR_SET_PDEATHSIG = 1


class Interrupted(BeseError):
    """Its argument is the signal's number."""


class Requests:
    def __init__(self) -> None:
        self.stop = 0  # the signal's number
        self.save = False
        self._at_once = False

    def note(self, number: int, _frame: object) -> None:
        if number in STOPPING:
            self.stop = number
        else:
            self.save = True
        self._interrupt_if_asked()

    def _interrupt_if_asked(self) -> None:
        if self.stop and self._at_once:
            self._at_once = False
            raise Interrupted(self.stop)

    def interruptibly(self, work: Callable[[], Result]) -> Result:
        """For long work that changes no weights: a scheduler kills a job that takes half a minute to stop."""
        try:
            self._at_once = True
            self._interrupt_if_asked()
            return work()
        finally:
            self._at_once = False

    def take(self) -> int:
        """0 to go on, 1 to save and go on, or the number of the signal to save and stop for."""
        if self.save and not self.stop:
            self.save = False
            return 1
        return self.stop


@contextmanager
def noting_signals() -> Iterator[Requests]:
    requests = Requests()
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, requests.note) for number in HANDLED if in_main_thread}
    try:
        yield requests
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def ignore_signals(_worker: int) -> None:
    """A scheduler signals loader workers too, and they must outlive the step that is being finished."""
    for number in HANDLED:
        signal.signal(number, signal.SIG_IGN)
    die_with_parent()


def die_with_parent(parent: int | None = None) -> None:
    """A worker or rank that outlived a killed parent would go on holding its GPU, and the folder's lock."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if parent is not None and parent != os.getppid():  # it died while this process was starting
        os._exit(1)
