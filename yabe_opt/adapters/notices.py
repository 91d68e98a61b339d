"""Warnings about the user's arguments."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable

from scipy.optimize import OptimizeWarning

_BETWEEN = (__name__.partition(".")[0], "scipy")  # the packages between the user's call and here


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this may be a misspelling of."""
    from difflib import get_close_matches

    return next(iter(get_close_matches(word, list(known), n=1)), None)
