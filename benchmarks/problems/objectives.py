"""Objectives of 60 to 150 variables, in the styles of public code: values only.

Each returns the keyword arguments of `minimize`. The styles differ on purpose, so do not tidy them.
"""

import math

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, signal, sparse, special, stats
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist


def football_scores():
    """Poisson goals, from each team's attack and defence."""
    random, teams = np.random.default_rng(0), 36
    games = pd.DataFrame([(i, j) for i in range(teams) for j in range(teams) if i != j])
    games.columns = ["home", "away"]
    skill = random.normal(0, 0.25, teams)
    games["scored"] = random.poisson(np.exp(0.3 + skill[games.home] - skill[games.away]))
    games["conceded"] = random.poisson(np.exp(skill[games.away] - skill[games.home]))

    def likelihood(p):
        attack, defence, advantage = p[:teams], p[teams:-1], p[-1]
        home = np.exp(attack[games.home] + defence[games.away] + advantage)
        away = np.exp(attack[games.away] + defence[games.home])
        terms = stats.poisson.logpmf(games.scored, home) + stats.poisson.logpmf(
            games.conceded, away
        )
        return -terms.sum()

    mean_is_zero = {"type": "eq", "fun": lambda p: sum(p[:teams])}
    return dict(fun=likelihood, x0=random.uniform(0, 0.1, 2 * teams + 1), constraints=mean_is_zero)


def robust_regression():
    """Student's t errors, with a free shape."""
    random = np.random.default_rng(1)
    data = random.normal(size=(900, 78))
    seen = data @ random.normal(0, 0.3, 78) + random.standard_t(4, 900)

    def likelihood(p):
        errors = stats.t(df=2 + np.exp(p[-1]), loc=data @ p[:-2], scale=np.exp(p[-2]))
        return -np.sum(errors.logpdf(seen))

    return dict(fun=likelihood, x0=np.zeros(80))


def choice_model():
    random = np.random.default_rng(2)
    data = random.normal(size=(600, 20))
    chosen = np.argmax(data @ random.normal(0, 0.4, (20, 5)) + random.gumbel(size=(600, 5)), 1)

    def likelihood(w):
        scores = data @ w.reshape(20, 5)
        picked = scores[np.arange(len(chosen)), chosen]
        return np.sum(special.logsumexp(scores, axis=1) - picked) + 0.5 * w @ w

    return dict(fun=likelihood, x0=np.zeros(100))


def gaussian_process():
    """A kernel with a noise level for each point."""
    random = np.random.default_rng(3)
    t = np.sort(random.uniform(0, 9, (70, 1)), axis=0)
    seen = np.sin(t[:, 0]) + (0.1 + 0.04 * t[:, 0]) * random.normal(size=70)

    def evidence(p):
        kernel = np.exp(p[0] - 0.5 * cdist(t / np.exp(p[1]), t / np.exp(p[1]), "sqeuclidean"))
        factor = linalg.cho_factor(kernel + np.diag(np.exp(p[2:])), lower=True)
        fit = 0.5 * seen @ linalg.cho_solve(factor, seen) + np.log(np.diag(factor[0])).sum()
        return fit + 10 * np.sum(np.diff(p[2:]) ** 2)

    return dict(fun=evidence, x0=np.full(72, -1.0), bounds=[(-8, 3)] * 72)


def _ground_structure(bays):
    nodes = np.array([(i, j) for i in range(bays + 1) for j in range(2)], dtype=float)
    bars = [
        (2 * i + a, 2 * i + b)
        for i in range(bays)
        for a, b in ((0, 2), (1, 3), (0, 3), (1, 2), (2, 3))
    ]
    load = np.zeros(nodes.size)
    load[5::4] = -1.0
    return nodes, bars, load


def truss_in_a_loop():
    nodes, bars, load = _ground_structure(12)

    def compliance(areas):
        stiffness = np.zeros((nodes.size, nodes.size))
        for area, (a, b) in zip(areas, bars):
            span = nodes[b] - nodes[a]
            length = np.linalg.norm(span)
            cosines = np.concatenate([-span, span]) / length
            where = [2 * a, 2 * a + 1, 2 * b, 2 * b + 1]
            stiffness[np.ix_(where, where)] += 1e4 * area / length * np.outer(cosines, cosines)
        return load[4:] @ np.linalg.solve(stiffness[4:, 4:], load[4:])

    volume = {"type": "ineq", "fun": lambda areas: 60 - np.sum(areas)}
    return dict(fun=compliance, x0=np.ones(60), bounds=[(0.01, 10)] * 60, constraints=volume)


