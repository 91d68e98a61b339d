"""Terms like those of public objectives are traced in a whole solve, with default options."""

import functools
import operator

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, ndimage, sparse, stats
from scipy.optimize import minimize

from yabe_opt import IPTR

N = 60
T, Y = np.linspace(0, 1, N), np.arange(6.0)


def covariance(x):
    return x.reshape(6, 10) @ x.reshape(6, 10).T + np.eye(6)


def new_column(x):
    frame = pd.DataFrame({"a": T})
    frame["b"] = x
    return (frame.a * frame.b).sum()


def assembled(x):
    matrix = sparse.coo_matrix((1 + x**2, (range(N), range(N))))
    return T @ sparse.linalg.spsolve(matrix.tocsr(), T)


TERMS = {
    "cho_solve": lambda x: Y @ linalg.cho_solve(linalg.cho_factor(covariance(x)), Y),
    "spsolve": assembled,
    "frozen distribution": lambda x: -stats.norm(x, 1).logpdf(T).sum(),
    "multivariate_normal": lambda x: -stats.multivariate_normal.logpdf(Y, cov=covariance(x)),
    "t with free df": lambda x: -stats.t.logpdf(T, df=5 + x[0] ** 2).sum(),
    "operator.add": lambda x: operator.add(x, T).sum(),
    "reduce": lambda x: functools.reduce(lambda a, b: a + b, x),
    "new column": new_column,
    "Series.diff": lambda x: (pd.Series(x).diff() ** 2).sum(),
    "interp1d of x": lambda x: interpolate.interp1d(T, x)(T[1:] - 0.01).sum(),
    "spline at x": lambda x: interpolate.CubicSpline(T, T**2)(x).sum(),
    "gaussian_filter": lambda x: ndimage.gaussian_filter(x, 1) @ T,
    "fft": lambda x: np.abs(np.fft.rfft(x)[1]) ** 2,
    "np.matrix": lambda x: sum(np.matrix(x).T)[0, 0],
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # numpy's, about np.matrix
@pytest.mark.parametrize("name", TERMS)
def test_common_idioms_are_traced(name):
    term = TERMS[name]

    def fun(x):
        return np.cosh(3 * (x - T)).sum() + term(x)

    res = minimize(fun, np.linspace(0.8, 0.2, N), method=IPTR, options={"maxiter": 1})
    true = np.array([(fun(res.x + h) - fun(res.x - h)) / 2e-6 for h in 1e-6 * np.eye(N)])
    assert res.derivatives["fun"] == "traced"
    assert np.abs(res.jac - true).max() <= 1e-4 * np.abs(true).max()
