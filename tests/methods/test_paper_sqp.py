"""With no safeguard, each iteration of an SQP method is the one that its paper gives."""

from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np
import pytest
from by_hand import At, corner_starts, next_radius, on_limits, published, solve_qp, with_matrix
from numpy.linalg import inv, norm
from problems import INF, Known
from scipy.optimize import linprog, minimize_scalar

from yabe_opt import NMSQP, PFSQP, SSBSQP, TRSQP

ROUNDING_MATTERS = 1e-4  # below this residual


HELD = {"inequality held", "bound held"}


def maratos(x0):
    """The example of Yabe and Yamashita, with a gradient of ordinary size."""
    return Known(lambda x: -x[0] + 2 * (x @ x - 1), x0, -1.0, lambda x: [x @ x - 1])


def steps(rows):
    assert rows[-1].kkt_residual < ROUNDING_MATTERS
    return takewhile(lambda pair: pair[0].kkt_residual > ROUNDING_MATTERS, pairwise(rows))


def replay_nmsqp(problem, matrix, variant, seen):
    theta, nu, beta = 0.1, 0.5, 0.5
    options = {"variant": variant, "armijo": theta, "residual_decay": nu, "level_decay": beta}
    rows = published(NMSQP, with_matrix(problem, matrix), **options)
    level, delta = At(problem, rows[0].x), np.inf
    for before, after in steps(rows):
        at, rho = At(problem, before.x), after.constr_penalty
        d, y = at.qp(matrix)
        assert rho > np.abs(y[: at.c.size]).max()
        omega, now, full = level.merit(rho), at.merit(rho), at.moved(d).merit(rho)
        residual = norm(np.r_[at.gradient - y @ at.normals, at.violation, y @ at.distances(y)])
        seen |= at.kinds(y)
        slope = at.gradient @ d - rho * at.violation
        tests = {
            "A": {"residual": residual <= delta, "level": full < omega},
            "B": {"level": full - omega <= beta * (now - omega) + theta * slope},
            "monotone": {"always": False},
        }[variant]
        alpha = at.armijo_length(d, rho, theta)
        if all(tests.values()):
            seen.add("case (i)" if alpha == 1 else "case (ii)")
            level, delta, alpha = at if alpha == 1 else at.moved(d), nu * residual, 1.0
        elif sum(tests.values()) == len(tests) - 1:
            seen.add(f"refused: {min(tests, key=tests.get)}")
        assert after.rule == ("nonmonotone" if all(tests.values()) else "armijo")
        np.testing.assert_allclose(after.x, at.x + alpha * d, atol=1e-8)


@pytest.mark.parametrize(
    ("variant", "mechanisms"),
    [
        ("A", {"case (i)", "case (ii)", "refused: residual", "refused: level"}),
        ("B", {"case (i)", "case (ii)", "refused: level"}),
        ("monotone", {"refused: always"}),
    ],
)
def test_nmsqp_follows_its_paper(variant, mechanisms):
    seen = set()
    for x0 in ([np.cos(0.5), np.sin(0.5)], [1.5, 1.0], [0.5, 1.2]):
        for size in (0.5, 1.0, 1.7, 2.5):
            replay_nmsqp(maratos(x0), size * np.eye(2), variant, seen)
    for k, problem in enumerate(corner_starts(24 if variant == "A" else 6)):
        replay_nmsqp(problem, (1 + k % 3) * np.eye(4), variant, seen)
    assert seen >= mechanisms | HELD


def bowl(x0):
    """An equality, and an inequality that is active at the solution but not at first."""
    return Known(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2 / 2 + np.sqrt(1 + x[2] ** 2), x0, np.nan,
        lambda x: [x[0] + x[1] + x[2] - 1, 1.5 - x[0] - x[1] ** 2], (0, [0, INF]),
    )  # fmt: skip


