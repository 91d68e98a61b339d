"""The Jacobians of some functions by differences, from their patterns, noise, steps and stencil.

Dense functions are sampled at the same points, the objective first.
"""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import Matrix, entries, is_finite, magnitudes, row_maxima
from ...linalg.memory import JACOBIAN_COPIES, require_dense
from ...linalg.vectors import Array, norm_inf, scattered
from ...problem.model import Function, Problem
from .colouring import Layout
from .held import Held, measured_along
from .noise import Noise
from .part import Part
from .sampling import Sampler
from .stencils import correct, difference
from .steps import DifferenceSettings, StepLengths, fitted_steps

_COMPLEX_STEP = 1e-20
# A mismatch is explained by this many times the noise, or by these shares of the change.
_NOISES, _FORWARD_SLACK, _CENTRAL_SLACK = 16, 1e-5, 1e-7
_ALLOWED_AGAIN = 4  # times a mismatch that probing found no entry for
_STALE_BENDS = 1e-9  # step times distance: about the relative error that old bends leave
_RIDING = 2_000_000  # entries of a first Jacobian that may be dense
_NOISY = 1e-12  # from this share of noise in a function, no Jacobian is kept


def _split(joint: Matrix, parts: list[Part]) -> list[Matrix]:
    """Each part's rows of a joint matrix."""
    if len(parts) == 1:
        return [joint]
    assert isinstance(joint, np.ndarray)
    blocks, start = list[Matrix](), 0
    for part in parts:
        blocks.append(joint[start : start + part.function.size])
        start += part.function.size
    return blocks


