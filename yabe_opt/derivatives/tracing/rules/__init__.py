"""The tables of rules. To add a function, add a line to the table of its kind.

A rule gets the trace, the result, and the call's own arguments. It returns the result's places, and
may raise anything for arguments that it does not cover: the call then counts as opaque.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import SuperLU

from ..shadows import Trace
from ..tables import is_table
from . import (
    elementwise,
    linear_algebra,
    movement,
    on_sparse,
    on_tables,
    ordering,
    products,
    reductions,
    sampling,
)
from .common import Rule
from .elementwise import LOGICAL, comparison
from .movement import indexed_by, read, write
from .on_tables import attribute

__all__ = [
    "BY_FUNCTION", "BY_OPERATOR", "LOGICAL", "OVERWRITING", "Rule", "attribute", "comparison",
    "for_function", "for_method", "indexed_by", "kept_for", "read", "write",
]  # fmt: skip

_KINDS = (
    elementwise,
    movement,
    ordering,
    reductions,
    products,
    linear_algebra,
    on_sparse,
    sampling,
)
BY_FUNCTION: dict[Any, Rule] = {f: rule for kind in _KINDS for f, rule in kind.RULES.items()}
_BY_ID = {id(function): rule for function, rule in BY_FUNCTION.items()}  # not all can be hashed
# By the ufunc that the operator usually stands for.
BY_OPERATOR: dict[Any, Rule] = BY_FUNCTION | {np.multiply: products.star, np.power: products.power}

# Methods that take the arguments of numpy's function of the same name.
_AS_FUNCTIONS = ("sum", "mean", "prod", "max", "min", "var", "std", "cumsum", "cumprod", "dot",
                 "trace", "clip")  # fmt: skip
_ARRAY_METHODS = {name: BY_FUNCTION[getattr(np, name)] for name in _AS_FUNCTIONS}
_ARRAY_METHODS |= movement.METHODS | ordering.METHODS
_UFUNC_METHODS: dict[str, Rule] = {
    "reduce": reductions.ufunc_reduce,
    "accumulate": reductions.ufunc_accumulate,
    "outer": elementwise.ufunc_outer,
    "at": movement.add_at,
}
_TABLE_METHODS: dict[str, Rule] = {
    **on_tables.METHODS,
    "dot": products.dot,
    "astype": movement.same,
    "to_dict": movement.to_list,
    "tolist": movement.to_list,
    "to_list": movement.to_list,
}
OVERWRITING = {*movement.OVERWRITING, *ordering.METHODS.values()}


def for_function(function: Any) -> Rule | None:
    rule = _BY_ID.get(id(function))
    return rule or (on_tables.constructor(function) if isinstance(function, type) else None)


def for_method(owner: Any, name: str) -> Rule | None:
    """The rule gets the owner as the call's first argument."""
    if isinstance(owner, np.ndarray | np.generic):
        return _ARRAY_METHODS.get(name)
    if isinstance(owner, np.ufunc):
        return _UFUNC_METHODS.get(name)
    if is_table(owner):
        return _TABLE_METHODS.get(name)
    if name == "dot" and issparse(owner):
        return products.dot
    if name == "solve" and isinstance(owner, SuperLU):
        return on_sparse.solve_with_factors
    is_normal = name == "logpdf" and type(owner).__name__ == "multivariate_normal_gen"
    return linear_algebra.normal_density if is_normal else None


def kept_for(trace: Trace, rule: Any, function: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The arguments of a call that overwrites something, copied if their old values matter."""
    if rule is movement.add_at or rule in ordering.METHODS.values():
        after = 2 if rule is movement.add_at else 1  # the target, which its old values follow
        return *arguments[:after], trace.snapshot(arguments[after - 1]), *arguments[after:]
    if rule in OVERWRITING:
        return arguments
    inputs = function.nin if isinstance(function, np.ufunc) else len(arguments)
    return *map(trace.snapshot, arguments[:inputs]), *arguments[inputs:]
