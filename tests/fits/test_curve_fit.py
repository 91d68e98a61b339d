"""`curve_fit`, and above all its covariance."""

import doctest
from importlib import import_module

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from benchmarks.fits import nist
from yabe_opt import curve_fit

T = np.linspace(0, 5, 40)
SIGMA = 0.02 + 0.01 * T
SEEN = 3 * np.exp(-T) + 1 + SIGMA * np.random.default_rng(0).normal(size=T.size)
CORRELATED = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(T, T) / T[1])


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def slopes(t, height, rate, floor):
    return np.c_[np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones(t.size)]


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, SIGMA, CORRELATED], ids=range(3))
def test_it_agrees_with_scipy(sigma, absolute_sigma, jac):
    arguments = decay, T, SEEN, None, sigma, absolute_sigma
    expected = scipy.optimize.curve_fit(*arguments, jac=slopes, ftol=1e-14)
    for found, right in zip(curve_fit(*arguments, jac=jac), expected, strict=True):
        assert_allclose(found, right, rtol=1e-5)


@pytest.mark.parametrize("name", ["Misra1a", "Hahn1", "Thurber", "Bennett5", "Lanczos3", "MGH10"])
def test_the_errors_are_those_that_nist_certifies(name):
    *_, problem = nist.read(name)
    popt, pcov = curve_fit(lambda x, *b: problem.model(b, x), problem.x, problem.y, problem.start)
    assert_allclose((popt - problem.answer) / problem.errors, 0, atol=1e-3)
    assert_allclose(np.sqrt(np.diag(pcov)), problem.errors, rtol=1e-3)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda p: p[0] * p[1] - 2.5},
        [{"type": "eq", "fun": lambda p, k=k: k * (p[0] * p[1] - 2.5)} for k in (1, 1e3)],
        [
            {"type": "ineq", "fun": lambda p: 2.5 - p[0] * p[1]},
            {"type": "ineq", "fun": lambda p: 9 - p[2]},
        ],
    ],
    ids=["equality", "repeated", "active and idle inequalities"],
)
def test_a_tie_gives_the_errors_of_eliminating_it(constraints, absolute_sigma):
    data = {"xdata": T, "ydata": SEEN, "sigma": SIGMA, "absolute_sigma": absolute_sigma}
    (rate, floor), reduced = scipy.optimize.curve_fit(
        lambda t, rate, floor: decay(t, 2.5 / rate, rate, floor), **data, ftol=1e-14
    )
    chain = np.array([[-2.5 / rate**2, 0], [1, 0], [0, 1]])
    popt, pcov = curve_fit(decay, **data, constraints=constraints)
    assert_allclose(popt, [2.5 / rate, rate, floor], rtol=1e-5)
    assert_allclose(pcov, chain @ reduced @ chain.T, rtol=1e-4)


@pytest.mark.parametrize("least", [0.0, 0.9], ids=["active", "fixed"])
def test_a_parameter_on_its_bound_has_no_error(least):
    popt, pcov = curve_fit(decay, T, SEEN, bounds=([0, 0, least], [9, 9, 0.9]))
    reduced = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.9), T, SEEN, ftol=1e-14)[1]
    assert popt[2] == pytest.approx(0.9) and not pcov[2].any()
    assert_allclose(pcov[:2, :2], reduced, rtol=1e-4)


def test_parameters_that_the_data_cannot_determine_are_named():
    def twice(t, height, rate, floor, gain):
        return decay(t, height * gain, rate, floor)

    with pytest.warns(OptimizeWarning, match="for height, gain, which the data cannot"):
        pcov = curve_fit(twice, T, SEEN)[1]
    assert np.isinf(pcov[[0, 3]]).all()
    assert_allclose(pcov[1:3, 1:3], curve_fit(decay, T, SEEN)[1][1:, 1:], rtol=1e-4)
    tied = curve_fit(twice, T, SEEN, constraints={"type": "eq", "fun": lambda p: p[0] - p[3]})[1]
    assert np.isfinite(tied).all()


def test_a_parameter_with_no_effect_is_named_by_its_place():
    with pytest.warns(OptimizeWarning, match=r"for p\[3\], which"):
        curve_fit(lambda t, *p: decay(t, *p[:3]), T, SEEN, np.ones(4))


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("model", [decay, lambda t, a, b: decay(t, a, b, 0), lambda t, a: 0 * t])
def test_data_that_are_all_0(model):
    assert np.abs(model(T, *curve_fit(model, T, 0 * T)[0])).max() < 1e-10


def test_no_more_data_than_parameters():
    with pytest.warns(OptimizeWarning, match="no more data"):
        assert np.isinf(curve_fit(decay, T[::15], SEEN[::15])[1]).all()


def test_missing_points_can_be_left_out():
    t, seen, kept = T.copy(), SEEN.copy(), np.r_[1:7, 8 : T.size]
    t[0] = seen[7] = np.nan
    found = curve_fit(decay, t, seen, sigma=SIGMA, nan_policy="omit")
    expected = curve_fit(decay, T[kept], SEEN[kept], sigma=SIGMA[kept])
    assert all(map(np.array_equal, found, expected))


def test_the_full_output():
    popt, _, details, message, status = curve_fit(decay, T, SEEN, sigma=SIGMA, full_output=True)
    assert_allclose(details["fvec"], (decay(T, *popt) - SEEN) / SIGMA)
    assert status in (1, 2) and message == details["result"].message and details["nfev"]


def test_a_failed_fit_raises_with_its_best_point():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        curve_fit(decay, T, SEEN, maxfev=2)
    assert caught.value.result.cost < 0.5 * np.sum((decay(T, 1, 1, 1) - SEEN) ** 2)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"ydata": np.r_[np.nan, SEEN[1:]]}, "ydata"),
        ({"ydata": SEEN[1:]}, "ydata"),
        ({"ydata": []}, "ydata"),
        ({"ydata": ["a"] * T.size}, "ydata"),
        ({"xdata": np.r_[T[1:], np.inf]}, "xdata"),
        ({"sigma": SIGMA[1:]}, "sigma"),
        ({"sigma": 0 * SIGMA}, "sigma"),
        ({"sigma": np.nan * SIGMA}, "sigma"),
        ({"sigma": -CORRELATED}, "sigma"),
        ({"p0": [1, np.nan, 1]}, "p0"),
        ({"bounds": (0, 1), "p0": [2, 1, 1]}, "p0"),
        ({"f": lambda t, a: np.nan * t}, "p0"),
        ({"f": lambda t, *p: decay(t, *p)}, "p0"),
        ({"nan_policy": "drop"}, "nan_policy"),
        ({"maxitre": 3}, "maxitre"),
    ],
)
def test_bad_data_is_named(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        curve_fit(**{"f": decay, "xdata": T, "ydata": SEEN} | arguments)


@pytest.mark.parametrize("name", ["curve_fit", "least_squares"])
def test_the_docstring_example_runs(name):
    failed, tried = doctest.testmod(import_module(f"yabe_opt.adapters.fits.{name}"))
    assert tried and not failed
