"""Fits that are hard to reach or to recognise, and the mechanisms that serve them."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, LinearConstraint, minimize

from benchmarks.fits import large_fits, nist
from yabe_opt import IPTR, least_squares
from yabe_opt.derivatives.tracing.dialect import SUPPORTED
from yabe_opt.linalg import factorisations

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TIGHT = {"jac": "3-point", "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def without(name):
    return {"safeguards": set(IPTR.safeguards) - {name}}


def by_residuals(residuals, start, bounds, **options):
    res = least_squares(residuals, start, bounds=bounds, options=options)
    return res, 2 * res.cost


def by_their_sum(residuals, start, bounds, **options):
    res = minimize(
        lambda p: np.sum(residuals(p) ** 2), start, method=IPTR, bounds=bounds, options=options
    )
    return res, res.fun


either_way = pytest.mark.parametrize("solve", [by_residuals, by_their_sum])


@pytest.mark.parametrize("name", nist.MODELS)
def test_nists_fits_from_their_second_start(fit, name):
    *_, problem = nist.read(name)
    res = fit(problem.residuals, problem.start)
    assert res.success and problem.reached(res.x)


@pytest.mark.parametrize("name", ["Lanczos3", "MGH10", "Hahn1"])
def test_a_small_sum_in_a_narrow_valley_is_not_taken_for_0(name):
    *_, problem = nist.read(name)
    res = minimize(problem.squares, problem.start, method=IPTR)
    assert res.fun == pytest.approx(problem.certified, rel=1e-3)


def test_corrections_follow_a_curved_valley():
    *_, problem = nist.read("Bennett5")
    straight = least_squares(
        problem.residuals, problem.start, options=without("residual_correction")
    )
    assert 3 * least_squares(problem.residuals, problem.start).nit < straight.nit


def test_large_residuals_converge_as_fast_as_small_ones(fit):
    """Brown and Dennis's function, on which Gauss-Newton steps alone take hundreds."""
    t = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    res = fit(residuals, [25, 5, -5, -1])
    assert res.success and res.nit < 45 and 2 * res.cost == pytest.approx(85822.2016, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_given", [False, True])
def test_a_cubic_in_calendar_years(seed, is_given):
    """The condition number of J^T J is beyond the arithmetic."""
    years = np.arange(1980, 2021.0)
    seen, powers = np.random.default_rng(seed).normal(size=years.size).cumsum(), np.vander(years, 4)
    least = np.polyfit(years - 2000, seen, 3, full=True)[1][0]
    res = least_squares(
        lambda p: powers @ p - seen, np.ones(4), (lambda p: powers) if is_given else None
    )
    assert res.success and 2 * res.cost == pytest.approx(least, rel=1e-4)


def test_a_root_at_which_the_jacobian_is_singular():
    def powell(x):
        a, b, c, d = x
        return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])

    res = least_squares(powell, [3, -1, 0, 1])
    assert res.success and res.nit < 100 and np.abs(res.x).max() < 1e-4


def test_twin_terms_part(fit):
    """Gauss-Newton steps keep the two decays alike, up to a saddle."""
    t = np.linspace(0, 12, 80)
    seen = 6 * np.exp(-t / 0.4) + 3 * np.exp(-t / 3.5)
    res = fit(lambda p: p[0] * np.exp(-t / p[1]) + p[2] * np.exp(-t / p[3]) - seen, np.ones(4))
    assert res.success and sorted(res.x[1::2]) == pytest.approx([0.4, 3.5])


@pytest.mark.parametrize("error", ["single precision", "noise"])
def test_errors_in_the_residuals(fit, error):
    t = np.linspace(0, 5, 40)
    seen = 3 * np.exp(-t) + 1 + np.random.default_rng(0).normal(0, 0.05, t.size)

    def exact(p):
        return p[0] * np.exp(-p[1] * t) + p[2] - seen

    def rough(p):
        if error == "noise":
            return exact(p) + 1e-6 * np.sin(1e12 * p.sum() * (1 + t))
        return exact(p).astype(np.float32)

    res = fit(rough, [1, 0.5, 0])
    assert res.success
    assert_allclose(res.x, scipy.optimize.least_squares(exact, [3, 1, 1]).x, rtol=2e-3)