def replay_trsqp(problem, matrix, seen, most=1e6, radius=10.0):
    rows = published(TRSQP, with_matrix(problem, matrix), step_ratio=most, initial_tr_radius=radius)
    for before, after in steps(rows):
        at, rho, radius = At(problem, before.x), after.constr_penalty, before.tr_radius
        identity = np.eye(at.x.size)
        steepest, y = at.qp(identity)
        assert rho > np.abs(y[: at.c.size]).max()
        held, limits = y != 0, -at.distances(y)
        for shift in (0, 1e-6, 1e-4, 1e-2, 1, 1e2):
            shifted = matrix + shift * identity
            newton = on_limits(shifted, at.gradient, at.normals[held], limits[held])[0]
            if norm(newton, INF) <= most * norm(steepest, INF):
                break

        def model(s, at=at, rho=rho, shifted=shifted):
            linear = at.gradient @ s + rho * (at.linear_violation(s) - at.violation)
            return linear + s @ shifted @ s / 2

        def best_step(d, radius, at=at, model=model):
            room = np.where(d < 0, at.low[at.c.size :], at.high[at.c.size :])
            moves = np.abs(d) > 1e-12
            ends = 0, min(1, radius / norm(d), *(room[moves] / d[moves]))
            inner = minimize_scalar(lambda a: model(a * d), bounds=ends, options={"xatol": 1e-12})
            return min(inner.x * d, ends[1] * d, key=model)

        while True:
            goal, width = model(best_step(steepest, radius)) / 2, radius
            for nu in np.arange(11) / 10:
                s = best_step(nu * steepest + (1 - nu) * newton, radius)
                if model(s) <= goal:
                    break
            actual = at.moved(s).merit(rho) - at.merit(rho)
            radius = next_radius(radius, actual, model(s))
            if actual <= 0:
                break
            seen.add("rejection")
        seen |= at.kinds(y) | {
            "blend" if nu else "Newton",
            "shift" if shift else "no shift",
            f"{held.sum()} held",
        }
        assert after.rule == "trust_region" and after.tr_radius == radius
        np.testing.assert_allclose(after.x, at.x + s, atol=1e-6)
        if after.step_length < 0.3 and norm(s) < 0.4 * width:  # from here on, D is not I
            return


def test_trsqp_follows_its_paper():
    seen = set()
    replay_trsqp(bowl([-1.0, 1.0, 3.0]), np.diag([2.0, 2.0, 0.5]), seen)
    replay_trsqp(bowl([-1.0, -1.0, 3.0]), np.diag([1.0, 0.3, 0.1]), seen, radius=0.5)
    replay_trsqp(bowl([-1.0, 1.0, 3.0]), np.diag([0.5, 0.3, 0.1]), seen, most=1.5)
    replay_trsqp(bowl([0.6, 0.6, 1.5]), np.diag([0.3, 2.5, 1.0]), seen)  # F_q has a kink on the way
    replay_trsqp(bowl([-0.7, 0.7, 0.6]), np.diag([2.5, 1.6, 4.0]), seen)
    for k, problem in enumerate(corner_starts(8)):
        replay_trsqp(problem, np.diag([2.0, 2.5, 0.7, 1.0]) * (0.6, 1.5)[k % 2], seen)
        replay_trsqp(problem, np.diag([0.3, 0.5, 0.1, 0.3]), seen)  # Newton's step passes limits
    assert seen >= {"Newton", "blend", "shift", "rejection", "1 held", "2 held"} | HELD


def boxed(at, shift, width):
    """The limits on the rows' changes, moved by `shift`, and on the step, within the box."""
    rows = at.c.size
    low, high = np.maximum(at.low[rows:], -width), np.minimum(at.high[rows:], width)
    return np.r_[at.lower + shift, low], np.r_[at.upper + shift, high]


def without_the_box(at, s, multipliers):
    rows = at.c.size
    on_a_bound = np.abs(s + at.distances(multipliers)[rows:]) < 1e-9
    return s, multipliers * np.r_[np.ones(rows), on_a_bound]


def boxed_qp(at, matrix, shift, width):
    found = solve_qp(matrix, at.gradient, at.normals, *boxed(at, shift, width))
    return found and without_the_box(at, *found)


def full_qp(at, matrix, radius):
    """With g + A s = 0, in a box that is wide enough for that."""
    width = max(radius, 2 * norm(at.excess, INF))
    return boxed_qp(at, matrix, 0.0, width) or boxed_qp(at, matrix, 0.0, 10 * width)


