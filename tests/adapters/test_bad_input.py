import re

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from yabe_opt import IPTR, NMSQP, SSBSQP

FINE = {"type": "ineq", "fun": lambda x: x[0]}


def growing(x):
    return np.ones(1 if x[0] == 1 else 2)


CASES = [
    ({"x0": [1, np.nan]}, ValueError, "x0[1] = nan"),
    ({"x0": [np.inf, 1]}, ValueError, "x0[0] = inf"),
    ({"x0": []}, ValueError, "x0 must be a vector"),
    ({"x0": ["a", "b"]}, TypeError, "x0 must hold real numbers"),
    ({"x0": [1j, 1]}, TypeError, "x0 must hold real numbers"),
    ({"fun": 3}, TypeError, "fun must be callable"),
    ({"fun": lambda x: x}, ValueError, "fun must return a scalar, got shape (2,)"),
    ({"fun": lambda x: None}, TypeError, "fun must return numbers, got None"),
    ({"fun": lambda x: (x @ x, 2 * x)}, ValueError, "pass jac=True"),
    ({"jac": lambda x: np.ones(3)}, ValueError, "jac must return 2 values"),
    ({"hess": "exact"}, ValueError, "hess must be callable"),
    ({"hessp": 1}, TypeError, "hessp must be callable"),
    ({"callback": "print"}, TypeError, "callback must be callable"),
    ({"bounds": [(0, 1)] * 3}, ValueError, "bounds must have 2 pairs"),
    ({"bounds": [(0, 1), (0, 1, 2)]}, ValueError, "bounds[1] must be a (min, max) pair"),
    ({"bounds": (0, 1)}, ValueError, "bounds[0] must be a (min, max) pair"),
    ({"bounds": 5}, TypeError, "bounds must be a Bounds"),
    ({"bounds": [(0, 1), (2, 1)]}, ValueError, "entry 1 has lb = 2.0 and ub = 1.0"),
    ({"bounds": [(0, 1), (np.nan, 1)]}, ValueError, "entry 1 has lb = nan"),
    ({"bounds": [(np.inf, None), (0, 1)]}, ValueError, "entry 0 has lb = inf"),
    ({"bounds": Bounds(np.zeros(3), 1)}, ValueError, "bounds.lb must have 1 or 2 entries, got 3"),
    ({"constraints": [FINE, np.sum]}, TypeError, "constraints[1] must be a dict"),
    ({"constraints": FINE | {"type": "le"}}, ValueError, 'constraints[0]["type"] must be "eq"'),
    ({"constraints": {"fun": np.sum}}, ValueError, 'constraints[0] must have the key "type"'),
    ({"constraints": FINE | {"fun": 0.5}}, TypeError, 'constraints[0]["fun"] must be callable'),
    (
        {"constraints": [FINE, FINE, FINE | {"jac": lambda x: np.ones((2, 2))}]},
        ValueError, 'constraints[2]["jac"] must have shape (1, 2), got (2, 2)',
    ),
    (
        {"constraints": NonlinearConstraint(lambda x: [*x, 1], 0, 9, lambda x: np.eye(2, 3))},
        ValueError, "constraints[0].jac must have shape (3, 2), got (2, 3)",
    ),
    ({"constraints": FINE | {"fun": growing}}, ValueError, "1 values, as on its first call; got 2"),
    ({"constraints": LinearConstraint(np.ones(3), 0, 1)}, ValueError, "[0].A must have 2"),
    ({"constraints": LinearConstraint([np.nan, 1], 0, 1)}, ValueError, "A must be finite"),
    ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, ValueError, "constraints[0].lb must"),
    ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, ValueError, "[0] must have lb <= ub"),
    (
        {"constraints": LinearConstraint([1, 1], 0, 1, keep_feasible=True)},
        ValueError, "x0 is infeasible for constraints[0]",
    ),
    ({"tol": -1}, ValueError, 'option "tol" must be a number in [0, inf), got -1'),
    ({"options": {"maxiter": 2.5}}, ValueError, 'option "maxiter" must be an integer'),
    ({"options": {"maxiter": "9"}}, TypeError, 'option "maxiter"'),
    ({"options": {"maxtime": np.nan}}, ValueError, 'option "maxtime"'),
    ({"options": {"eps": [1e-8] * 3}}, ValueError, 'option "eps" must have 1 or 2 entries'),
    ({"options": {"finite_diff": "5-point"}}, ValueError, 'one of "auto", "2-point"'),
    ({"options": {"workers": 0}}, ValueError, 'option "workers"'),
    ({"options": {"warm_start": [1, 2]}}, TypeError, '"warm_start" must be an earlier result'),
]  # fmt: skip


@pytest.mark.parametrize(("change", "error", "text"), CASES, ids=[case[2] for case in CASES])
def test_the_error_names_the_argument(solve, change, error, text):
    with pytest.raises(error, match=re.escape(text)):
        solve(**{"fun": lambda x: x @ x, "x0": [1.0, 2.0]} | change)


@pytest.mark.parametrize(
    ("method", "arguments", "text"),
    [
        (IPTR, {"hess": lambda x: np.eye(3)}, "hess must have shape (2, 2), got (3, 3)"),
        (IPTR, {"options": {"barrier_exponent": 0.2}}, "in (0.4142, 1)"),
        (NMSQP, {"options": {"qp_solver": "nothing"}}, "an installed qpsolvers back end"),
        (NMSQP, {"options": {"variant": "C"}}, 'option "variant"'),
        (SSBSQP, {"options": {"phi": 0, "psi": 1}}, '"phi" and "psi"'),
    ],
)
def test_a_methods_own_arguments(method, arguments, text):
    with pytest.raises(ValueError, match=re.escape(text)):
        minimize(lambda x: x @ x, [1.0, 2.0], method=method, **arguments)


def test_a_huge_dense_array_is_refused_with_advice():
    with pytest.raises(ValueError, match="dense 20000 x 20000 array.*lbfgs"):
        minimize(
            np.sum, np.ones(20_000), jac=np.ones_like, method=IPTR, options={"hessian": "bfgs"}
        )


@pytest.mark.parametrize("error", [KeyError("mine"), ValueError("mine"), StopIteration("mine")])
@pytest.mark.parametrize("call", [1, 2, 7])
def test_the_users_exception_passes_through(solve, error, call):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return np.sum((x - 3) ** 4)

    with pytest.raises(type(error)) as caught:
        solve(fun, [1.0, 2.0])
    assert caught.value is error
