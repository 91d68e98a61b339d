"""Terms like those of public objectives. Each takes 60 numbers in (0.1, 0.9)."""

import cmath
import collections
import contextlib
import functools
import itertools
import math
import operator
import statistics
import types

import numpy as np
import pandas as pd
from scipy import fft, integrate, interpolate, linalg, ndimage, signal, sparse, spatial, special
from scipy import stats as st
from scipy.optimize import nnls
from scipy.sparse import linalg as sla
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

N = 60
RANDOM = np.random.default_rng(0)
T, Y = np.linspace(0, 1, N), np.arange(6.0)
V, M, LONG = RANDOM.normal(size=N), RANDOM.normal(size=(N, N)), RANDOM.normal(size=(900, N))
COUNTS, GROUPS = RANDOM.poisson(3, N), np.arange(N) % 5
GAPS = np.where(np.arange(N) % 7, V, np.nan)
RETURNS = pd.DataFrame(LONG[:200] / 100, pd.date_range("2020", periods=200), map(str, range(N)))
PEOPLE = pd.DataFrame({"group": list("abcde") * 12, "count": COUNTS, "a": T})
BAND = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsc()
BAND_FACTORS, CURVE = sla.splu(BAND), interpolate.CubicSpline(T, np.sin(3 * T))
SURFACE = interpolate.RectBivariateSpline(T, T, np.sin(np.outer(T, 3 * T)))
GRID = interpolate.RegularGridInterpolator((T, T), np.sin(np.outer(T, 3 * T)))
DENSITY, TREE = st.gaussian_kde(V), spatial.KDTree(M[:, :3])
Point = collections.namedtuple("Point", "a b")


def spd(x):
    return x.reshape(6, 10) @ x.reshape(6, 10).T + np.eye(6)


def square(x):
    return x[:25].reshape(5, 5) + np.diag([1.0, 3, 5, 7, 9])


def springs(x):
    first = np.arange(N)
    rows, columns = (
        np.r_[first, first + 1, first, first + 1],
        np.r_[first, first + 1, first + 1, first],
    )
    return sparse.coo_matrix((np.r_[x, x, -x, -x], (rows, columns))).tocsr()[1:, 1:]


def after(action, value):
    """The value, after a statement that changes it."""
    action(value)
    return value


def put(key, value):
    def action(container):
        container[key] = value

    return action


def refilled(x):
    matrix = BAND.copy()
    matrix.data[::3] += x
    return matrix


def by_label(x):
    frame = pd.DataFrame(0.0, range(N), ["a", "b"])
    for i in range(0, N, 6):
        frame.loc[i, "b"] = x[i] ** 2
        frame.iat[i, 0] = x[i + 1]
    frame.a = frame.a * 2
    return frame


def summed_in_place(x):
    total = pd.Series(V.copy())
    total += x
    total *= total
    return total


class Vector:
    def __init__(self, a, b):
        self.a, self.b = a, b

    def __add__(self, other):
        return (
            Vector(self.a + other.a, self.b + other.b)
            if isinstance(other, Vector)
            else NotImplemented
        )

    def __rmul__(self, factor):
        return Vector(factor * self.a, factor * self.b)

    def __neg__(self):
        return -1 * self

    def __abs__(self):
        return math.hypot(self.a, self.b)

    def __getitem__(self, k):
        return self.a + k * self.b

    def __iter__(self):
        yield self.a * 2
        yield self.b * 3

    @property
    def area(self):
        return self.a * self.b

    @area.setter
    def area(self, value):
        self.b = value / self.a

    @functools.cached_property
    def slope(self):
        return self.b / self.a

    def __getattr__(self, name):
        if name.startswith("log_"):
            return np.log(self.a)
        raise AttributeError(name)


@contextlib.contextmanager
def doubled(x):
    yield 2 * x


def in_context(x):
    with doubled(x) as y:
        return y * x


@np.errstate(all="ignore")
def decorated(x):
    return np.log(x)


@functools.singledispatch
def dispatched(x):
    return x**3


VECTORISED = np.vectorize(lambda v: math.sin(v) if v > 0.5 else v * v, otypes=[float])