def lp_multipliers(at):
    """With A d = 0 and |d| <= 1. No row of these problems has an upper limit but an equality."""
    (low, high), rows = boxed(at, at.excess, 1.0), at.c.size
    fixed = at.lower == at.upper
    lp = linprog(
        at.gradient, -at.jacobian[~fixed], -low[:rows][~fixed], at.jacobian[fixed],
        low[:rows][fixed], list(zip(low[rows:], high[rows:], strict=True)),
    )  # fmt: skip
    y = np.r_[lp.eqlin.marginals, -lp.ineqlin.marginals, lp.lower.marginals + lp.upper.marginals]
    return without_the_box(at, lp.x, y)[1]


def minimisation_step(at, matrix, radius, delta, seen):
    def model(s):
        return at.gradient @ s + s @ matrix @ s / 2

    while True:
        (along, y), full = boxed_qp(at, matrix, at.excess, radius), full_qp(at, matrix, radius)[0]
        full, p = min(1, norm(along, INF) / norm(full, INF)) * full, 1.0
        while model(s := (1 - p) * along + p * full) > model(along) / 2:
            p /= 2
        trial = at.moved(s)
        actual = trial.f - at.f if norm(trial.excess) < delta else np.inf
        radius = next_radius(radius, actual, model(s))
        if actual <= 0:
            seen.add("mixed step" if p < 1 else "full step")
            return s, y, radius
        seen.add("outside delta" if actual == np.inf else "f rises")


def replay_pfsqp(problem, matrix, seen, share=1e-4, tau=0.5):
    rows = published(PFSQP, with_matrix(problem, matrix), tolerance_decay=tau, armijo=share)
    y, delta = None, np.inf
    for before, after in steps(rows):
        at, radius = At(problem, before.x), before.tr_radius
        violation = norm(at.excess)
        if violation < delta:
            y = lp_multipliers(at)
        assert before.y is None or before.y == pytest.approx(y[: at.c.size], abs=1e-9)
        # An equality has no slack, and a violated inequality's is on its bound.
        slacks = np.where(at.low < at.high, at.distances(y), 0.0) * (y * at.distances(y) > 0)
        parts = {"slope": at.gradient - y @ at.normals, "g": at.excess, "XZe": y * slacks}
        largest = max(parts, key=lambda name: norm(parts[name]))
        if norm(parts[largest]) <= delta:
            delta = tau * norm(parts[largest])
            seen.add(f"delta from {largest}")
        if violation >= delta:
            (s, y), alpha = full_qp(at, matrix, radius), 1.0
            while norm(at.moved(alpha * s).excess) >= max(delta, (1 - share * alpha) * violation):
                alpha /= 2
            seen.add("backtracking" if alpha < 1 else "feasibility")
            s, rule = alpha * s, "feasibility"
        else:
            (s, y, radius), rule = (
                minimisation_step(at, matrix, radius, delta, seen),
                "minimisation",
            )
        seen |= at.kinds(y)
        assert (after.rule, after.tr_radius) == (rule, radius)
        assert after.violation_bound == pytest.approx(delta)
        np.testing.assert_allclose(after.x, at.x + s, atol=1e-8)


def test_pfsqp_follows_its_paper():
    seen = set()
    for x0 in ([np.cos(1.0), np.sin(1.0)], [1.5, 1.0], [0.3, 0.4]):
        for size in (0.4, 1.5):
            replay_pfsqp(maratos(x0), size * np.eye(2), seen)
    replay_pfsqp(maratos([2.0, 1.5]), np.eye(2), seen, share=0.9, tau=0.05)
    linear = Known(lambda x: -x.sum(), [1.0, 0.0], -np.sqrt(2), lambda x: [x @ x - 1])
    replay_pfsqp(linear, np.eye(2), seen)  # here f falls outside delta
    for k, problem in enumerate(corner_starts(4)):
        replay_pfsqp(problem, (1 + k % 2) * np.eye(4), seen, share=(1e-4, 0.9)[k % 4 > 1])
    assert seen >= HELD | {
        "feasibility", "backtracking", "full step", "mixed step", "outside delta", "f rises",
        "delta from slope", "delta from g", "delta from XZe",
    }  # fmt: skip


