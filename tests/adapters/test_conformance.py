"""Under `patch_scipy`, a caller gets the rules of the method that it named.

Most tests run twice with one body: `[scipy]` is the control, and `[ours]` is under the patch.
"""

import subprocess
import sys
import textwrap
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import fmin_l_bfgs_b, fmin_slsqp, fmin_tnc, minimize, rosen, rosen_der

import yabe_opt

START = [-1.2, 1.0]
ALL = ["SLSQP", "trust-constr", "L-BFGS-B", "TNC"]


@pytest.fixture(params=["scipy", "ours"])
def side(request):
    with yabe_opt.patch_scipy(replace=ALL) if request.param == "ours" else nullcontext():
        yield request.param


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2


def test_fmin_slsqp_unpacks_a_list_of_args(side):
    def distance(x, aim):
        return (x[0] - aim[0]) ** 2 + (x[1] - aim[1]) ** 2

    def weighted(x, aim, weight):
        return weight * distance(x, aim)

    assert fmin_slsqp(weighted, START, args=[[3.0, 4.0], 2.0], iprint=0) == pytest.approx(
        [3, 4], abs=1e-3
    )
    assert fmin_slsqp(distance, START, args=[[3.0, 4.0]], iprint=0) == pytest.approx(
        [3, 4], abs=1e-3
    )


@pytest.mark.parametrize("form", ["star_args", "second_has_a_default"])
def test_trust_constr_always_passes_the_state(side, form):
    states = []
    callbacks = {
        "star_args": lambda *given: states.append(given[1] if len(given) > 1 else None),
        "second_has_a_default": lambda x, info=None: states.append(info),
    }
    minimize(bowl, START, method="trust-constr", callback=callbacks[form])
    assert states and all(state is not None for state in states)


@pytest.mark.parametrize("answer", [1, "stop"])
def test_trust_constr_stops_on_any_true_value(side, answer):
    res = minimize(rosen, START, method="trust-constr", callback=lambda x, state: answer)
    assert (res.status, res.nit) == (3, 1)


def test_slsqp_ignores_what_the_callback_returns(side):
    res = minimize(rosen, START, method="SLSQP", callback=lambda intermediate_result: True)
    assert res.success and res.x == pytest.approx([1, 1], abs=1e-2)


def test_slsqp_passes_x_alone(side):
    seen = []

    def record(x, state=seen):
        state.append(x)

    minimize(bowl, START, method="SLSQP", callback=record)
    assert seen


@pytest.mark.parametrize("method", ALL)
def test_complex_step_is_kept(side, method):
    kinds = set()

    def watched(x):
        kinds.add(np.asarray(x).dtype.kind)
        return bowl(x)

    minimize(watched, START, method=method, jac="cs")
    assert "c" in kinds


@pytest.mark.parametrize(
    ("method", "options"),
    [
        pytest.param("trust-constr", {"verbose": True}, id="verbose_true"),
        pytest.param("trust-constr", {"verbose": False}, id="verbose_false"),
        pytest.param("SLSQP", {"iprint": True, "disp": True}, id="iprint_true"),
        pytest.param("SLSQP", {"maxiter": 100.5}, id="maxiter_fraction_slsqp"),
        pytest.param("trust-constr", {"maxiter": 100.5}, id="maxiter_fraction_trust_constr"),
    ],
)
def test_option_values_that_scipy_accepts(side, method, options):
    res = minimize(bowl, START, method=method, options=options)
    assert res.success and res.x == pytest.approx([1, -2], abs=1e-3)


def test_callback_annotated_with_an_unimported_type(side):
    """Annotations are lazy from Python 3.14. Before that the name must be quoted."""
    if side == "scipy":  # its SLSQP took no `intermediate_result` before
        pytest.importorskip("scipy", "1.17")
    name = "OnlyForTypeCheckers" if sys.version_info >= (3, 14) else "'OnlyForTypeCheckers'"
    space = {"seen": []}
    exec(f"def record(intermediate_result: {name}): seen.append(intermediate_result.fun)", space)
    assert minimize(bowl, START, method="SLSQP", callback=space["record"]).success and space["seen"]


def test_slsqp_unpacks_any_args_of_a_constraint_and_ignores_hess(side):
    floor = {"type": "ineq", "fun": lambda x, a, b: x[0] - a - b, "args": range(1, 3)}
    with pytest.warns(RuntimeWarning, match="hess") if side == "scipy" else nullcontext():
        res = minimize(bowl, START, method="SLSQP", constraints=floor, hess=lambda x: {}[0])
    assert res.x == pytest.approx([3, -2], abs=1e-3)


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
def test_disp_prints_no_table(side, method, capsys):
    assert minimize(rosen, START, method=method, options={"disp": 1}).nit > 10
    assert 0 < capsys.readouterr().out.count("\n") < 10