def core_and_wings(centre, width, area):
    """A Gaussian plus a Lorentzian, started at the right place with unit areas."""
    grid = centre + width * np.linspace(-8, 8, 17) / 3

    def counts(p):
        core = p[0] * 0.9394 / p[2] * np.exp(-2.7726 * ((grid - p[1]) / p[2]) ** 2)
        wings = p[3] * p[5] / (2 * np.pi) / ((grid - p[4]) ** 2 + p[5] ** 2 / 4)
        return width / 3 * (core + wings)

    unit = np.array([area, width, width] * 2)
    truth = unit * [2.6, 0.07, 0.93, 1.1, -0.03, 1.13] + [0, centre, 0] * 2
    seen = np.random.default_rng(0).poisson(counts(truth))

    def residuals(p):
        return (counts(p) - seen) / np.sqrt(seen)

    best = scipy.optimize.least_squares(lambda q: residuals(truth + q * unit), np.zeros(6), **TIGHT)
    bounds = Bounds([0, -np.inf, 0.27 * width] * 2, [np.inf, np.inf, 2.7 * width] * 2)
    return (residuals, [1, centre, 0.67 * width] * 2, bounds), 2 * best.cost


@either_way
@pytest.mark.parametrize("line", [(97.3, 0.03, 1e4), (1520, 0.2, 1e5), (12, 0.004, 3e3)])
def test_amplitudes_that_start_decades_too_low(solve, line):
    problem, least = core_and_wings(*line)
    res, value = solve(*problem)
    assert res.success and value == pytest.approx(least, rel=1e-4)


def test_the_axis_step_moves_only_the_amplitudes_and_only_if_asked():
    (_, start, _), _ = problem, _ = core_and_wings(97.3, 0.03, 1e4)
    first = [
        by_their_sum(*problem, history=True, maxiter=1, **options)[0].history[0].fun
        for options in ({}, without("axis_step"))
    ]
    assert 5 * first[0] < first[1]
    assert by_their_sum(*problem, maxiter=0)[0].x == pytest.approx(start, rel=0.1)


@either_way
def test_a_constant_that_must_fall_by_ten_decades(solve):
    amps = np.geomspace(1e-3, 0.3, 25)

    def volts(p):
        return p[1] * 0.02585 * np.log1p(amps / p[0]) + p[2] * amps

    seen = volts([1e-24, 2.1, 1.4]) + np.random.default_rng(0).normal(0, 1e-3, amps.size)
    best = scipy.optimize.least_squares(
        lambda q: volts([10 ** q[0], *q[1:]]) - seen, [-24, 2.1, 1.4], **TIGHT
    )
    bounds = Bounds([1e-40, 0.5, 0], [1e-3, 10, 100])
    res, value = solve(lambda p: volts(p) - seen, [1e-14, 1, 1], bounds)
    assert res.success and value == pytest.approx(2 * best.cost, rel=1e-3)


@either_way
@pytest.mark.parametrize("end", [30, 90])
def test_an_exponential_from_a_start_of_ones(solve, end):
    """The amplitude first falls by up to forty decades, and is still not 0."""
    t = np.linspace(0, end, 30)
    res, _ = solve(lambda p: p[0] * np.exp(p[1] * t) - 5 * np.exp(3 * t / end), [1, 1], None)
    assert res.success and res.x == pytest.approx([5, 3 / end], rel=1e-3)


@either_way
@pytest.mark.parametrize("start", [(1.5, -0.9, 0.6), (4.8, 0.9, 1.9)])
def test_a_clean_line_in_metres(solve, start):
    unit, origin, z = np.array([1, 1e-10, 1e-10]), np.array([0, 6.3e-7, 0]), np.linspace(-8, 8, 120)
    metres = origin[1] + unit[1] * z
    seen = 3 * np.exp(-z * z / 2) + np.random.default_rng(0).normal(0, 1e-3, z.size)
    res, _ = solve(
        lambda p: p[0] * np.exp(-(((metres - p[1]) / p[2]) ** 2) / 2) - seen,
        origin + unit * start, Bounds([0, metres[0], 1e-12], [np.inf, metres[-1], np.inf]),
    )  # fmt: skip
    assert res.success and (res.x - origin) / unit == pytest.approx([3, 0, 1], abs=2e-3)


@either_way
def test_an_integrators_jumps_excuse_no_poor_fit(solve):
    times, start = np.linspace(0, 12, 30), [0.9, 0.12, 1.3, 0.06, 9, 6]

    def herds(p, **accuracy):
        def rates(t, y):
            return [p[0] * y[0] - p[1] * y[0] * y[1], p[3] * y[0] * y[1] - p[2] * y[1]]

        return solve_ivp(rates, (0, 12), p[4:], t_eval=times, **accuracy).y.ravel()

    seen = herds([1, 0.1, 1.5, 0.075, 10, 5], rtol=1e-9)
    seen += np.random.default_rng(0).normal(0, 0.5, seen.size)
    res, value = solve(lambda p: (herds(p) - seen) / 0.5, start, Bounds(0.01, [5, 1, 5, 1, 30, 30]))
    assert value < 50 or not res.success


