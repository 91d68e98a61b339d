"""Derivatives of unchanged numpy code, in reverse mode. Nothing here knows of the solvers.

A copy of the function runs once on ordinary numbers. Hooks in its bytecode (`watching`) note each
operation on a tape, by its rule (`rules`) or as a call to be repeated (`opaque`). At other points
the tape is run in the function's place (`replay`), for as long as it gives the function's values.
"""

from .recording import Recording, record
from .tape import Untraceable

__all__ = ["Recording", "Untraceable", "record"]
