"""`acm`: the Gaussian model of Adrian, Crump and Moench (2013), whose factors are principal components."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from atsm.models.base import BuiltIn, Parameter, Params
from atsm.models.families._words import MONTHLY, Glossary, explained, factors
from atsm.models.monthly import MonthlyModel
from atsm.numerics.arrays import Array

_USUAL_FACTORS = 5
_GLOSSARY: Glossary = MONTHLY | {
    "phi_ij": ("{0}: weight of lagged {1}", ""),
    "lambda0_i": ("{0}: mean price of risk", ""),
    "lambda1_ij": ("{0}: price of risk, per {1}", ""),
    "delta_i": ("{0}: weight in short rate", "bp"),
    "return_error": ("error in bonds' monthly returns", "bp"),
}


class Parts(NamedTuple):
    """A month on, x' = mu + phi x + sigma e. Under the risk-neutral measure, mu and phi are lower by
    `lambda0` and `lambda1`. The one-month yield is delta[0] + delta[1:] x, a year.
    """

    mu: Array
    phi: Array
    sigma: Array
    lambda0: Array
    lambda1: Array
    delta: Array
    return_error: Array


class Acm(BuiltIn):
    """`acm3` has three factors, and so on."""

    description = "Principal components, estimated by regressions (Adrian, Crump and Moench)"
    estimator = "regression"

    def __init__(self, n: int = _USUAL_FACTORS) -> None:
        super().__init__(n)
        self.n, self.name = n, "acm" if n == _USUAL_FACTORS else f"acm{n}"
        self.title = f"Adrian-Crump-Moench, {factors(n)}"
        each = range(1, n + 1)

        def matrix(name: str, *, lower: bool = False) -> Array:
            return np.array([["" if lower and j > i else f"{name}_{i}{j}" for j in each] for i in each])

        mu, prices = (np.array([f"{name}_{i}" for i in each]) for name in ("mu", "lambda0"))
        delta = np.array([f"delta_{i}" for i in range(n + 1)])
        self._names = Parts(
            mu,
            matrix("phi"),
            matrix("sigma", lower=True),
            prices,
            matrix("lambda1"),
            delta,
            np.array(["return_error"]),
        )
        parameters = (Parameter(str(name)) for part in self._names for name in part.flat if name)
        self.parameters = explained(parameters, _GLOSSARY, n)

    def named(self, parts: Parts) -> dict[str, float]:
        pairs = (
            zip(names.flat, values.flat, strict=True)
            for names, values in zip(self._names, parts, strict=True)
        )
        return {str(name): float(value) for pair in pairs for name, value in pair if name}

    def parts(self, params: Params) -> Parts:
        return Parts(
            *(
                np.reshape([params[str(k)] if k else 0.0 for k in part.flat], part.shape)
                for part in self._names
            )
        )

    def build(self, params: Params) -> MonthlyModel:
        mu, phi, sigma, lambda0, lambda1, delta, error = self.parts(params)
        kappa, ones = 12 * (np.eye(self.n) - phi), np.ones(self.n)
        return MonthlyModel(
            delta[0], delta[1:], 12 * mu, kappa, 12 * (mu - lambda0), kappa + 12 * lambda1, 12**0.5 * sigma,
            ones, 0 * ones, error[0] ** 2,
        )  # fmt: skip
