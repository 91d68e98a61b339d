"""Derivatives of unchanged numpy code, in reverse mode. Nothing here knows of the solvers.

A copy of the function runs once on ordinary numbers. Hooks in its bytecode (`watching`) note each
operation on a tape, by its rule (`rules`) or as a call to be repeated (`opaque`). At other points
the tape is run in the function's place (`replay`), for as long as it gives the function's values.

`dialect.py` has all that depends on the version of Python: for a new one, extend it and raise
`SUPPORTED`. `libraries.py` says which calls are safe to repeat. A function that numpy or scipy
writes in Python needs no rule, and one that can be repeated needs a rule only for speed. To add
one, add a line to the table of its kind. The tests check each rule against differences.
"""

from .recording import Recording, record
from .tape import Untraceable

__all__ = ["Recording", "Untraceable", "record"]
