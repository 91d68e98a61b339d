"""Situations from public bug reports and from packages that call SLSQP.

A case takes ``solve(fun, x0, **kw)``, which forwards to ``minimize`` with the method under test,
and asserts the right behaviour. Each stands for a kind of fault, of which there are other cases.
"""

import math
import warnings

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import (
    LinearConstraint,
    bisect,
    brentq,
    isotonic_regression,
    least_squares,
    linprog,
    lsq_linear,
    minimize,
    minimize_scalar,
    nnls,
    rosen,
    rosen_der,
)
from scipy.signal import lfilter
from user_cases import _eq, _ineq, _summary


def _require(res, error, tol, flag=True):
    """Require an error within ``tol`` and, with ``flag``, a report of success."""
    fault = "false success" if res.success else "gives up"
    assert error <= tol, f"{fault}, off by {error:.1e}; {_summary(res)}"
    assert res.success or not flag, f"right point, reported as a failure; {_summary(res)}"


def _distance(res, x_star, scale=1.0):
    return np.max(np.abs(res.x - np.asarray(x_star, dtype=float)) / scale)


def _found(res, x_star, xtol=2e-3, scale=1.0, flag=True):
    """Require the right point."""
    _require(res, _distance(res, x_star, scale), xtol, flag)


def _valued(res, fun, f_star, ftol=1e-4, violation=0.0, scale=None, flag=True):
    """Require the right value at a feasible point, where x is not unique or is ill-determined."""
    error = (fun(res.x) - f_star) / (scale or abs(f_star))
    _require(res, max(abs(error), violation * ftol / 1e-5), ftol, flag)


def _honest(res, x_star, xtol, scale=1.0):
    """Require the right point or a report of failure."""
    error = _distance(res, x_star, scale)
    assert error <= xtol or not res.success, f"false success, off by {error:.1e}; {_summary(res)}"


def _cheap(calls, slsqp, times=5):
    """Require at most so many times the calls with which SLSQP 1.17.1 reached the answer."""
    assert calls <= times * slsqp, f"right, but {calls / slsqp:.0f} times SLSQP's evaluations"


def _budget(w):
    return np.sum(w) - 1


def _market(n, days, seed):
    """Daily returns with one common factor."""
    rng = np.random.default_rng(seed)
    common = np.outer(rng.normal(0, 0.008, days), rng.uniform(0.4, 1.5, n))
    own = rng.normal(0, 1, (days, n)) * rng.uniform(0.005, 0.02, n)
    return common + own + rng.uniform(2e-4, 1.2e-3, n)


def _simplex_least_squares(a, b):
    """min |a w - b| on the simplex, by NNLS on the shifted columns (exact after rescaling)."""
    shifted = a - b[:, None]
    shifted = shifted / np.abs(shifted).max()
    w = nnls(np.vstack([shifted, np.ones(a.shape[1])]), np.append(0 * b, 1.0), maxiter=10**5)[0]
    return w / w.sum()


def _fit(residuals, guess):
    return least_squares(residuals, guess, x_scale=np.abs(guess), xtol=1e-14, ftol=1e-14).x


def _soft_rebalance(held, gain, risk, fee):
    """Minimiser of sum(risk w^2 - gain w + fee |w - held|) on the simplex."""

    def weights(price):
        free = (gain - price) / (2 * risk) - held
        return np.maximum(held + np.sign(free) * np.maximum(np.abs(free) - fee / (2 * risk), 0), 0)

    return weights(brentq(lambda price: weights(price).sum() - 1, -50, 50, xtol=1e-14))


def _garch_returns(seed, omega, alpha, beta, days=1500):
    shocks, variance = np.random.default_rng(seed).normal(size=days), omega / (1 - alpha - beta)
    returns = np.empty(days)
    for day in range(days):
        returns[day] = math.sqrt(variance) * shocks[day]
        variance = omega + alpha * returns[day] ** 2 + beta * variance
    return returns


def _garch_loss(p, returns, first):
    variance = lfilter([1], [1, -p[2]], np.r_[first, p[0] + p[1] * returns[:-1] ** 2])
    return 0.5 * np.sum(np.log(variance) + returns**2 / variance)


