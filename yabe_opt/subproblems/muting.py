"""Ignore a library's warnings in this thread alone.

`warnings.catch_warnings` saves and restores all the filters, which threads do over each other.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InThisThread:
    """Stands for a filter's pattern of messages."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def muted() -> Iterator[None]:
    pattern = _InThisThread()
    entry = "ignore", pattern, Warning, None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # in case another thread has copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)
