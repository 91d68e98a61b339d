"""Python's operators, and what to note after each."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .. import rules
from ..shadows import Trace
from ..tables import is_table, table_behind
from .observing import Seen, may_depend, observe


@dataclass(frozen=True)
class Operator:
    description: str
    method: str  # the name of its special method, and of its function in `operator`
    ufunc: Any = None
    in_place: bool = False


_ARITHMETIC = {
    "ADD": ("+", "add", np.add), "SUBTRACT": ("-", "sub", np.subtract),
    "MULTIPLY": ("*", "mul", np.multiply), "TRUE_DIVIDE": ("/", "truediv", np.divide),
    "POWER": ("**", "pow", np.power), "REMAINDER": ("%", "mod", np.remainder),
    "MATRIX_MULTIPLY": ("@", "matmul", np.matmul), "FLOOR_DIVIDE": ("//", "floordiv", None),
    "AND": ("&", "and", np.logical_and), "OR": ("|", "or", np.logical_or),
    "XOR": ("^", "xor", np.logical_xor), "LSHIFT": ("<<", "lshift", None),
    "RSHIFT": (">>", "rshift", None),
}  # fmt: skip
COMPARISONS = {
    "LT": ("<", "lt", np.less), "LE": ("<=", "le", np.less_equal), "EQ": ("==", "eq", np.equal),
    "GT": (">", "gt", np.greater), "GE": (">=", "ge", np.greater_equal),
    "NE": ("!=", "ne", np.not_equal),
}  # fmt: skip
_UNARY = {
    "NEGATIVE": ("-", "neg", np.negative), "POSITIVE": ("+", "pos", np.positive),
    "INVERT": ("~", "invert", np.logical_not),
}  # fmt: skip

# By the names that `dialect` gives.
OPERATORS = {
    name: Operator(f"the operator {symbol}", method, ufunc)
    for name, (symbol, method, ufunc) in (_ARITHMETIC | COMPARISONS | _UNARY).items()
}
OPERATORS |= {f"INPLACE_{name}": replace(OPERATORS[name], in_place=True) for name in _ARITHMETIC}
OPERATORS["SUBSCR"] = Operator("indexing", "getitem")
OPERATORS["STORE_SUBSCR"] = Operator("an assignment", "setitem")


def after_operator(trace: Trace, which: Operator, operands: tuple[Any, ...], result: Any) -> None:
    if type(result) is np.ndarray and result.dtype == bool:
        if which.ufunc in rules.LOGICAL:
            trace.quiet.run(rules.comparison, trace, result, which.ufunc, *operands)
    elif may_depend(result) and any(map(trace.touches, operands)):
        rule = rules.BY_OPERATOR.get(which.ufunc)
        again = which.ufunc and getattr(operator, f"__{which.method}__")
        observe(trace, Seen(which.description, rule, again, operands, {}), result)


def after_read(trace: Trace, container: Any, key: Any, result: Any) -> None:
    source = rules.indexed_by(container, key)
    if trace.touches(source) and may_depend(result) and trace.of(result) is None:
        again = operator.getitem if source is container else None
        observe(trace, Seen("indexing", rules.read, again, (container, key), {}), result)


def _written(container: Any, key: Any, value: Any) -> Any:
    container = container.copy()
    container[key] = value
    return container


def after_write(trace: Trace, container: Any, key: Any, value: Any) -> None:
    target = container.base if type(container) is np.flatiter else table_behind(container)
    if isinstance(target, np.ndarray) and target.dtype == object:
        if not isinstance(value, np.ndarray):  # then the scalars are stored as they are
            return
    elif not (isinstance(target, np.ndarray) or is_table(target) or issparse(target)):
        return
    if trace.touches(target) or trace.touches(value):
        # Doing the write again changes nothing, so the container as it now is can be its input.
        again = _written if target is container else None
        observe(
            trace, Seen("an assignment", rules.write, again, (container, key, value), {}), target
        )
