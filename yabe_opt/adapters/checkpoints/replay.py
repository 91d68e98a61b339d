"""Answer a solve's calls from the record for as long as it has them, and record the rest.

The solver is deterministic, so it retraces its path, and nothing of its state need be stored.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...linalg.vectors import Array
from ...problem.calls import UserCall
from ...problem.domain import Undefined
from ...problem.tasks import Task
from .file import Writer
from .records import Key, Record, key_in, key_of, output_of, record_of

_MISSING = object()


class PathParted(BaseException):
    """The solve asks for a new point, though the record goes on. No solver may catch this."""


@dataclass
class Replay:
    """The journal of one solve. It can be sent to a worker, if `save` can."""

    path: int  # the number of its lines in the file
    x: Array  # where that path starts
    records: list[Record]
    save: Callable[[Record], Any]
    writer: Writer | None = None  # for the evaluations that workers make
    is_solving: bool = True  # and not yet examining its answer
    _outputs: dict[Key, deque[Record]] = field(default_factory=dict)
    _unused: set[Key] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.names = {record["function"] for record in self.records}
        for record in _without_passing_errors(self.records):
            self._outputs.setdefault(key := key_in(record), deque()).append(record)
            if not record.get("after"):
                self._unused.add(key)

    def wrap(self, call: UserCall) -> Callable[..., Any]:
        return _Journalled(self, call)

    def recorded(self, name: str, arrays: tuple[Array, ...]) -> Any:
        """The output of the next such call in the record, if there is one."""
        if not (outputs := self._outputs.get(key := key_of(name, arrays))):
            return _MISSING
        self._unused.discard(key)
        return output_of(outputs.popleft())

    def require_the_end(self) -> None:
        if self._unused and self.is_solving:
            raise PathParted

    def spread(
        self, workers: Callable[..., list[Any]], task: Task, points: list[Array]
    ) -> list[Any]:
        """What the record lacks comes from the workers, who save each output as it is ready."""
        outputs = [self.recorded(task.name, (x,)) for x in points]
        if not (missing := [i for i, output in enumerate(outputs) if output is _MISSING]):
            return outputs
        self.require_the_end()
        assert self.writer is not None
        labels, size = self._labels(), self.writer.size()
        # A failure in a worker is not the last word: its copy may be on another machine.
        report = partial(_save, replace(self.writer).add, labels, task.name)
        found = workers(replace(task, report=report), [points[i] for i in missing])
        if len(found) != len(missing):
            return found
        is_saved = self.writer.size() > size
        for i, output in zip(missing, found, strict=True):
            outputs[i] = output
            if not is_saved:
                self.note(task.name, (points[i],), output)
        return outputs

    def note(self, name: str, arrays: tuple[Array, ...], output: Any) -> None:
        _save(self.save, self._labels(), name, arrays, output)

    def _labels(self) -> Record:
        return {"path": self.path} | ({} if self.is_solving else {"after": True})


def _save(
    save: Callable[[Record], Any], labels: Record, name: str, arrays: tuple[Array, ...], output: Any
) -> None:
    if (record := record_of(name, arrays, output)) is not None:
        save(record | labels)


def _without_passing_errors(records: list[Record]) -> list[Record]:
    """An error that ended a solve, as a lost licence does, may not come again."""
    while records and "error" in records[-1]:
        records = records[:-1]
    if not any("error" in record for record in records):
        return records
    returned = {key_in(record) for record in records if "value" in record}
    return [record for record in records if "value" in record or key_in(record) not in returned]


class _Journalled:
    """Stands in for one of the user's callables."""

    def __init__(self, replay: Replay, call: UserCall) -> None:
        self._replay, self._call = replay, call
        self._was_replayed = False  # so that what it stores for other functions is stale

    def __call__(self, *arguments: Any) -> Any:
        replay, call, name = self._replay, self._call, self._call.read.name
        arrays = tuple(map(np.array, arguments[: len(arguments) - len(call.args)]))
        if (output := replay.recorded(name, arrays)) is not _MISSING:
            self._was_replayed = True
            return call.undefined(output) if isinstance(output, Undefined) else output
        if name in replay.names:  # an operator is never recorded
            replay.require_the_end()
        for earlier in call.follows:
            if isinstance(earlier.call, _Journalled) and earlier.call._was_replayed:
                earlier.plain(arrays[0].copy(), *earlier.args)
                earlier.call._was_replayed = False
        self._was_replayed = False
        try:
            output = call.plain(*arguments)
        except Exception as error:
            replay.note(name, arrays, Undefined.after(error))
            raise
        replay.note(name, arrays, output)
        return output
