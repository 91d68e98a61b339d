import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from problems import HS, circles
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    basinhopping,
    dual_annealing,
    minimize,
    rosen,
    rosen_der,
    shgo,
)

import yabe_opt

TARGET = np.array([2.0, 3.0, -6.0, 1.0, 5.0])


def mixed():
    """Every kind of constraint, with rows active at each kind of limit."""
    return {
        "fun": lambda x, target: np.sum((x - target) ** 2),
        "x0": np.zeros(5),
        "args": (TARGET,),
        "bounds": [(None, None)] * 4 + [(0, 1)],
        "constraints": [
            LinearConstraint(np.eye(5)[:2], [-1, 0.5], [1, 0.5]),
            {"type": "ineq", "fun": lambda x, floor: x[2] - floor, "args": (-2,)},
            NonlinearConstraint(lambda x: x[3:] ** 2, -np.inf, [0.25, 9]),
        ],
    }


def reference(method, **options):
    with warnings.catch_warnings(action="ignore"):
        return minimize(**mixed(), method=method, options=options)


def test_multipliers_are_slsqps(solve):
    theirs = reference("SLSQP", ftol=1e-12)
    if "multipliers" not in theirs:
        pytest.skip("this scipy's SLSQP reports no multipliers")
    np.testing.assert_allclose(solve(**mixed()).multipliers, theirs.multipliers, atol=1e-5)


def test_v_and_the_other_fields_are_trust_constrs(solve):
    ours, theirs = solve(**mixed()), reference("trust-constr", gtol=1e-10, barrier_tol=1e-10)
    for name in ("v", "constr"):
        for mine, other in zip(ours[name], theirs[name], strict=True):
            np.testing.assert_allclose(mine, other, atol=1e-3)
    np.testing.assert_allclose(ours.grad, theirs.grad, atol=1e-3)
    assert ours.optimality == np.abs(ours.lagrangian_grad).max() < 1e-6
    assert ours.constr_violation < 1e-7 and len(ours.constr_nfev) == 4
    assert all(type(ours[name]) is int for name in ("nit", "nfev", "njev", "nhev", "status"))
    assert type(ours.success) is bool and type(ours.fun) is np.float64


@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 1e-6, "eps": 1.49e-8, "iprint": 2, "maxiter": 1e3, "disp": False},
        {"ftol": 1e-30, "finite_diff_rel_step": None, "workers": None},
        {"gtol": 0, "xtol": 1e-12, "barrier_tol": 1e-8, "verbose": 0, "sparse_jacobian": True},
        {"initial_tr_radius": 0.1, "initial_constr_penalty": 5, "initial_barrier_parameter": 0.01},
        {"initial_barrier_tolerance": 0.1, "factorization_method": "QRFactorization"},
        {"finite_diff_rel_step": 1e-6},
    ],
    ids=str,
)
@pytest.mark.parametrize("derivatives", [0, 2])
def test_scipys_options_are_accepted_in_silence(solve, options, derivatives, capfd):
    res = solve(**HS[71].arguments(derivatives), options=options)
    assert res.success and res.fun == pytest.approx(HS[71].best)
    assert capfd.readouterr() == ("", "")


def test_a_loose_ftol_stops_sooner(solve):
    loose, tight = (solve(**HS[39].arguments(1), options={"ftol": ftol}) for ftol in (1e-2, 1e-9))
    assert loose.success and loose.nit < tight.nit


def test_an_unknown_option_warns_with_the_nearest_name(solve):
    with pytest.warns(OptimizeWarning, match='max_iter.*"maxiter"') as caught:
        assert solve(**HS[6].arguments(), options={"max_iter": 1}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "table"),
    [({"disp": True}, True), ({"disp": True, "iprint": 1}, False), ({"verbose": 2}, True)],
)
def test_disp_prints_the_outcome_and_a_table(solve, options, table, capsys):
    res = solve(**HS[71].arguments(), options=options)
    printed = capsys.readouterr().out
    assert res.message in printed
    assert len(printed.splitlines()) == 2 + table * (res.nit + 2)


@pytest.mark.parametrize(
    "callback",
    [lambda x, state: state.nit == 2, lambda intermediate_result: intermediate_result.nit == 2],
)
def test_returning_true_stops(solve, callback):
    res = solve(**HS[1].arguments(), callback=callback)
    assert (res.status, res.success, res.nit) == (99, False, 2)


def test_the_plain_callback_may_return_anything_and_change_its_argument(solve):
    seen = []

    def callback(x, log=seen):
        log.append(x.copy())
        x[:] = np.nan
        return True

    res = solve(**HS[71].arguments(), callback=callback)
    assert res.success and len(seen) == res.nit and np.array_equal(seen[-1], res.x)


