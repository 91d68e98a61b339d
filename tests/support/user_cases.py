"""Situations that commonly trouble users of constrained optimisers, with known answers.

Each case takes ``solve(fun, x0, **kw)``, which forwards to
``scipy.optimize.minimize(fun, x0, method=M, **kw)``, and asserts the right
behaviour at the solver's default settings.  Reference values are closed forms
(or the root of a scalar optimality condition), derived next to their use.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    basinhopping,
    brentq,
    rosen,
    shgo,
)
from scipy.sparse.linalg import LinearOperator


def _eq(fun, **extra):
    return {"type": "eq", "fun": fun, **extra}


def _ineq(fun, **extra):
    return {"type": "ineq", "fun": fun, **extra}


def _summary(res):
    return f"success={bool(res.success)}, message={res.message!r}"


def _near(res, x_star, xtol=2e-3, scale=1.0):
    """Require ``res.x`` within ``xtol`` of ``x_star``, in units of ``scale``."""
    x_star = np.asarray(x_star, dtype=float)
    assert np.shape(res.x) == x_star.shape, f"x has shape {np.shape(res.x)}"
    error = np.max(np.abs(res.x - x_star) / scale)
    assert error <= xtol, f"x is off by {error:.1e}; {_summary(res)}"


def _found(res, x_star, xtol=2e-3, scale=1.0):
    """Require the right point and a report of success."""
    _near(res, x_star, xtol, scale)
    assert res.success, f"right point, reported as a failure; {_summary(res)}"


def _optimal(res, fun, x_star, xtol=2e-3, scale=1.0, ftol=1e-5):
    """Require the right point, success, and the right value to ``ftol`` relative."""
    _found(res, x_star, xtol, scale)
    f_star = fun(np.asarray(x_star, dtype=float))
    for value in (fun(res.x), res.fun):
        error = abs(value - f_star) / abs(f_star)
        assert error <= ftol, f"f is off by {error:.1e}; {_summary(res)}"


def _watched(fun, allowed, strays):
    """Wrap ``fun`` so that points failing ``allowed`` are appended to ``strays``."""

    def wrapper(x):
        if not allowed(x):
            strays.append(np.array(x))
        return fun(x)

    return wrapper


def _as_local_method(solve):
    """Present ``solve`` as a custom ``method`` for scipy's global optimisers."""

    def method(fun, x0, args=(), jac=None, bounds=None, constraints=(), **_):
        return solve(fun, x0, args=args, jac=jac, bounds=bounds, constraints=constraints)

    return method


# An easy problem shared by the cases about calling conventions: the point of the
# unit sphere nearest to (2, 3, 6).  Its only local minimum is (2, 3, 6) / 7.
_TARGET = np.array([2.0, 3.0, 6.0])
_NEAREST = _TARGET / 7
_START = (0.5, 0.5, 0.5)


def _distance(x):
    return np.sum((x - _TARGET) ** 2)


def _sphere(x):
    return x @ x - 1


def _budget(x):
    return np.sum(x) - 1


# ---------------------------------------------------------------------- scaling


def case_tiny_variance_portfolio(solve):
    """Minimum variance from daily data: the objective is about 1e-5 everywhere."""
    vol = np.array([4.0, 5.0, 6.0, 8.0, 9.0]) * 1e-3
    cov = np.outer(vol, vol) * (0.1 + 0.9 * np.eye(5))
    best = np.linalg.solve(cov, np.ones(5))  # all positive: no bound is active
    best /= best.sum()

    def variance(w):
        return w @ cov @ w

    res = solve(variance, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=_eq(_budget))
    _optimal(res, variance, best, ftol=1e-4)


def case_huge_objective(solve):
    """An easy projection on the unit ball whose objective is multiplied by 1e8."""

    def cost(x):
        return 1e8 * _distance(x)

    res = solve(cost, _START, bounds=[(0, 2)] * 3, constraints=_ineq(lambda x: -_sphere(x)))
    _optimal(res, cost, _NEAREST)