PYTHON = {
    "operator.add": lambda x: operator.add(x, T),
    "operator.truediv": lambda x: operator.truediv(operator.mul(x, x), operator.neg(1 + x)),
    "itemgetter": lambda x: math.prod(operator.itemgetter(1, 5)(x)),
    "reduce": lambda x: functools.reduce(lambda a, b: a + b, x),
    "reduce with operator": lambda x: functools.reduce(operator.mul, x[:5], 1.0),
    "reduce with numpy": lambda x: functools.reduce(np.dot, x.reshape(15, 2, 2)),
    "map with operator": lambda x: sum(map(operator.mul, x, V)),
    "accumulate": lambda x: list(itertools.accumulate(x)),
    "starmap": lambda x: sum(itertools.starmap(pow, zip(x, x[::-1], strict=True))),
    "combinations": lambda x: sum(abs(a - b) for a, b in itertools.combinations(x[:9], 2)),
    "statistics": lambda x: statistics.mean(x) + statistics.stdev(x[:9]),
    "math.dist": lambda x: math.dist(x[:3], x[3:6]),
    "complex scalars": lambda x: abs(cmath.exp(complex(x[0], x[1])) + 1 / (1j * x[2])),
    "named tuple": lambda x: Point(x[0], x[1]).a * Point(*x[2:4]).b,
    "namespace": lambda x: types.SimpleNamespace(a=x * x).a,
    "dictionary": lambda x: sum(v * k for k, v in dict(zip(range(N), x, strict=True)).items()),
    "deque": lambda x: sum(collections.deque(x, 3)),
    "getattr": lambda x: getattr(Vector(x[0], x[1]), "ar" + "ea"),
    "property": lambda x: Vector(x, V).area,
    "setter": lambda x: after(lambda v: exec_setter(v, x[2]), Vector(x[0], x[1])).b,
    "cached property": lambda x: Vector(x[0], x[1]).slope,
    "missing attribute": lambda x: Vector(x, V).log_a,
    "operators": lambda x: abs(-Vector(x[0], x[1]) + 2 * Vector(x[2], x[3])),
    "own items": lambda x: Vector(x[0], x[1])[3] + sum(Vector(x[4], x[5])),
    "context manager": in_context,
    "decorator": decorated,
    "singledispatch": dispatched,
    "sum of arrays": lambda x: sum(v * row for v, row in zip(x, M, strict=True)),
    "flat": lambda x: sum(v * v for v in x.reshape(6, 10).flat),
}


def exec_setter(vector, value):
    vector.area = value


