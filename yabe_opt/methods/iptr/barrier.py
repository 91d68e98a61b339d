"""Step 1: the choice of mu, and with it the Newton direction."""

from __future__ import annotations

from types import SimpleNamespace

from .directions import Direction, Equations
from .points import PrimalDual
from .predictor import corrected_direction, predict

_LINEAR_RATE = 0.2  # at which mu falls until the superlinear rule is the faster
_LARGEST_MU = 1e3


class Barrier:
    """Holds mu. The paper lowers it once |r(w, mu)| <= M_c mu."""

    def __init__(self, settings: SimpleNamespace, mu: float, hold: bool) -> None:
        """`hold` keeps the first mu, for one step at least, until its barrier problem is solved."""
        self.mu, self._enabled = mu, settings.safeguards
        self.lowered = False  # whether the last direction began an outer iteration
        self._centring, self._power = settings.centring, 1 + settings.barrier_exponent
        self._predicts = settings.barrier_update == "adaptive" and "predictor" in self._enabled
        scaled = "scaled_residual" in self._enabled
        self.residual = PrimalDual.residual if scaled else PrimalDual.euclidean_residual
        self._holding = self._untried = hold
        self._after_whole_step = True

    @property
    def tolerance(self) -> float:
        """M_c mu."""
        return self._centring * self.mu

    def direction(self, equations: Equations, floor: float, rho: float) -> Direction:
        """Choose mu, no lower than `floor`, and return the Newton direction for it."""
        w, mu = equations.w, self.mu
        if self._predicts and not w.z.size:  # mu plays no part, so aim for the solution
            self.mu, self.lowered = floor, True
            return equations.direction(floor)
        self.lowered = centred = not self._untried and self.residual(w, mu) <= self._centring * mu
        if centred:
            self._holding = False
        if self._predicts and (centred or (self._after_whole_step and not self._holding)):
            prediction = predict(equations, mu, self._power)
            self.mu = max(floor, min(prediction.mu, 0.5 * mu if centred else _LARGEST_MU))
            self.lowered = True
            return corrected_direction(equations, prediction, self.mu, rho, self._enabled)
        if centred:
            superlinear = max(self.residual(w, 0.0) / self._centring, mu) ** self._power
            self.mu = max(floor, min(_LINEAR_RATE * mu, superlinear))
        return equations.direction(self.mu)

    def note_step(self, whole: bool) -> None:
        """`whole` is whether it was all of the Newton step that the bounds allow."""
        self._after_whole_step, self._untried = whole, False
