import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import HS, Recorded, circles
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from yabe_opt import IPTR, NMSQP, PFSQP, TRSQP
from yabe_opt.derivatives.differences.colouring import colour_columns
from yabe_opt.derivatives.differences.sparsity import find_interactions, find_pattern

TARGET = np.array([2.0, 3.0, 6.0])
SPHERE = {"type": "eq", "fun": lambda x: x @ x - 1}


def distance(x):
    return np.sum((x - TARGET) ** 2)


@pytest.mark.parametrize("scheme", ["auto", "2-point", "3-point", "cs"])
def test_each_scheme_solves_within_the_bounds(solve, scheme):
    arguments = HS[71].arguments(0)
    arguments["fun"] = fun = Recorded(arguments["fun"])
    res = solve(**arguments, options={"finite_diff": scheme})
    assert res.success and res.fun == pytest.approx(HS[71].best)
    assert np.real(fun.points).min() >= 1 and np.real(fun.points).max() <= 5
    assert np.iscomplexobj(np.array(fun.points)) == (scheme == "cs")


@pytest.mark.parametrize("wrap", [np.float32, lambda value: float(np.float32(value))])
def test_single_precision_values(solve, wrap):
    res = solve(lambda x: wrap(distance(x)), [0.5, 0.5, 0.5], constraints=SPHERE)
    assert res.success and "relative KKT error" in res.message
    np.testing.assert_allclose(res.x, TARGET / 7, atol=2e-3)


def test_single_precision_throughout(solve):
    single = np.float32
    target = TARGET.astype(single)
    res = solve(
        lambda x: np.sum((single(x) - target) ** 2), single([0.5, 0.5, 0.5]),
        jac=lambda x: 2 * (single(x) - target),
        constraints={"type": "eq", "fun": lambda x: single(x) @ single(x) - single(1),
                     "jac": lambda x: 2 * single(x)},
    )  # fmt: skip
    assert res.success
    np.testing.assert_allclose(res.x, TARGET / 7, atol=1e-3)


@pytest.mark.parametrize(("offset", "noise"), [(1e10, 0), (0, 1e-6)])
def test_the_noise_floor_is_a_success_that_says_so(solve, offset, noise):
    def noisy(x):
        return offset + distance(x) + 0.1 * x[0] ** 4 + noise * np.sin(1e12 * x @ TARGET)

    res = solve(noisy, [0.5, 0.5, 0.5], tol=1e-13)
    assert res.success and res.evidence == "noise"
    np.testing.assert_allclose(res.x[1:], TARGET[1:], atol=2e-2)


def test_a_variable_far_smaller_than_its_start(solve):
    res = solve(
        lambda x: x[0] - 1e-5 * np.log(x[0]) + (x[1] - 1) ** 2, [1, 0], bounds=[(1e-12, 9)] * 2
    )
    assert res.success
    np.testing.assert_allclose(res.x, [1e-5, 1], rtol=5e-3)


@pytest.mark.parametrize(
    "curvature",
    [
        {"hess": "2-point"}, {"hess": "3-point"}, {"hess": "cs"}, {"hess": BFGS()}, {"hess": SR1()},
        {"hessp": rosen_hess_prod}, {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hess": lambda x: sparse.coo_matrix(rosen_hess(x))},
        {"options": {"hessian": "bfgs"}}, {"options": {"hessian": "lbfgs"}},
        {"options": {"hessian": "differences"}},
    ],
)  # fmt: skip
@pytest.mark.parametrize("method", [IPTR, NMSQP, TRSQP, PFSQP])
@pytest.mark.parametrize("n", [3, 110])
def test_every_source_of_curvature(method, curvature, n):
    x0 = np.linspace(1.1, 1.3, n)
    total = LinearConstraint(np.ones(n), 0, 2 * n)
    res = minimize(rosen, x0, jac=rosen_der, constraints=total, method=method, **curvature)
    assert res.success and res.fun < 1e-6
    np.testing.assert_allclose(res.x, 1, atol=1e-5 if res.evidence == "kkt" else 2e-3)


def test_a_strategy_of_the_users_is_used():
    class Counted(SR1):
        updates = 0

        def update(self, *arguments):
            self.updates += 1
            super().update(*arguments)

    strategy = Counted()
    res = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=strategy, method=IPTR)
    assert res.success and strategy.updates > 10


def test_a_given_hessian_is_used_beside_missing_ones():
    arguments = HS[71].arguments(0) | {"hess": Recorded(HS[71].arguments()["hess"])}
    res = minimize(**arguments, method=IPTR)
    assert res.success and res.nhev == len(arguments["hess"].points) > 2


def test_value_and_gradient_together_are_asked_once_at_each_point(solve):
    both = Recorded(lambda x: (rosen(x), rosen_der(x)))
    res = solve(
        both, [-1.2, 1, 0.5], jac=True, constraints={"type": "ineq", "fun": lambda x: 2 - x @ x}
    )
    earlier = both.points[:-1]  # the last call may return to the answer
    assert res.success and len(np.unique(earlier, axis=0)) == len(earlier)


