"""Sums of independent factors: `vasicekN` (Vasicek 1977) and `cirN` (Cox, Ingersoll and Ross 1985)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from atsm.models.affine import AffineModel
from atsm.models.base import BuiltIn, Model, Parameter, Params, Search
from atsm.models.families._words import Glossary, explained, factors
from atsm.models.summary import PanelSummary
from atsm.numerics.arrays import Array
from atsm.numerics.tracing import Number

# Half-lives from 700,000 years, a unit root for any sample, down to a day.
FASTEST = 250.0
MEAN_REVERSION = Search(1e-6, FASTEST, knee=0.0)
# Prices depend on the variance, so that is searched: logarithmically down to a volatility of 10 bp.
VOLATILITY = Search(1e-12, 100.0, knee=1e-6, squared=True)
# A mean of rates, in units of an ordinary rate.
LEVEL = Search(unit=0.05)
# A square-root factor's drift at zero, which real fits take to almost nothing when they hold a unit root.
DRIFT = Search(1e-18, 100.0, knee=0.0)
# Its risk-neutral mean reversion may be negative, since prices stay finite.
RISK_NEUTRAL_REVERSION = Search(-10.0, FASTEST, unit=0.5)
# A factor that takes longer than this many years to revert adds to no traded yield what it adds in the limit.
_LONG = 20.0
# A Gaussian factor's risk-neutral drift: about a mean reversion times a rate.
_GAUSSIAN_DRIFT = Search(unit=0.02)

# Starts. A square-root factor needs a positive mean, even where rates are negative.
LOWEST_LEVEL = 0.005
# Mean reversions: a lone factor's (a half-life near 5 years); of several, the slowest and n times the last.
_LONE, _SLOWEST, _FASTEST_PER_FACTOR = 0.15, 0.04, 0.4
# An added factor has a half-life from 70 years to 7 weeks, and a share small enough to keep the fit's shape.
_ADDED_RATES, _ADDED_SHARE = (0.01, 5.0), 0.2
# One that changes nothing: with no mean and no shocks, any mean reversion would do.
_IDLE = (10, 0, 0, 0)
# The data tell a volatility better than a mean reversion, so its starts spread half as far.
_VOLATILITY_SPREAD = 0.5
# A steep curve must not make a square-root start explosive, and the margin keeps it well stationary.
_LARGEST_PRICE, _REVERSION_MARGIN = 0.2, 0.1
# A huge volatility with a negative risk-neutral mean reversion gives a square-root factor's loadings a hump.
# Many best fits to real curves have one, and no ordinary start leads there, so some of the wide starts do.
_HUMPED_SHARE, _HUMPED_VOLATILITIES, _HUMPED_REVERSIONS = 0.5, (0.2, 1.2), (-0.7, 0.5)
_FIELDS = ("kappa", "theta", "sigma", "lambda")


def spread_mean_reversions(n: int, rng: np.random.Generator, spread: float) -> Array:
    """Slow, middling and fast rates, as real curves show, each moved at random."""
    guess = np.geomspace(_SLOWEST, _FASTEST_PER_FACTOR * n, n) if n > 1 else np.array([_LONE])
    return guess * np.exp(spread * rng.standard_normal(n))


def new_mean_reversion(rng: np.random.Generator) -> float:
    """A rate for a factor added to a fitted model: anything from very slow to fast."""
    slowest, fastest = _ADDED_RATES
    return math.exp(rng.uniform(math.log(slowest), math.log(fastest)))


class Independent(BuiltIn):
    """Factor i has `kappa_i`, `theta_i`, `sigma_i` and `lambda_i`; the short rate is the factors' sum."""

    _glossary: ClassVar[Glossary] = {}

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.n = n
        parameters = (parameter for i in range(1, n + 1) for parameter in self._factor_parameters(i))
        self.parameters = explained(parameters, self._glossary, n)

    @property
    def n_factors(self) -> int:
        return self.n

    def _factor_parameters(self, i: int) -> list[Parameter]:
        raise NotImplementedError

    def _draw_factor(
        self, kappa: float, share: float, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> tuple[float, float, float, float]:
        """(kappa, theta, sigma, lambda) of a factor that makes up `share` of the short rate."""
        raise NotImplementedError

    def _columns(self, params: Params) -> list[Array]:
        return [np.array([params[f"{field}_{i + 1}"] for i in range(self.n)]) for field in _FIELDS]

    def _named(self, factors: Iterable[Iterable[float]]) -> dict[str, float]:
        return {
            f"{field}_{i + 1}": float(value)
            for i, factor in enumerate(factors)
            for field, value in zip(_FIELDS, factor, strict=True)
        }

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        return self.draw_at(spread_mean_reversions(self.n, rng, spread), summary, rng, spread)

    def draw_at(
        self, rates: Array, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        """A start with these mean reversions."""
        shares = np.exp(spread * rng.standard_normal(self.n))
        pairs = zip(rates, shares / shares.sum(), strict=True)
        return self.normalise(self._named([self._draw_factor(*pair, summary, rng, spread) for pair in pairs]))

    def redraw(
        self, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        """One factor is drawn anew."""
        factors = np.transpose(self._columns(params))
        factors[rng.integers(self.n)] = self._draw_factor(
            new_mean_reversion(rng), 1 / self.n, summary, rng, spread
        )
        return self.normalise(dict(params) | self._named(factors))

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        factors = np.transpose(self._columns(params))
        return self._named(factors[np.argsort(factors[:, 0], kind="stable")])

    def nested(self) -> list[Model]:
        return [type(self)(self.n - 1)] if self.n > 1 else []

    def embed(
        self, inner: Model, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        assert isinstance(inner, Independent)
        factors = np.transpose(inner._columns(params)).tolist()
        if inner.n < self.n:
            kappa = new_mean_reversion(rng)
            factors.append(self._draw_factor(kappa, _ADDED_SHARE, summary, rng, spread) if spread else _IDLE)
        return self.normalise(dict(params) | self._named(factors))


class Vasicek(Independent):
    """dx = kappa (theta - x) dt + sigma dW, with risk-neutral mean theta - sigma lambda / kappa.

    Only the sum of the thetas is identified, so all but `theta_1` are fixed at zero.
    """

    has_one_peak = True

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.name, self.title = f"vasicek{n}", f"Vasicek, {factors(n)}"
        self.description = "Independent Gaussian factors"

    def _factor_parameters(self, i: int) -> list[Parameter]:
        # The curve's shape pins down the risk-neutral drift, kappa theta - sigma lambda.
        def drift_q(p: Params) -> tuple[Number, Number]:
            return -p[f"sigma_{i}"], p[f"kappa_{i}"] * p[f"theta_{i}"]

        return [
            Parameter(f"kappa_{i}", lower=0, search=MEAN_REVERSION),
            Parameter(f"theta_{i}", fixed=None if i == 1 else 0.0, search=LEVEL),
            Parameter(f"sigma_{i}", lower=0, search=VOLATILITY),
            Parameter(f"lambda_{i}", search=replace(_GAUSSIAN_DRIFT, link=drift_q)),
        ]

    def build(self, params: Params) -> AffineModel:
        kappa, theta, sigma, price = self._columns(params)
        return AffineModel.from_prices_of_risk(
            delta=np.ones(self.n), kappa=kappa, theta=theta, sigma=sigma, lambda_=price
        )

    def _draw_factor(
        self, kappa: float, share: float, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> tuple[float, float, float, float]:
        sigma = summary.volatility * math.exp(_VOLATILITY_SPREAD * spread * rng.standard_normal())
        return kappa, share * summary.short, sigma, -share * summary.premium(kappa) / sigma

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        ordered = super().normalise(params)
        thetas = [f"theta_{i + 1}" for i in range(self.n)]
        return ordered | dict.fromkeys(thetas, 0.0) | {"theta_1": sum(ordered[name] for name in thetas)}


class CIR(Independent):
    """dx = kappa (theta - x) dt + sigma sqrt(x) dW, with risk-neutral mean reversion kappa + lambda."""

    _glossary: ClassVar[Glossary] = {"sigma_i": ("{0}: volatility scale", "")}

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.name, self.has_one_peak = f"cir{n}", n == 1
        self.title = f"Cox-Ingersoll-Ross, {factors(n)}"
        self.description = "Independent square-root factors"

    def _factor_parameters(self, i: int) -> list[Parameter]:
        def long_yield(p: Params) -> Number:
            """What a unit of kappa theta adds to it. The factors' shares in it are hard to tell apart."""
            kappa_q = p[f"kappa_{i}"] + p[f"lambda_{i}"]
            return 2 / (np.sqrt(kappa_q**2 + 2 * p[f"sigma_{i}"] ** 2 + _LONG**-2) + kappa_q)

        # Yields depend on kappa theta and kappa + lambda alone.
        drift = replace(DRIFT, link=lambda p: (p[f"kappa_{i}"], 0.0), weight=long_yield)
        kappa_q = replace(RISK_NEUTRAL_REVERSION, link=lambda p: (1.0, p[f"kappa_{i}"]))
        return [
            Parameter(f"kappa_{i}", lower=0, search=MEAN_REVERSION),
            Parameter(f"theta_{i}", lower=0, search=drift),
            Parameter(f"sigma_{i}", lower=0, search=VOLATILITY),
            Parameter(f"lambda_{i}", search=kappa_q),
        ]

    def build(self, params: Params) -> AffineModel:
        kappa, theta, sigma, price = self._columns(params)
        drift = kappa * theta
        return AffineModel(0.0, np.ones(self.n), drift, kappa, drift, kappa + price, sigma, 0.0, 1.0)

    def divisors(self) -> dict[str, str]:
        return {f"theta_{i + 1}": f"kappa_{i + 1}" for i in range(self.n)}

    def _draw_factor(
        self, kappa: float, share: float, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> tuple[float, float, float, float]:
        theta = share * max(summary.short, LOWEST_LEVEL)
        if spread > 1 and rng.random() < _HUMPED_SHARE:
            sigma = math.exp(rng.uniform(*np.log(_HUMPED_VOLATILITIES)))
            return _REVERSION_MARGIN, theta, sigma, rng.uniform(*_HUMPED_REVERSIONS) - _REVERSION_MARGIN
        sigma = (
            summary.volatility
            / math.sqrt(theta)
            * math.exp(_VOLATILITY_SPREAD * spread * rng.standard_normal())
        )
        price = -np.clip(share * summary.premium(kappa) / theta, -_LARGEST_PRICE, _LARGEST_PRICE + kappa / 2)
        return kappa + _REVERSION_MARGIN - price, theta, sigma, price - _REVERSION_MARGIN