def case_tiny_amplitude_fit(solve):
    """Fitting a peak of height 1e-8: the misfit at x0 is tiny, but x0 is no answer."""
    t = np.linspace(1, 2, 60)
    truth = np.array([1.2e-8, 1.4, 0.11])
    data = truth[0] * np.exp(-0.5 * ((t - truth[1]) / truth[2]) ** 2)

    def misfit(p):
        u = (t - p[1]) / p[2]
        shape = np.exp(-0.5 * u**2)
        r = p[0] * shape - data
        slopes = np.array([shape, p[0] * shape * u / p[2], p[0] * shape * u**2 / p[2]])
        return r @ r, 2 * slopes @ r

    res = solve(misfit, [1.5e-8, 1.45, 0.15], jac=True, bounds=[(0, 1e-7), (1, 2), (0.05, 0.5)])
    _found(res, truth, xtol=1e-2, scale=truth)


def case_mixed_units(solve):
    """Variables of size 1e-4, 1 and 1e5 in one problem, with exact derivatives."""
    unit = np.array([1e-4, 1.0, 1e5])

    def cost(x):
        return _distance(x / unit)

    res = solve(
        cost,
        0.5 * unit,
        jac=lambda x: 2 * (x / unit - _TARGET) / unit,
        bounds=[(0, 2 * u) for u in unit],
        constraints=_ineq(lambda x: -_sphere(x / unit), jac=lambda x: -2 * x / unit**2),
    )
    _optimal(res, cost, _NEAREST * unit, scale=unit)