class Differences:
    """Forward differences with steps set by the rounding; `Accuracy` makes them better."""

    def __init__(
        self, functions: list[Function], problem: Problem, settings: DifferenceSettings
    ) -> None:
        self.problem, self.scheme = problem, settings.scheme
        self.central = self.scheme == "3-point"
        self.parts, dense, size = list[Part](), Layout.dense(problem.free), 0
        for function in functions:
            self.parts.append(Part(function, problem, size, dense, settings.probe))
            size += function.size
        self.sampler = Sampler(functions, problem)
        rounding = np.empty(size)
        for part in self.parts:
            rounding[part.outputs] = part.call.read.precision
        self.noise = Noise(rounding)
        self.lengths = StepLengths(problem, settings)
        self._last: tuple[Array, Array, list[Matrix]] | None = None
        self.held: Held | None = None  # if set, dense Jacobians are renewed only along these limits
        self._left_out: tuple[list[Part], Array, Array] | None = None  # directions, and their steps

    def at(self, x: Array, value: Array) -> list[Matrix]:
        """A Jacobian for each function at x, where their outputs are `value`."""
        left_out, is_last = self._left_out, self._last is not None and self._last[0] is x
        if self._last is not None and is_last and (left_out is None or self.held is not None):
            return self._last[2]
        self._left_out = None
        if not (is_last and left_out and self._take_along(*left_out, x, value)):
            due = [part for part in self.parts if not part.kept.carry_to(x, value[part.outputs])]
            if due:
                self._renew(due, x, value)
        self._last = x, value, [part.kept.matrix for part in self.parts]
        if self.noise.variation is None and all(map(is_finite, self._last[2])):
            sizes = self.lengths.sizes(x)
            variation = np.concatenate([row_maxima(matrix, sizes) for matrix in self._last[2]])
            self.noise.note_variation(variation, self.terms(x, value))
        return self._last[2]

    @property
    def is_partial(self) -> bool:
        """Whether the last Jacobians were renewed only along the held limits."""
        return self._left_out is not None

    def forget(self) -> None:
        """Make the next Jacobians new ones, with slightly different steps."""
        self._last = None
        self.lengths.revise()
        for part in self.parts:
            part.kept.drop()
            part.bends = None

    def slopes_of_first(self) -> Array:
        """The entries of the first function's last Jacobian."""
        return entries(self.parts[0].kept.matrix).ravel()

    def steps(self, x: Array) -> Array:
        return self.lengths.at(x, self.noise.precision, self.central)

    def terms(self, x: Array, value: Array) -> Array:
        """The size of what each output is a sum of, which may be far more than the output."""
        size = np.abs(x)
        linear = [magnitudes(part.kept.matrix).dot(size) for part in self.parts]
        return np.maximum(np.abs(value), np.concatenate(linear))

    def noise_at(self, x: Array, value: Array) -> Array:
        """The error of each output. Until it is measured, large terms may have cancelled."""
        return self.noise.of(self.terms(x, value) if self.noise.level is None else value)

    def likely_error(self, x: Array, weights: Array) -> Array:
        """What noise does to each entry of weights . Jacobian, at the point last differenced."""
        if self.scheme == "cs" or self._last is None:
            return np.zeros(x.size)
        noise = np.abs(weights) * self.noise_at(*self._last[:2])
        total = sum(part.pattern.column_sums(noise[part.outputs]) for part in self.parts)
        return total / self.steps(x)

    def difference(self, parts: list[Part], x: Array, value: Array, lengths: Array) -> list[Matrix]:
        """New Jacobians with steps of these lengths, for one part or for several dense ones."""
        layout, sampler = parts[0].pattern.layout, self.sampler_of(parts)
        require_dense(
            layout.count, sampler.size, f"Differencing {parts[-1].function.name}",
            "Give its jac as a sparse matrix, or put dense rows in a constraint of their own.",
            JACOBIAN_COPIES,
        )  # fmt: skip
        for part in parts:
            part.count += 1
        if self.scheme == "cs":
            step = _COMPLEX_STEP * self.lengths.sizes(x)
            points = list(layout.points(x.astype(complex), x + 1j * step, range(layout.count)))
            tables = [part.call.imaginary_parts(points, part.function.size) for part in parts]
            return [layout.unpack(table, 1 / step) for table in tables]
        if sampler is not self.sampler:
            value = np.concatenate([value[part.outputs] for part in parts])
        known = [part.bends for part in parts if self._bends_hold(part, x, lengths)]
        two_sided = self.central and len(known) < len(parts)
        steps = fitted_steps(self.problem, x, lengths, 1 + two_sided)
        found = [_split(joint, parts) for joint in difference(sampler, layout, x, value, steps)]
        if two_sided:
            for part, bends in zip(parts, found[1], strict=True):
                part.bends = x, bends
        elif self.central:
            for forward, (_, bends) in zip(found[0], filter(None, known), strict=True):
                correct(forward, bends, steps[0])
        return found[0]

    def batches(self, parts: list[Part]) -> list[list[Part]]:
        """The parts, as `difference` takes them."""
        dense = [part for part in parts if part.is_dense]
        return [[part] for part in parts if not part.is_dense] + ([dense] if dense else [])

    def mismatch(
        self, parts: list[Part], x: Array, value: Array, factor: float = 1.0
    ) -> tuple[Array, Array]:
        """A step in every variable, and how far the outputs' change is from the Jacobians'."""
        size = factor * self.steps(x) * scattered(x.size, self.lengths.revision + 5)
        step, sampler = self.problem.moved(x, size) - x, self.sampler_of(parts)
        own = np.concatenate([value[part.outputs] for part in parts])
        for _ in range(2):
            if self.central:
                half, whole = sampler.probed([x + 0.5 * step, x + step]) - own
                change = 4 * half - whole
            else:
                change = sampler.probed([x + step])[0] - own
            if is_finite(change):
                break
            step = self.problem.moved(x, -step) - x  # x is beside the edge of the domain
        change -= np.concatenate([part.kept.matrix.dot(step) for part in parts])
        return step, np.where(np.isfinite(change), change, 0.0)

    def unexplained(self, part: Part, step: Array, mismatch: Array, noise: Array) -> Array:
        """The size of a part's mismatch, less what noise and the stencil account for."""
        share = _CENTRAL_SLACK if self.central else _FORWARD_SLACK
        slack = share * magnitudes(part.kept.matrix).dot(np.abs(step))
        return np.abs(mismatch) - slack - _NOISES * noise[part.outputs]

    def extend_pattern(self, part: Part, x: Array, local: bool) -> bool:
        """Probe for entries that the part's pattern lacks. True if there were any."""
        self.lengths.revise()
        part.bends = None
        return part.pattern.extend(x, local, 3 * self.lengths.revision)

    def _renew(self, due: list[Part], x: Array, value: Array) -> None:
        # Rows can share the points of the objective, which is differenced in every variable anyway.
        riding = due[0].function is self.problem.objective
        for part in due:
            if part.pattern.worth_probing and not (
                riding and part.function.size * x.size < _RIDING
            ):
                self.extend_pattern(part, x, local=False)
        coloured = [part for part in due if part.pattern.probed]
        for batch in self.batches(due):
            self._take(batch, x, value)
        for part in coloured:
            if is_finite(part.kept.matrix):
                self._check_pattern(part, x, value)

    def _take(self, batch: list[Part], x: Array, value: Array) -> None:
        steps, problem = self.steps(x), self.problem
        if self.held is not None and self._may_leave_out(batch):
            fitted = fitted_steps(problem, x, steps, 1)[0]
            room = np.minimum(x - problem.lower, problem.upper - x)
            along, across = self.held.directions(fitted, room)
            if across.size and self._take_along(batch, along, fitted, x, value):
                self._left_out = batch, across, fitted
                for part in batch:
                    part.count += 1
                return
        for part, matrix in zip(batch, self.difference(batch, x, value, steps), strict=True):
            if part.pattern.worth_probing and isinstance(matrix, np.ndarray) and is_finite(matrix):
                matrix, part.bends = part.pattern.adopt_zeros(matrix), None
            part.kept.take(matrix, x, value[part.outputs], steps)
            if self.scheme == "cs" or self._is_noisy(part):
                part.kept.drop()

    def _may_leave_out(self, batch: list[Part]) -> bool:
        first = batch[0]
        plain = self.scheme == "auto" and not (self.central or first.kept.separable)
        return (
            plain
            and first.is_dense
            and all(type(part.kept.matrix) is np.ndarray and part.count for part in batch)
        )

    def _take_along(
        self, batch: list[Part], directions: Array, steps: Array, x: Array, value: Array
    ) -> bool:
        """Renew dense Jacobians in these directions. False if the functions are undefined there."""
        own = np.concatenate([value[part.outputs] for part in batch])
        joint = np.concatenate([part.kept.matrix for part in batch])
        joint = measured_along(directions, steps, joint, self.sampler_of(batch), x, own)
        if not is_finite(joint):
            return False
        for part, matrix in zip(batch, _split(joint, batch), strict=True):
            part.kept.take(matrix, x, value[part.outputs], steps)
            part.kept.drop()
        return True

    def _is_noisy(self, part: Part) -> bool:
        level, variation = self.noise.level, self.noise.variation
        if level is None or variation is None:
            return False
        return bool((level[part.outputs] > _NOISY * variation[part.outputs]).any())

    def _check_pattern(self, part: Part, x: Array, value: Array) -> None:
        excess = self.unexplained(part, *self.mismatch([part], x, value), self.noise_at(x, value))
        if not (excess > part.allowance).any():
            return
        if self.extend_pattern(part, x, local=True):
            self._take([part], x, value)
        else:
            part.widen_allowance(_ALLOWED_AGAIN * excess)

    def _bends_hold(self, part: Part, x: Array, lengths: Array) -> bool:
        """Whether the last two-sided difference was near enough to stand in for one side here."""
        if part.bends is None or self.scheme != "auto" or self.noise.level is not None:
            return False
        sizes = self.lengths.sizes(x)
        step, distance = norm_inf(lengths / sizes), norm_inf((x - part.bends[0]) / sizes)
        return 0 < step * distance <= _STALE_BENDS

    def sampler_of(self, parts: list[Part]) -> Sampler:
        if len(parts) == len(self.parts):
            return self.sampler
        if len(parts) == 1:
            return parts[0].pattern.sampler
        return Sampler([part.function for part in parts], self.problem)