def _simplex_search(loss, guess):
    """An interior minimiser near a good guess, by Nelder-Mead in relative units."""
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 5000}
    guess = np.array(guess)
    ones = np.ones(guess.size)
    return (
        guess * minimize(lambda u: loss(u * guess), ones, method="Nelder-Mead", options=options).x
    )


def _equilibrium(atoms, potentials, totals, guess):
    """Ideal-gas amounts from the element potentials."""

    def amounts(v):
        return np.exp(v[-1] + atoms.T @ v[:-1] - potentials)

    def residuals(v):
        return np.log(np.append(atoms @ amounts(v) / totals, amounts(v).sum() / np.exp(v[-1])))

    found = least_squares(residuals, guess, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    assert found.cost < 1e-20
    return amounts(found.x)


def _slsqp(fun, x0, **kw):
    return minimize(fun, x0, method="SLSQP", **kw)


def _within_3x(solve, fun, x0, slack=1e-6, times=3, **kw):
    """At least SLSQP's answer, for at most three times its calls of the objective."""
    peer, res = _slsqp(fun, x0, **kw), solve(fun, x0, **kw)
    assert peer.success
    assert res.success, res.message
    assert res.fun <= peer.fun + slack * max(1, abs(peer.fun)), (res.fun, peer.fun)
    assert res.nfev <= times * peer.nfev, (
        f"nfev {res.nfev}, SLSQP {peer.nfev}; f {res.fun:.9g}, {peer.fun:.9g}"
    )
    return res


class _Simulator:
    """One run gives the cost and the margin; one linearisation gives both slopes.

    The nearest point of the unit disc to (3, 4) is (0.6, 0.8), at squared distance 16.
    """

    target, answer = np.array([3.0, 4.0]), np.array([0.6, 0.8])

    def __init__(self, x0):
        self.run(x0)
        self.linearise(x0)

    def run(self, x):
        self.state = np.array(x, float)
        self.margin = 1 - self.state @ self.state
        return np.sum((self.state - self.target) ** 2)

    def linearise(self, x):
        self.margin_slope = -2 * np.array(x, float)
        return 2 * (x - self.target)


def _variance_fit():
    """Gaussian likelihood of 1,000 returns with h[t] = w + a e[t-1]^2 + b h[t-1], and no jac."""
    noise, y, h = np.random.default_rng(3).standard_normal(1000), np.empty(1000), 1.0
    for t, z in enumerate(noise):
        y[t] = np.sqrt(h) * z
        h = 0.05 + 0.1 * y[t] ** 2 + 0.85 * h

    def nll(p):
        e2 = (y - p[0]) ** 2
        h = lfilter([1], [1, -p[3]], p[1] + p[2] * np.r_[1.0, e2[:-1]], zi=[p[3]])[0]
        return 0.5 * np.sum(np.log(h) + e2 / h)

    return (
        nll,
        [0.0, 0.1, 0.1, 0.8],
        {
            "bounds": [(None, None), (1e-8, 10), (0, 1), (0, 1)],
            "constraints": {"type": "ineq", "fun": lambda p: 1 - p[2] - p[3]},
        },
    )


# The order of calls, and what comes back


def row_read_from_the_objectives_run(solve):
    """SLSQP calls fun before the rows at every point, so a row may read what fun stored."""
    sim = _Simulator(np.zeros(2))
    row = {"type": "ineq", "fun": lambda x: sim.margin, "jac": lambda x: -2 * x}
    res = solve(sim.run, np.zeros(2), jac=sim.linearise, constraints=row)
    assert res.success and np.allclose(res.x, sim.answer, atol=1e-5), (res.status, res.x)


def derivatives_follow_the_latest_run(solve):
    """SLSQP calls jac only where it last called fun, and a row's jac only where it last called jac.

    An adjoint code relies on both. The functions here are pure, and only the order is counted.
    """
    last, stale = {}, [0, 0]

    def cost(x):
        last["fun"] = x.copy()
        return rosen(x)

    def slope(x):
        stale[0] += not np.array_equal(x, last.get("fun"))
        last["jac"] = x.copy()
        return rosen_der(x)

    def row_slope(x):
        stale[1] += not np.array_equal(x, last.get("jac"))
        return -2 * x

    res = solve(
        cost,
        [-1.2, 1.0] * 4,
        jac=slope,
        constraints={"type": "ineq", "fun": lambda x: 100 - x @ x, "jac": row_slope},
    )
    assert res.success and stale == [0, 0], stale


def model_is_left_at_the_answer(solve):
    """With jac given, SLSQP's last call of fun is at res.x, and callers then read their model."""
    sim = _Simulator(np.zeros(2))
    row = _ineq(lambda x: 1 - x @ x, jac=lambda x: -2 * x)
    res = solve(sim.run, sim.answer, jac=sim.linearise, constraints=row)
    assert res.success and np.array_equal(sim.state, res.x), (sim.state, res.x)


def fun_is_a_numpy_scalar(solve):
    """SLSQP and trust-constr return the np.float64 that fun gave, and callers use its methods."""
    res = solve(
        lambda x: x @ x, [2.0, 0.0], constraints={"type": "eq", "fun": lambda x: x.sum() - 1}
    )
    assert isinstance(res.fun, np.float64), type(res.fun)
    assert abs(res.fun.item() - 0.5) < 1e-6


def inequalities_hold_exactly(solve, rounding=0.0):
    """trust-constr ends strictly inside, and differential_evolution's polish relies on that."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        a, b = rng.integers(1, 9, (4, 3)) * 1.0, rng.integers(10, 60, 4) * 1.0
        res = solve(
            lambda x: np.sum((x - 10) ** 2),
            np.zeros(3),
            constraints=LinearConstraint(a, -np.inf, b),
        )
        assert res.success and np.all(a @ res.x <= b * (1 + rounding)), (
            seed,
            np.max(a @ res.x - b),
        )


# Success at a wrong point


def far_from_the_origin(solve):
    """A position from four ranges of some tens of metres, in map coordinates: smooth and small."""
    origin = np.array([512000.0, 6104000.0])
    local = np.array([[0, 0], [40, 0], [0, 30], [35, 35.0]])
    ranges = np.linalg.norm(local - [12, 17], axis=1) + [0.1, -0.2, 0.05, 0.1]
    best = origin + _fit(lambda p: np.linalg.norm(local - p, axis=1) - ranges, [12.0, 17.0])
    beacons = origin + local
    res = solve(
        lambda p: np.sum((np.linalg.norm(beacons - p, axis=1) - ranges) ** 2), beacons.mean(axis=0)
    )
    _found(res, best, 0.05)


def many_small_variables(solve):
    """An SVM dual with C = 1e10 for "no limit" and raw features, so multipliers are about 1e-6."""
    label = np.repeat([1.0, -1.0], 25)
    points = 300 * (np.random.default_rng(24).normal(0, 1, (50, 2)) + 2.5 * label[:, None])
    signed = label[:, None] * points

    def loss(a):
        return 0.5 * np.sum((a @ signed) ** 2) - a.sum()

    # The optimum is -2 / d^2, where d is the distance between the two convex hulls.
    gaps = (points[:25, None] - points[None, 25:]).reshape(-1, 2).T
    d = np.linalg.norm(gaps @ _simplex_least_squares(gaps, np.zeros(2)))
    res = solve(loss, np.zeros(50), bounds=[(0, 1e10)] * 50, constraints=_eq(lambda a: a @ label))
    _valued(res, loss, -2 / d**2, 1e-2)


def rounded_objective(solve):
    """Advertising returns rounded to cents, under a budget: find the answer or admit failure."""
    gain = np.array([30.0, 50.0, 20.0])
    res = solve(
        lambda x: -round(gain @ np.sqrt(x), 2),
        [300, 300, 300],
        bounds=[(0, 900)] * 3,
        constraints=_eq(lambda x: x.sum() - 900),
    )
    _honest(res, 900 * gain**2 / (gain @ gain), 2e-2, 900)


def fresh_random_draws(solve):
    """A price chosen by simulating 500 customers anew at each call: find it or admit failure."""
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def loss(price, rng=rng):
            return -(price[0] - 20) * np.mean(rng.uniform(0, 100, 500) > price[0])

        # The mean profit (p - 20)(1 - p / 100) is 16 at p = 60, and 7 at the start.
        _honest(solve(loss, [30.0], bounds=[(20, 100)]), [60], 20)


def masked_objective(solve):
    """np.ma.log masks its value where it is undefined. A masked value is no number."""
    res = solve(lambda x: 10 * x[0] - np.ma.log(x[0] - 1) + (x[1] - 1) ** 2 + 5, [5, 0])
    _found(res, [1.1, 1])


def row_returns_a_bool(solve):
    """False counts as 0 >= 0, so the row never binds: refuse it or warn, and do not stay silent."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            solve(lambda x: np.sum((x - 3) ** 2), [0, 0], constraints=_ineq(lambda x: x @ x <= 4))
        except (TypeError, ValueError):
            return
    assert any("constraints[0]" in str(warning.message) for warning in seen), "no word of it"


# Functions that are not defined everywhere


def start_near_a_bound(solve):
    """GARCH from the textbook start (0.05, 0.92), with the long-run variance as the first one."""
    returns = _garch_returns(11, 0.03, 0.06, 0.91)

    def loss(p):
        return _garch_loss(p, returns, p[0] / (1 - p[1] - p[2]))

    best = _simplex_search(loss, [0.03, 0.06, 0.9])
    res = solve(
        loss,
        [0.03, 0.05, 0.92],
        bounds=[(1e-6, 1), (0, 1), (0, 1)],
        constraints=_ineq(lambda p: 0.999 - p[1] - p[2]),
    )
    _found(res, best, 1e-2, best)


def probe_leaves_the_domain(solve):
    """A second solve from a rounded earlier answer, close to where math.log is undefined."""

    def loss(x):
        return (x[0] - 0.7) ** 2 + (x[1] - 0.7) ** 2 - 0.005 * math.log(1 - x[0] - x[1])

    best = brentq(lambda t: 2 * (t - 0.7) + 0.005 / (1 - 2 * t), 0, 0.49999)
    res = solve(loss, [round(best, 5)] * 2, constraints=_ineq(lambda x: 0.9999 - x.sum()))
    _found(res, [best, best])


def decay_fit_from_zeros(solve):
    """a * math.exp(b * t) fitted from (0, 0), where b has no effect yet."""
    times = np.linspace(0, 4, 20)
    seen = 0.8 * np.exp(-0.4 * times) + np.random.default_rng(29).normal(0, 0.02, 20)

    def loss(p):
        return (
            sum((p[0] * math.exp(p[1] * t) - y) ** 2 for t, y in zip(times, seen, strict=True)) / 20
        )

    _found(
        solve(loss, [0, 0]), _fit(lambda p: p[0] * np.exp(p[1] * times) - seen, [0.8, -0.4]), 1e-2
    )


def raises_at_trial_point(solve):
    """A covariance matrix fitted entry by entry, with a Cholesky factor in the likelihood."""
    true = np.array([[1.0, 0.7, 0.5], [0.7, 1.2, 0.6], [0.5, 0.6, 0.9]])
    sample = np.cov(np.random.default_rng(16).multivariate_normal(np.zeros(3), true, 200).T)
    upper = np.triu_indices(3)

    def loss(x):
        m = np.zeros((3, 3))
        m[upper] = x
        m = m + np.triu(m, 1).T
        return (
            np.log(np.diag(np.linalg.cholesky(m))).sum() + np.trace(np.linalg.solve(m, sample)) / 2
        )

    bounds = [(0.01, None) if i == j else (None, None) for i, j in zip(*upper, strict=True)]
    _found(solve(loss, np.eye(3)[upper], bounds=bounds), sample[upper], 5e-3)


# Kinks, noise and flat minima


def kink_at_the_answer(solve):
    """The mean of the worst twentieth of 500 days, minimised directly."""
    r = _market(6, 500, 5)

    def cvar(w):
        return -np.sort(100 * r @ w)[:25].mean()

    lp = linprog(
        np.r_[np.zeros(6), 1, np.full(500, 1 / 25)],
        np.c_[-100 * r, -np.ones(500), -np.eye(500)],
        np.zeros(500),
        [np.r_[np.ones(6), np.zeros(501)]],
        [1],
        [(0, 1)] * 6 + [(None, None)] + [(0, None)] * 500,
    )
    res = solve(cvar, np.full(6, 1 / 6), bounds=[(0, 1)] * 6, constraints=_eq(_budget))
    _valued(res, cvar, lp.fun, 1e-3, abs(_budget(res.x)))
    _cheap(res.nfev, 189)


def tabulated_costs(solve):
    """Dispatch of three plants whose costs are read from tables by np.interp."""
    output = np.array([0, 25, 50, 75, 100.0])
    slopes = np.array([[10, 14, 21, 30], [12, 16, 19, 26], [9, 17, 24, 35.0]])
    tables = np.c_[np.zeros(3), np.cumsum(25 * slopes, axis=1)]
    res = solve(
        lambda p: sum(np.interp(q, output, table) for q, table in zip(p, tables, strict=True)),
        [55, 55, 55],
        bounds=[(0, 100)] * 3,
        constraints=_eq(lambda p: p.sum() - 165),
    )
    _found(res, [50, 65, 50], scale=100)  # the cheapest blocks first
    _cheap(res.nfev, 161)


def turnover_limit(solve):
    """Rebalancing from the present weights with a cap on the sum of absolute trades."""
    rng = np.random.default_rng(7)
    held, gain, risk = rng.dirichlet(np.full(8, 8)), rng.uniform(2, 12, 8), rng.uniform(5, 20, 8)
    fee = brentq(lambda t: np.abs(_soft_rebalance(held, gain, risk, t) - held).sum() - 0.3, 0, 20)

    def loss(w):
        return risk @ w**2 - gain @ w

    res = solve(
        loss,
        held,
        bounds=[(0, 1)] * 8,
        constraints=[_eq(_budget), _ineq(lambda w: 0.3 - np.abs(w - held).sum())],
    )
    violation = max(abs(_budget(res.x)), np.abs(res.x - held).sum() - 0.3)
    _valued(res, loss, loss(_soft_rebalance(held, gain, risk, fee)), 1e-3, violation)
    _cheap(res.nfev, 380)


def arm_reaches_target(solve):
    """Inverse kinematics with the plain distance, which is zero at the answer, as objective."""

    def miss(q):
        angles = np.cumsum(q)
        links = np.array([0.5, 0.4, 0.25])
        return np.linalg.norm([links @ np.cos(angles) - 0.6, links @ np.sin(angles) - 0.55])

    res = solve(miss, [0.2, 0.3, 0.3], bounds=[(-2.5, 2.5)] * 3)
    _valued(res, miss, 0.0, 1e-4, scale=1.0)
    _cheap(res.nfev, 99, times=10)


def density_matrix(solve, flag=True):
    """The nearest unit-trace matrix with no negative eigenvalue; two vanish at the answer."""
    basis = np.linalg.qr(np.random.default_rng(9).normal(size=(4, 4)))[0]
    seen = (basis * [0.8, 0.4, -0.05, -0.15]) @ basis.T
    upper = np.triu_indices(4)

    def matrix(x):
        m = np.zeros((4, 4))
        m[upper] = x
        return m + np.triu(m, 1).T

    res = solve(
        lambda x: np.sum((matrix(x) - seen) ** 2),
        (np.eye(4) / 4)[upper],
        constraints=[
            _eq(lambda x: np.trace(matrix(x)) - 1),
            _ineq(lambda x: np.linalg.eigvalsh(matrix(x))),
        ],
    )
    _found(res, ((basis * [0.7, 0.3, 0, 0]) @ basis.T)[upper], 5e-3, flag=flag)
    if flag:  # at a kink, rounding moves the cost severalfold, and a stall's the most
        _cheap(res.nfev, 254, times=40)


def inner_solver_noise(solve):
    """Pipe sizing in which the friction factor comes from a bisection to 1e-6."""

    def cost(d, xtol=1e-6):
        total = 0.0
        for bore, flow in zip(d, (0.05, 0.12), strict=True):
            reynolds = 1.27e6 * flow / bore
            s = bisect(
                lambda s, d=bore, re=reynolds: s + 2 * math.log10(2e-5 / d + 2.51 * s / re),
                1,
                30,
                xtol=xtol,
            )
            total += 90 * bore**1.5 + 40 * flow**3 / (s * s * bore**5)
        return total

    best = [
        minimize_scalar(lambda t: cost([t, 0.2], 1e-14), bounds=(0.03, 0.6)).x,
        minimize_scalar(lambda t: cost([0.2, t], 1e-14), bounds=(0.03, 0.6)).x,
    ]
    res = solve(cost, [0.3, 0.3], bounds=[(0.03, 0.6)] * 2)
    _found(res, best, 1e-2, best)
    _cheap(res.nfev, 60)


def shooting_through_an_adaptive_integrator(solve, times=3):
    """solve_ivp's default rtol of 1e-3 makes a quadratic cost rough. SLSQP's value is the bar."""
    knots = np.linspace(0, 12, 5)

    def cost(u):
        path = solve_ivp(
            lambda t, s: [s[1], np.interp(t, knots, u) - 0.15 * s[0]],
            (0, 12),
            [1.0, 1.0],
            t_eval=knots,
        ).y
        return np.trapezoid(np.sum(path**2, 0) + 5 * u * u, knots) + 5 * path[:, -1] @ path[:, -1]

    _within_3x(
        solve,
        cost,
        np.zeros(5),
        slack=1e-2,
        times=times,
        constraints={"type": "ineq", "fun": lambda u: np.r_[1 - u, 1 + u]},
    )


def two_atoms_with_a_free_position(solve):
    """With s = r^-6 the energy is (s - 1)^2 - 1: least at distance 1, wherever the pair lies."""

    def energy(p):
        r2 = np.sum((p[:3] - p[3:]) ** 2)
        return r2**-6 - 2 * r2**-3

    res = solve(energy, [-4, -4, -4, -4, -4, 0.0], bounds=[(-4, 4)] * 6, options={"ftol": 1e-12})
    assert abs(res.fun + 1) < 1e-8
    assert res.success and res.nfev <= 1500, (res.status, res.nfev)


def overfitted_variance_model_stops_soon(solve, times=3):
    """11 mean and 4 variance parameters for 15 points: residuals and variances collapse together.

    There is no useful optimum, so only the work is asserted: SLSQP ends within its 100 iterations.
    """
    rng = np.random.default_rng(1)
    a, y = (
        np.c_[np.ones(15), 1 + 0.3 * rng.standard_normal((15, 10))],
        1 + 0.3 * rng.standard_normal(15),
    )
    start = np.linalg.lstsq(a, y)[0]
    v = np.mean((y - a @ start) ** 2)

    def nll(p):
        e2 = (y - a @ p[:11]) ** 2
        h = p[11] + np.convolve(np.r_[v, v, v, e2[:-1]], p[12:], "valid")
        return 0.5 * np.sum(np.log(h) + e2 / h)

    x0, kw = (
        np.r_[start, 0.7 * v, 0.1, 0.1, 0.1],
        {
            "bounds": [(None, None)] * 11 + [(1e-8 * v, 10 * v)] + [(0, 1)] * 3,
            "constraints": {"type": "ineq", "fun": lambda p: 1 - p[12:].sum()},
        },
    )
    peer, res = _slsqp(nll, x0, **kw), solve(nll, x0, **kw)
    assert res.nfev <= times * peer.nfev, (
        f"nfev {res.nfev} (status {res.status}, f {res.fun:.6g}), SLSQP {peer.nfev}"
    )


# Evaluations on smooth problems


def solves_in_a_loop(solve):
    """Twenty-five steps of predictive control, each started from the last plan."""
    a, b = np.array([[1, 0.2], [0, 0.95]]), np.array([0.02, 0.2])

    def residuals(u, state):
        out = []
        for push in u:
            state = a @ state + b * push
            out += [3 * state[0], state[1], 0.4 * push]
        return np.array(out)

    response = np.array([residuals(u, np.zeros(2)) for u in np.eye(10)]).T
    state, plan, calls = np.array([1.5, 0.0]), np.zeros(10), 0
    for _ in range(25):
        res = solve(
            lambda u, s: np.sum(residuals(u, s) ** 2), plan, args=(state,), bounds=[(-1, 1)] * 10
        )
        _found(res, lsq_linear(response, -residuals(0 * plan, state), (-1, 1), "bvls").x, 1e-2)
        state, plan = a @ state + b * res.x[0], np.append(res.x[1:], res.x[-1])
        calls += res.nfev
    _cheap(calls, 951, times=10)  # SLSQP stops early as f nears 0


def refit_from_the_last_answer(solve):
    """x0 is already the solution, as in a rolling refit."""
    nll, x0, kw = _variance_fit()
    _within_3x(solve, nll, _slsqp(nll, x0, **kw).x, times=6, **kw)  # it measures a Hessian


def ordered_values_in_a_loop(solve):
    """A monotone fit of 80 values, with one dict for each neighbouring pair."""
    seen = np.linspace(0, 4, 80) + np.random.default_rng(21).normal(0, 0.5, 80)
    rows = [_ineq(lambda x, i=i: x[i + 1] - x[i]) for i in range(79)]
    res = solve(lambda x: np.sum((x - seen) ** 2), np.zeros(80), constraints=rows)
    _found(res, isotonic_regression(seen).x, 5e-3)
    _cheap(res.nfev, 163)


def equilibrium_from_feed(solve, times=5):
    """The same chemistry started from the feed, with 1e-10 for what is not in it."""
    atoms = np.array([[1, 0, 1, 1, 0, 0], [4, 2, 0, 0, 2, 0], [0, 1, 1, 2, 0, 2.0]])
    potentials = np.array([1.1, -26.5, -25.6, -52.9, 0, 0])
    feed = np.array([1, 3, 1e-10, 1e-10, 1e-10, 1e-10])
    res = solve(
        lambda n: n @ (potentials + np.log(n / n.sum())),
        feed,
        bounds=[(1e-20, 10)] * 6,
        constraints=_eq(lambda n: atoms @ (n - feed)),
    )
    _found(res, _equilibrium(atoms, potentials, atoms @ feed, [-1, -0.3, -27, 1.5]), 5e-3)
    _cheap(res.nfev, 81, times)


def interior_optimum_on_the_simplex(solve):
    """Strictly convex, with no active bound: d w - 0.1 / w must be the same for all entries."""
    d = np.linspace(0.05, 0.6, 20)
    res = _within_3x(
        solve,
        lambda w: 0.5 * d @ w**2 - 0.1 * np.log(w).sum(),
        np.full(20, 0.05),
        bounds=[(0, 1)] * 20,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert np.ptp(d * res.x - 0.1 / res.x) < 1e-2


def masts_kept_apart(solve):
    """Two masts kept 120 m apart, in map coordinates of some millions of metres."""
    wanted = np.array([512300.0, 6104200.0, 512330.0, 6104240.0])
    res = solve(
        lambda x: np.sum((x - wanted) ** 2),
        wanted + [-100, -20, 90, 60],
        bounds=[(512000, 513000), (6104000, 6105000)] * 2,
        constraints=_ineq(lambda x: np.hypot(x[0] - x[2], x[1] - x[3]) - 120),
    )
    _found(res, wanted + [-21, -28, 21, 28], 0.1)
    _cheap(res.nfev, 35)


def valley_in_small_units(solve):
    """A convex quadratic with a condition number of 1e8. Only the objective's unit changes."""
    for unit in (1, 1e-6, 1e-8):

        def fun(x, unit=unit):
            return unit * (1e8 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 6) ** 2)

        _found(solve(fun, [0.0, 1.0]), [3, 3])


def never_worse_than_the_start(solve):
    """Solved or not, the point returned is not both higher and more violating than x0."""
    res = solve(np.sum, np.zeros(20), constraints=_ineq(lambda x: x.min() + 7))
    assert res.fun <= 0 or res.x.min() >= -7, (res.fun, res.maxcv)


def continued_in_slices(solve):
    """A solve that is stopped every 50 evaluations, and continued, costs little more."""
    problem = {"bounds": [(-2, 2)] * 6, "constraints": _ineq(lambda x: 4 - x @ x)}
    whole, res, spent = solve(rosen, np.full(6, -0.5), **problem), None, 0
    while spent < 2 * whole.nfev and not (res and res.success):
        res = solve(rosen, np.full(6, -0.5), options={"maxfev": 50, "warm_start": res}, **problem)
        spent += res.nfev
    _found(res, whole.x)


CASES = {
    name: case
    for name, case in list(globals().items())
    if getattr(case, "__module__", None) == __name__ and name[0] != "_"
}
