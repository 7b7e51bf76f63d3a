"""Measurement errors: how far observed yields lie from the model's, independently over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atsm.data.series import maturity_label
from atsm.data.surveys import Surveys
from atsm.exceptions import unknown
from atsm.models.base import Parameter, Params, Search
from atsm.numerics.arrays import Array
from atsm.numerics.tracing import Number

# The search stops here, at 0.0001 basis points, and reports the estimate as on its boundary.
SMALLEST_ERROR = 1e-8
# Logarithmic down to a basis point, below which an error can reach the boundary in a few steps.
_VARIANCE = Search(SMALLEST_ERROR**2, 1.0, knee=1e-8, squared=True)
_USUAL_ERROR = 2e-3
# A start's one small error, as a share of the others: enough to tie a factor to that yield.
_ALMOST_EXACT = 0.02


def _deviation(name: str, of: str) -> Parameter:
    return Parameter(name, lower=0, search=_VARIANCE, meaning=f"size of {of}", unit="bp")


class ErrorModel:
    """The errors of the yields at `maturities`. `nested` names the next smaller error models."""

    name = ""
    nested: tuple[str, ...] = ()
    fewest_maturities = 0
    diagonal = True

    def __init__(self, maturities: Array) -> None:
        self.maturities = maturities
        self.labels = [maturity_label(tau) for tau in maturities]

    @property
    def parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def noise(self, params: Params) -> Array | list[Number]:
        """The variances if `diagonal`, else the covariance matrix."""
        raise NotImplementedError

    def matching(self, deviations: Array) -> dict[str, float]:
        """The parameters that come closest to independent errors of these sizes."""
        raise NotImplementedError

    def alternatives(self, params: Params) -> list[dict[str, float]]:
        """Starts that may lead from this optimum to a better one."""
        return []

    def covariance(self, params: Params) -> Array:
        noise = np.asarray(self.noise(params), dtype=float)
        return np.diag(noise) if self.diagonal else noise


class Common(ErrorModel):
    """One standard deviation `h` for all maturities."""

    name = "common"

    @property
    def parameters(self) -> list[Parameter]:
        return [_deviation("h", "pricing errors")] if self.labels else []

    def noise(self, params: Params) -> Array | list[Number]:
        return [params["h"] * params["h"] for _ in self.labels]

    def matching(self, deviations: Array) -> dict[str, float]:
        return {"h": math.sqrt(np.mean(deviations**2))} if self.labels else {}


class LogQuadratic(ErrorModel):
    """log variance = a0 + a1 tau + a2 tau^2, with tau in years (Brandt and He 2002)."""

    name = "log-quadratic"
    nested = ("common",)
    fewest_maturities = 3

    @property
    def parameters(self) -> list[Parameter]:
        units = self.maturities[-1] ** -np.arange(3.0)
        terms = ("constant", "slope on maturity", "slope on its square")
        return [
            Parameter(f"a{k}", search=Search(unit=3 * unit), meaning=f"errors' log variance: {terms[k]}")
            for k, unit in enumerate(units)
        ]

    def noise(self, params: Params) -> Array | list[Number]:
        return [
            np.exp(params["a0"] + params["a1"] * tau + params["a2"] * tau**2)
            for tau in self.maturities.tolist()
        ]

    def matching(self, deviations: Array) -> dict[str, float]:
        a = np.polynomial.polynomial.polyfit(self.maturities, 2 * np.log(deviations), 2)
        return {f"a{k}": value for k, value in enumerate(a)}

    def alternatives(self, params: Params) -> list[dict[str, float]]:
        """The most precise yields at the short end, in the middle or at the long end."""
        level, position = np.sqrt(np.mean(self.noise(params))), self.maturities / self.maturities[-1]
        return [self.matching(level * np.exp(3 * (position - best) ** 2 - 1)) for best in (0.0, 0.5, 1.0)]


class PerMaturity(ErrorModel):
    """A standard deviation for each maturity: `h_3m`, `h_5y`, ..."""

    name = "per-maturity"
    nested = ("common", "log-quadratic")

    @property
    def parameters(self) -> list[Parameter]:
        return [_deviation(f"h_{label}", f"pricing errors at {label}") for label in self.labels]

    def noise(self, params: Params) -> Array | list[Number]:
        return [params[f"h_{label}"] * params[f"h_{label}"] for label in self.labels]

    def matching(self, deviations: Array) -> dict[str, float]:
        return {f"h_{label}": h for label, h in zip(self.labels, deviations, strict=True)}

    def alternatives(self, params: Params) -> list[dict[str, float]]:
        """Each maturity in turn as the one that is priced almost exactly: each has its own optimum."""
        deviations = np.sqrt(self.noise(params))
        raised = np.maximum(deviations, np.median(deviations))
        return [
            self.matching(np.where(exact, _ALMOST_EXACT * raised.min(), raised))
            for exact in np.eye(len(raised))
        ]


class Full(ErrorModel):
    """Any covariance L L'. L is lower triangular, with diagonal `h_3m`, ... and below it `h_5y_3m`, ..."""

    name = "full"
    nested = ("per-maturity",)
    diagonal = False

    def _names(self) -> Sequence[tuple[int, int, str]]:
        rows = list(enumerate(self.labels))
        return [(i, j, f"h_{a}" if i == j else f"h_{a}_{b}") for i, a in rows for j, b in rows[: i + 1]]

    @property
    def parameters(self) -> list[Parameter]:
        diagonal, below = Search(SMALLEST_ERROR, 1.0, unit=_USUAL_ERROR), Search(unit=_USUAL_ERROR)
        return [
            Parameter(name, lower=0, search=diagonal, meaning=f"own error at {self.labels[i]}", unit="bp")
            if i == j
            else Parameter(name, search=below, meaning=f"error shared with {self.labels[j]}", unit="bp")
            for i, j, name in self._names()
        ]

    def noise(self, params: Params) -> Array | list[Number]:
        rows: list[list[Number]] = [[0.0] * len(self.labels) for _ in self.labels]
        for i, j, name in self._names():
            rows[i][j] = params[name]
        root: Array = np.array(rows).reshape(len(rows), len(rows))
        return root @ root.T

    def matching(self, deviations: Array) -> dict[str, float]:
        return {name: deviations[i] if i == j else 0.0 for i, j, name in self._names()}


def survey_errors(surveys: Surveys | None) -> tuple[Parameter, ...]:
    """The size of each survey series' independent error. It is held at the stated one unless it is freed."""
    pairs = zip(surveys.labels, surveys.errors, strict=True) if surveys else ()
    return tuple(
        replace(_deviation(f"survey_{label}", "this survey's errors"), typical=size, fixed=size)
        for label, size in pairs
    )


ERROR_MODELS = {kind.name: kind for kind in (Common, PerMaturity, LogQuadratic, Full)}


def get_errors(name: str) -> type[ErrorModel]:
    if name not in ERROR_MODELS:
        raise unknown("error model", name, ERROR_MODELS)
    return ERROR_MODELS[name]
