"""`aM_N`: Dai and Singleton's (2000) canonical A_m(n), with m square-root factors among n.

    r = delta_0 + delta' x,    dx = kappa (theta - x) dt + sqrt(S) dW

The first m factors have S = x_i; the others have S = 1 + sum_j beta_ij x_j and theta = 0. Prices of
risk are lambda_i sqrt(S_i). The `-essential` form (Duffee 2002) also frees the Gaussian factors'
rows of the risk-neutral mean reversion, `kappaq_ij`.

With no square-root factor, rotations are ruled out by a lower triangular mean reversion. It is the
risk-neutral one that is triangular here, since yields determine it far better than the actual one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import scipy

from atsm.models.affine import AffineModel
from atsm.models.base import BuiltIn, Model, Parameter, Params, Search
from atsm.models.families._words import Glossary, explained, factors
from atsm.models.families.correlated import CorrelatedVasicek
from atsm.models.families.independent import (
    CIR,
    FASTEST,
    LEVEL,
    MEAN_REVERSION,
    Vasicek,
    new_mean_reversion,
    spread_mean_reversions,
)
from atsm.models.families.nelson_siegel import NelsonSiegel
from atsm.models.summary import PanelSummary
from atsm.numerics.arrays import Array, Indices
from atsm.numerics.tracing import Number

# An entry of a mean reversion that is no eigenvalue may have either sign.
_RATE = Search(-FASTEST, FASTEST, unit=0.5)
# With unit shocks a weight is a volatility of the short rate, some 50 bp a year.
_WEIGHT = Search(unit=0.005)
# Unit shocks also divide a square-root factor by its variance, so its drift and mean span many powers of ten.
_DRIFT, _MEAN = Search(1e-14, 1e9, knee=0.0), Search(1e-9, 1e8, knee=0.0)
# Fits put a beta at zero or make it huge, and the knee lets the search reach both.
_BETA = Search(0.0, 1e6, knee=0.1)
# A square-root factor's rough size. At the start, beta times this is about one, as alpha is.
_USUAL_MEAN = 5.0
# An added factor starts around that size, with at most the volatility of yields.
_ADDED_MEANS, _ADDED_VOLATILITIES = (1, 10), (0.1, 1)
# Starting mean reversions spread less than other values, which keeps the slow, middling and fast apart.
_RATE_SPREAD = 0.7
# In this share of the wide starts, a square-root factor lowers the short rate.
_TURNED_SHARE = 0.5
_GLOSSARY: Glossary = {
    "delta_i": ("{0}: weight in short rate", "bp"),
    "theta_i": ("{0}: long-run mean", ""),
    "kappaq_ii": ("{0}: risk-neutral reversion", ""),
    "kappaq_ij": ("{0}: risk-neutral pull from {1}", ""),
    "beta_ij": ("{0}: variance from {1}", ""),
}


def _entry(matrix: str, i: int, j: int) -> str:
    return f"{matrix}_{i + 1}{j + 1}"


class Canonical(BuiltIn):
    def __init__(self, m: int, n: int, essential: bool = False) -> None:
        super().__init__(m, n, essential)
        self.m, self.n, self.essential = m, n, essential and m < n
        self.name = f"a{m}_{n}" + "-essential" * self.essential
        kind = f"{'essentially' if self.essential else 'completely'} affine"
        self.description = f"Canonical A_{m}({n}), {kind}"
        counted = (
            factors(n, "square-root" if m else "Gaussian")
            if m in (0, n)
            else f"{factors(n)}, {m} square-root"
        )
        self.title = f"{kind.capitalize()}, {counted}"
        self.has_one_peak = m == 0
        parameters = [Parameter("delta_0", search=LEVEL)]
        for i in range(n):
            weight = replace(_WEIGHT, link=partial(self._times_size, i))
            parameters.append(Parameter(f"delta_{i + 1}", search=weight))
            parameters += self._square_root_row(i) if i < m else self._gaussian_row(i)
        self.parameters = explained(parameters, _GLOSSARY, n)

    def _square_root_row(self, i: int) -> list[Parameter]:
        """Positive theta and kappa theta, with kappa <= 0 off its diagonal, make the block stationary."""
        others = [j for j in range(self.m) if j != i]

        def drift(p: Params) -> tuple[Number, Number]:
            return p[f"theta_{i + 1}"], sum(p[_entry("kappa", i, j)] * p[f"theta_{j + 1}"] for j in others)

        return [
            Parameter(_entry("kappa", i, i), lower=0, search=replace(_DRIFT, link=drift)),
            *(Parameter(_entry("kappa", i, j), upper=0, search=replace(_RATE, upper=0.0)) for j in others),
            Parameter(f"theta_{i + 1}", lower=0, search=_MEAN),
            Parameter(
                f"lambda_{i + 1}", search=replace(_RATE, link=lambda p: (1.0, p[_entry("kappa", i, i)]))
            ),
        ]

    def _gaussian_row(self, i: int) -> list[Parameter]:
        def rate(matrix: str, j: int) -> Parameter:
            is_eigenvalue = i == j and (self.n - self.m == 1 or not (self.m or self.essential))
            search = replace(_RATE, link=partial(self._rescaled_rate, i, j))
            return Parameter(
                _entry(matrix, i, j), search=MEAN_REVERSION if is_eigenvalue and matrix == "kappa" else search
            )

        triangular = range(self.n if self.m else i + 1)
        row = [rate("kappa", j) for j in (range(self.n) if self.essential else triangular)]
        row += [rate("kappaq", j) for j in triangular if self.essential]
        row += [Parameter(_entry("beta", i, j), lower=0, search=_BETA) for j in range(self.m)]
        price = partial(self._risk_neutral_drift if self.essential else self._times_size, i)
        return [*row, Parameter(f"lambda_{i + 1}", search=Search(link=price))]

    def _size(self, i: int, p: Params) -> Number:
        """The rough size of a Gaussian factor's shocks. Real fits often have a huge beta and a tiny delta;
        with factors measured in this unit, the other coordinates hold still as beta grows.
        """
        if i < self.m:
            return 1.0
        return np.sqrt(1.0 + _USUAL_MEAN * sum(p[_entry("beta", i, j)] for j in range(self.m)))

    def _times_size(self, i: int, p: Params) -> tuple[Number, Number]:
        return self._size(i, p), 0.0

    def _rescaled_rate(self, i: int, j: int, p: Params) -> tuple[Number, Number]:
        scale = 1.0 if i == j else self._size(j, p) / self._size(i, p)
        priced = j < self.m and not self.essential
        return scale, scale * p[f"lambda_{i + 1}"] * p[_entry("beta", i, j)] if priced else 0.0

    def _risk_neutral_drift(self, i: int, p: Params) -> tuple[Number, Number]:
        drift = sum(p[_entry("kappa", i, j)] * p[f"theta_{j + 1}"] for j in range(self.m))
        return -1.0 / self._size(i, p), drift / self._size(i, p)

    def build(self, params: Params) -> AffineModel:
        m, n = self.m, self.n

        def matrix(name: str) -> Array:
            return np.array([[params.get(_entry(name, i, j), 0.0) for j in range(n)] for i in range(n)])

        def vector(name: str) -> Array:
            return np.array([params.get(f"{name}_{i + 1}", 0.0) for i in range(n)])

        gaussian = np.arange(n) >= m
        model = AffineModel.from_prices_of_risk(
            delta0=params["delta_0"],
            delta=vector("delta"),
            kappa=matrix("kappa"),
            theta=vector("theta"),
            sigma=1.0,
            alpha=gaussian,
            beta=matrix("beta") + np.diag(1.0 - gaussian),
            lambda_=vector("lambda"),
        )
        if not self.essential:
            return model
        return replace(model, kappa_q=np.vstack([model.kappa_q[:m], matrix("kappaq")[m:]]))

    def _read(self, model: AffineModel) -> dict[str, float]:
        """The parameters of a model that has this form, but for the means of its Gaussian factors."""
        m, theta = self.m, np.linalg.solve(model.kappa, model.drift)
        model = model.rotated(1.0, np.where(np.arange(self.n) < m, 0.0, -theta))
        values = {"delta_0": model.delta0}
        for i in range(self.n):
            price = model.kappa_q[i, i] - model.kappa[i, i] if i < m else model.drift[i] - model.drift_q[i]
            values |= {f"delta_{i + 1}": model.delta[i], f"theta_{i + 1}": theta[i], f"lambda_{i + 1}": price}
        for i, j in product(range(self.n), repeat=2):
            for name, matrix in (("kappa", model.kappa), ("kappaq", model.kappa_q), ("beta", model.beta)):
                values[_entry(name, i, j)] = matrix[i, j]
        return {p.name: float(np.clip(values[p.name], p.lower, p.upper)) for p in self.parameters}

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        """Each block in increasing risk-neutral mean reversion, and Gaussian factors with delta >= 0."""
        model, m, n = self.build(params), self.m, self.n
        if m:
            rates = np.diag(model.kappa_q)
            model = _reordered(model, [*np.argsort(rates[:m]), *(m + np.argsort(rates[m:]))])
        else:
            for _, i in product(range(n - 1), repeat=2):
                (a, _), (c, b) = model.kappa_q[i : i + 2, i : i + 2]
                if a > b:
                    # The eigenvector of `a` becomes the second axis, so the two rates change places.
                    turn = np.array([[-c, a - b], [a - b, c]]) / np.hypot(a - b, c)
                    model = model.rotated(scipy.linalg.block_diag(np.eye(i), turn, np.eye(n - i - 2)))
        return self._read(model.rotated(np.where((np.arange(n) >= m) & (model.delta < 0), -1.0, 1.0)))

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        """Any factor, slow or fast, may be a square-root one: each choice has its own optimum."""
        rates = spread_mean_reversions(self.n, rng, _RATE_SPREAD * spread)
        parts = np.split(rng.permutation(rates) if spread else rates, [self.m])
        blocks = [
            (kind(len(part)), part) for kind, part in zip((CIR, Vasicek), parts, strict=True) if len(part)
        ]
        share = replace(summary, short=summary.short / len(blocks), long=summary.long / len(blocks))
        drawn = [_unit_shocks(b.build(b.draw_at(part, share, rng, min(spread, 1.0)))) for b, part in blocks]
        params = self._read(_joined(*drawn))
        for i, j in product(range(self.m, self.n), range(self.m)):
            params[_entry("beta", i, j)] = spread * rng.exponential(1 / _USUAL_MEAN)
        for i in range(1, self.m + 1):
            if spread > 1 and rng.random() < _TURNED_SHARE:
                params["delta_0"] += 2 * params[f"delta_{i}"] * params[f"theta_{i}"]
                params[f"delta_{i}"] *= -1
        return params

    def divisors(self) -> dict[str, str]:
        return {f"theta_{i + 1}": _entry("kappa", i, i) for i in range(self.m)}

    def nested(self) -> list[Model]:
        m, n, essential = self.m, self.n, self.essential
        smaller: list[Model] = [Canonical(k, n - 1, essential) for k in (m, m - 1) if 0 <= k < n and n > 1]
        if essential:
            return [Canonical(m, n), *smaller, *([NelsonSiegel(True)] if (m, n) == (0, 3) else [])]
        if m == 0:
            return [CorrelatedVasicek(n) if n > 1 else Vasicek(1), *smaller]
        return [CIR(n), *smaller] if m == n else smaller

    def embed(
        self, inner: Model, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        model = inner.build(params) if isinstance(inner, Canonical) else _unit_shocks(inner.build(params))
        if model.n_factors < self.n:
            square_root = model.square_root.sum() < self.m
            kappa, theta = new_mean_reversion(rng), rng.uniform(*_ADDED_MEANS) * square_root
            weight = spread * summary.volatility * rng.uniform(*_ADDED_VOLATILITIES) / np.sqrt(theta or 1.0)
            drift, alpha, beta = kappa * theta, not square_root, square_root
            model = _joined(
                model, AffineModel(-weight * theta, [weight], drift, kappa, drift, kappa, 1, alpha, beta)
            )
        return self._read(model)


def _reordered(model: AffineModel, order: Indices | list[int]) -> AffineModel:
    """The factors, and their shocks with them, in another order."""
    arrays = {name: value for name, value in vars(model).items() if name[0] != "_" and np.ndim(value)}
    return replace(model, **{name: value[np.ix_(*[order] * value.ndim)] for name, value in arrays.items()})


def _joined(*parts: AffineModel) -> AffineModel:
    """Independent models as one whose short rate is their sum, with the square-root factors first."""
    vectors = {k: np.hstack([getattr(p, k) for p in parts]) for k in ("delta", "drift", "drift_q", "alpha")}
    matrices = {
        k: scipy.linalg.block_diag(*[getattr(p, k) for p in parts])
        for k in ("kappa", "kappa_q", "sigma", "beta")
    }
    model = AffineModel(sum(part.delta0 for part in parts), **vectors, **matrices)
    return _reordered(model, np.argsort(~model.square_root, kind="stable"))


def _unit_shocks(model: AffineModel) -> AffineModel:
    """A CIR or Gaussian model rescaled to sigma = I, keeping a triangular kappa_q lower triangular."""
    identity = np.eye(model.n_factors)
    if not model.is_gaussian:
        return replace(model.rotated(np.diag(model.sigma) ** -2), sigma=identity, beta=identity)
    if np.triu(model.kappa_q, 1).any():
        model = _reordered(model, np.arange(model.n_factors)[::-1])
    root = np.transpose(np.linalg.qr(model.sigma.T, mode="r"))
    return replace(model.rotated(np.linalg.inv(root)), sigma=identity)
