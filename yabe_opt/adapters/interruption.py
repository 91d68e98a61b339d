"""An exception that ends a solve passes through as itself, and carries the work so far."""

from __future__ import annotations

from contextlib import suppress

from scipy.optimize import OptimizeResult

from .result import stored_memory

_NOTE = (
    "yabe_opt: the best result so far is this exception's attribute `result`. To go on from it, "
    'pass options={"warm_start": error.result}.'
)


def attach(error: BaseException, result: OptimizeResult) -> None:
    """An inner solve's result gives way to this one. An attribute of the user's own does not."""
    if hasattr(error, "result") and stored_memory(error.result) is None:
        return
    with suppress(AttributeError):  # the class may be frozen
        error.result = result  # type: ignore[attr-defined]
        if _NOTE not in getattr(error, "__notes__", ()):
            error.add_note(_NOTE)
