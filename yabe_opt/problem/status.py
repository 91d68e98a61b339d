"""How a solve can end."""

from __future__ import annotations

from enum import Enum, IntEnum, auto


class Status(IntEnum):
    """The values of `result.status`. They are SLSQP's where the meaning is the same."""

    SOLVED = 0
    INFEASIBLE = 4
    STALLED = 8
    ITERATION_LIMIT = 9
    UNBOUNDED = 10
    TIME_LIMIT = 11
    EVALUATION_LIMIT = 12
    NOT_EVALUABLE = 13
    INTERRUPTED = 98
    CALLBACK_STOP = 99


class Evidence(Enum):
    """What a success rests on: the values of `result.evidence`."""

    KKT = "kkt"
    DECREASE = "gain"
    NOISE = "noise"
    KINK = "kink"
    FLAT = "flat"
    TARGET = "target"


class Obstacle(Enum):
    """A known reason for a stall."""

    FLAT = auto()
    KINK = auto()
    WALL = auto()


class LimitReached(Exception):
    """Unwinds a solve from wherever its time or its evaluations ran out."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status
