"""The core silences numpy's floating-point errors, and the user's code keeps the user's settings.

numpy holds them in a context variable. Setting that directly is several times quicker than
`np.errstate`, which matters around every call of a small function.
"""

from __future__ import annotations

from contextvars import Context, ContextVar, copy_context
from typing import Any

import numpy as np


def _find() -> tuple[ContextVar[Any], Any]:
    """In an empty context: the one variable that `np.seterr` sets, and its value when silent."""
    np.seterr(all="ignore")
    (found,) = copy_context().items()
    return found


FLOAT_ERRORS, SILENT = Context().run(_find)
