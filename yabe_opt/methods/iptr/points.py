"""The primal-dual point w = (u, y, z) and the barrier-penalty function at it."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...linalg.vectors import EPS, Array, inner, larger, norm_1, norm_inf, smallest
from ...problem.significance import CLEARLY
from ...problem.slacks import SlackForm
from ...problem.standard_form import Iterate, Point

_ORDINARY = 100  # the mean size of multipliers up to which residuals are not scaled


class Trial:
    """A primal point with the three terms of F = f - mu sum(log d) + rho |g|_1."""

    __slots__ = ("d", "infeasibility", "logs", "point", "shortfall", "u")

    def __init__(self, slacks: SlackForm, point: Point, u: Array) -> None:
        self.point, self.u = point, u
        self.d, self.logs = slacks.ones, 0.0
        if slacks.count:
            self.d = slacks.distances(u)
            self.logs = inner(np.log(self.d), slacks.ones)
        self.shortfall = slacks.shortfall(point, u)
        self.infeasibility = norm_1(self.shortfall)

    @classmethod
    def at(cls, slacks: SlackForm, u: Array) -> Trial | None:
        """Evaluate at u, which is taken over. None where the functions are not finite."""
        point = slacks.form.evaluate(u[: slacks.n])
        if not point.evaluable:
            return None
        if slacks.resets:
            slacks.reset_slacks(point, u)
        return cls(slacks, point, u)

    def merit_noise(self, slacks: SlackForm, mu: float, rho: float) -> float:
        """A change in F this small means nothing."""
        return slacks.form.merit_noise(self.point, rho) + CLEARLY * EPS * abs(mu * self.logs)


class PrimalDual:
    """A trial point with multipliers, and the parts of the residual r(w, mu)."""

    __slots__ = (
        "dual_error", "dual_scale", "descent", "gaps", "iterate", "largest_gap", "slacks",
        "smallest_gap", "trial", "y", "z",
    )  # fmt: skip

    def __init__(self, slacks: SlackForm, trial: Trial, y: Array, z: Array) -> None:
        self.slacks, self.trial, self.y, self.z = slacks, trial, y, z
        self.descent = slacks.descent(trial.point, y)
        if slacks.count:
            pushed, self.gaps = slacks.spread(z), trial.d * z
            self.largest_gap, self.smallest_gap = norm_inf(self.gaps), smallest(self.gaps)
            dual = norm_inf(self.descent + pushed)
        else:
            pushed, self.gaps, self.largest_gap, self.smallest_gap = slacks.zeros, z, 0.0, np.inf
            dual = norm_inf(self.descent)
        primal = norm_inf(trial.shortfall)
        residual = larger(larger(dual, primal), self.largest_gap)
        self.iterate = Iterate(trial.point, y, pushed[: slacks.n], primal, residual)
        # Large multipliers make a large dual residual without the point being any worse.
        share = (norm_1(y) + norm_1(z)) / (_ORDINARY * (y.size + z.size) or 1)
        self.dual_scale = share if share > 1.0 else 1.0
        self.dual_error = dual / self.dual_scale

    def residual(self, mu: float) -> float:
        """|r(w, mu)| in a scaled maximum norm."""
        centring = larger(self.largest_gap - mu, mu - self.smallest_gap) / self.dual_scale
        return larger(larger(self.dual_error, centring), self.iterate.violation)

    def euclidean_residual(self, mu: float) -> float:
        """|r(w, mu)| in the paper's norm."""
        parts = self.descent + self.slacks.spread(self.z), self.trial.shortfall, self.gaps - mu
        return sqrt(sum(part.dot(part) for part in parts))

    def refreshed(self) -> PrimalDual:
        """The same point, after its derivatives have changed."""
        return PrimalDual(self.slacks, self.trial, self.y, self.z)
