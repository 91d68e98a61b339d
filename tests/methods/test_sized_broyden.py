import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from yabe_opt import SSBSQP
from yabe_opt.derivatives.hessians.quasi_newton import BFGS, LimitedBFGS
from yabe_opt.methods.ssbsqp.sized_broyden import (
    Member,
    SizedBroyden,
    broyden,
    critical,
    dual_parameter,
)

seeds = st.integers(0, 10**6)
choices = st.tuples(
    st.sampled_from([(0.0, None), (1.0, None), (0.4, None), (-0.5, None), (-50.0, None),
                     (None, 0.0), (None, 0.3), (None, 2.0), (None, -3.0)]),
    st.sampled_from(["OL", "IOL"]),
    st.sampled_from(["never", "first", "always", "selective"]),
)  # fmt: skip


def definite(random, n=5):
    root = random.normal(size=(n, n))
    return root @ root.T + np.eye(n)


@given(seeds, st.floats(-0.9, 3), st.floats(0.1, 10))
def test_the_two_formulas_meet_the_secant_equation_and_are_inverses(seed, share, gamma):
    random = np.random.default_rng(seed)
    b, s = definite(random), random.normal(size=5)
    y, h = definite(random) @ s, np.linalg.inv(b)
    star = critical(s @ y, s @ b @ s, y @ h @ y)
    phi = share * star if share < 0 else share
    new_b = broyden(b, s, y, gamma, phi)
    new_h = broyden(h, y, s, 1 / gamma, dual_parameter(phi, star))
    np.testing.assert_allclose(new_b @ s, y, atol=1e-8)
    np.testing.assert_allclose(new_b @ new_h, np.eye(5), atol=1e-7)
    assert np.linalg.eigvalsh(new_b).min() > 0
    assert abs(np.linalg.eigvalsh(broyden(b, s, y, gamma, -star))).min() < 1e-8


@settings(max_examples=150)
@given(seeds, choices)
def test_both_forms_stay_definite_and_equal_whatever_the_curvature(seed, choice):
    (phi, psi), factor, schedule = choice
    random = np.random.default_rng(seed)
    members = [Member(form, phi, psi, factor, schedule) for form in "BH"]
    models = [SizedBroyden(member, np.eye(5), set(SSBSQP.safeguards)) for member in members]
    for _ in range(3):
        s = random.normal(size=5)
        y = (definite(random) - 4 * np.eye(5)) @ s / 3
        for model in models:
            model.update(s, y, y)
            assert np.linalg.eigvalsh(model.hessian).min() > 0
        size = np.abs(models[0].hessian).max()
        np.testing.assert_allclose(models[0].hessian, models[1].hessian, atol=1e-5 * size)


@given(seeds)
def test_bfgs_and_its_limited_form_meet_the_secant_equation(seed):
    random = np.random.default_rng(seed)
    hessian = np.diag(random.uniform(1, 3, 30))
    full, limited = BFGS(30), LimitedBFGS(30)
    for _ in range(14):
        s = random.normal(size=30)
        full.update(s, hessian @ s)
        limited.update(s, hessian @ s)
    low_rank = (limited.columns * limited.weights) @ limited.columns.T + limited.shift * np.eye(30)
    for matrix in (full.matrix, low_rank):
        np.testing.assert_allclose(matrix @ s, hessian @ s, atol=1e-9)
        assert np.linalg.eigvalsh(matrix).min() > 0
