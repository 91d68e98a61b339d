"""Tell an error that means "not defined here" from one that the user's code raises on purpose."""

from __future__ import annotations

from dataclasses import dataclass
from dis import opmap

_NUMERICAL = ("numpy", "scipy")
_RAISE = opmap["RAISE_VARARGS"]


@dataclass
class Undefined:
    """Stands for the output of a call that ended in this error."""

    error: str

    @classmethod
    def after(cls, error: Exception) -> Undefined:
        return cls(f"{type(error).__name__}: {error}")


def is_domain_error(error: Exception) -> bool:
    """Whether it is an error of arithmetic or value from an operator, `math`, numpy or scipy."""
    origin = error.__traceback__
    if origin is None or not isinstance(error, ArithmeticError | ValueError):
        return False
    while origin.tb_next is not None:
        origin = origin.tb_next
    frame = origin.tb_frame
    if str(frame.f_globals.get("__name__")).partition(".")[0] in _NUMERICAL:
        return True
    # Operators and built-in functions have no frame of their own: the error shows in their caller,
    # at an instruction other than `raise`. Cython's frames have no instructions to look at.
    code = frame.f_code
    return not code.co_filename.endswith(".pyx") and code.co_code[origin.tb_lasti] != _RAISE
