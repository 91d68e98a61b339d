"""Functions that act entry by entry. Each line gives the derivatives from the operands and y."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ....linalg.vectors import TINY
from ..shadows import Trace
from ..tables import is_table
from ..tape import Formula
from .common import Rule, as_array, equivalent, note, operand, require

Partial = Callable[..., Any] | float | None
_LN2, _LN10, _ROOT_PI, _ROOT_2PI = (
    math.log(2),
    math.log(10),
    math.sqrt(math.pi),
    math.sqrt(math.tau),
)


def _ratio(top: Any, bottom: Any) -> Any:
    """0 where the top is."""
    return np.where(top == 0, 0.0, top / bottom)


def _power_by_base(a: Any, b: Any, y: Any) -> Any:
    return b * a ** (b - (b != 0))


UNARY: dict[Any, Partial] = {
    np.negative: -1.0,
    np.positive: 1.0,
    np.conjugate: 1.0,
    np.absolute: lambda x, y: np.sign(x),
    np.fabs: lambda x, y: np.sign(x),
    np.sign: None,
    np.square: lambda x, y: x + x,
    np.sqrt: lambda x, y: 0.5 / y,
    np.cbrt: lambda x, y: 1 / (3 * y * y),
    np.reciprocal: lambda x, y: -y * y,
    np.exp: lambda x, y: y,
    np.exp2: lambda x, y: _LN2 * y,
    np.expm1: lambda x, y: y + 1,
    np.log: lambda x, y: 1 / x,
    np.log2: lambda x, y: 1 / (_LN2 * x),
    np.log10: lambda x, y: 1 / (_LN10 * x),
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sin: lambda x, y: np.cos(x),
    np.cos: lambda x, y: -np.sin(x),
    np.tan: lambda x, y: 1 + y * y,
    np.arcsin: lambda x, y: 1 / np.sqrt(1 - x * x),
    np.arccos: lambda x, y: -1 / np.sqrt(1 - x * x),
    np.arctan: lambda x, y: 1 / (1 + x * x),
    np.sinh: lambda x, y: np.cosh(x),
    np.cosh: lambda x, y: np.sinh(x),
    np.tanh: lambda x, y: 1 - y * y,
    np.arcsinh: lambda x, y: 1 / np.sqrt(x * x + 1),
    np.arccosh: lambda x, y: 1 / np.sqrt(x * x - 1),
    np.arctanh: lambda x, y: 1 / (1 - x * x),
    np.deg2rad: math.pi / 180,
    np.radians: math.pi / 180,
    np.rad2deg: 180 / math.pi,
    np.degrees: 180 / math.pi,
    special.expit: lambda x, y: y * special.expit(-x),
    special.log_expit: lambda x, y: special.expit(-x),
    special.logit: lambda x, y: 1 / (x * (1 - x)),
    special.log1p: lambda x, y: 1 / (1 + x),
    special.expm1: lambda x, y: y + 1,
    special.erf: lambda x, y: 2 / _ROOT_PI * np.exp(-x * x),
    special.erfc: lambda x, y: -2 / _ROOT_PI * np.exp(-x * x),
    special.erfinv: lambda x, y: _ROOT_PI / 2 * np.exp(y * y),
    special.ndtr: lambda x, y: np.exp(-0.5 * x * x) / _ROOT_2PI,
    special.log_ndtr: lambda x, y: np.exp(-0.5 * x * x - y) / _ROOT_2PI,
    special.ndtri: lambda x, y: _ROOT_2PI * np.exp(0.5 * y * y),
    special.gamma: lambda x, y: y * special.digamma(x),
    special.gammaln: lambda x, y: special.digamma(x),
    special.digamma: lambda x, y: special.polygamma(1, x),
    special.entr: lambda x, y: -1 - np.log(x),
    special.i0: lambda x, y: special.i1(x),
    special.j0: lambda x, y: -special.j1(x),
}

BINARY: dict[Any, tuple[Partial, Partial]] = {
    np.add: (1.0, 1.0),
    np.subtract: (1.0, -1.0),
    np.multiply: (lambda a, b, y: b, lambda a, b, y: a),
    np.divide: (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    np.power: (_power_by_base, lambda a, b, y: special.xlogy(y, a)),
    np.float_power: (_power_by_base, lambda a, b, y: special.xlogy(y, a)),
    np.remainder: (1.0, lambda a, b, y: -np.floor(a / b)),
    np.fmod: (1.0, lambda a, b, y: -np.trunc(a / b)),
    np.maximum: (lambda a, b, y: a >= b, lambda a, b, y: a < b),
    np.minimum: (lambda a, b, y: a <= b, lambda a, b, y: a > b),
    np.fmax: (lambda a, b, y: y == a, lambda a, b, y: y != a),
    np.fmin: (lambda a, b, y: y == a, lambda a, b, y: y != a),
    np.copysign: (lambda a, b, y: np.sign(a * y), None),
    np.hypot: (lambda a, b, y: a / (y + TINY), lambda a, b, y: b / (y + TINY)),
    np.arctan2: (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: -a / (a * a + b * b)),
    np.logaddexp: (lambda a, b, y: np.exp(a - y), lambda a, b, y: np.exp(b - y)),
    special.xlogy: (lambda a, b, y: np.log(b), lambda a, b, y: _ratio(a, b)),
    special.xlog1py: (lambda a, b, y: np.log1p(b), lambda a, b, y: _ratio(a, 1 + b)),
    special.rel_entr: (lambda a, b, y: 1 + np.log(a / b), lambda a, b, y: -_ratio(a, b)),
    special.kl_div: (lambda a, b, y: np.log(a / b), lambda a, b, y: 1 - _ratio(a, b)),
    special.huber: (
        lambda a, b, y: np.maximum(np.abs(b) - a, 0.0), lambda a, b, y: np.clip(b, -a, a),
    ),
    special.betaln: (
        lambda a, b, y: special.digamma(a) - special.digamma(a + b),
        lambda a, b, y: special.digamma(b) - special.digamma(a + b),
    ),
}  # fmt: skip

# Functions of Python's floats, each with the ufunc that has its derivatives.
SCALAR: dict[Any, Any] = {
    abs: np.absolute, pow: np.power, math.pow: np.power, math.asin: np.arcsin,
    math.acos: np.arccos, math.atan: np.arctan, math.atan2: np.arctan2, math.asinh: np.arcsinh,
    math.acosh: np.arccosh, math.atanh: np.arctanh, math.erf: special.erf, math.erfc: special.erfc,
    math.gamma: special.gamma, math.lgamma: special.gammaln,
    **{
        getattr(math, name): getattr(np, name)
        for name in (
            "sqrt", "cbrt", "exp", "exp2", "expm1", "log2", "log10", "log1p", "sin", "cos", "tan",
            "sinh", "cosh", "tanh", "fabs", "fmod", "copysign", "degrees", "radians",
        )
    },
}  # fmt: skip


_ON_FLOATS = {ufunc: function for function, ufunc in SCALAR.items()} | {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul,
    np.divide: operator.truediv, np.negative: operator.neg, np.log: math.log,
    np.square: lambda x: x * x,
}  # fmt: skip
FORMULAS: dict[Any, Formula] = {
    ufunc: Formula(ufunc, _ON_FLOATS.get(ufunc, ufunc), partials)
    for ufunc, partials in ({u: (partial,) for u, partial in UNARY.items()} | BINARY).items()
}
_POWER, _SQUARE = FORMULAS[np.power], FORMULAS[np.square]
LOGICAL = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal,
           np.logical_and, np.logical_or, np.logical_xor, np.logical_not)  # fmt: skip


def on_two_scalars(trace: Trace, formula: Formula, a: Any, b: Any, result: Any) -> None:
    places, tape = trace.places, trace.tape
    first, second = places.get(id(a)), places.get(id(b))
    if second:
        place = tape.scalar(formula, first or tape.constant(a), second)
    elif not first:
        return
    elif formula is _POWER and b == 2:
        place = tape.scalar(_SQUARE, first)
    else:
        place = tape.scalar(formula, first, tape.constant(b))
    places[id(result)] = place
    trace.alive.append(result)


def entry_by_entry(trace: Trace, result: Any, forward: Any, operands: Any, partials: Any) -> Any:
    """New places for the result, given its derivative by each operand."""
    for table in filter(is_table, operands):  # pandas matches entries by their labels
        pairs = zip(table.axes[::-1], result.axes[::-1], strict=False)
        require(all(own.equals(other) for own, other in pairs))
    return note(trace, forward, operands, partials, np.shape(result))


def _by_formula(trace: Trace, result: Any, formula: Formula, operands: tuple[Any, ...]) -> Any:
    if formula is _POWER and type(operands[1]) in (int, float) and operands[1] == 2:
        formula, operands = (
            (formula, operands) if trace.of(operands[1]) else (_SQUARE, operands[:1])
        )
    if isinstance(result, float) and all(isinstance(value, float | int) for value in operands):
        places = [trace.of(value) or trace.tape.constant(value) for value in operands]
        return trace.tape.scalar(formula, *places)
    return entry_by_entry(trace, result, formula.ufunc, operands, formula.derivatives)


def _rule(formula: Formula) -> Rule:
    count = len(formula.derivatives)

    def rule(trace: Trace, result: Any, *given: Any, where: Any = True, **unused: Any) -> Any:
        places = _by_formula(trace, result, formula, given[:count])
        return places if where is True else np.where(where, places, trace.like(result))

    return rule


def comparison(trace: Trace, result: Any, ufunc: np.ufunc, *given: Any) -> None:
    """Its outcomes get places, so that a replay can choose by them as the function would."""
    plain = all(isinstance(value, float | int) or type(value) is np.ndarray for value in given)
    if not plain or any(np.asarray(value).dtype not in (float, int, bool) for value in given):
        return
    if any(trace.touches(value) or trace.mask(value) is not None for value in given):
        places = note(trace, ufunc, given, [None] * len(given), result.shape)
        trace.masks[id(result)] = places, result.tobytes()
        trace.alive.append(result)


def where(trace: Trace, result: Any, condition: Any, a: Any, b: Any) -> Any:
    if trace.mask(condition) is None:
        return np.where(condition, trace.like(a), trace.like(b))
    partials = None, lambda c, a, b, y: c, lambda c, a, b, y: 1 - c
    return note(trace, np.where, (condition, a, b), partials, result.shape)


def _clipped(x: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _clip(trace: Trace, result: Any, a: Any, *limits: Any, out: Any = None, **named: Any) -> Any:
    given = [*limits, None, None]
    low, high = (
        named.get("a_min", named.get("min", given[0])),
        named.get("a_max", named.get("max", given[1])),
    )
    operands = a, -np.inf if low is None else low, np.inf if high is None else high
    partials = (
        lambda x, low, high, y: y == x,
        lambda x, low, high, y: (y != x) & (y != high),
        lambda x, low, high, y: (y != x) & (y == high),
    )
    return entry_by_entry(trace, result, _clipped, operands, partials)


def _logarithm(trace: Trace, result: Any, x: Any, base: Any = None) -> Any:
    if base is None:
        return _by_formula(trace, result, FORMULAS[np.log], (x,))
    return equivalent(trace, result, lambda x, base: math.log(x) / math.log(base), x, base)


def _hypot(trace: Trace, result: Any, *sides: Any) -> Any:
    if len(sides) == 2:
        return _by_formula(trace, result, FORMULAS[np.hypot], sides)
    return equivalent(trace, result, np.linalg.norm, sides)


def _distance(trace: Trace, result: Any, p: Any, q: Any) -> Any:
    return equivalent(trace, result, lambda p, q: np.linalg.norm(np.subtract(p, q)), p, q)


def _finite_part(trace: Trace, result: Any, x: Any, copy: bool = True, **named: Any) -> Any:
    require(not trace.touches(named))
    partials = (lambda x, y: np.isfinite(x),)
    return entry_by_entry(trace, result, lambda x: np.nan_to_num(x, **named), (x,), partials)


def ufunc_outer(trace: Trace, result: Any, ufunc: Any, a: Any, b: Any) -> Any:
    column = operand(trace, as_array(trace, a).reshape(np.shape(a) + (1,) * np.ndim(b)))
    return note(trace, ufunc, (column, b), BINARY[ufunc], result.shape)


def on_table(rule: Rule) -> Rule:
    """For a table's arithmetic methods, which may match a vector with its rows."""

    def method(trace: Trace, result: Any, table: Any, *other: Any, axis: Any = 1) -> Any:
        if axis in (0, "index") and (table.ndim, np.ndim(other[0])) == (2, 1):
            require(not is_table(other[0]) or other[0].index.equals(table.index))
            other = (as_array(trace, other[0])[:, None],)
        require(len(other) < 2)
        return rule(trace, result, table, *other)

    return method


def clip_table(trace: Trace, result: Any, table: Any, lower: Any = None, upper: Any = None) -> Any:
    return _clip(trace, result, table, lower, upper)


RULES: dict[Any, Rule] = {ufunc: _rule(formula) for ufunc, formula in FORMULAS.items()}
RULES |= {function: RULES[ufunc] for function, ufunc in SCALAR.items()}
RULES.update({np.clip: _clip, np.nan_to_num: _finite_part, np.where: where})
RULES.update({math.log: _logarithm, math.hypot: _hypot, math.dist: _distance})
