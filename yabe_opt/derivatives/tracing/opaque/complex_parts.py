"""Cut the recipe of a complex array where it bends, as at `abs` or `exp`.

A spectrum's magnitude is neither linear nor entry by entry, but each of its parts is one or other.
"""

from __future__ import annotations

import operator
from math import prod
from typing import Any

import numpy as np

from ..shadows import Trace
from ..tape import Operand, Recipe
from .probing import FEW_INPUTS
from .recipes import on_tape

_STRAIGHT = (np.add, np.subtract, np.negative, np.positive, np.conjugate, np.matmul)
_BENT = (abs, np.angle, operator.pow)


def bends(trace: Trace, function: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the call acts entry by entry, and is not linear."""
    if function in (np.multiply, operator.mul):
        return all(map(trace.touches, arguments))
    if function in (np.divide, operator.truediv):
        return trace.touches(arguments[1])
    return function in _BENT or (isinstance(function, np.ufunc) and function not in _STRAIGHT)


def split(trace: Trace, value: Any, where: str) -> None:
    """Put its real and imaginary parts on the tape, unless few numbers decide it."""
    recipe = trace.recipes.get(id(value))
    if recipe is None or not recipe.calls or not np.iscomplexobj(value):
        return
    if sum(prod(operand.shape) for operand in recipe.operands.values()) <= FEW_INPUTS:
        return
    both = recipe.then(lambda z: np.array([z.real, z.imag]))
    real, imaginary = (Operand.at(p) for p in on_tape(trace, both, (2, *value.shape), where))
    trace.recipes[id(value)] = Recipe(
        lambda inputs: inputs[id(real)] + 1j * inputs[id(imaginary)],
        {id(real): real, id(imaginary): imaginary},
    )