@given(st.integers(0, 10**6), st.integers(50, 400))
def test_probing_finds_a_pattern_and_colouring_respects_it(seed, n):
    random = np.random.default_rng(seed)
    truth = random.random((n // 2, n)) < 2 / n
    truth[3] = n > 300
    keys, dense_rows = find_pattern(
        lambda masks: [truth @ mask for mask in masks], n // 2, np.ones(n, bool), 10 * n
    )
    found = np.zeros(truth.shape, bool)
    found.flat[keys], found[dense_rows] = True, True
    assert np.array_equal(found, truth)
    rows, columns = truth.nonzero()
    colours = colour_columns(rows, columns, truth.shape)
    assert len(set(zip(rows, colours[columns], strict=True))) == rows.size


def test_bisection_finds_the_interacting_pairs():
    pairs = {(j, j + 1) for j in range(99)} | {(3, 70)}

    def interact(tests):
        return [any(i in a and j in b for i, j in pairs) for a, b in tests]

    assert set(find_interactions(interact, 100, 4000)) == pairs
    assert find_interactions(lambda tests: [True] * len(tests), 100, 4000) is None


def test_plain_functions_of_many_variables_cost_few_evaluations():
    arguments, best = circles(10_000, derivatives=0)
    arguments["jac"] = lambda x: 2 * (x - 2 * best)
    res = minimize(**arguments, method=IPTR)
    assert res.success and np.abs(res.x - best).max() < 1e-6
    assert res.constr_nfev[0] < 600 and res.njev < 200


def test_a_sparse_hessian_is_found_from_values_alone():
    n = 150
    res = minimize(
        lambda x: np.sum(np.diff(x) ** 2) + x[0] ** 2 + (x[-1] - n - 1) ** 2,
        np.zeros(n),
        method=IPTR,
    )
    assert res.success and res.nit <= 5  # BFGS takes more than n
    np.testing.assert_allclose(res.x, np.arange(1, n + 1), rtol=1e-5)


@pytest.mark.parametrize(
    "coupling", [lambda x: x[0] * x[-1], lambda x: 4 * np.maximum(x[-1] - 0.5, 0) ** 2]
)
def test_an_entry_hidden_at_the_start_is_found(solve, coupling):
    def rows(x):
        values = x[:-1] - 1
        values[0] += coupling(x)
        return values

    n, constraints = 60, {"type": "eq", "fun": rows}
    res = solve(lambda x: np.sum((x - 2) ** 2), np.zeros(n), constraints=constraints)
    dense = minimize(
        lambda x: np.sum((x - 2) ** 2),
        np.zeros(n),
        constraints=constraints,
        method="SLSQP",
        tol=1e-12,
    )
    assert res.success
    np.testing.assert_allclose(res.x, dense.x, atol=1e-4)


def test_a_given_sparsity_is_honoured():
    arguments, best = circles(500, derivatives=1)
    rows = Recorded(arguments["constraints"][0].fun)
    pattern = sparse.kron(sparse.eye_array(500), [[1, 1]])
    arguments["constraints"] = NonlinearConstraint(rows, 1, 1, finite_diff_jac_sparsity=pattern)
    res = minimize(**arguments, method=IPTR)
    assert res.success and np.abs(res.x - best).max() < 1e-6
    moved = [np.count_nonzero(x != rows.points[0]) for x in rows.points[1:]]
    assert [count for count in moved if count][:2] == [500, 500]


def test_a_given_sparsity_that_misses_an_entry_gives_no_wrong_answer(solve):
    rows = NonlinearConstraint(
        lambda x: [x[0] + 0.1 * x[2], x[1]], 1, 1, finite_diff_jac_sparsity=np.eye(2, 3)
    )
    res = solve(lambda x: x @ x, np.ones(3), constraints=rows)
    assert res.success
    np.testing.assert_allclose(res.x, [1 / 1.01, 1, 0.1 / 1.01], atol=1e-6)


@pytest.mark.parametrize("method", [IPTR, NMSQP])
def test_a_large_dense_hessian_is_learnt_in_limited_memory(method):
    n = 12_000  # a dense matrix of this order would be refused
    wish = np.linspace(-1, 1, n)
    res = minimize(
        lambda x: np.sum((x - wish) ** 2) + np.exp(x.mean()), np.ones(n), method=method,
        jac=lambda x: 2 * (x - wish) + np.exp(x.mean()) / n, bounds=Bounds(-0.5, np.inf),
    )  # fmt: skip
    assert res.success
    np.testing.assert_allclose(
        res.x, np.maximum(wish - np.exp(res.x.mean()) / (2 * n), -0.5), atol=1e-3
    )


def test_a_dense_array_of_zeros_takes_the_sparse_path(monkeypatch):
    from yabe_opt.subproblems import kkt

    monkeypatch.setattr(kkt, "DenseKKT", None)
    arguments, best = circles(200)
    rows = arguments["constraints"][0]
    arguments["hess"] = lambda x: 2 * np.eye(400)
    arguments["constraints"] = NonlinearConstraint(
        rows.fun, 1, 1, lambda x: rows.jac(x).toarray(), lambda x, v: rows.hess(x, v).toarray()
    )
    res = minimize(**arguments, method=IPTR)
    assert res.success and np.abs(res.x - best).max() < 1e-7


@pytest.mark.parametrize("gradient", [True, False])
def test_keep_feasible_holds_for_differences_too(solve, gradient):
    fun = Recorded(distance)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    jac = (lambda x: 2 * (x - TARGET)) if gradient else None
    res = solve(fun, [0.5, -0.5, 0.0], jac=jac, bounds=[(-1, 1), (-1, 1), (0, 1)], constraints=ball)
    assert res.success and max(x @ x for x in fun.points) <= 1
    np.testing.assert_allclose(res.x, TARGET / 7, atol=1e-5)
