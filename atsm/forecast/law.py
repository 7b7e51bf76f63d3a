"""A forecast's law: Pearson's type III (a shifted gamma) with a given mean, deviation and skewness.

It is the normal law at zero skewness, so it is exact for Gaussian models.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from atsm.numerics.arrays import Array, Mask
from atsm.support.limits import check_level

# Below this skewness the two laws' quantiles differ by under 1e-4 deviations, and the gamma's lose digits.
_NORMAL = 1e-4


class Law(NamedTuple):
    """No quantile lies below `floor`, which is NaN where there is no lower bound."""

    mean: Array
    sd: Array
    skew: Array
    floor: Array | float = np.nan

    def _gamma(self) -> tuple[Mask, Array]:
        """Which entries are normal, and for the others the shape of the gamma law."""
        normal = np.abs(self.skew) < _NORMAL
        return normal, 4 / np.where(normal, 1.0, self.skew) ** 2

    def quantile(self, probability: float) -> Array:
        normal, shape = self._gamma()
        # The inverse is slow, but returns at once for a NaN.
        tail = np.where(normal, np.nan, np.where(self.skew > 0, probability, 1 - probability))
        gamma = scipy.special.gammaincinv(shape, tail)
        skewed = np.sign(self.skew) * (gamma - shape) / np.sqrt(shape)
        quantile = self.mean + self.sd * np.where(normal, scipy.special.ndtri(probability), skewed)
        return np.where(quantile < self.floor, self.floor, quantile)

    def interval(self, level: float) -> tuple[Array, Array]:
        check_level(level)
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def crps(self, actual: Array) -> Array:
        """The continuous ranked probability score, E|X - actual| - E|X - X'| / 2."""
        normal, shape = self._gamma()
        z = (actual - self.mean) / np.where(self.sd > 0, self.sd, 1.0)
        symmetric = z * scipy.special.erf(z / np.sqrt(2)) + (np.sqrt(2) * np.exp(-z * z / 2) - 1) / np.sqrt(
            np.pi
        )
        y = shape + np.sign(self.skew) * z * np.sqrt(shape)
        below, weighted = (scipy.special.gammainc(a, np.maximum(y, 0)) for a in (shape, shape + 1))
        distance = (y - shape) * (2 * below - 1) + 2 * shape * (below - weighted)
        skewed = (distance - scipy.special.poch(shape, 0.5) / np.sqrt(np.pi)) / np.sqrt(shape)
        spread = self.sd * np.where(normal, symmetric, skewed)
        return np.where(self.sd == 0, np.abs(actual - self.mean), spread)
