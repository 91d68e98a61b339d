"""The account of how exactly a function is known."""

import numpy as np
import pytest

from yabe_opt.adapters.problem import Arguments, read_problem
from yabe_opt.derivatives.accuracy import Finding, Trouble
from yabe_opt.derivatives.differences.steps import DifferenceSettings
from yabe_opt.derivatives.first_order import FirstOrder
from yabe_opt.problem.calls import Meter
from yabe_opt.problem.scaling import Scaling
from yabe_opt.problem.standard_form import StandardForm


def test_a_jump_counts_as_noise_only_until_f_is_well_below_it():
    problem = read_problem(Arguments(lambda x: 1e3 * x[0] + (x[0] < 0.05)), np.ones(1), Meter())
    first = FirstOrder(problem, DifferenceSettings())
    form = StandardForm(problem, Scaling(None, 1.0, None), first)
    with np.errstate(all="ignore"):
        foot, beyond = form.probe(np.array([0.05001])), form.evaluate(np.array([0.04999]))
        found = first.accuracy.improve(foot, np.ones(1), False, Trouble(1e-5, [beyond], 950.0, 0.0))
    assert found is Finding.WIDER_MARGIN
    assert first.accuracy.objective_noise(foot.user_f) == pytest.approx(1.5)
    assert first.accuracy.objective_noise(foot.user_f - 10) < 1e-12
