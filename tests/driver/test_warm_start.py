import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from problems import HS, Known, circles
from scipy.optimize import Bounds, LinearConstraint, minimize

import yabe_opt
from yabe_opt import IPTR


def hs71(change, derivatives):
    limits = ([25 * change, 40 / change], [np.inf, 40 / change])
    return Known(HS[71].f, HS[71].x0, np.nan, HS[71].c, limits, (1, 5)).arguments(derivatives)


def portfolio(change, derivatives, n=60):
    """Many bounds are active, and a few change with the data."""
    random = np.random.default_rng(0)
    loadings, mean = random.normal(0, 0.1, (n, 5)), random.uniform(0.02, 0.12, n)
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.09, n))
    mean = mean * (1 + (change - 1) * random.normal(size=n))
    given = [("jac", lambda w: 2 * covariance @ w - mean / 5), ("hess", lambda w: 2 * covariance)]
    return dict(
        given[:derivatives], fun=lambda w: w @ covariance @ w - mean @ w / 5,
        x0=np.full(n, 1 / n), bounds=Bounds(0, 0.08),
        constraints=LinearConstraint(np.ones(n), 1, 1),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("build", "derivatives"),
    [(hs71, 2), (hs71, 1), (hs71, 0), (portfolio, 2), (portfolio, 1), (portfolio, 0)],
)
def test_iptr_needs_about_half_the_iterations_or_fewer_after_a_small_change(build, derivatives):
    before = minimize(**build(1.0, derivatives), method=IPTR)
    cold = minimize(**build(1.01, derivatives), method=IPTR)
    warm = minimize(**build(1.01, derivatives), method=IPTR, options={"warm_start": before})
    assert warm.success and warm.nit <= 0.7 * cold.nit
    assert warm.fun == pytest.approx(cold.fun, rel=1e-6)


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_every_method_gains_from_a_pickled_result(solve, derivatives):
    before = pickle.loads(pickle.dumps(solve(**hs71(1.0, derivatives))))
    cold = solve(**hs71(1.01, derivatives))
    warm = solve(**hs71(1.01, derivatives), options={"warm_start": before})
    assert warm.success and warm.nit < cold.nit
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-5)
    assert solve(**hs71(1.0, derivatives), options={"warm_start": before}).nit <= 2


def test_the_sparsity_is_not_probed_again():
    before, changed = minimize(**circles(100, 0)[0], method=IPTR), circles(100, 0, radius=2.02)[0]
    warm = minimize(**changed, method=IPTR, options={"warm_start": before})
    point_only = minimize(**changed, method=IPTR, options={"warm_start": {"x": before.x}})
    assert warm.success and warm.constr_nfev[0] < 0.7 * point_only.constr_nfev[0]


@pytest.mark.parametrize("source", ["SLSQP", yabe_opt.SSBSQP, IPTR])
def test_a_distant_or_foreign_result_still_leads_to_the_solution(solve, source):
    before = minimize(**portfolio(3.0, 1, 20), method=source)
    warm = solve(**portfolio(1.0, 1, 20), options={"warm_start": before})
    assert warm.success and warm.fun == pytest.approx(solve(**portfolio(1.0, 1, 20)).fun, rel=1e-6)


def test_a_warm_start_is_not_blessed_because_the_objective_shrank(solve):
    before = solve(lambda x: np.sum((x - 1) ** 2), [3.0, 4.0])
    res = solve(lambda x: 1e-9 * np.sum((x - 2) ** 2), [3.0, 4.0], options={"warm_start": before})
    assert res.success and res.x == pytest.approx([2, 2], abs=1e-4)


def test_a_result_that_does_not_fit_is_refused(solve):
    before = solve(**HS[71].arguments())
    with pytest.raises(ValueError, match="warm_start.*2 variables, like x0; got 4"):
        solve(**HS[6].arguments(), options={"warm_start": before})
    with pytest.raises(ValueError, match=r"warm_start.*\[\] rows, like these; got one for \[2\]"):
        solve(**HS[71].arguments() | {"constraints": []}, options={"warm_start": before})


def test_a_pickled_result_names_no_class_of_ours(solve):
    res = solve(**HS[71].arguments(1), options={"history": True})
    words = [
        value for _, value, _ in pickletools.genops(pickle.dumps(res)) if isinstance(value, str)
    ]
    assert not [word for word in words if word.startswith("yabe_opt")]


@pytest.mark.parametrize(
    "stored",
    sorted((Path(__file__).parents[1] / "stored").glob("*.pickle")),
    ids=lambda path: path.stem,
)
def test_results_stored_by_each_release_still_work(solve, stored):
    for res in pickle.loads(stored.read_bytes()):
        assert "shadow price 0.5522" in yabe_opt.explain(res)
        warm = solve(**HS[71].arguments(1), options={"warm_start": res})
        assert warm.success and warm.nit <= 1


def test_a_result_from_a_later_format_is_refused():
    res = minimize(**HS[71].arguments(), method=IPTR)
    vars(res)["_yabe_opt_memory"]["format"] += 1
    with pytest.raises(ValueError, match="Upgrade yabe_opt"):
        yabe_opt.explain(res)


def test_keep_x0_takes_all_but_the_point(solve):
    weights, points = np.geomspace(1, 50, 8), []

    def cost(x):
        points.append(x)
        return np.sum((weights * np.cumsum(x - 1)) ** 2)

    earlier, x0 = solve(cost, np.zeros(8)), np.linspace(0.9, 1.1, 8)
    points.clear()
    res = solve(cost, x0, options={"warm_start": earlier, "keep_x0": True})
    assert np.array_equal(points[0], x0) and res.success and res.nit < solve(cost, x0).nit