def test_the_state_of_trust_constr_has_its_fields(side):
    states = []
    minimize(bowl, START, method="trust-constr", callback=lambda x, state: states.append(state))
    assert {"cg_niter", "cg_stop_cond", "tr_radius", "constr_penalty", "status"} <= set(states[0])


@pytest.mark.parametrize(
    ("method", "options", "status"),
    [("SLSQP", {"maxiter": 1}, 9), ("trust-constr", {"maxiter": 1}, 0),
     ("L-BFGS-B", {"maxiter": 1}, 1), ("L-BFGS-B", {"maxfun": 9}, 1), ("TNC", {"maxfun": 3}, 3)],
)  # fmt: skip
def test_the_status_at_a_limit(side, method, options, status):
    res = minimize(rosen, START, method=method, options=options)
    assert (res.status, res.success) == (status, False)


@pytest.mark.parametrize(("method", "status"), [*zip(ALL, [8, 0, 2, 6], strict=True)])
@pytest.mark.parametrize("fun", [np.sum, lambda x: np.nan], ids=["unbounded", "undefined"])
def test_a_failure_that_the_method_has_no_code_for_gets_its_nearest(method, status, fun):
    with yabe_opt.patch_scipy(replace=ALL):
        res = minimize(fun, START, method=method)
    assert (res.status, res.success) == (status, False)


def test_negative_tolerances_of_tnc_mean_the_default(side):
    options = {"ftol": -1, "xtol": -1, "gtol": -1, "maxfun": 200}
    res = minimize(bowl, START, method="TNC", options=options)
    assert res.success and res.x == pytest.approx([1, -2], abs=1e-3)


def test_l_bfgs_b_is_the_default_for_bounds_and_has_its_hess_inv(side):
    seen = []
    res = minimize(rosen, START, jac=rosen_der, bounds=[(-2, 2)] * 2, callback=seen.append)
    assert (res.get("method") == "IPTR") == (side == "ours") and len(seen) == res.nit
    assert res.hess_inv.todense() == pytest.approx(np.array([[0.5, 1], [1, 2]]), rel=0.7)


def test_the_older_functions_for_bounds(side):
    def both(x, factor):
        return factor * rosen(x), factor * rosen_der(x)

    bounds = [(None, 0.5), (0, None)]
    x, f, details = fmin_l_bfgs_b(both, START, args=[2.0], bounds=bounds, factr=1e3)
    assert x == pytest.approx([0.5, 0.25], abs=1e-4) and f == pytest.approx(0.5)
    assert details["warnflag"] == 0 and ("KKT" in details["task"]) == (side == "ours")
    x, _, code = fmin_tnc(bowl, START, approx_grad=True, bounds=[(None, 0.5), (-9, 9)], messages=0)
    assert x == pytest.approx([0.5, -2], abs=1e-3) and code in (0, 1, 2)


def test_an_unknown_name_to_replace_is_an_error():
    with pytest.raises(ValueError, match="replace must"), yabe_opt.patch_scipy(replace="Powell"):
        pass


AT_EXIT = """
    import atexit, sys, threading
    from scipy.optimize import minimize
    import yabe_opt

    def solve():
        band = {"type": "ineq", "fun": lambda x: [x.sum() - 3, float(sys.argv[2]) - x.sum()]}
        with yabe_opt.patch_scipy(getattr(yabe_opt, sys.argv[1])):
            res = minimize(lambda x: x @ x, [0.0, 0.5], method="SLSQP", constraints=band)
        print("returned", bool(res.success))

    solve()  # so that nothing is imported for the first time at exit
    atexit.register(solve)

    def refuse(self):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    threading.Thread.start = refuse
"""


@pytest.mark.parametrize(("method", "ceiling", "success"), [("PFSQP", 5, True), ("IPTR", 1, False)])
def test_solve_in_an_atexit_handler(method, ceiling, success):
    """Python 3.12.2 refuses new threads at exit. HiGHS solves the LPs, and finds conflicts."""
    command = [sys.executable, "-c", textwrap.dedent(AT_EXIT), method, str(ceiling)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines() == [f"returned {success}"] * 2, done.stderr[-300:]
