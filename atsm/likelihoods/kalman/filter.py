"""The Kalman filter of a `System` with a linear measurement, and its derivatives."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from atsm.likelihoods.base import Factors
from atsm.likelihoods.kalman import _collapse as collapse
from atsm.likelihoods.kalman import _collapse_full as collapse_full
from atsm.likelihoods.kalman._collapse_wide import WideCollapse, suits
from atsm.likelihoods.kalman._kernels import reverse_filter, run_filter, run_prediction, run_smoother
from atsm.likelihoods.system import System, SystemGradient
from atsm.numerics.arrays import Array, Indices, Mask


class Prediction(NamedTuple):
    """The factors' mean (T, n) and covariance (T, n, n) given earlier dates, and the shock's share of it."""

    mean: Array
    cov: Array
    shock_cov: Array


def gap_patterns(yields: Array) -> tuple[Mask, Indices]:
    """Which maturities each pattern of gaps has, (patterns, N), and the pattern of each date."""
    seen = ~np.isnan(yields)
    if seen.all():
        return seen[:1], np.zeros(len(seen), dtype=np.intp)
    _, first, pattern = np.unique(np.packbits(seen, axis=1), axis=0, return_index=True, return_inverse=True)
    return seen[first], pattern


class KalmanFilter:
    """Prepared for one table of `yields`. `floored` marks the factors that it raises to zero if negative."""

    def __init__(self, yields: Array, step_index: Indices, floored: Mask, *, diagonal: bool) -> None:
        self.yields, self.step_index = yields, step_index
        present, pattern = gap_patterns(yields)
        order = np.argsort(pattern, kind="stable")
        self._edges = np.append(0, np.cumsum(np.bincount(pattern)))
        self._data = (np.ascontiguousarray(yields[order].T), present, self._edges)
        self.calendar = np.column_stack([pattern, self.step_index, np.argsort(order)])
        self._shape = (0,) * len(floored)
        self._floor = np.where(floored, 0.0, -1e300)
        self._plain: Any = collapse if diagonal else collapse_full
        self._collapser = WideCollapse(*self._data) if diagonal and suits(present) else self._plain

    def by_pattern(self, system: System) -> Any:
        """The results of `_collapse.py` or `_collapse_full.py`, whatever the panel's width."""
        return self._plain.collapse(*self._data, system.measurement.matrix, system.noise)

    def run(self, system: System) -> tuple[Any, Any]:
        """The results of `collapse` and of `run_filter`."""
        collapsed = self._collapser.collapse(*self._data, system.measurement.matrix, system.noise)
        y, design = collapsed[1:3]
        return collapsed, run_filter(
            self._shape, self.calendar, y, design, system.mean, system.cov, self._floor
        )

    def contributions(self, system: System) -> Array:
        collapsed, filtered = self.run(system)
        return collapsed[0][self.calendar[:, 2]] + filtered[0]

    def evaluate(self, system: System) -> float:
        collapsed, filtered = self.run(system)
        return collapse.total(collapsed[0], filtered[0])

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        (contrast_terms, _, design, *parts), (terms, *path) = self.run(system)
        y_bar, design_bar, mean_bar, cov_bar, smooth = reverse_filter(
            self._shape, self.calendar, design, system.mean, system.cov, self._floor, *path
        )
        pricing_bar, noise_bar = self._collapser.expand(
            self._edges, system.noise, design, *parts, y_bar, design_bar, smooth
        )
        return collapse.total(contrast_terms, terms), SystemGradient(
            pricing_bar, mean_bar, cov_bar, noise_bar
        )

    def factors(self, system: System) -> Factors:
        collapsed, (_, means, gains, slot) = self.run(system)
        smoothed, cov = run_smoother(
            self._shape, self.calendar, collapsed[2], system.mean, means, gains, slot
        )
        return Factors(
            np.maximum(means[:, 0], self._floor), gains[slot, 2], np.maximum(smoothed, self._floor), cov
        )

    def predict(self, system: System) -> Prediction:
        _, (_, *path) = self.run(system)
        return Prediction(
            *run_prediction(self._shape, self.calendar, system.mean, system.cov, self._floor, *path)
        )