@pytest.mark.parametrize(("rest", "is_sure"), [(120, False), (1e5, True)])
def test_a_jump_as_large_as_f_is_no_evidence_of_a_minimum(rest, is_sure):
    def cost(x):
        return 1e4 * np.sum((x - 1) ** 2) + rest + 100 * (x[0] > 0.95)

    res = minimize(cost, [0.92, 0.98], method=IPTR)
    assert res.fun < rest + 101 and res.success == is_sure
    assert is_sure or ("integrator" in res.message and "tighter tolerance" in res.message)


@pytest.mark.parametrize("make", large_fits.LARGE_FITS)
@pytest.mark.parametrize("limit", [np.inf, 2.5])
def test_large_fits_agree_with_scipy(make, limit):
    arguments = make(500)
    arguments["bounds"] = -np.inf, np.maximum(limit, arguments["x0"] + 0.1)
    res = least_squares(**arguments)
    assert res.success and res.cost <= scipy.optimize.least_squares(**arguments).cost * (1 + 1e-7)


def test_a_large_fit_with_constraints(fit):
    arguments, n = large_fits.smoothing(600), 600
    constraints = [
        LinearConstraint(sparse.csr_array(np.ones((1, n))), 0, 0),
        {"type": "ineq", "fun": lambda x: 1 - x[:300] ** 2 - x[1:301] ** 2},
    ]
    res = fit(**arguments, constraints=constraints)
    expected = minimize(
        lambda x: 0.5 * np.sum(arguments["fun"](x) ** 2), np.zeros(n), method=IPTR,
        constraints=constraints,
    )  # fmt: skip
    assert res.success and res.maxcv < 1e-7 and res.cost == pytest.approx(expected.fun, rel=1e-5)


def test_an_exact_fit_ends_before_its_barrier_does():
    def broyden(x):
        return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    res = least_squares(broyden, -np.ones(2000), bounds=(-1.2, 2))
    assert res.success and res.cost < 1e-20 and res.nit < 15


@pytest.mark.skipif(not SUPPORTED, reason="it needs tracing")
def test_residuals_are_traced_where_that_pays():
    many = large_fits.smoothing(1000)
    assert least_squares(many["fun"], many["x0"]).derivatives["fun"] == "traced"
    assert least_squares(**large_fits.six_peaks(400)).derivatives["fun"].startswith("differences")


def test_tails_that_round_to_0_do_not_keep_the_pattern_changing():
    t, calls, random = np.linspace(0, 20, 1000), [], np.random.default_rng(0)

    def peaks(p):
        calls.append(p)
        return sum(a * np.exp(-(((t - c) / w) ** 2)) for a, c, w in p.reshape(-1, 3))

    truth = np.c_[np.full(20, 2), np.arange(20) + 0.5, np.full(20, 0.35)].ravel()
    seen = peaks(truth) + random.normal(0, 0.05, t.size)
    res = least_squares(lambda p: peaks(p) - seen, truth + random.normal(0, 0.03, 60))
    assert res.success and len(calls) < 60 * 12


def test_a_wrong_pattern_is_mended():
    arguments = large_fits.smoothing(50)
    right, pattern = least_squares(**arguments), sparse.lil_array(arguments["jac_sparsity"])
    pattern[60, 11] = 0
    res = least_squares(**arguments | {"jac_sparsity": pattern})
    assert res.success and res.cost == pytest.approx(right.cost, rel=1e-8)


def test_a_full_row_does_not_fill_the_hessian():
    """That would have more entries than a dense matrix may."""
    n = 20_000
    seen = np.linspace(1, 2, n)
    jacobian = sparse.vstack([sparse.eye_array(n), np.ones((1, n))], format="csr")
    res = least_squares(lambda x: np.r_[x - seen, x.sum()], np.zeros(n), lambda x: jacobian)
    assert res.success
    assert_allclose(res.x, seen - seen.sum() / (n + 1), atol=1e-6)


def test_conjugate_gradients_replace_a_factor_that_would_fill_in(monkeypatch):
    monkeypatch.delattr(factorisations.Qdldl, "factor")
    monkeypatch.delattr(factorisations.Lapack, "factor")
    arguments = large_fits.random_products(3000)
    res = least_squares(**arguments)
    assert res.success and res.cost <= scipy.optimize.least_squares(**arguments).cost * (1 + 1e-7)
