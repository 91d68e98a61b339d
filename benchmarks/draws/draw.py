"""One problem as a user might write it, and the judge of an answer to it."""

import zlib

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from .core import Row, slopes

# Each trait and its chance. None of them moves the answer.
TRAITS = {
    "unit": 0.2,  # all variables times one factor, 1e-6 to 1e9
    "mixed_units": 0.2,  # each times its own, 1e-3 to 1e3
    "offset": 0.1,  # some measured from 1e2 to 1e6 widths away
    "factor": 0.3,  # the objective times 1e-8 to 1e8
    "constant": 0.15,  # plus up to 1e4 times its variation
    "row_factors": 0.2,  # each row times 1e-4 to 1e4
    "far": 0.15,  # the start is 3 to 10 times further away
    "near": 0.15,  # it is 1e-6 to 1e-2 of the way from the answer, as in a re-solve
    "repeated": 0.1,  # one row is written twice
    "bound_rows": 0.1,  # bounds are written as rows
    "objects": 0.2,  # LinearConstraint, NonlinearConstraint and Bounds
    "jac": 0.2,  # first derivatives are given
    "noise": 0.12,  # repeatable, 1e-12 to 1e-6 of the objective's variation
    "rounded": 0.06,  # to steps of that size
}


def stream(*words):
    return np.random.default_rng([zlib.crc32(str(word).encode()) for word in words])


class Draw:
    def __init__(self, family, seed, traits=None, opaque=False):
        self.opaque = opaque
        self.name = name = f"{family.__name__}:{seed}"
        rng = stream(name)
        self.core = core = family(rng, int(np.exp(rng.uniform(np.log(2), np.log(31)))))
        self.n = n = core.answer.size
        self.lower, self.upper, width = (
            np.broadcast_to(v, n) for v in (core.lower, core.upper, core.width)
        )
        around = self._inside(core.answer + width * rng.uniform(-0.5, 0.5, (15, n)))
        self.best = core.fun(core.answer)
        self.variation = np.median([abs(core.fun(u) - self.best) for u in around]) or 1.0
        self.row_sizes = [
            np.max([np.abs(r.fun(u) - r.fun(core.answer)) for u in around]) or 1.0
            for r in core.rows
        ]

        drawn = [t for t, chance in TRAITS.items() if stream(name, t, "on").random() < chance]
        self.traits = self._possible(drawn if traits is None else traits)
        self.unit = self._decades("unit", -6, 9) * self._decades("mixed_units", -3, 3, n)
        moved = ("offset" in self.traits) * (stream(name, "moved").random(n) < 0.5)
        self.origin = moved * width * self._decades("offset", 2, 6, n)
        self.factor = self._decades("factor", -8, 8)
        self.constant = (
            ("constant" in self.traits) * self.variation * self._decades("constant", 0, 4)
        )
        self.noise, self.step = (
            (t in self.traits) * self._decades(t, -12, -6) for t in ("noise", "rounded")
        )
        self.tolerance = max(1e-6 if core.smooth else 1e-4, 100 * self.noise, 100 * self.step)
        away = self._decades("far", 0.5, 1) * self._decades("near", -6, -2)
        self.start = self._inside(core.answer + away * (core.start - core.answer))

    def _possible(self, traits):
        core, noisy = self.core, "noise" in traits or "rounded" in traits
        barred = {
            "jac": noisy or not core.smooth,
            "bound_rows": core.needs_bounds or core.local,
            "far": "near" in traits,
            "repeated": not core.rows,
            "row_factors": not core.rows,
        }
        return [t for t in traits if not barred.get(t)]

    def _decades(self, trait, low, high, size=None):
        return 10 ** (stream(self.name, trait).uniform(low, high, size) * (trait in self.traits))

    def _inside(self, u):
        return np.clip(u, self.lower, self.upper)

    def outward(self, u):
        return (u + self.origin) * self.unit

    def inward(self, x):
        x = np.asarray(x)
        if self.opaque:
            x = np.frombuffer(x.tobytes(), x.dtype).reshape(x.shape)
        u = x / self.unit - self.origin
        return (
            u + np.maximum(self.lower - u.real, 0) if self.core.needs_bounds else u
        )  # undo rounding

    def fun(self, x):
        value = self.core.fun(self.inward(x)) + self.constant
        if self.noise:
            value += self.variation * self.noise * (zlib.crc32(np.asarray(x).tobytes()) / 2**31 - 1)
        if self.step:
            value = np.round(value / (self.variation * self.step)) * self.variation * self.step
        return self.factor * value

    def _constraint(self, row, factor):
        def fun(x):
            return factor * row.fun(self.inward(x))

        given = {"jac": lambda x: slopes(fun, x)} if "jac" in self.traits else {}
        if "objects" not in self.traits:
            return {"type": row.kind, "fun": fun} | given
        top = 0.0 if row.kind == "eq" else np.inf
        if not row.linear:
            return NonlinearConstraint(fun, 0.0, top, **given)
        matrix = factor * slopes(row.fun, self.core.answer) / self.unit
        level = matrix @ self.outward(self.core.answer) - factor * row.fun(self.core.answer)
        return LinearConstraint(matrix, level, level + top)

    def arguments(self):
        """The keyword arguments of `minimize`."""
        rows, given = list(self.core.rows), {"fun": self.fun, "x0": self.outward(self.start)}
        rows += rows[:1] * ("repeated" in self.traits)
        low, high = self.outward(self.lower), self.outward(self.upper)
        if "bound_rows" in self.traits:
            for sign, limit in ((1, self.lower), (-1, self.upper)):
                if (kept := np.isfinite(limit)).any():
                    rows.append(Row("ineq", lambda u, s=sign, b=limit, k=kept: s * (u[k] - b[k])))
        elif np.isfinite([low, high]).any():
            given["bounds"] = (
                Bounds(low, high) if "objects" in self.traits else list(zip(low, high, strict=True))
            )
        if "jac" in self.traits:
            given["jac"] = lambda x: slopes(self.fun, x)
        factors = self._decades("row_factors", -4, 4, len(rows))
        return given | {
            "constraints": [self._constraint(*pair) for pair in zip(rows, factors, strict=True)]
        }

    def error(self, x):
        """The excess of f, or the worst violation, over how much each varies near the answer."""
        core, u = self.core, self.inward(np.asarray(x, dtype=float))
        parts = [
            abs(core.fun(u) - self.best) / self.variation,
            np.max(np.abs(u - self._inside(u)) / core.width),
        ]
        for row, size in zip(core.rows, self.row_sizes, strict=True):
            value = row.fun(u) / size
            parts.append(np.max(np.abs(value) if row.kind == "eq" else -value))
        if (
            core.local and self.tolerance < parts[0] < np.inf
        ):  # perhaps another minimum: what can still be gained?
            further = minimize(
                lambda v: core.fun(u + v * core.width) / self.variation,
                0 * u,
                method="L-BFGS-B",
                jac="cs",
                bounds=Bounds((self.lower - u) / core.width, (self.upper - u) / core.width),
                options={"ftol": 1e-14, "gtol": 1e-6},
            )
            parts[0] = min(parts[0], core.fun(u) / self.variation - further.fun)
        return float(np.nan_to_num(np.max(parts), nan=np.inf))

    def verdict(self, result):
        if not self.core.feasible:
            return "false success" if result.success else "solved"
        error = self.error(result.x)
        if result.success:
            return (
                "solved"
                if error <= self.tolerance
                else "inexact"
                if error <= 1e-3
                else "false success"
            )
        return "unclaimed" if error <= self.tolerance else "failed"