NUMPY = {
    "unique": lambda x: np.unique(x) @ V,
    "isin": lambda x: x[np.isin(GROUPS, [1, 2])] * (1 + np.isin(x[0], [5.0])),
    "linspace": lambda x: np.linspace(x[0], x[1], 7) ** 2,
    "logspace": lambda x: np.logspace(x[0], x[1], 7) + np.geomspace(x[2], x[3], 7),
    "nanmean": lambda x: np.nanmean((x - GAPS) ** 2),
    "nanstd": lambda x: np.nanstd((x * GAPS).reshape(6, 10), axis=1) + np.nanvar(x * GAPS, ddof=1),
    "nansum": lambda x: np.nansum(x * GAPS) + np.nanprod(x[:9] * GAPS[:9]),
    "nanmedian": lambda x: np.nanmedian(x * GAPS) + np.nanpercentile(x * GAPS, 20),
    "nancumsum": lambda x: np.nancumsum(x * GAPS) + np.nanmax(x * GAPS),
    "nan_to_num": lambda x: np.nan_to_num(x * GAPS),
    "sum where": lambda x: np.sum(x * x, where=V > 0) + np.max(x, initial=0.0),
    "mean where": lambda x: np.mean(x * x, where=V > 0),
    "masked": lambda x: np.ma.masked_invalid((x - GAPS) ** 2).mean(),
    "masked log": lambda x: np.ma.log(x - 0.3).filled(0),
    "matrix": lambda x: sum(np.matrix(x).T)[0, 0],
    "matrix product": lambda x: (np.matrix(x) * np.matrix(M) * np.matrix(x).T).item(),
    "matrix inverse": lambda x: np.matrix(square(x)).I.A + np.asmatrix(square(x)) ** 2,
    "matrix multiply": lambda x: np.multiply(np.matrix(x), V).sum(axis=1),
    "object array": lambda x: (np.array([x[0], 1, x[1] ** 2], dtype=object) * 2).sum(),
    "to objects": lambda x: (x.astype(object) ** 2).astype(float),
    "ragged": lambda x: sum(p.sum() ** 2 for p in np.array([x[:2], x[2:5]], dtype=object)),
    "vectorize": lambda x: np.vectorize(lambda a, b: math.exp(a) * b)(x, V),
    "vectorize kept": lambda x: VECTORISED(x),
    "frompyfunc": lambda x: np.frompyfunc(math.cos, 1, 1)(x).astype(float),
    "fromiter": lambda x: np.fromiter((v * v for v in x), float),
    "apply_along_axis": lambda x: np.apply_along_axis(np.linalg.norm, 1, x.reshape(20, 3)),
    "piecewise": lambda x: np.piecewise(x, [x < 0.5, x >= 0.5], [np.sin, lambda v: v**2]),
    "huber": lambda x: np.where((abs(x - 0.5) < 0.2) & ~(V > 1), (x - 0.5) ** 2, abs(x - 0.5)),
    "times a mask": lambda x: (x > 0.5) * x + np.heaviside(x - 0.4, 0) * np.sign(x - 0.3) * x,
    "extract": lambda x: np.extract(V > 0, x) * np.compress(V > 0, x),
    "sinc": lambda x: np.sinc(x) + np.i0(x),
    "unwrap": lambda x: np.unwrap(8 * x),
    "polyfit": lambda x: np.polyfit(T, x, 2),
    "poly1d": lambda x: np.poly1d(x[:4])(T) + np.poly1d(Y)(x),
    "Polynomial": lambda x: np.polynomial.Polynomial(x[:4])(T),
    "chebval": lambda x: (
        np.polynomial.chebyshev.chebval(T, x) + np.polynomial.legendre.legval(x, Y)
    ),
    "roots": lambda x: np.abs(np.roots([1, -3 - x[0], x[1]])).max(),
    "vander": lambda x: np.vander(x, 3),
    "meshgrid": lambda x: np.hypot(*np.meshgrid(x[:4], x[4:9])),
    "corrcoef": lambda x: np.corrcoef(x, V)[0, 1],
    "histogram": lambda x: np.histogram(V, 5, weights=x)[0],
    "reduceat": lambda x: np.add.reduceat(x, [0, 10, 40]),
    "windows": lambda x: np.lib.stride_tricks.sliding_window_view(x, 5).std(1),
    "rot90": lambda x: np.rot90(x.reshape(6, 10)) @ Y + np.resize(x, 10) + np.diagflat(x[:10])[3],
    "multi_dot": lambda x: np.linalg.multi_dot([x, M, M, x]),
    "vecdot": lambda x: np.vecdot(x.reshape(20, 3), x.reshape(20, 3)),
    "pinv": lambda x: np.linalg.pinv(square(x)),
    "cond": lambda x: np.linalg.cond(square(x)),
    "eigvals": lambda x: np.sort(np.linalg.eigvals(square(x)).real),
    "eig": lambda x: np.abs(np.linalg.eig(square(x))[0]).max(),
    "qr": lambda x: np.linalg.qr(square(x))[1] ** 2,
    "svd": lambda x: np.linalg.svd(square(x))[1],
    "nuclear norm": lambda x: np.linalg.norm(square(x), "nuc") + np.linalg.norm(square(x), 2),
    "residuals": lambda x: np.linalg.lstsq(x.reshape(20, 3), V[:20])[1],
    "fft": lambda x: np.abs(np.fft.rfft(x)[1]) ** 2,
    "spectrum": lambda x: np.abs(np.fft.fft(LONG[:128] @ x)),
    "fft filter": lambda x: np.fft.irfft(np.fft.rfft(x) * np.exp(-np.arange(31) / 5)),
    "fft2": lambda x: np.real(np.fft.ifft2(np.fft.fft2(x.reshape(6, 10)) * 0.5j) * 1j),
    "phasors": lambda x: np.abs(np.exp(1j * x) @ M[:, :3]),
    "impedance": lambda x: np.angle(x[0] + 1 / (1j * (1 + T) * x[1])),
    "power": lambda x: (lambda z: (z * z.conj()).real)(np.fft.fft(x)),
}

