import doctest
import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import fmin_slsqp, minimize, rosen

import yabe_opt
from yabe_opt import IPTR, NMSQP, patch_scipy
from yabe_opt.adapters import patching

ROW = {"type": "eq", "fun": lambda x: x.sum() - 1}
EARLIER = partial(minimize, rosen, [0.0, 0.0])


def ours(res):
    return res.get("method") in ("IPTR", "NMSQP")


def test_each_way_of_asking_for_the_two_methods_is_routed(method):
    with patch_scipy(method=method):
        results = [
            EARLIER(method="SLSQP"),
            EARLIER(method="slsqp", options={"ftol": 1e-9, "iprint": 0}),
            EARLIER((), "trust-constr"),
            EARLIER(constraints=ROW),
            EARLIER((), None, None, None, None, None, [ROW]),
            scipy.optimize.minimize(fun=rosen, x0=[0, 0], method="SLSQP"),
        ]
    assert all(res.success and res.method == method.__name__ for res in results)


def test_other_methods_are_left_alone():
    with patch_scipy():
        assert not any(map(ours, (EARLIER(), EARLIER(bounds=[(0, 2)] * 2), EARLIER((), "Powell"))))
        assert EARLIER(method=NMSQP).method == "NMSQP"


def test_callers_of_trust_constr_get_its_status():
    far = {"type": "ineq", "fun": lambda x: -1 - x @ x}
    with patch_scipy():
        statuses = [
            EARLIER(method="trust-constr", **more).status
            for more in (
                {}, {"options": {"maxiter": 1}}, {"callback": lambda x, state: True},
                {"constraints": far},
            )
        ]  # fmt: skip
        assert statuses == [1, 0, 3, 4] and EARLIER(method="SLSQP").status == 0


def test_everything_is_restored_also_after_an_error():
    before = minimize.__code__, minimize.__kwdefaults__, dict(vars(minimize))
    signature = inspect.signature(minimize)
    with pytest.raises(KeyError), patch_scipy():
        assert inspect.signature(minimize) == signature
        raise KeyError
    assert (minimize.__code__, minimize.__kwdefaults__, vars(minimize)) == before
    assert not ours(EARLIER(method="SLSQP"))


def test_blocks_nest_and_reach_other_threads():
    with patch_scipy(IPTR), ThreadPoolExecutor(1) as pool:
        with patch_scipy(NMSQP):
            assert pool.submit(EARLIER, method="SLSQP").result().method == "NMSQP"
        assert EARLIER(method="SLSQP").method == "IPTR"


def test_scipys_own_callers_are_reached():
    with patch_scipy():
        res = scipy.optimize.basinhopping(
            rosen, np.zeros(2), 1, minimizer_kwargs={"method": "SLSQP"}
        )
    assert ours(res.lowest_optimization_result)


def test_a_decorated_minimize_can_be_patched():
    def decorated(function):
        return wraps(function)(lambda *given, **more: function(*given, **more))

    target, block = decorated(minimize), patching._Block(IPTR, frozenset(["slsqp"]))
    patch = patching._Patch(target)
    patch.open(block)
    assert ours(target(rosen, [0, 0], method="SLSQP"))
    patch.close(block)
    assert not ours(target(rosen, [0, 0], method="SLSQP"))


def test_a_name_is_no_method():
    with pytest.raises(TypeError, match="method must be"), patch_scipy("IPTR"):
        pass


def test_it_is_public_and_its_example_runs():
    failed, tried = doctest.testmod(patching)
    assert "patch_scipy" in dir(yabe_opt) and tried and not failed


def test_fmin_slsqp_is_covered_with_every_kind_of_argument(capsys):
    arguments = {
        "func": lambda x, aim: np.sum((x - aim) ** 2), "x0": np.zeros(4), "args": (2.0,),
        "fprime": lambda x, aim: 2 * (x - aim), "bounds": [(0, 3)] * 3 + [(0, 0.5)],
        "eqcons": [lambda x, aim: x[0] - 1], "ieqcons": [lambda x, aim: aim - x[1] - 0.4],
        "f_ieqcons": lambda x, aim: [1.2 - x[2]], "fprime_ieqcons": lambda x, aim: [[0, 0, -1, 0]],
    }  # fmt: skip
    seen = []
    with yabe_opt.patch_scipy():
        x, fun, nit, status, message = fmin_slsqp(
            **arguments, disp=0, full_output=True, callback=seen.append
        )
        assert x == pytest.approx([1, 1.6, 1.2, 0.5], abs=1e-6) and not capsys.readouterr().out
        assert (status, nit) == (0, len(seen)) and "KKT" in message and fun == pytest.approx(4.05)
        assert fmin_slsqp(**arguments, iter=1, iprint=0, full_output=1)[3] == 9
        assert fmin_slsqp(lambda x: (x[0] - 1) ** 2, 3) == pytest.approx([1], abs=1e-5)
        assert "KKT" in capsys.readouterr().out
    assert "KKT" not in fmin_slsqp(**arguments, disp=0, full_output=True)[4]
