"""`afns`: the arbitrage-free Nelson-Siegel model of Christensen, Diebold and Rudebusch (2011)."""

from __future__ import annotations

import math

import numpy as np

from atsm.models.affine import AffineModel
from atsm.models.base import BuiltIn, Model, Parameter, Params, Search
from atsm.models.families._words import Glossary, explained, factors
from atsm.models.families.independent import LEVEL, MEAN_REVERSION
from atsm.models.summary import PanelSummary
from atsm.numerics.arrays import Array
from atsm.numerics.tracing import Number

# The curvature's hump lies at 1.8 / decay years: from centuries down to two weeks, and at first at 3 years.
_DECAY, _FIRST_DECAY = Search(1e-3, 50.0, knee=0.0), 0.6
# Logarithmic down to 10 bp a year. Entries off the diagonal have either sign, and are about 1%.
_VOLATILITY, _CROSS_VOLATILITY = Search(1e-8, 10.0, knee=1e-3), Search(unit=0.01)
# The level's start, its volatility as a share of yields'. Slope and curvature start faster and noisier.
_LEVEL_REVERSION, _LEVEL_VOLATILITY = 0.1, 0.6
_GLOSSARY: Glossary = {"decay": ("the hump is at 1.8 / decay years", "")}


class NelsonSiegel(BuiltIn):
    """Level, slope and curvature, with dx = kappa (theta - x) dt + sigma dW and Nelson-Siegel loadings.

    With independent factors both matrices are diagonal (`kappa_1`, `sigma_1`, ...). With correlated
    ones, kappa is full and sigma lower triangular (`kappa_12`, `sigma_21`, ...). With two factors
    there is no curvature, as in Krippner (2015).
    """

    def __init__(self, correlated: bool, n: int = 3) -> None:
        super().__init__(correlated, n)
        self.correlated, self.n, self._factors = correlated, n, range(1, n + 1)
        self.name = f"afns{'' if n == 3 else n}{'-correlated' * correlated}"
        kind = "correlated" if correlated else "independent"
        self.title = f"Arbitrage-free Nelson-Siegel, {factors(n, kind)}"
        self.description = f"Arbitrage-free Nelson-Siegel, {kind} factors"
        parameters = [Parameter("decay", lower=0, search=_DECAY)]
        for i in self._factors:
            if correlated:
                parameters += [Parameter(f"kappa_{i}{j}") for j in self._factors]
                parameters += [Parameter(f"sigma_{i}{j}", search=_CROSS_VOLATILITY) for j in range(1, i)]
            else:
                parameters.append(Parameter(f"kappa_{i}", lower=0, search=MEAN_REVERSION))
            parameters.append(Parameter(self._own("sigma", i), lower=0, search=_VOLATILITY))
            parameters.append(Parameter(f"theta_{i}", search=LEVEL))
        self.parameters = explained(parameters, _GLOSSARY, ("level", "slope", "curvature"))

    def _own(self, field: str, i: int) -> str:
        return f"{field}_{i}{i}" if self.correlated else f"{field}_{i}"

    def _matrix(self, field: str, params: Params) -> Array:
        def entry(i: int, j: int) -> Number:
            return params[self._own(field, i)] if i == j else params.get(f"{field}_{i}{j}", 0.0)

        return np.array([[entry(i, j) for j in self._factors] for i in self._factors])

    def build(self, params: Params) -> AffineModel:
        kappa, decay = self._matrix("kappa", params), params["decay"]
        drift = kappa @ np.array([params[f"theta_{i}"] for i in self._factors])
        kappa_q = [[0.0, 0.0, 0.0], [0.0, decay, -decay], [0.0, 0.0, decay]]
        n, sigma = self.n, self._matrix("sigma", params)
        return AffineModel(0.0, [1, 1, 0][:n], drift, kappa, 0.0, np.array(kappa_q)[:n, :n], sigma, 1.0, 0.0)

    def _from_independent(self, params: Params) -> dict[str, float]:
        if not self.correlated:
            return dict(params)
        renamed = {
            self._own(field, i): params[f"{field}_{i}"] for field in ("kappa", "sigma") for i in self._factors
        }
        return {p.name: {**params, **renamed}.get(p.name, 0.0) for p in self.parameters}

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        def near(value: float) -> float:
            return value * math.exp(spread * rng.standard_normal())

        params = {"decay": near(_FIRST_DECAY)}
        for i, theta in zip(self._factors, (summary.long, summary.short - summary.long, 0.0), strict=False):
            params |= {f"kappa_{i}": near(_LEVEL_REVERSION * i * i), f"theta_{i}": theta}
            params[f"sigma_{i}"] = near(_LEVEL_VOLATILITY * i * summary.volatility)
        return self._from_independent(params)

    def nested(self) -> list[Model]:
        return [NelsonSiegel(False, self.n)] if self.correlated else []

    def embed(
        self, inner: Model, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        return self._from_independent(params)