def sparse_truss():
    nodes, bars, load = _ground_structure(24)
    ends = np.array(bars)
    spans = nodes[ends[:, 1]] - nodes[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    cosines = np.hstack([-spans, spans]) / lengths[:, None]
    where = np.repeat(2 * ends, 2, axis=1) + [0, 1, 0, 1]
    rows, columns = np.repeat(where, 4, axis=1).ravel(), np.tile(where, 4).ravel()

    def compliance(areas):
        blocks = np.einsum("e,ei,ej->eij", 1e5 * areas / lengths, cosines, cosines)
        stiffness = sparse.coo_matrix((blocks.ravel(), (rows, columns))).tocsc()
        return load[4:] @ spsolve(stiffness[4:, 4:], load[4:])

    volume = {"type": "ineq", "fun": lambda areas: 150 - lengths @ areas}
    return dict(fun=compliance, x0=np.ones(120), bounds=[(0.01, 10)] * 120, constraints=volume)


def _lattice(count, seed):
    sites = np.indices((3, 3, 4)).reshape(3, -1).T[:count]
    return (1.1 * sites + np.random.default_rng(seed).normal(0, 0.03, sites.shape)).ravel()


def atoms_in_a_loop():
    def energy(x):
        total = 0.0
        for i in range(0, len(x), 3):
            for j in range(i + 3, len(x), 3):
                r = math.sqrt(sum((x[i + k] - x[j + k]) ** 2 for k in range(3)))
                total += 4 * (r**-12 - r**-6)
        return total

    return dict(fun=energy, x0=_lattice(20, 4))


def morse_cluster():
    def energy(x):
        atoms = x.reshape(-1, 3)
        distances = np.linalg.norm(atoms[:, None] - atoms[None], axis=-1)
        decay = np.exp(3 * (1.1 - distances[np.triu_indices(len(atoms), 1)]))
        return np.sum(decay * (decay - 2))

    return dict(fun=energy, x0=_lattice(36, 5))


def linear_mpc():
    dynamics = np.eye(4) + 0.1 * np.eye(4, k=2)
    inputs, weights = 0.1 * np.eye(4, 2, -2), np.diag([1.0, 1.0, 0.1, 0.1])

    def cost(u):
        state, total = np.array([4.0, -3.0, 0.0, 1.0]), 0.0
        for move in u.reshape(-1, 2):
            state = dynamics @ state + inputs @ move
            total += state @ weights @ state + 0.05 * move @ move
        return total

    return dict(fun=cost, x0=np.zeros(80), bounds=[(-1, 1)] * 80)


def heating_with_branches():
    """Its branches change as the solve goes, so that it is recorded many times."""
    outside = 5 + 6 * np.sin(np.arange(96) / 15)
    price = 0.25 + 0.1 * np.sin(np.arange(96) / 7)

    def cost(power):
        room, total = 18.0, 0.0
        for k in range(96):
            room += 0.04 * (outside[k] - room) + 0.3 * power[k]
            total += price[k] * power[k] + 0.02 * power[k] ** 2 + max(0, 20 - room) ** 2
            if room > 22:
                total += (room - 22) ** 2
        return total

    return dict(fun=cost, x0=np.ones(96), bounds=[(0, 5)] * 96)


def sortino_pandas():
    random = np.random.default_rng(6)
    market = random.normal(3e-4, 0.007, (750, 1))
    returns = pd.DataFrame(market + random.normal(2e-4, 0.012, (750, 60)))

    def loss(weights):
        daily = (returns * weights).sum(axis=1)
        weekly = daily.rolling(5).sum().dropna()
        return -weekly.mean() / np.sqrt((weekly.clip(upper=0) ** 2).mean())

    budget = {"type": "eq", "fun": lambda weights: np.sum(weights) - 1}
    return dict(fun=loss, x0=np.full(60, 1 / 60), bounds=[(0, 0.1)] * 60, constraints=budget)


def forward_curve():
    """A spline through the unknowns, integrated and filtered."""
    knots, days = np.linspace(0, 30, 64), np.linspace(0, 30, 360)
    true = np.exp(-np.cumsum(0.03 + 0.01 * np.sin(days / 3)) / 12)
    quotes = 100 * true + np.random.default_rng(7).normal(0, 0.05, 360)

    def misfit(rates):
        curve = interpolate.CubicSpline(knots, rates / 100)
        errors = 100 * np.exp(-np.cumsum(curve(days)) / 12) - quotes
        whitened = signal.lfilter([1, -0.5], [1], errors)
        return np.sum(whitened**2) + 1e4 * np.sum(curve(days, 2) ** 2)

    return dict(fun=misfit, x0=np.full(64, 2.0))


def small_network():
    random = np.random.default_rng(8)
    data = random.normal(size=(300, 8))
    seen = np.tanh(data[:, 0] - data[:, 1]) + 0.3 * data[:, 2] + 0.1 * random.normal(size=300)

    class Network:
        def __init__(self, weights):
            self.weights = weights

        @property
        def hidden(self):
            return np.tanh(data @ self.weights[:64].reshape(8, 8) + self.weights[64:72])

        def loss(self):
            errors = self.hidden @ self.weights[72:] - seen
            return np.mean(errors**2) + 0.01 * np.sum(self.weights**2)

    return dict(fun=lambda weights: Network(weights).loss(), x0=random.normal(0, 0.3, 80))


OBJECTIVES = [
    football_scores, robust_regression, choice_model, gaussian_process, truss_in_a_loop,
    sparse_truss, atoms_in_a_loop, morse_cluster, linear_mpc, heating_with_branches, sortino_pandas,
    forward_curve, small_network,
]  # fmt: skip
