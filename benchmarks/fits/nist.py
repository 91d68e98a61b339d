"""The 27 reference problems in nonlinear regression of NIST's Statistical Reference Datasets.

The data, starts and certified values in nist_data/ are NIST's, by way of the NIST_STRD folder of
github.com/lmfit/lmfit-py. Each file names the source of its data.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.typing import NDArray
from scipy.optimize import least_squares

Array = NDArray[np.float64]
Model = Callable[[Array, Array], Array]

_ROUNDING = 1e-20  # Lanczos1's sum is 1e-25, but its certified parameters, as printed, give 4e-21
_REGION = 0.01  # how far each parameter may move, relatively, to show that a success was false


def saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def three_decays(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def two_peaks(b: Array, x: Array) -> Array:
    first, second = exp(-(((x - b[3]) / b[4]) ** 2)), exp(-(((x - b[6]) / b[7]) ** 2))
    return b[0] * exp(-b[1] * x) + b[2] * first + b[5] * second


def cubic_ratio(b: Array, x: Array) -> Array:
    above = b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3
    return above / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def three_cycles(b: Array, x: Array) -> Array:
    turn = 2 * pi * x
    cycles = (12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])
    return b[0] + sum(c * cos(turn / period) + s * sin(turn / period) for period, c, s in cycles)


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": three_cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": two_peaks,
    "Gauss2": two_peaks,
    "Gauss3": two_peaks,
    "Hahn1": cubic_ratio,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": three_decays,
    "Lanczos2": three_decays,
    "Lanczos3": three_decays,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # of log y
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": cubic_ratio,
}


@dataclass(frozen=True)
class Fit:
    """One data set from one start. The solver sees ``factor`` times the sum of squares."""

    name: str
    model: Model
    x: Array
    y: Array
    start: Array
    answer: Array
    errors: Array  # the certified standard deviations of the answer
    certified: float
    factor: float = 1.0

    def residuals(self, b: Array) -> Array:
        return self.model(b, self.x) - self.y

    def squares(self, b: Array) -> float:
        return float(np.sum(self.residuals(b) ** 2))

    def reached(self, b: Array) -> bool:
        return abs(self.squares(b) - self.certified) <= 1e-6 * self.certified + _ROUNDING

    def falls_nearby(self, b: Array) -> bool:
        """Whether least_squares lowers the sum by over 1% in a small box around ``b``."""
        before = self.squares(b)
        if not np.isfinite(before):
            return True
        reach = _REGION * np.where(b == 0, np.abs(self.answer), np.abs(b))
        fit = least_squares(
            lambda u: self.residuals(b + reach * (u - 2)) / np.sqrt(before),
            np.full(b.size, 2.0),  # not 0, since the first radius is the size of the start
            jac="3-point",
            bounds=(1, 3),
            gtol=1e-14,
        )
        return bool(2 * fit.cost < 0.99)


def read(name: str) -> Iterator[Fit]:
    text = (Path(__file__).parent / "nist_data" / f"{name}.dat").read_text()
    *starts, answer, errors = np.loadtxt(re.findall(r"(?m)^\s*b\d+ =(.*)", text)).T
    certified = float(re.findall(r"Residual Sum of Squares:\s*(\S+)", text)[0])
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    y = np.log(y) if name == "Nelson" else y
    for number, start in enumerate(starts, 1):
        yield Fit(
            f"{name}/{number}", MODELS[name], np.squeeze(x), y, start, answer, errors, certified
        )


def move(problem: Fit, rng: np.random.Generator) -> Fit:
    """Each start within a quarter of its own, and the sum in another unit."""
    start = problem.start * 1.25 ** rng.uniform(-1, 1, problem.start.size)
    return replace(problem, start=start, factor=10.0 ** rng.integers(-4, 5))
