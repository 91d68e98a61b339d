"""Without qdldl, feral, daqp or piqp, the answers are the same."""

import sys

import numpy as np
import pytest
from problems import HS, circles
from scipy.optimize import minimize

from yabe_opt import NMSQP
from yabe_opt.linalg.optional import is_installed

EXTRAS = ("qdldl", "feral", "daqp", "piqp")


@pytest.fixture(params=[*zip(EXTRAS), EXTRAS], ids=" ".join)
def missing(request, monkeypatch):
    for name in request.param:
        monkeypatch.setitem(sys.modules, name, None)
    is_installed.cache_clear()
    yield
    is_installed.cache_clear()


def test_small_and_sparse_problems(solve, missing):
    for number in (14, 71):
        res = solve(**HS[number].arguments())
        assert res.success and res.fun == pytest.approx(HS[number].best, rel=1e-6)
    arguments, answer = circles(300, 2)
    res = solve(**arguments)
    assert res.success and np.abs(res.x - answer).max() < 1e-5


def test_the_other_path_down_an_endless_valley_is_no_success_either(missing):
    res = minimize(
        lambda x: (x[0] - x[1]) ** 10 + x[0] + x[1], [9, 40], method=NMSQP, options={"maxiter": 800}
    )
    assert not res.success
