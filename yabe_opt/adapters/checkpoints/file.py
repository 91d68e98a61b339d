"""The file itself: hold it against other solves, read it, and add lines to it."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

from ..notices import warn
from .records import FORMAT, VERSION, Record, key_in, line_of, output_of

OPTION = 'option "checkpoint"'
_OPENING = line_of({"format": FORMAT})[:-2]
_BINARY = getattr(os, "O_BINARY", 0)
_SYNC_SECONDS = 0.1  # between two waits for the disk, so that quick functions stay quick
_LOCKED_BYTE = 2**31 - 2  # Windows bars reading of what is locked

# A forked worker must let go of these, or it would hold the lock after its solve was killed.
_locked: set[int] = set()


def _let_go() -> None:
    while _locked:
        os.close(_locked.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)


def _try_to_lock(descriptor: int) -> bool:
    """The system ends the lock with the process. A file system that has no locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


@dataclass
class Writer:
    """Adds whole lines, from any thread or process that sees the same file."""

    path: str
    inode: int
    error: str = ""  # after which nothing more is written
    synced_at: float = -float("inf")

    def add(self, record: Record) -> bool:
        """False if it could not."""
        if self.error:
            return False
        try:
            descriptor = os.open(self.path, os.O_WRONLY | os.O_APPEND | _BINARY)
            try:
                self._write(descriptor, line_of(record))
            finally:
                os.close(descriptor)
        except OSError as error:
            self.error = str(error)
        return not self.error

    def _write(self, descriptor: int, line: bytes) -> None:
        if os.fstat(descriptor).st_ino != self.inode:
            raise OSError(f"{self.path} is no longer the same file")
        while line:
            line = line[os.write(descriptor, line) :]
        if monotonic() > self.synced_at + _SYNC_SECONDS:
            os.fsync(descriptor)
            self.synced_at = monotonic()

    def size(self) -> int:
        with suppress(OSError):
            return os.stat(self.path).st_size
        return 0


class CheckpointFile:
    """Open and locked. Nothing in it changes before `begin`."""

    def __init__(self, path: str) -> None:
        self.path = os.path.abspath(path)  # a simulator may change the directory
        try:
            self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | _BINARY, 0o666)
        except OSError as error:
            raise ValueError(f"{OPTION} must name a file that can be written: {error}") from None
        _locked.add(self._descriptor)
        self.writer = Writer(self.path, os.fstat(self._descriptor).st_ino)
        self._has_warned = False
        self._whole = 0  # the bytes of the complete lines

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"{OPTION}: {self.path} {reason}")

    def read(self) -> tuple[Record | None, list[Record]]:
        """The first line, unless the file is new; and the other lines that are whole."""
        if not _try_to_lock(self._descriptor):
            raise self.refusal("is being written by another solve. Give each solve its own file.")
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        with open(self._descriptor, "rb", closefd=False) as file:
            if not _OPENING.startswith(opening := file.read(len(_OPENING))):
                raise self.refusal("is not a checkpoint. Name a new file.")
            lines = (opening + file.read()).split(b"\n")[:-1]  # the last was cut short, or is empty
        if not lines:
            return None, []
        self._whole = sum(len(line) + 1 for line in lines)
        try:
            header = json.loads(lines[0])
            is_later = header["version"] > VERSION
        except (ValueError, KeyError, TypeError):
            raise self.refusal("is not a checkpoint: its first line is damaged.") from None
        if is_later:
            raise self.refusal(f"is of format {header['version']}, from a later yabe_opt. Upgrade.")
        return header, list(_intact(lines[1:]))

    def begin(self, header: Record) -> None:
        """Drop a line that was cut short, and give a new file its first line."""
        try:
            if os.fstat(self._descriptor).st_size > self._whole:
                os.ftruncate(self._descriptor, self._whole)
        except OSError as error:
            self.writer.error = str(error)
        if not self._whole:
            self.add(header)

    def add(self, record: Record) -> None:
        if not self.writer.add(record) and not self._has_warned:
            self._has_warned = True
            warn(f"{OPTION}: the solve goes on without saving to {self.path}: {self.writer.error}")

    def close(self) -> None:
        if self._descriptor in _locked:
            _locked.remove(self._descriptor)
            with suppress(OSError):
                os.fsync(self._descriptor)
            os.close(self._descriptor)


def _intact(lines: list[bytes]) -> Iterator[Record]:
    """A worker that was killed as it wrote may have spoilt a line in the middle."""
    for line in lines:
        try:
            record = json.loads(line)
            key_in(record), output_of({"value": 0} | record), int(record["path"])
        except (ValueError, KeyError, TypeError):
            continue
        yield record
