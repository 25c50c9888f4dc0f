"""A bar with an ETA on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")
SECONDS_BETWEEN_LINES = 30


class Progress:
    def __init__(self, title: str, total: int, done: int = 0, quiet: bool = False) -> None:
        self.title, self.total, self.done, self.first = title, total, done, done
        self.started = self.last_line = time.monotonic()
        self.bar = None
        if sys.stderr.isatty() and not quiet and log.isEnabledFor(logging.INFO):  # a library call prints nothing
            from tqdm import tqdm

            self.bar = tqdm(desc=title, total=total, initial=done, dynamic_ncols=True, leave=False, delay=0.5)

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.bar is not None:
            self.bar.update(count)
        elif time.monotonic() - self.last_line > SECONDS_BETWEEN_LINES:
            self.show("")

    def show(self, status: str) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(status, refresh=False)
            return
        self.last_line = time.monotonic()
        left = (self.last_line - self.started) * (self.total - self.done) / max(self.done - self.first, 1)
        log.info(f"{self.title} {self.done}/{self.total} ETA {timedelta(seconds=round(left))} {status}".rstrip())

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()


def track(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    with Progress(title, total) as progress:
        for item in items:
            yield item
            progress.advance()
