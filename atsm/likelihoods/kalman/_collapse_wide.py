"""`_collapse.py` for many maturities with many patterns of gaps: all patterns at once, by matrix products.

With weights w = 1 / h^2, write the loadings as Z = Q R, where Q' diag(w) Q = I. A date's `y` is its yields'
weighted regression on Q, which has loadings R and the error variance
(Q' diag(w) Q)^-1, summed over the yields that are present. Where that would lose digits, `_collapse.py` does
the work.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from atsm.likelihoods.kalman import _collapse as anchored
from atsm.numerics.arrays import Array, Indices, Mask
from atsm.numerics.lanes import LOG_2PI

# The kernel spends about 250 ns on each yield of each pattern, and the calls here cost as much as this many.
_BREAK_EVEN = 2000
_FEWEST_MATURITIES = 25
# Rounding grows with the ratio of the variances, and with the inverse of a pattern's determinant.
_WIDEST_RATIO, _LEAST_DETERMINANT = 1e4, 1e-8


def suits(observed: Mask) -> bool:
    return observed.shape[1] >= _FEWEST_MATURITIES and observed.sum() > _BREAK_EVEN


class _Regressions(NamedTuple):
    """`weighted` is diag(w) Q. `squares` are the residuals', summed over the dates."""

    weighted: Array
    residuals: Array
    squares: Array


def _outer(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


class WideCollapse:
    """Prepared for one panel, with the functions and arrays of `_collapse.py`."""

    def __init__(self, yields: Array, observed: Mask, edges: Indices) -> None:
        self._counts = np.diff(edges)
        self._pattern = np.repeat(np.arange(len(observed)), self._counts)
        self._filled, self._seen = np.nan_to_num(yields), ~np.isnan(yields)
        self._observed, self._empty = observed.astype(float), observed.sum(axis=1) == 0

    def collapse(
        self, yields: Array, observed: Mask, edges: Indices, pricing: Array, variances: Array
    ) -> Any:
        n, present, pattern = pricing.shape[1] - 1, self._observed, self._pattern
        if not variances.max() < _WIDEST_RATIO * variances.min():
            return anchored.collapse(yields, observed, edges, pricing, variances)
        sizes = np.sqrt(variances)[:, None]
        unit, R = np.linalg.qr(pricing[:, 1:] / sizes)
        precision = (present @ _outer(unit)).reshape(-1, n, n)
        # A date with no yield becomes an observation of zero with no loading and unit variance.
        precision[self._empty] = np.eye(n)
        # No eigenvalue exceeds one, so none is below the determinant.
        if not (determinants := np.linalg.det(precision)).min() > _LEAST_DETERMINANT:
            return anchored.collapse(yields, observed, edges, pricing, variances)
        H, weighted = np.linalg.inv(precision), unit / sizes
        pull = self._filled.T @ weighted - (present @ (pricing[:, :1] * weighted))[pattern]
        y = np.einsum("tij,tj->it", H[pattern], pull, order="C")
        residuals = np.column_stack([pricing[:, 0], unit * sizes]) @ np.vstack([np.ones(len(pattern)), y])
        np.subtract(self._filled, residuals, out=residuals)
        residuals *= self._seen
        squares = residuals**2
        constants = present @ (LOG_2PI + np.log(variances)) + np.log(determinants)
        terms = -0.5 * (constants[pattern] + (1 / variances) @ squares)
        design = np.stack([R * ~self._empty[:, None, None], H], axis=1)
        return terms, y, design, _Regressions(weighted, residuals, squares.sum(axis=1))

    def expand(self, edges: Indices, variances: Array, design: Array, *rest: Any) -> tuple[Array, Array]:
        """As there, with W[i] = H `weighted`[i] in each pattern that has yield i, and e = w residual."""
        if not isinstance(rest[0], _Regressions):
            return anchored.expand(edges, variances, design, *rest)
        (weighted, residuals, squares), y_bar, design_bar, smooth = rest
        H, (size, n), w = design[:, 1], weighted.shape, 1 / variances

        def by_yield(by_pattern: Array) -> Array:
            """Summed over the patterns that have it."""
            return (self._observed.T @ by_pattern.reshape(len(H), -1)).reshape(size, *by_pattern.shape[1:])

        pulled = np.einsum("tij,jt->ti", H[self._pattern], y_bar)
        sums = w[:, None] * (residuals @ np.column_stack([np.ones(len(pulled)), smooth.T, pulled]))
        pricing_bar = sums[:, : 1 + n].copy()
        pricing_bar[:, 0] -= (weighted * by_yield(np.add.reduceat(pulled, edges[:-1]))).sum(axis=1)
        pricing_bar[:, 1:] += np.einsum("ik,ikj->ij", weighted, by_yield(H @ design_bar[:, 0]))
        spread = by_yield(0.5 * self._counts[:, None, None] * H + H @ design_bar[:, 1] @ H)
        variances_bar = 0.5 * w * (w * squares - by_yield(self._counts))
        variances_bar += (weighted * (np.einsum("ijk,ik->ij", spread, weighted) - sums[:, 1 + n :])).sum(
            axis=1
        )
        return pricing_bar, variances_bar
