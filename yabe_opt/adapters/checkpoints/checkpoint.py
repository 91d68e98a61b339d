"""Open a checkpoint for a problem, and hand each of its solves the part of the record for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ...linalg.vectors import Array
from ...problem.model import Problem
from ..problem import Arguments
from ..solving import Request, solve_once
from .comparison import best_point, evaluated_difference, header_of, points_in, stated_difference
from .file import CheckpointFile, Writer
from .records import START, Record, decoded, encoded
from .replay import PathParted, Replay


@dataclass
class Track:
    """What a checkpoint holds for the solve from one origin. It can be sent to a worker."""

    origin: Array
    beginning: Record | None  # the line that began its last path
    records: list[Record]  # of that path
    best: Array | None  # of all its paths
    next_path: int
    writer: Writer

    def resumed(self, save: Callable[[Record], Any]) -> Replay:
        if self.beginning is None:
            return self.begun(save)
        x = decoded(self.beginning["x"])
        return Replay(self.beginning["path"], x, self.records, save, self.writer)

    def begun(self, save: Callable[[Record], Any]) -> Replay:
        """A new path, from the best recorded point if there is one."""
        x, path = self.origin if self.best is None else self.best, self.next_path
        save({"function": START, "x": encoded(x), "origin": encoded(self.origin), "path": path})
        return Replay(path, x, [], save, self.writer)


class Checkpoint:
    """A file that has been found to be this problem's."""

    def __init__(self, file: CheckpointFile, given: Arguments, x0: Array, header: Record) -> None:
        old, records = file.read()
        self.file, self._x0 = file, x0
        self._problem: Problem | None = None
        try:
            difference = "" if old is None else stated_difference(old, header)
        except (KeyError, TypeError):
            raise file.refusal("is not a checkpoint: its first line is damaged.") from None
        if not difference and (points := points_in(records)):
            difference, self._problem = evaluated_difference(given, points)
        if difference:
            raise file.refusal(f"is from another problem: {difference}. Name a new file.")
        file.begin(header)

        self._recorded_x0 = x0 if old is None else decoded(old["x0"])
        self._beginnings: dict[bytes, list[Record]] = defaultdict(list)
        self._paths: dict[int, list[Record]] = defaultdict(list)
        for record in records:
            if record["function"] == START:
                self._beginnings[decoded(record["origin"]).tobytes()].append(record)
            else:
                self._paths[record["path"]].append(record)
        self._numbers = count(1 + max((record["path"] for record in records), default=-1))

    def track(self, origin: Array) -> Track:
        origin = self._recorded_x0 if origin is self._x0 else origin  # they may differ by rounding
        beginnings, best = self._beginnings[origin.tobytes()], None
        paths = [self._paths[beginning["path"]] for beginning in beginnings]
        if self._problem is not None:
            best = best_point(self._problem, [record for path in paths for record in path])
        last, records = (beginnings[-1], paths[-1]) if paths else (None, [])
        return Track(origin, last, records, best, next(self._numbers), self.file.writer)


@contextmanager
def opened(path: str, given: Arguments, x0: Array) -> Iterator[Checkpoint]:
    """Raises ValueError, and leaves the file as it is, unless it is new or this problem's."""
    header = header_of(given, x0)
    with closing(CheckpointFile(path)) as file:
        yield Checkpoint(file, given, x0, header)


def solve_on_track(request: Request, track: Track, save: Callable[[Record], Any]) -> OptimizeResult:
    """Retrace the last path. If the solve parts from it, begin another at the best point."""
    try:
        return _solve_from(request, track, track.resumed(save))
    except PathParted:
        pass  # so that a later exception is not chained to this one
    return _solve_from(request, track, track.begun(save))


def _solve_from(request: Request, track: Track, replay: Replay) -> OptimizeResult:
    own = replace(request, x=replay.x)
    if not np.array_equal(replay.x, track.origin):  # a warm start's point is superseded too
        own.settings = SimpleNamespace(**vars(request.settings) | {"keep_x0": True})
    try:
        return solve_once(own, replay)
    finally:
        request.evaluations = own.evaluations
