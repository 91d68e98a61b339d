"""The sized Broyden family of Ogasawara and Yabe, in its B form and its H form."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from ...derivatives.hessians.quasi_newton import damped, definite
from ...linalg.vectors import TINY, Array

_MARGIN = 0.9  # phi stays above -(this) phi*; at -phi* the update turns singular
_PARALLEL = 1e-12


def broyden(matrix: Array, s: Array, y: Array, size: float, parameter: float) -> Array:
    """size (M - M s s^T M / s.Ms + parameter (s.Ms) v v^T) + y y^T / y.s, which maps s to y.

    The B form is broyden(B, s, y, gamma, phi), and the H form broyden(H, y, s, 1 / gamma, psi).
    """
    image = matrix.dot(s)
    square, overlap = s.dot(image), s.dot(y)
    vectors = np.array((image, y / overlap - image / square, y))
    weights = np.array(((-size / square,), (size * parameter * square,), (1 / overlap,)))
    updated = size * matrix + vectors.T.dot(weights * vectors)
    return 0.5 * (updated + updated.T)


def critical(sy: float, sbs: float, yhy: float) -> float:
    """phi*. It is infinite when y is parallel to Bs, and every member is then the same."""
    excess = yhy * sbs - sy * sy
    return sy * sy / excess if excess > _PARALLEL * sy * sy else np.inf


def dual_parameter(parameter: float, star: float) -> float:
    """psi from phi, or phi from psi: the map is its own inverse."""
    return 1 - parameter if star == np.inf else star * (1 - parameter) / (parameter + star or TINY)


@dataclass(frozen=True)
class Member:
    """One member of the family. Exactly one of `phi` and `psi` is given."""

    form: str
    phi: float | None
    psi: float | None
    factor: str  # "OL" or "IOL"
    schedule: str  # "never", "first", "always" or "selective"


class SizedBroyden:
    """Keeps B or H = B^-1 positive definite through the updates."""

    def __init__(self, member: Member, hessian: Array, safeguards: Set[str]) -> None:
        self.member, self._enabled = member, safeguards
        self.start_from(hessian)
        self.updates = 0

    @property
    def matrix(self) -> Array:
        return self.hessian

    def start_from(self, matrix: Array) -> None:
        self.hessian, self.updates = definite(matrix), 1
        is_inverse = self.member.form == "H"
        self.kept = self._solve(self.hessian, np.eye(len(matrix))) if is_inverse else self.hessian

    def update(self, s: Array, y: Array, y_for_sizing: Array) -> None:
        """Make the matrix map s to y. An update that would not be definite is skipped."""
        inverse = self.member.form == "H"
        bs = self.hessian.dot(s)
        sbs = float(s.dot(bs))
        if not (sbs > 0 and abs(s.dot(y)) < np.inf):
            return
        gamma = self._sizing_factor(s, y_for_sizing, sbs)
        if "damping" in self._enabled:
            y = damped(s, y, gamma * bs)
        parameter = self._parameter(s, y, sbs) if s.dot(y) > 0 else None
        if parameter is None:
            return
        if inverse:
            kept = broyden(self.kept, y, s, 1 / gamma, parameter)
            hessian = self._solve(kept, np.eye(s.size))
            hessian = 0.5 * (hessian + hessian.T)
        else:
            kept = hessian = broyden(self.kept, s, y, gamma, parameter)
        if np.isfinite(hessian.trace()):  # else rounding has cost the definiteness
            self.kept, self.hessian = kept, hessian
            self.updates += 1

    def _parameter(self, s: Array, y: Array, sbs: float) -> float | None:
        """phi for the B form and psi for the H form. None if the update would not be definite."""
        phi, psi, wanted_psi = self.member.phi, self.member.psi, self.member.form == "H"
        given = psi if phi is None else phi
        assert given is not None
        native = (phi is None) == wanted_psi
        if given in (0.0, 1.0):
            return given if native else 1 - given
        if native and 0 < given <= 1 / (1 - _MARGIN):  # within the margin whatever phi* is
            return given
        star = critical(float(s.dot(y)), sbs, float(y.dot(self._inverse_times(y))))
        if "phi_margin" in self._enabled:
            least = -_MARGIN * star
            given = max(given, least)
            if phi is None and star < np.inf:  # a large psi is a phi near -phi*
                given = min(given, dual_parameter(least, star))
        elif given <= -star:
            return None
        return given if native else dual_parameter(given, star)

    def _sizing_factor(self, s: Array, y: Array, sbs: float) -> float:
        schedule, sy = self.member.schedule, float(s.dot(y))
        if schedule == "never" or (schedule == "first" and self.updates) or not sy > 0:
            return 1.0
        gamma = sy / sbs if self.member.factor == "OL" else y.dot(self._inverse_times(y)) / sy
        if not gamma > 0:
            return 1.0
        # Updates mend a matrix that is too small quickly by themselves.
        return min(gamma, 1.0) if schedule == "selective" and self.updates else gamma

    def _inverse_times(self, y: Array) -> Array:
        return self.kept.dot(y) if self.member.form == "H" else self._solve(self.kept, y)

    @staticmethod
    def _solve(matrix: Array, right: Array) -> Array:
        _, solution, failed = dposv(matrix, right)
        return np.full(right.shape, np.nan) if failed else solution