def case_start_beside_pole(solve):
    """The gradient at x0 is 1e6 times its usual size because x0 is beside a pole."""

    def cost(x):
        return (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (np.tan(x[2]) + 1.2) ** 2

    res = solve(
        cost,
        [-1.8, -1.7, 1.5608],
        bounds=[(-5, 10), (-5, 10), (-np.pi / 2, np.pi / 2)],
        constraints=_ineq(lambda x: 2 - x[0] - x[1]),
    )
    _optimal(res, cost, [1, 1, np.arctan(-1.2)])


def case_steep_power_far_constraint(solve):
    """Minimise x**5 subject to x >= 1000, from the flat and infeasible point 0."""

    def cost(x):
        return x[0] ** 5

    res = solve(cost, [0], constraints=[_ineq(lambda x: x[0] - 1000)])
    _optimal(res, cost, [1000], scale=1000)


# ------------------------------------------------------- degenerate constraints


def case_duplicate_equalities(solve):
    """The same equality is listed twice, next to one that is identically zero."""
    constraints = [_eq(_sphere), _eq(_sphere), _eq(lambda x: 0.0)]
    _optimal(solve(_distance, _START, constraints=constraints), _distance, _NEAREST)


def case_more_equalities_than_variables(solve):
    """Three consistent equalities in two variables, which meet only at (1, 2)."""

    def cost(x):
        return x @ x

    balance = _eq(lambda x: [x[0] + x[1] - 3, x[0] - x[1] + 1, x[0] * x[1] - 2])
    _optimal(solve(cost, [0.5, 1.0], constraints=balance), cost, [1, 2])


def case_zero_constraint_gradient_at_start(solve):
    """A unit-norm equality started from the origin, where its gradient vanishes."""
    res = solve(_distance, np.zeros(3), constraints=_eq(_sphere, jac=lambda x: 2 * x))
    _optimal(res, _distance, _NEAREST)


def case_inconsistent_linearisation(solve):
    """A feasible problem whose constraint, linearised at x0, contradicts the bounds."""

    def cost(x):
        return (x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2

    res = solve(cost, [0.05, 0.05], bounds=[(0, 3)] * 2, constraints=_ineq(lambda x: x @ x - 4))
    _optimal(res, cost, [1.2, 1.6])  # radially outward from (0.3, 0.4)


def case_linear_programme(solve):
    """Everything is linear, so there is no curvature to learn; the answer is a vertex."""

    def loss(x):
        return -3 * x[0] - 5 * x[1]

    limits = LinearConstraint([[1, 1], [1, 3]], -np.inf, [4, 6])
    res = solve(loss, [0, 0], bounds=[(0, None)] * 2, constraints=limits)
    _optimal(res, loss, [3, 1])  # (3, 5) = 2 * (1, 1) + 1 * (1, 3)


# ----------------------------------------------------------- bounds and domains


def case_fixed_variable(solve):
    """One variable has lb == ub, and derivatives come from finite differences."""
    res = solve(
        _distance,
        [0.5, 0.5, 0.6],
        bounds=[(None, None), (None, None), (0.6, 0.6)],
        constraints=_eq(_sphere),
    )
    _optimal(res, _distance, [1.6 / np.sqrt(13), 2.4 / np.sqrt(13), 0.6])
    assert abs(res.x[2] - 0.6) <= 1e-12, "the fixed variable moved"


def case_all_variables_fixed(solve):
    """Every variable has lb == ub: succeed exactly when that point is feasible."""
    bounds = [(1, 1), (2, 2), (3, 3)]
    res = solve(_distance, [1, 2, 3], bounds=bounds, constraints=_ineq(lambda x: x.sum() - 5))
    _optimal(res, _distance, [1, 2, 3], xtol=1e-7)
    res = solve(_distance, [1, 2, 3], bounds=bounds, constraints=_ineq(lambda x: x.sum() - 7))
    assert not res.success, "an infeasible point was reported as a success"


def case_start_outside_bounds(solve):
    """x0 breaks one-sided bounds, and the free minimum is outside them too."""
    res = solve(_distance, [10, -10, 0], bounds=[(None, 0), (5, None), (None, None)])
    _optimal(res, _distance, [0, 5, 6])
    assert res.x[0] <= 0 and res.x[1] >= 5, f"the result breaks its bounds: {res.x!r}"


def case_never_evaluate_outside_bounds(solve):
    """A fractional power is undefined below 0, and the optimum lies on two bounds."""
    price = np.array([1.0, -0.75, -3.0])
    strays = []

    def cost(x):
        return np.sum(np.abs(x) ** 1.5) + price @ x

    def inside(x):
        return np.all((x >= 0) & (x <= 1))

    res = solve(
        _watched(cost, inside, strays),
        [0.9, 0.9, 0.1],
        bounds=[(0, 1)] * 3,
        constraints=_ineq(_watched(lambda x: 2 - x @ x, inside, strays)),
    )
    assert not strays, f"{len(strays)} evaluations outside the bounds"
    _optimal(res, cost, [0, 0.25, 1])  # separable and convex; the constraint is slack


def case_keep_feasible_constraints(solve):
    """The objective must not be called outside a keep_feasible half-space or ball."""
    plane = LinearConstraint([[1, 1, 1]], -np.inf, 2, keep_feasible=True)
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x[None, :], keep_feasible=True
    )
    for constraint, inside, best in (
        (plane, lambda x: x.sum() <= 2 + 1e-7, _TARGET - 3),
        (ball, lambda x: x @ x <= 1 + 1e-7, _NEAREST),
    ):
        strays = []
        res = solve(
            _watched(_distance, inside, strays),
            [0.5, -0.5, 0.1],
            jac=_watched(lambda x: 2 * (x - _TARGET), inside, strays),
            constraints=constraint,
        )
        assert not strays, f"{len(strays)} evaluations outside a {type(constraint).__name__}"
        _found(res, best)


def case_undefined_at_trial_points(solve):
    """The objective is NaN or inf outside a small ball that the solver is not told of."""
    # On x0 == x1 == t the slope 4 t / (0.25 - 2 t**2) - 40 vanishes at this root.
    level = (-1 + np.sqrt(201)) / 40
    for undefined in (np.nan, np.inf):

        def cost(x, undefined=undefined):
            room = 0.25 - x @ x
            return -np.log(room) - 20 * x.sum() if room > 0 else undefined

        res = solve(cost, [0.0, 0.0], constraints=_eq(lambda x: x[0] - x[1]))
        _optimal(res, cost, [level, level])


# ----------------------------------------------------- problems with no solution


def case_infeasible_disjoint_discs(solve):
    """The point must lie in two discs that do not meet."""
    centre = np.array([3.0, 0.0])
    discs = [_ineq(lambda x: 1 - x @ x), _ineq(lambda x: 1 - (x - centre) @ (x - centre))]
    res = solve(lambda x: x[0] + x[1] ** 2, [1.0, 1.0], constraints=discs)
    assert not res.success, _summary(res)


def case_unbounded(solve):
    """Forgotten bounds let a linear objective fall for ever along the constraint."""
    mean = np.array([0.2, 0.5, 0.9])
    res = solve(lambda w: -mean @ w, np.full(3, 1 / 3), constraints=_eq(_budget))
    assert not res.success, f"f = {res.fun:.1e}; {_summary(res)}"


# ------------------------------------------------------------------------ kinks


def case_absolute_value_constraint(solve):
    """A limit on sum(abs(x)) with the optimum on a kink: get there, whatever the flag."""
    wish = np.array([1.0, -0.8, 0.1])
    res = solve(
        lambda x: np.sum((x - wish) ** 2),
        [0.2, -0.2, 0.2],
        constraints=_ineq(lambda x: 1 - np.sum(np.abs(x))),
    )
    _near(res, [0.6, -0.4, 0], xtol=1e-2)  # soft threshold at 0.4


def case_max_objective(solve):
    """The largest of three loads is least where all tie: get there, whatever the flag."""
    slowness = np.array([1.0, 2.0, 4.0])
    res = solve(
        lambda x: np.max(slowness * x),
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints=_eq(_budget),
    )
    _near(res, np.array([4, 2, 1]) / 7, xtol=1e-2)


# ---------------------------------------------------------- calling conventions


def case_float32_start(solve):
    """x0 is float32 while the functions work in double precision."""
    res = solve(_distance, np.array(_START, dtype=np.float32), constraints=_eq(_sphere))
    _found(res, _NEAREST)


def case_size_one_outputs(solve):
    """The objective returns a one-element list, array or np.matrix instead of a float."""
    wrappers = (
        lambda v: [v],
        lambda v: np.array([v]),
        lambda v: np.array([[v]]),
        lambda v: np.array([[v]]).view(np.matrix),
    )
    for wrap in wrappers:
        res = solve(lambda x, wrap=wrap: wrap(_distance(x)), _START, constraints=_eq(_sphere))
        _found(res, _NEAREST)
        assert np.ndim(res.fun) == 0, f"fun has shape {np.shape(res.fun)}"


def case_constraint_containers(solve):
    """Constraints come as a dict, tuple, generator, object, None, or typed 'EQ'."""
    for constraints in (
        _eq(_sphere),
        (_eq(_sphere),),
        (c for c in [_eq(_sphere)]),
        NonlinearConstraint(lambda x: x @ x, 1, 1),
        [LinearConstraint(np.ones(3), -9, 9), _eq(_sphere)],
        [{"type": "EQ", "fun": _sphere}],
    ):
        _found(solve(_distance, _START, constraints=constraints), _NEAREST)
    _found(solve(_distance, _START, constraints=None), _TARGET)


def case_two_dimensional_constraint(solve):
    """A constraint returns a column or a table, and gives its Jacobian as a matrix."""
    wish = np.array([1.0, 2.0, 3.0, 4.0])
    for shape in ((4, 1), (2, 2)):
        cap = _ineq(lambda x, shape=shape: 2.5 - x.reshape(shape), jac=lambda x: -np.eye(4))
        res = solve(lambda x: np.sum((x - wish) ** 2), np.zeros(4), constraints=cap)
        _found(res, [1, 2, 2.5, 2.5])


def case_functions_overwrite_x(solve):
    """The objective and the constraint use their argument as scratch space."""

    def cost(x):
        x -= _TARGET
        return x @ x

    def sphere(x):
        x *= x
        return x.sum() - 1

    x0 = np.array(_START)
    res = solve(cost, x0, constraints=_eq(sphere))
    assert np.array_equal(x0, _START), "the caller's x0 was changed"
    _found(res, _NEAREST)


def case_callback_history_and_stop(solve):
    """An intermediate_result callback keeps the iterates, then raises StopIteration."""
    seen = []

    def callback(intermediate_result):
        seen.append((intermediate_result.x, intermediate_result.fun))
        if len(seen) == 3:
            raise StopIteration

    res = solve(rosen, [-1.2, 1.0], constraints=_ineq(lambda x: 9 - x @ x), callback=callback)
    assert len(seen) == 3 and not res.success, f"{len(seen)} calls; {_summary(res)}"
    assert all(np.isclose(rosen(x), f) for x, f in seen), "a kept x does not match its fun"
    assert np.allclose(res.x, seen[-1][0]), "the result is not the last iterate"


def case_callback_signatures(solve):
    """Code written for SLSQP uses callback(x), and for trust-constr callback(x, state)."""
    one, two = [], []
    for callback in (lambda x: one.append(np.shape(x)), lambda x, state: two.append(state.nit)):
        _found(solve(_distance, _START, constraints=_eq(_sphere), callback=callback), _NEAREST)
    assert set(one) == {(3,)} and two, "a callback was never called properly"


# ------------------------------------------------------------ size and sparsity


def case_large_sparse(solve):
    """3000 bounded variables with sparse Jacobian and Hessians; dense algebra is too slow."""
    pairs = 1500
    angle = np.linspace(0.2, 1.3, pairs)
    best = np.column_stack([np.cos(angle), np.sin(angle)]).ravel()
    wish = 2 * best  # each pair of variables is projected on the unit circle
    n = best.size
    pattern = (np.repeat(np.arange(pairs), 2), np.arange(n))

    def cost(x):
        return np.sum((x - wish) ** 2)

    circles = NonlinearConstraint(
        lambda x: x[::2] ** 2 + x[1::2] ** 2,
        1,
        1,
        jac=lambda x: sparse.coo_array((2 * x, pattern), shape=(pairs, n)),
        hess=lambda x, v: sparse.diags_array(2 * np.repeat(v, 2)).tocoo(),
    )
    res = solve(
        cost,
        np.full(n, 0.5),
        jac=lambda x: 2 * (x - wish),
        hess=lambda x: sparse.diags_array(np.full(n, 2.0)).tocoo(),
        bounds=Bounds(np.zeros(n), np.full(n, 2.0)),
        constraints=circles,
    )
    _optimal(res, cost, best)


def case_matrix_free_hessian(solve):
    """Curvature is given as a LinearOperator or as hessp, with a sparse constraint."""
    n = 30
    weight = np.linspace(1, 20, n)
    total = LinearConstraint(sparse.csr_array(np.ones((1, n))), n, n)

    def cost(x):
        return 0.5 * weight @ x**2

    def operator(x):
        return LinearOperator((n, n), matvec=lambda p: weight * np.ravel(p), dtype=float)

    for curvature in ({"hess": operator}, {"hessp": lambda x, p: weight * p}):
        res = solve(cost, np.ones(n), jac=lambda x: weight * x, constraints=total, **curvature)
        _optimal(res, cost, n / weight / np.sum(1 / weight))


# --------------------------------------------------- use inside other machinery


def case_nested_solves(solve):
    """The objective itself runs a constrained solve of another size."""

    def outer(y):
        point = np.array([y[0], y[1], 6.0])
        inner = solve(
            lambda x: np.sum((x - point) ** 2),
            _START,
            jac=lambda x: 2 * (x - point),
            constraints=NonlinearConstraint(np.sum, 1, 1, jac=lambda x: np.ones((1, 3))),
        )
        gap = point - inner.x  # the value is (y0 + y1 + 5)**2 / 3
        return gap @ gap, 2 * gap[:2]

    circle = NonlinearConstraint(lambda y: y @ y, 2, 2, jac=lambda y: 2 * y[None, :])
    _found(solve(outer, [-0.5, -1.2], jac=True, constraints=circle), [-1, -1])


def case_concurrent_threads(solve):
    """Eight different problems are solved at the same time on four threads."""
    from concurrent.futures import ThreadPoolExecutor

    def job(radius):
        return solve(_distance, _START, constraints=_eq(lambda x: x @ x - radius**2))

    radii = np.linspace(1, 2.4, 8)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(job, radii))
    for radius, res in zip(radii, results, strict=True):
        _found(res, radius * _NEAREST)


