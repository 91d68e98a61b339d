"""The variables' scale factors beside a bound."""

from types import SimpleNamespace

import numpy as np

from yabe_opt.problem.scaling import Model, balanced_scales


def factor_of_a_square_beside_its_bound(room):
    """For (x - 1)^2 with x >= 1, after steps of order 1."""
    one, none = np.ones(1), np.zeros(0)
    problem = SimpleNamespace(lower=one, upper=np.inf * one, violations=np.abs, free=one > 0)
    model = Model(one + room, room**2, none, 2 * room * one, np.zeros((0, 1)), 2 * one)
    model.has_travelled = True
    return balanced_scales(problem, model, one, one)[0][0]


def test_the_way_to_a_bound_limits_the_factor():
    assert factor_of_a_square_beside_its_bound(1e-4) < 1e-3


def test_a_variable_within_rounding_of_its_bound_keeps_its_factor():
    assert factor_of_a_square_beside_its_bound(np.spacing(1.0)) > 0.1
