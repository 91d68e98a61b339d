import numpy as np
import pytest
from problems import HS, Recorded


@pytest.mark.parametrize("derivatives", [0, 1, 2])
@pytest.mark.parametrize("number", HS)
def test_reaches_the_published_optimum(solve, number, derivatives):
    problem = HS[number]
    arguments = problem.arguments(derivatives)
    arguments["fun"] = fun = Recorded(problem.f)
    res = solve(**arguments)
    assert res.success and res.status == 0
    assert res.fun == pytest.approx(problem.best, rel=1e-6, abs=1e-8)
    assert problem.kkt_error(res) < (2e-8 if derivatives else 2e-6) * (100 if number == 106 else 1)
    points = np.array(fun.points)
    assert (points >= problem.bounds[0]).all() and (points <= problem.bounds[1]).all()
    assert len(np.unique(points, axis=0)) == len(points) == res.nfev
