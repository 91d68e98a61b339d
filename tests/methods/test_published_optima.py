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
    minima = [problem.best, *([-81.919096] if number == 61 else [])]  # its x0 is between two
    assert any(res.fun == pytest.approx(f, rel=1e-6, abs=1e-8) for f in minima)
    # Without derivatives only f is promised, and a gradient has half as many digits.
    assert problem.kkt_error(res) < (1e-4 if not derivatives else 2e-6 if number == 106 else 4e-7)
    points = np.array(fun.points)
    assert (points >= problem.bounds[0]).all() and (points <= problem.bounds[1]).all()
    # A point is repeated only to keep the order of calls: for `hess`, and at the answer.
    assert len(points) == res.nfev
    assert derivatives == 2 or len(np.unique(points[:-1], axis=0)) == len(points) - 1
