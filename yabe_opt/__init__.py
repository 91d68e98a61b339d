"""Constrained optimisers for `scipy.optimize.minimize`: pass one as `method`."""

from .adapters.methods import ScipyMethod as _ScipyMethod
from .adapters.questions import check_derivatives, explain, plot, sensitivity
from .solvers import iptr as _iptr
from .solvers import nmsqp as _nmsqp
from .solvers import pfsqp as _pfsqp
from .solvers import ssbsqp as _ssbsqp
from .solvers import trsqp as _trsqp

__version__ = "0.1.0"

IPTR = _ScipyMethod(_iptr.IPTR)
NMSQP = _ScipyMethod(_nmsqp.NMSQP)
TRSQP = _ScipyMethod(_trsqp.TRSQP)
PFSQP = _ScipyMethod(_pfsqp.PFSQP)
SSBSQP = _ScipyMethod(_ssbsqp.SSBSQP)

__all__ = [
    "IPTR",
    "NMSQP",
    "PFSQP",
    "SSBSQP",
    "TRSQP",
    "check_derivatives",
    "explain",
    "plot",
    "sensitivity",
]