def _two_wells(x):
    """Wells near x[0] = +1 and (deeper) -1."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 2) ** 2


_DEEP_WELL = brentq(lambda t: 4 * t * (t**2 - 1) + 0.3, -2, -0.8)


def case_inside_basinhopping(solve):
    """Local solver for basinhopping, whose random starts break bounds and constraints."""
    local = {
        "method": _as_local_method(solve),
        "bounds": [(-2, 2), (-2, 2)],
        "constraints": _eq(lambda x: x[1] - 1),
    }
    res = basinhopping(_two_wells, [1, 1], niter=12, stepsize=2.5, minimizer_kwargs=local, seed=1)
    _found(res, [_DEEP_WELL, 1])
    assert res.nfev > 12, "evaluation counts were not passed on"


def case_inside_shgo(solve):
    """Local solver for shgo, which needs nfev and passes small boxes of its own."""
    method = _as_local_method(solve)
    method.lower = lambda: "_custom"  # shgo looks methods up by method.lower()
    res = shgo(
        _two_wells,
        [(-2, 2), (-2, 2)],
        constraints=[_ineq(lambda x: 1 - x[1])],
        n=32,
        sampling_method="halton",
        minimizer_kwargs={"method": method},
    )
    _found(res, [_DEEP_WELL, 1])


CASES = {
    name[len("case_") :]: fn for name, fn in list(globals().items()) if name.startswith("case_")
}