LINEAR_ALGEBRA = {
    "cho_solve": lambda x: Y @ linalg.cho_solve(linalg.cho_factor(spd(x)), Y),
    "cho_solve, lower": lambda x: linalg.cho_solve((np.linalg.cholesky(spd(x)), True), x[:6]),
    "log determinant": lambda x: np.log(np.diag(linalg.cho_factor(spd(x), lower=True)[0])),
    "lu_solve": lambda x: linalg.lu_solve(linalg.lu_factor(M + np.diag(9 + x)), x),
    "solve, positive": lambda x: linalg.solve(spd(x), Y, assume_a="pos"),
    "solve_triangular": lambda x: linalg.solve_triangular(square(x), x[:5], trans="T"),
    "solve_banded": lambda x: linalg.solve_banded((1, 1), np.array([T, 4 + x, T]), V),
    "solve_toeplitz": lambda x: linalg.solve_toeplitz(0.5 ** np.arange(N), x),
    "lstsq": lambda x: linalg.lstsq(x.reshape(20, 3), V[:20])[0],
    "nnls": lambda x: nnls(M[:, :4], x)[0],
    "sqrtm": lambda x: linalg.sqrtm(spd(x)).real,
    "logm": lambda x: linalg.logm(spd(x)),
    "lyapunov": lambda x: linalg.solve_discrete_lyapunov(square(x) / 12, np.eye(5)),
    "riccati": lambda x: linalg.solve_continuous_are(-square(x), *[np.eye(5)] * 3),
    "eigh": lambda x: linalg.eigh(spd(x), eigvals_only=True),
    "generalised eigh": lambda x: linalg.eigh(spd(x), np.diag(1 + Y))[0],
    "toeplitz": lambda x: linalg.toeplitz(x) @ V + linalg.circulant(x) @ V,
    "block_diag": lambda x: linalg.block_diag(square(x), spd(x)).sum(0),
    "pinvh": lambda x: linalg.pinvh(spd(x)),
    "spsolve": lambda x: sla.spsolve(springs(x), T),
    "spsolve, diagonal": lambda x: sla.spsolve(BAND + sparse.diags(x).tocsc(), V),
    "spsolve, right side": lambda x: sla.spsolve(BAND, x),
    "splu": lambda x: sla.splu(springs(x).tocsc()).solve(x),
    "factorized": lambda x: sla.factorized(springs(x).tocsc())(T) + BAND_FACTORS.solve(x),
    "sparse energy": lambda x: V @ springs(x) @ V + springs(x).dot(x) @ V,
    "sparse triple": lambda x: (BAND.T @ sparse.diags_array(x) @ BAND) @ x,
    "sparse to dense": lambda x: springs(x).toarray() @ V,
    "sparse multiply": lambda x: BAND.multiply(x).sum(axis=1),
    "sparse data": lambda x: refilled(x) @ V,
}

STATISTICS = {
    "frozen": lambda x: st.norm(x, 1).logpdf(T),
    "frozen shapes": lambda x: st.beta(1 + x[0], 1 + x[1]).logpdf(x),
    "frozen constant": lambda x: st.lognorm(0.5).cdf(x),
    "multivariate_normal": lambda x: st.multivariate_normal.logpdf(Y, cov=spd(x)),
    "multivariate, equal variances": lambda x: st.multivariate_normal.logpdf(
        M[:9, :6], x[:6], np.eye(6) + np.outer(x[:6], x[:6])
    ),
    "multivariate, frozen": lambda x: st.multivariate_normal(x[:6], spd(x)).pdf(Y / 9),
    "multivariate_t": lambda x: st.multivariate_t.logpdf(Y, x[:6], spd(x), df=4),
    "dirichlet": lambda x: st.dirichlet.logpdf(np.full(N, 1 / N), 1 + x),
    "wishart": lambda x: st.wishart.logpdf(spd(x), 9, np.eye(6)),
    "t": lambda x: st.t.logpdf(T, df=5 + x[0] ** 2),
    "t.cdf": lambda x: st.t.cdf(x, 4) + st.t.ppf(x, 3 + x[0]),
    "poisson": lambda x: st.poisson.logpmf(COUNTS, 3 * x),
    "binomial": lambda x: st.binom.logpmf(COUNTS, 12, x) + st.bernoulli.pmf(COUNTS % 2, x),
    "negative binomial": lambda x: st.nbinom.logpmf(COUNTS, 1 + x[0], x),
    "weibull": lambda x: st.weibull_min.logpdf(1 + T, 1 + x[0], scale=1 + x),
    "survival": lambda x: st.gamma.sf(1 + T, 1 + x[0], scale=x) + st.expon.logsf(T, scale=x),
    "extremes": lambda x: st.genextreme.logpdf(T, -x[0] / 3, x) + st.genpareto.logpdf(T, x),
    "skewnorm": lambda x: st.skewnorm.logpdf(V, x),
    "truncnorm": lambda x: st.truncnorm.logpdf(T, -2, 2, loc=x),
    "ppf": lambda x: st.norm.ppf(x) + st.chi2.ppf(x, 3),
    "vonmises": lambda x: st.vonmises.logpdf(V, 1 + x),
    "moments": lambda x: st.skew(LONG @ x) + st.kurtosis(LONG @ x),
    "entropy": lambda x: st.entropy(x, 1 + T),
    "zscore": lambda x: st.zscore(x) + st.gmean(x) + st.hmean(x),
    "pearsonr": lambda x: st.pearsonr(x, V)[0],
    "linregress": lambda x: st.linregress(T, x).slope,
    "trim_mean": lambda x: st.trim_mean(x, 0.1) + st.median_abs_deviation(x),
    "wasserstein": lambda x: st.wasserstein_distance(x, V),
    "kde": lambda x: DENSITY(x),
    "boxcox": lambda x: special.boxcox(1 + T, x),
    "bessel": lambda x: special.kv(1.5, x) + special.jv(x[0], x) + special.i0e(x),
    "incomplete": lambda x: special.gammainc(1 + x, 2 * x) + special.betainc(2, 3, x),
    "lambertw": lambda x: special.lambertw(x).real,
    "voigt": lambda x: special.wofz(x + 0.3j).real + special.voigt_profile(T, x, 0.2),
    "comb": lambda x: special.comb(9 + x, 3) + special.multigammaln(5 + x, 3),
    "weighted logsumexp": lambda x: special.logsumexp(M[:3] * x, axis=1, b=x),
    "logaddexp": lambda x: np.logaddexp.reduce(x) + np.logaddexp2(x, V),
}

