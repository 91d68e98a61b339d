"""Functions that act entry by entry. Each line gives the derivatives from the operands and y."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..shadows import Trace, is_table
from .common import Rule, numbers, require

Partial = Callable[..., Any]
_LN2, _LN10, _ROOT_PI, _ROOT_2PI = (
    math.log(2),
    math.log(10),
    math.sqrt(math.pi),
    math.sqrt(math.tau),
)


def _ratio(top: Any, bottom: Any) -> Any:
    """0 where the top is: a slope that serves at the tip of a cone."""
    return np.where(top == 0, 0.0, top / bottom)


def _power_by_base(a: Any, b: Any, y: Any) -> Any:
    return 2 * a if b.ndim == 0 and b == 2 else np.where(b == 0, 0.0, b * a ** (b - 1))


UNARY: dict[Any, Partial] = {
    np.negative: lambda x, y: -1.0,
    np.positive: lambda x, y: 1.0,
    np.conjugate: lambda x, y: 1.0,
    np.absolute: lambda x, y: np.sign(x),
    np.fabs: lambda x, y: np.sign(x),
    np.square: lambda x, y: 2 * x,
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
    np.deg2rad: lambda x, y: math.pi / 180,
    np.radians: lambda x, y: math.pi / 180,
    np.rad2deg: lambda x, y: 180 / math.pi,
    np.degrees: lambda x, y: 180 / math.pi,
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
    np.add: (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    np.subtract: (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    np.multiply: (lambda a, b, y: b, lambda a, b, y: a),
    np.divide: (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    np.power: (_power_by_base, lambda a, b, y: special.xlogy(y, a)),
    np.float_power: (_power_by_base, lambda a, b, y: special.xlogy(y, a)),
    np.remainder: (lambda a, b, y: 1.0, lambda a, b, y: -np.floor(a / b)),
    np.fmod: (lambda a, b, y: 1.0, lambda a, b, y: -np.trunc(a / b)),
    np.maximum: (lambda a, b, y: a >= b, lambda a, b, y: a < b),
    np.minimum: (lambda a, b, y: a <= b, lambda a, b, y: a > b),
    np.fmax: (lambda a, b, y: y == a, lambda a, b, y: y != a),
    np.fmin: (lambda a, b, y: y == a, lambda a, b, y: y != a),
    np.copysign: (lambda a, b, y: np.sign(a * y), lambda a, b, y: 0.0),
    np.hypot: (lambda a, b, y: _ratio(a, y), lambda a, b, y: _ratio(b, y)),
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


def entry_by_entry(trace: Trace, result: Any, operands: Any, partials: Any) -> Any:
    """New places for the result, given a function for its derivative by each operand."""
    tape = trace.tape
    if isinstance(result, float) and len(operands) == 1 and isinstance(operands[0], float):
        place, slope = tape.block(())[0], partials[0](np.float64(operands[0]), np.float64(result))
        tape.scalars.append((place, trace.of(operands[0]) or 0, float(slope), 0, 0.0))
        return place
    values, y = [numbers(operand) for operand in operands], numbers(result)
    start, places = tape.block(y.shape)
    for operand, partial in zip(operands, partials, strict=True):
        parents = trace.operand(operand)
        if parents is not None:
            weights = partial(*values, y)
            if weights is y or any(weights is value for value in values):
                weights = weights.copy()
            tape.link(start, y.shape, parents, weights)
    return places


def _rule(*partials: Partial) -> Rule:
    count = len(partials)

    def rule(trace: Trace, result: Any, *given: Any, where: Any = True, **unused: Any) -> Any:
        places = entry_by_entry(trace, result, given[:count], partials)
        return places if where is True else np.where(where, places, trace.like(result))

    return rule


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
    return entry_by_entry(trace, result, operands, partials)


def _logarithm(trace: Trace, result: Any, x: Any, base: Any = None) -> Any:
    if base is None:
        return entry_by_entry(trace, result, (x,), (UNARY[np.log],))
    partials = lambda a, b, y: 1 / (a * np.log(b)), lambda a, b, y: -y / (b * np.log(b))
    return entry_by_entry(trace, result, (x, base), partials)


def _hypot(trace: Trace, result: Any, *sides: Any) -> Any:
    partials = [lambda *v, k=k: _ratio(v[k], v[-1]) for k in range(len(sides))]
    return entry_by_entry(trace, result, sides, partials)


def _finite_part(trace: Trace, result: Any, x: Any, *unused: Any, **named: Any) -> Any:
    return entry_by_entry(trace, result, (x,), (lambda x, y: np.isfinite(x),))


def _reshaped(trace: Trace, value: Any, shape: tuple[int, ...]) -> Any:
    copy, places = np.array(value, dtype=float).reshape(shape), trace.operand(value)
    if places is not None:
        trace.assign(copy, places.reshape(shape))
    return copy


def ufunc_outer(trace: Trace, result: Any, ufunc: Any, a: Any, b: Any) -> Any:
    column = _reshaped(trace, a, np.shape(a) + (1,) * np.ndim(b))
    return entry_by_entry(trace, result, (column, b), BINARY[ufunc])


def on_table(rule: Rule) -> Rule:
    """For a table's arithmetic methods, which may match a vector with its rows."""

    def method(trace: Trace, result: Any, table: Any, *other: Any, axis: Any = 1) -> Any:
        if axis in (0, "index") and is_table(table) and (table.ndim, np.ndim(other[0])) == (2, 1):
            other = (_reshaped(trace, other[0], (-1, 1)),)
        require(len(other) < 2)
        return rule(trace, result, table, *other)

    return method


def clip_table(trace: Trace, result: Any, table: Any, lower: Any = None, upper: Any = None) -> Any:
    return _clip(trace, result, table, lower, upper)


RULES: dict[Any, Rule] = {
    **{function: _rule(partial) for function, partial in UNARY.items()},
    **{function: _rule(*partials) for function, partials in BINARY.items()},
}
RULES.update({np.clip: _clip, np.nan_to_num: _finite_part})
RULES.update({math.log: _logarithm, math.hypot: _hypot})
RULES |= {function: RULES[ufunc] for function, ufunc in SCALAR.items()}
