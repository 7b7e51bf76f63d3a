"""`vasicekN-correlated`: Vasicek factors with correlated shocks (Bolder 2001)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from atsm.exceptions import ModelError
from atsm.models.affine import AffineModel
from atsm.models.base import Model, Parameter, Params, Search
from atsm.models.families._words import Glossary, explained, factors
from atsm.models.families.independent import Vasicek
from atsm.models.summary import PanelSummary
from atsm.numerics.tracing import Number, numbers

# Short of 1, where the Cholesky factor has no derivative.
_CORRELATION = Search(-0.99999, 0.99999)
# A start's correlations sum to at most this in each row, which keeps their matrix positive definite.
_WIDEST_START = 0.9
_GLOSSARY: Glossary = {"rho_ij": ("{0}: correlation with {1}", "")}


def _rho(i: int, j: int) -> str:
    return f"rho_{min(i, j) + 1}{max(i, j) + 1}"


def _root_row(params: Params, j: int, count: int) -> list[Number]:
    """The first `count` entries, left of the diagonal, in row j of the correlations' Cholesky factor."""
    row: list[Number] = []
    for i in range(count):
        above = _root_row(params, i, i)
        row.append((params[_rho(i, j)] - _dot(above, row)) / _remainder(above))
    return row


def _dot(left: list[Number], right: list[Number]) -> Number:
    return sum(a * b for a, b in zip(left, right, strict=True))


def _remainder(row: list[Number]) -> Number:
    rest = 1.0 - _dot(row, row)
    if numbers(rest) < 0:
        raise ModelError("The model is not admissible: the rho values do not form a correlation matrix.")
    return np.sqrt(rest)


def _partial_correlation(i: int, j: int, params: Params) -> tuple[Number, Number]:
    """Number partial correlations between -1 and 1 give a positive definite matrix."""
    above, row = _root_row(params, i, i), _root_row(params, j, i)
    scale = 1.0 / (_remainder(above) * _remainder(row))
    return scale, -scale * _dot(above, row)


class CorrelatedVasicek(Vasicek):
    """`vasicekN` with the correlation `rho_ij` between the shocks to factors i and j."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.name, self.title = f"vasicek{n}-correlated", f"Vasicek, {factors(n, 'correlated')}"
        self.description = "Gaussian factors with correlated shocks"
        self._pairs = list(combinations(range(n), 2))
        correlations = [
            Parameter(
                _rho(i, j), -1, 1, search=replace(_CORRELATION, link=partial(_partial_correlation, i, j))
            )
            for i, j in self._pairs
        ]
        self.parameters = [*self.parameters, *explained(correlations, _GLOSSARY, n)]

    def build(self, params: Params) -> AffineModel:
        independent = super().build(params)
        rows = [_root_row(params, j, j) for j in range(self.n)]
        root = np.array([[*row, _remainder(row)] + [0.0] * (self.n - 1 - len(row)) for row in rows])
        return replace(independent, sigma=independent.sigma @ root)

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        order = np.argsort(self._columns(params)[0], kind="stable")
        correlations = {_rho(i, j): params.get(_rho(order[i], order[j]), 0.0) for i, j in self._pairs}
        return super().normalise(params) | correlations

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        limit = min(spread, _WIDEST_START) / max(self.n - 1, 1)
        return super().draw(summary, rng, spread) | {
            _rho(*pair): rng.uniform(-limit, limit) for pair in self._pairs
        }

    def nested(self) -> list[Model]:
        return [Vasicek(self.n), *([CorrelatedVasicek(self.n - 1)] if self.n > 2 else [])]