TABLES = {
    "new column": lambda x: after(put("b", x), pd.DataFrame({"a": T})).prod(axis=1),
    "mixed columns": lambda x: (lambda f: f.a * f.b * f["count"])(
        after(put("b", x), PEOPLE.copy())
    ),
    "from a dictionary": lambda x: pd.DataFrame({"a": T, "b": x, "c": x * x}).sum(axis=1),
    "assign": lambda x: PEOPLE.assign(b=x)["b"] ** 2,
    "by label": by_label,
    "by mask": lambda x: after(put(V > 0, 0.0), pd.Series(x * x)),
    "in place": summed_in_place,
    "slice": lambda x: pd.Series(x * x)[5:] + pd.Series(x).iloc[:-5].values,
    "alignment": lambda x: (pd.Series(x) * pd.Series(V)[::-1]).sum(),
    "diff": lambda x: (pd.Series(x).diff() ** 2).sum(),
    "shift": lambda x: (pd.Series(x) * pd.Series(x).shift(2)).dropna(),
    "fillna": lambda x: pd.Series(x * GAPS).fillna(0) + pd.Series(x * GAPS).ffill().bfill(),
    "interpolate": lambda x: pd.Series(x * GAPS).interpolate().iloc[1:],
    "pct_change": lambda x: (1 + RETURNS @ x).cumprod().pct_change().std(),
    "rolling mean": lambda x: (RETURNS @ x).rolling(5).mean().dropna(),
    "rolling std": lambda x: (RETURNS @ x).rolling(5).std().mean(),
    "expanding": lambda x: pd.Series(x).expanding().mean(),
    "ewm": lambda x: (RETURNS @ x).ewm(span=10).mean(),
    "drawdown": lambda x: (lambda v: (v / v.cummax() - 1).min())((1 + RETURNS @ x).cumprod()),
    "quantile": lambda x: (RETURNS @ x).quantile(0.05) + (RETURNS @ x).median(),
    "shortfall": lambda x: (lambda r: r[r < r.quantile(0.1)].mean())(RETURNS.dot(x)),
    "nsmallest": lambda x: pd.Series(x).nsmallest(5).mean() + pd.Series(x).sort_values().iloc[3],
    "skew": lambda x: (RETURNS @ x).skew() + (RETURNS @ x).kurt(),
    "groupby": lambda x: pd.Series(x).groupby(GROUPS).sum(),
    "groupby, a column": lambda x: after(put("b", x), PEOPLE.copy()).groupby("group")["b"].mean(),
    "transform": lambda x: pd.Series(x).groupby(GROUPS).transform("std"),
    "resample": lambda x: (RETURNS @ x).resample("ME").sum(),
    "concat": lambda x: pd.concat([pd.Series(x), pd.Series(V)], axis=1).cov(),
    "corr": lambda x: pd.Series(x).corr(pd.Series(V)),
    "where": lambda x: pd.Series(x).where(V > 0, 0) + pd.Series(x).mask(V > 1, 1.0),
    "transposed": lambda x: (RETURNS * x).T.values @ LONG[:200, 0],
    "numpy on a series": lambda x: np.sqrt(np.mean(np.square(pd.Series(x * GAPS)))),
    "apply": lambda x: pd.Series(x).apply(np.log),
    "apply a lambda": lambda x: pd.Series(x).apply(lambda v: v * v),
    "map by key": lambda x: PEOPLE.group.map(dict(zip("abcde", x, strict=False))),
    "to_dict": lambda x: sum(v * v for v in pd.Series(x).to_dict().values()),
    "items": lambda x: sum(k * v for k, v in pd.Series(x).items()),
}

