"""The tables of rules. To add a function, add a line to the table of its kind.

A rule gets the trace, the result, and the call's own arguments. It returns the result's places, and
may raise anything for arguments that it does not cover.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..shadows import Trace
from . import elementwise, linear_algebra, movement, products, reductions, sampling
from .common import Rule
from .movement import indexed_by, read, table_constructor, write

__all__ = [
    "ARRAY_METHODS", "FUNCTIONS", "OPERATORS", "OVERWRITING", "TABLE_METHODS", "UFUNC_METHODS",
    "Rule", "indexed_by", "kept_for", "read", "table_constructor", "write",
]  # fmt: skip

_KINDS = (elementwise, movement, reductions, products, linear_algebra, sampling)
BY_FUNCTION: dict[Any, Rule] = {f: rule for kind in _KINDS for f, rule in kind.RULES.items()}
FUNCTIONS = {id(function): rule for function, rule in BY_FUNCTION.items()}

# By the name of the instruction: the operator's symbol, and its rule.
OPERATORS: dict[str, tuple[str, Rule | None]] = {
    "ADD": ("+", BY_FUNCTION[np.add]),
    "SUBTRACT": ("-", BY_FUNCTION[np.subtract]),
    "MULTIPLY": ("*", products.star),
    "TRUE_DIVIDE": ("/", BY_FUNCTION[np.divide]),
    "POWER": ("**", BY_FUNCTION[np.power]),
    "REMAINDER": ("%", BY_FUNCTION[np.remainder]),
    "MATRIX_MULTIPLY": ("@", BY_FUNCTION[np.matmul]),
    "FLOOR_DIVIDE": ("//", None),
    "UNARY_NEGATIVE": ("-", BY_FUNCTION[np.negative]),
    "UNARY_POSITIVE": ("+", BY_FUNCTION[np.positive]),
}

# Methods that take the arguments of numpy's function of the same name.
_AS_FUNCTIONS = ("sum", "mean", "prod", "max", "min", "var", "std", "cumsum", "cumprod", "dot",
                 "trace", "clip")  # fmt: skip
ARRAY_METHODS = {name: BY_FUNCTION[getattr(np, name)] for name in _AS_FUNCTIONS} | movement.METHODS

UFUNC_METHODS: dict[str, Rule] = {
    "reduce": reductions.ufunc_reduce,
    "accumulate": reductions.ufunc_accumulate,
    "outer": elementwise.ufunc_outer,
    "at": movement.add_at,
}

_TABLE_ARITHMETIC = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "multiply": np.multiply,
    "div": np.divide, "divide": np.divide, "pow": np.power, "abs": np.absolute,
}  # fmt: skip
TABLE_METHODS: dict[str, Rule] = {
    **{name: elementwise.on_table(BY_FUNCTION[f]) for name, f in _TABLE_ARITHMETIC.items()},
    **{name: reductions.on_table(name, ARRAY_METHODS[name]) for name in _AS_FUNCTIONS[:9]},
    **movement.TABLE_METHODS,
    "dot": BY_FUNCTION[np.dot],
    "clip": elementwise.clip_table,
}

OVERWRITING = movement.OVERWRITING


def kept_for(
    trace: Trace, rule: Rule, function: Any, arguments: tuple[Any, ...]
) -> tuple[Any, ...]:
    """The arguments of a call that overwrites something, copied if their old values matter."""
    if rule is movement.reorder_in_place:
        return arguments[0], trace.snapshot(arguments[0]), *arguments[1:]
    if rule in OVERWRITING:
        return arguments
    inputs = function.nin if isinstance(function, np.ufunc) else len(arguments)
    return *map(trace.snapshot, arguments[:inputs]), *arguments[inputs:]
