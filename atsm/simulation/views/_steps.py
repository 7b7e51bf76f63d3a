"""A path of the factors as a smooth function of unit normal shocks.

Each step has the model's exact conditional mean and covariance, so for Gaussian factors it is exact. A
square-root factor is a multiple of max(b + z, 0)^2, with b chosen for its variance: Andersen's (2008)
quadratic scheme, cut off at zero so that it never falls as its shock z rises.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import scipy

from atsm.models.affine import Transition
from atsm.numerics.arrays import Array, Mask

# From a factor that is all but surely zero to one that is all but normal.
_LEAST_B, _LARGEST_B, _TABLE_POINTS = -6.0, 1e6, 4000
# What earlier factors leave of a variance is rounding if it is under this share.
_ROUNDING = 1e-12
_TINY = 1e-150


def _mean_square(b: Array) -> Array:
    """E max(b + z, 0)^2."""
    return (1 + b * b) * scipy.special.ndtr(b) + b * np.exp(-b * b / 2) / math.sqrt(2 * math.pi)


@cache
def _table() -> tuple[Array, Array]:
    """Increasing logs of the deviation over the mean, and the b that gives each."""
    b = np.sinh(np.linspace(math.asinh(_LARGEST_B), math.asinh(_LEAST_B), _TABLE_POINTS))
    fourth = (b**4 + 6 * b**2 + 3) * scipy.special.ndtr(b) + (b**3 + 5 * b) * np.exp(-b * b / 2) / math.sqrt(
        2 * math.pi
    )
    return np.log(fourth / _mean_square(b) ** 2 - 1) / 2, b


def _not_negative(mean: Array, deviation: Array, z: Array) -> Array:
    mean = np.maximum(mean, _TINY)
    b = np.interp(np.log(np.maximum(deviation, _TINY) / mean), *_table())
    return mean * np.maximum(b + z, 0.0) ** 2 / _mean_square(b)


def triangle(cov: Array, square_root: Mask) -> Array:
    """R (n, n, ...) with R'R = `cov` (n, n, ...), even a singular one. Square-root factors come first."""
    rest, root = cov.copy(), np.zeros(cov.shape)
    for j in np.argsort(~square_root, kind="stable"):
        alive = rest[j, j] > _ROUNDING * np.abs(cov[j, j])
        root[j] = rest[j] * alive / np.sqrt(np.where(alive, rest[j, j], 1.0))
        rest -= root[j] * root[j][:, None]
    return root


def advance(states: Array, move: Transition, shocks: Array, square_root: Mask) -> Array:
    """`states` (paths, n) after this move."""
    if not square_root.any():
        return move.mean(states) + shocks @ triangle(move.cov, square_root)
    root = triangle(move.cov[..., None] + move.cov_slope.T @ states.T, square_root)
    later = move.constant[:, None] + move.slope @ states.T
    for j in np.argsort(~square_root, kind="stable"):
        if square_root[j]:
            drawn = _not_negative(later[j], root[j, j], shocks[:, j])
            later += root[j] * ((drawn - later[j]) / np.where(root[j, j] > 0, root[j, j], 1.0))
        else:
            later += root[j] * shocks[:, j]
    return np.where(square_root, np.maximum(later.T, 0.0), later.T)