SAMPLES = {
    "interp1d of x": lambda x: interpolate.interp1d(T, x)(T[1:] - 0.01),
    "interp1d, cubic": lambda x: interpolate.interp1d(T, x, "cubic")(T[1:] - 0.01),
    "interp1d at x": lambda x: interpolate.interp1d(T, T**2)(x),
    "spline at x": lambda x: CURVE(x) + interpolate.CubicSpline(T, T**2)(x),
    "spline of x": lambda x: interpolate.CubicSpline(T, x)(np.linspace(0, 1, 200), 2),
    "pchip": lambda x: interpolate.PchipInterpolator(T, x)(T[1:] - 0.01),
    "BSpline": lambda x: interpolate.BSpline(np.linspace(-0.1, 1.1, N + 4), x, 3)(T),
    "splev": lambda x: interpolate.splev(T[1:] - 0.01, interpolate.splrep(T, x)),
    "integral of a spline": lambda x: interpolate.make_interp_spline(T, x).integrate(0, 1),
    "surface": lambda x: SURFACE.ev(x[:30], x[30:]),
    "grid": lambda x: GRID(x.reshape(30, 2)),
    "simpson": lambda x: integrate.simpson(x * x, x=T) + integrate.trapezoid(x, T),
    "cumulative_trapezoid": lambda x: integrate.cumulative_trapezoid(x * x, T, initial=0),
    "gaussian_filter": lambda x: ndimage.gaussian_filter(x, 1),
    "large filter": lambda x: ndimage.gaussian_filter((LONG @ x).reshape(30, 30), 2),
    "stencils": lambda x: ndimage.laplace(x.reshape(6, 10)) + ndimage.sobel(x.reshape(6, 10)),
    "median_filter": lambda x: ndimage.median_filter(x, 3),
    "map_coordinates": lambda x: ndimage.map_coordinates(M, 50 * x.reshape(2, 30)),
    "zoom": lambda x: ndimage.zoom(x, 2) + ndimage.shift(np.r_[V, V], x[0]),
    "lfilter": lambda x: signal.lfilter([1], [1, -0.8], x),
    "arma": lambda x: signal.lfilter([1, x[0]], [1, -x[1]], LONG @ x),
    "filtfilt": lambda x: signal.filtfilt(*signal.butter(2, 0.2), x),
    "savgol": lambda x: signal.savgol_filter(x, 7, 2) + signal.detrend(x),
    "fftconvolve": lambda x: signal.fftconvolve(x, V[:9], "same"),
    "convolve2d": lambda x: signal.convolve2d(x.reshape(6, 10), M[:3, :3], "same"),
    "freqz": lambda x: np.abs(signal.freqz(x, worN=32)[1]),
    "hilbert": lambda x: np.abs(signal.hilbert(x)),
    "dct": lambda x: fft.dct(x, norm="ortho") + fft.fft(x).imag,
    "cosine": lambda x: distance.cosine(x, V) + distance.euclidean(x, V),
    "cdist, cosine": lambda x: distance.cdist(x.reshape(20, 3), M[:4, :3], "cosine"),
    "distance_matrix": lambda x: spatial.distance_matrix(x.reshape(20, 3), M[:4, :3]),
    "nearest": lambda x: TREE.query(x.reshape(20, 3))[0],
    "hull": lambda x: spatial.ConvexHull(x.reshape(30, 2)).volume,
    "rotation": lambda x: Rotation.from_rotvec(x[:3]).apply(x[3:].reshape(-1, 3)),
    "rotations": lambda x: Rotation.from_euler("xyz", x.reshape(20, 3)).as_matrix(),
}

ONE_LINERS = PYTHON | NUMPY | LINEAR_ALGEBRA | STATISTICS | TABLES | SAMPLES
