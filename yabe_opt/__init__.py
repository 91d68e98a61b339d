"""Constrained optimisers for `scipy.optimize.minimize`: pass one as `method`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

# `patch_scipy` is public too, but a star import should not bring in what alters another package.
__all__ = [
    "IPTR",
    "NMSQP",
    "PFSQP",
    "SSBSQP",
    "TRSQP",
    "check_derivatives",
    "curve_fit",
    "explain",
    "least_squares",
    "plot",
    "sensitivity",
]

_MODULES = {
    "curve_fit": "fits.curve_fit",
    "least_squares": "fits.least_squares",
    "patch_scipy": "patching",
}

if TYPE_CHECKING:
    from .adapters.fits.curve_fit import curve_fit
    from .adapters.fits.least_squares import least_squares
    from .adapters.methods import ScipyMethod
    from .adapters.patching import patch_scipy as patch_scipy
    from .adapters.questions import check_derivatives, explain, plot, sensitivity

    IPTR: ScipyMethod
    NMSQP: ScipyMethod
    TRSQP: ScipyMethod
    PFSQP: ScipyMethod
    SSBSQP: ScipyMethod


def __getattr__(name: str) -> object:
    """Load each public name when it is first used, so that a program pays only for those."""
    if name not in __dir__():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name.isupper():
        value = _import_module(".adapters.methods", __name__).method_named(name)
    else:
        module = _MODULES.get(name, "questions")
        value = getattr(_import_module(f".adapters.{module}", __name__), name)
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return [*__all__, "patch_scipy", "__version__"]