SPHERE = Known(
    lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 4 / 4 + 0.2 * (x[2] + 2) ** 2 + 0.3 * x[0] * x[1],
    [0.6, 1.5, 0.8], np.nan, lambda x: [x @ x / 2 - 1],
)  # fmt: skip


def sized_update(b, s, y, for_sizing, sized, options):
    """By the B form if phi is given, and by the H form if psi is."""
    h = inv(b)
    gamma = {
        "OL": s @ for_sizing / (s @ b @ s),
        "IOL": for_sizing @ h @ for_sizing / (s @ for_sizing),
    }[options["sizing_factor"]]
    gamma = gamma if sized(gamma) else 1.0
    if "phi" in options:
        v = y / (y @ s) - b @ s / (s @ b @ s)
        kept = (
            b - np.outer(b @ s, b @ s) / (s @ b @ s) + options["phi"] * (s @ b @ s) * np.outer(v, v)
        )
        return gamma * kept + np.outer(y, y) / (y @ s)
    w = s / (s @ y) - h @ y / (y @ h @ y)
    kept = h - np.outer(h @ y, h @ y) / (y @ h @ y) + options["psi"] * (y @ h @ y) * np.outer(w, w)
    return inv(kept / gamma + np.outer(s, s) / (s @ y))


@pytest.mark.parametrize("form", ["B", "H"])
@pytest.mark.parametrize("member", [{"phi": 0}, {"phi": 1}, {"phi": -0.1}, {"psi": 1.5}], ids=str)
@pytest.mark.parametrize("secant", ["S", "A", "A-sizing"])
@pytest.mark.parametrize(
    ("sizing", "factor"), [("never", "OL"), ("first", "IOL"), ("always", "OL"), ("selective", "OL")]
)
def test_ssbsqp_follows_its_paper(form, member, secant, sizing, factor):
    options = {"form": form, "secant": secant, "sizing": sizing, "sizing_factor": factor, **member}
    replay_ssbsqp(SPHERE, options, set())


def replay_ssbsqp(problem, options, seen, r=0.7):
    rows = published(SSBSQP, problem.arguments(1), augmentation=r, maxiter=5, **options)
    assert len(rows) == 6
    b, secant, first = np.eye(len(problem.x0)), options["secant"], True
    for before, after in pairwise(rows):
        old = At(problem, before.x)
        d, multipliers = old.qp(b)
        s = d * old.armijo_length(d, after.constr_penalty, 1e-4)
        np.testing.assert_allclose(after.x, old.x + s, atol=1e-7)
        new, multiplier = old.moved(s), multipliers[: old.c.size]
        plain = new.gradient - old.gradient - multiplier @ (new.jacobian - old.jacobian)
        # h is the equalities, and the inequalities that have multipliers.
        h, normals, turn = (
            v[multiplier != 0] for v in (new.c, new.jacobian, new.jacobian - old.jacobian)
        )
        structured = plain + r * normals.T @ normals @ s
        augmented = structured + r * turn.T @ h
        sized = {
            "never": lambda gamma: False,
            "first": lambda gamma, first=first: first,
            "always": lambda gamma: True,
            "selective": lambda gamma, first=first: first or gamma < 1,
        }[options["sizing"]]
        y, for_sizing = (augmented if own else structured for own in (secant == "A", secant != "S"))
        seen |= old.kinds(multipliers)
        critical = (y @ s) ** 2 / ((y @ inv(b) @ y) * (s @ b @ s) - (y @ s) ** 2)
        if y @ s <= 0 or options.get("phi", 0) <= -critical:
            seen.add("no curvature" if y @ s <= 0 else "beyond -phi*")
        else:
            b, first = sized_update(b, s, y, for_sizing, sized, options), False


@pytest.mark.parametrize("form", ["B", "H"])
def test_ssbsqp_follows_its_paper_within_limits(form):
    seen = set()
    for k, problem in enumerate(corner_starts(8)):
        options = {"form": form, "secant": "A", "sizing": "never", "sizing_factor": "OL"}
        replay_ssbsqp(problem, options | {"phi": (0, -1.5)[k % 2]}, seen)
    replay_ssbsqp(replace(SPHERE, x0=[-1.0, -0.5, 0.8]), options | {"phi": 0}, seen, r=0.0)
    assert seen >= HELD | {"no curvature", "beyond -phi*"}
