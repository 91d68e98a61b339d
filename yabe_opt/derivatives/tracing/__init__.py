"""Derivatives of unchanged numpy code, in reverse mode. Nothing here knows of the solvers.

A copy of the function runs on ordinary numbers. Its bytecode has been given hooks that watch each
operation once Python has done it, and note on a tape how the result depends on x.
"""

from .recording import Recording, record
from .tape import Untraceable

__all__ = ["Recording", "Untraceable", "record"]