def test_pandas_lists_and_matrices(solve):
    names = list("abc")
    wish = pd.Series([2.0, 3.0, 6.0], names)
    res = solve(
        lambda x: ((x - wish) ** 2).sum(), pd.Series(0.5, names), jac=lambda x: 2 * (x - wish),
        hess=lambda x: pd.DataFrame(2 * np.eye(3)),
        bounds=pd.DataFrame({"low": [0, 0, 0], "high": [1, 1, np.inf]}),
        constraints=[
            {"type": "eq", "fun": lambda x: [x @ x - 1], "jac": lambda x: (2 * x).tolist()},
            NonlinearConstraint(
                pd.Series, pd.Series([-1] * 3), 5, jac=lambda x: np.eye(3).view(np.matrix)
            ),
        ],
    )  # fmt: skip
    assert res.success and type(res.x) is np.ndarray
    np.testing.assert_allclose(res.x, wish / 7, atol=1e-6)


def test_functions_may_reuse_their_output_arrays(solve):
    arguments, best = circles(60, derivatives=1)
    rows = arguments["constraints"][0]
    gradient, values, jacobian = np.empty(120), np.empty(60), rows.jac(np.ones(120))

    def into(buffer, function):
        def filled(x):
            buffer[:] = function(x)
            return buffer

        return filled

    def refilled(x):
        jacobian.data[:] = 2 * x
        return jacobian

    arguments["jac"] = into(gradient, arguments["jac"])
    arguments["constraints"] = NonlinearConstraint(into(values, rows.fun), 1, 1, refilled)
    res = solve(**arguments)
    assert res.success and np.abs(res.x - best).max() < 1e-6


def test_the_users_numpy_settings_hold_in_their_functions_only(solve):
    def fun(x):
        assert np.geterr()["divide"] == "raise"
        return rosen(x)

    with np.errstate(all="raise"):
        assert solve(fun, [0.0, 0.0], bounds=Bounds(0, np.inf)).success


def test_a_method_can_be_pickled_and_called_directly(method):
    assert pickle.loads(pickle.dumps(method)) is method
    res = method(lambda x, a: ((x[0] - a) ** 2, 2 * (x - a)), 0, args=3.0, jac=True)
    assert res.success and res.x == pytest.approx([3.0])
    assert f"yabe_opt.{res.method}" == repr(method) and getattr(yabe_opt, res.method) is method


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 2) ** 2


def test_methods_work_inside_the_global_optimisers(method):
    bounds = [(-2, 2), (-2, 3)]
    local = {"method": method, "bounds": bounds}
    results = [
        basinhopping(wells, [1, 1], niter=8, stepsize=2.5, minimizer_kwargs=dict(local), seed=1),
        shgo(wells, bounds, n=16, sampling_method="halton", minimizer_kwargs={"method": method}),
        dual_annealing(wells, bounds, maxiter=20, minimizer_kwargs=dict(local), seed=1),
    ]
    for res in results:
        np.testing.assert_allclose(res.x, [-1.035579, 2], atol=1e-5)


def test_the_options_of_the_other_methods(solve):
    tuning = {"maxcor": 10, "maxls": 20, "eta": -1, "scale": [1, 1], "rhobeg": 1.0, "catol": 2e-4}
    res = solve(rosen, [-1.2, 1], options=tuning | {"maxfun": 12})
    assert res.nfev == 12 and "Evaluation limit" in res.message
    assert solve(rosen, [-1.2, 1], options={"maxfun": 99, "maxfev": 7}).nfev == 7
    with pytest.raises(ValueError, match='"maxfun"'):
        solve(rosen, [-1.2, 1], options={"maxfun": 0})


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_f_target_ends_the_solve_early_with_a_success_that_says_so(solve, jac):
    full = solve(rosen, [-1.2, 1], jac=jac)
    res = solve(rosen, [-1.2, 1], jac=jac, options={"f_target": 0.5})
    assert res.success and res.evidence == "target" and "f_target" in res.message
    assert 0.01 < res.fun <= 0.5 and res.nfev < 0.7 * full.nfev
    again = solve(rosen, res.x, jac=jac, options={"warm_start": res})
    assert again.success and again.fun < 1e-8


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_f_target_needs_a_feasible_point(solve, kind):
    row = {"type": kind, "fun": lambda x: x[0] * x[1] - 4}  # where f is 8 at best
    reached, missed = (
        solve(lambda x: x @ x, [0.5, 1.0], constraints=row, options={"f_target": target})
        for target in (20, 7)
    )
    assert reached.evidence == "target" and reached.maxcv < 1e-5 and reached.fun <= 20
    assert missed.success and missed.evidence != "target" and missed.fun == pytest.approx(8)


def test_maxcv_is_the_violation(solve):
    row = {"type": "eq", "fun": lambda x: x @ x - 9}
    res = solve(rosen, [1.0, 1.0], constraints=row, options={"maxiter": 0})
    assert res.maxcv == res.constr_violation == 7
