"""Rounding is not taken for curvature, nor curvature for noise."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from yabe_opt import IPTR
from yabe_opt.derivatives.errors import measure_noise


@pytest.mark.parametrize("weight", [1, 3, 7])
def test_a_linear_objective_that_starts_at_zero_is_measured_in_one_round(weight):
    n = 6
    res = minimize(
        lambda x: weight * x.sum(), np.zeros(n), bounds=[(0, None)] * n, method=IPTR,
        constraints={"type": "eq", "fun": lambda x: x @ np.arange(1, n + 1) + x @ x - 1},
        options={"history": True, "trace": False},
    )  # fmt: skip
    assert res.success and res.history[0].nfev <= 4 * n


def test_a_constant_objective_does_not_widen_the_table_for_a_steep_constraint():
    problem = SimpleNamespace(probe=lambda x: (0.0, np.exp(40 * x)), moved=np.add)
    form = SimpleNamespace(problem=problem, n=2, variables=SimpleNamespace(extend=np.asarray))
    point = SimpleNamespace(x=np.zeros(2), user_x=np.zeros(2), user_c=np.ones(2))
    assert measure_noise(form, point, np.ones(2)).max() < 1e-12
