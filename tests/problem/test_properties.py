import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from yabe_opt.adapters.problem import Arguments, read_problem
from yabe_opt.derivatives.differences.steps import DifferenceSettings
from yabe_opt.derivatives.first_order import FirstOrder
from yabe_opt.problem.calls import Meter
from yabe_opt.problem.scaling import Scaling
from yabe_opt.problem.slacks import SlackForm
from yabe_opt.problem.standard_form import StandardForm

seeds = st.integers(0, 10**6)
factors = st.sampled_from([-8, -4, 0, 3, 8]) | st.floats(-8, 8)
units = st.sampled_from([-4, 0, 9]) | st.floats(-4, 9)


def limits_around(random, values):
    """Free, one-sided, two-sided and equal limits, mixed."""
    lower = values - random.choice([0, 1, np.inf], values.size)
    return lower, np.where(
        lower == values, values, values + random.choice([1, np.inf], values.size)
    )


@given(seeds)
def test_the_standard_form_maps_there_and_back(seed):
    random = np.random.default_rng(seed)
    x, matrix, slope = random.normal(size=6), random.normal(size=(5, 6)), random.normal(size=6)
    given = Arguments(
        lambda x: slope @ x, jac=lambda x: slope, bounds=Bounds(*limits_around(random, x)),
        constraints=LinearConstraint(matrix, *limits_around(random, matrix @ x)),
    )  # fmt: skip
    with np.errstate(all="ignore"):
        problem = read_problem(given, x, Meter())
    scaling = Scaling(2.0 ** random.integers(-9, 9, 6), 0.25, 2.0 ** random.integers(-9, 9, 5))
    form = StandardForm(problem, scaling, FirstOrder(problem, DifferenceSettings()))
    point = form.evaluate(form.from_user(x))
    assert np.array_equal(point.user_x, x) and form.differentiate(point)
    equal = form.c_lower == form.c_upper
    assert equal[: form.equalities].all() and not equal[form.equalities :].any()

    y, z = random.normal(size=form.m), random.normal(size=form.n)
    user_y, user_z = form.multipliers_to_user(y, z)
    back_y, back_z = form.multipliers_from_user(user_y, user_z)
    assert np.array_equal(back_y, y) and np.array_equal(back_z, z)
    user_slope = form.variables.restrict(slope - user_y @ matrix - user_z)
    np.testing.assert_allclose(
        point.gradient - y @ point.jacobian - z, 0.25 * user_slope, atol=1e-7
    )

    slacks = SlackForm(form)
    u = slacks.start(point, 1e-9)
    assert (slacks.distances(u) > 0).all()
    np.testing.assert_allclose(slacks.shortfall(point, u), 0, atol=1e-9)


@given(seed=seeds, derivatives=st.integers(0, 2))
def test_a_problem_built_around_a_kkt_point_returns_it(solve, seed, derivatives):
    random = np.random.default_rng(seed)
    best, normals = random.normal(size=7), random.normal(size=(4, 7))
    # An equality, a row at each limit and an idle one. Each bends so as to keep convexity.
    v = np.array([random.normal(), -1, 1, 0]) * random.uniform(0.5, 2, 4)
    bend = np.array([0, -0.3, 0.3, 0.0])
    on_bounds = np.array([-1, 1, 0, 0, 0, 0, 0]) * random.uniform(0.5, 2, 7)
    slope = -v @ normals - on_bounds
    own, rows = {}, {}
    if derivatives:
        own["jac"] = lambda x: slope + 2 * (x - best)
        rows["jac"] = lambda x: normals + 2 * np.outer(bend, x - best)
    if derivatives == 2:
        own["hess"], rows["hess"] = lambda x: 2 * np.eye(7), lambda x, w: 2 * (w @ bend) * np.eye(7)
    constraint = NonlinearConstraint(
        lambda x: normals @ (x - best) + bend * np.sum((x - best) ** 2),
        [0, 0, -np.inf, -1], [0, np.inf, 0, 1], **rows,
    )  # fmt: skip
    bounds = Bounds(np.where(on_bounds < 0, best, best - 3), np.where(on_bounds > 0, best, np.inf))
    res = solve(
        lambda x: slope @ (x - best) + np.sum((x - best) ** 2), best + random.normal(size=7),
        bounds=bounds, constraints=constraint, **own,
    )  # fmt: skip
    assert res.success
    np.testing.assert_allclose(res.x, best, atol=1e-5)
    np.testing.assert_allclose(np.concatenate(res.v), np.r_[v, on_bounds], atol=1e-4)
    np.testing.assert_allclose(res.multipliers, [-v[0], -v[1], 0, v[2], 0], atol=1e-4)


@settings(max_examples=40)
@given(
    f=factors, c=factors, u=st.tuples(units, units, units), gradients=st.booleans(),
    start=st.sampled_from([0.0, 0.5]), bounded=st.booleans(),
)  # fmt: skip
def test_units_do_not_change_the_answer(solve, f, c, u, gradients, start, bounded):
    f, c, unit, target = 10.0**f, 10.0**c, 10.0 ** np.array(u), np.array([2.0, 3, 6])
    ball = {"type": "ineq", "fun": lambda x: c * (1 - np.sum((x / unit) ** 2))}
    if gradients:
        ball["jac"] = lambda x: -2 * c * x / unit**2
    res = solve(
        lambda x: f * np.sum((x / unit - target) ** 2), start * unit, constraints=ball,
        jac=(lambda x: 2 * f * (x / unit - target) / unit) if gradients else None,
        bounds=Bounds(0, 2 * unit) if bounded else None,
    )  # fmt: skip
    assert res.success
    np.testing.assert_allclose(res.x / unit, target / 7, atol=1e-4)


@given(f=factors, u=units, gradients=st.booleans())
def test_units_do_not_change_an_answer_where_the_gradient_vanishes(solve, f, u, gradients):
    f, unit = 10.0**f, 10.0**u
    jac = (lambda x: f * rosen_der(x / unit) / unit) if gradients else None
    res = solve(lambda x: f * rosen(x / unit), np.array([-1.2, 1]) * unit, jac=jac)
    assert res.success
    np.testing.assert_allclose(res.x / unit, 1, atol=1e-3)


@given(f=factors, offset=st.sampled_from([0, 1e-12, 1e-9, -1e-6]), gradients=st.booleans())
def test_a_start_beside_a_maximum_is_left(solve, f, offset, gradients):
    f = 10.0**f
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    if gradients:
        circle["jac"] = lambda x: 2 * x
    jac = (lambda x: np.array([f, 0])) if gradients else None
    res = solve(lambda x: f * x[0], [np.cos(offset), np.sin(offset)], jac=jac, constraints=circle)
    assert res.success
    np.testing.assert_allclose(res.x, [-1, 0], atol=1e-4)


def test_a_saddle_that_symmetry_leads_to_is_left(solve, method):
    res = solve(
        lambda x: (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2, [5.0, 0.0],
        jac=lambda x: np.array([2 * (x[0] - 1), 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
    )  # fmt: skip
    assert res.success
    assert res.fun < 1e-10 or method.__name__ == "SSBSQP"  # which never sees a Hessian
