"""A closed-form transition density for any affine model, from its exact conditional moments.

Each square-root factor is non-central chi-square, and the other factors are normal given those.
Whatever a square-root factor drives, another one's drift or a Gaussian factor's variance, responds
to the average of its values at both ends of the step, as in the trapezoidal rule. That gives the
correlations and the skewness to first order. The density is positive, lives on the model's domain,
and is exact for independent square-root factors, with or without Gaussian ones beside them.
"""

from __future__ import annotations

import numpy as np

from atsm.likelihoods.sml._transition import TABULATED, Law, tabulate
from atsm.likelihoods.system import System
from atsm.numerics.arrays import Array, Indices

# A factor with no inflow or no volatility has no density. These stand in: far below what yields can show.
_LEAST_INFLOW, _LARGEST_SHAPE = 1e-30, 1e14


def transition_law(system: System, order: Indices, m: int, step: Indices) -> tuple[Law, Array]:
    """The law of the factors in `order`, m square-root ones first, and each step's log Jacobian."""
    mean, cov, decay, scale, jacobians = map(
        np.ascontiguousarray, coefficients(system.mean, system.cov, order, m)
    )
    shapes = mean[:, 0, :m] / scale
    fixed = (np.ptp(shapes, axis=0) < 1e-9 * shapes[0]) & ~mean[:, 1:, :m].any(axis=(0, 1))
    cubics = tabulate(np.where(fixed & (shapes[0] == np.clip(shapes[0], *TABULATED)), shapes[0], np.nan))
    return Law(step, mean, cov, decay, scale, cubics), jacobians


def coefficients(mean: Array, cov: Array, order: Indices, m: int) -> tuple[Array, Array, Array, Array, Array]:
    """A `Law`'s `mean`, `cov`, `decay` and `scale`, and the log Jacobians, from a system's moments.

    Any axes before the steps' are those of several systems.
    """
    n, rows, own = len(order), np.append(0, 1 + order), np.arange(m)
    mean, cov = mean[..., rows[:, None], order], cov[..., rows[:, None, None], order[:, None], order]
    typical = np.ones((*mean.shape[:-3], 1, 1 + n))
    typical[..., 1:] = np.maximum(mean[..., -1:, 0, :], _LEAST_INFLOW) * (np.arange(n) < m)
    variance = np.einsum("...k,...kij->...ij", typical, cov)

    # The residuals are (x - E x) @ (I - response).
    response, slopes = np.zeros(variance.shape), mean[..., 1 : 1 + m, :m]
    persistence = slopes[..., own, own]
    response[..., :m, :m] = slopes / (persistence[..., None, :] + persistence[..., None] + 1e-300)
    response[..., own, own] = 0.0
    if m < n:
        block = variance[..., :m, :m] + 1e-300 * np.eye(m)
        response[..., :m, m:] = np.linalg.solve(block, variance[..., :m, m:])
    residual = np.eye(n) - response
    combined = np.concatenate([mean @ residual, response], axis=-2)
    combined[..., :m] = np.maximum(combined[..., :m], 0.0)
    combined[..., 0, :m] = np.maximum(combined[..., 0, :m], _LEAST_INFLOW)
    combined[..., 1 + m : 1 + n, :m] = 0.0
    decay = combined[..., 1 + own, own]
    combined[..., 1 + own, own] = 0.0

    # A square-root step's variance is its scale times (inflow + 2 centre).
    ends = np.concatenate([typical, typical[..., 1:]], axis=-1)
    level = np.einsum("...k,...kj->...j", ends, combined[..., :m]) + 2 * decay * typical[..., 1 : 1 + m]
    spread = (residual[..., :m] * (variance @ residual[..., :m])).sum(axis=-2)
    scale = np.maximum(spread / level, level / _LARGEST_SHAPE)
    gaussian = residual[..., None, :, m:]
    gaussian = _gaussian_cov(mean, gaussian.mT @ cov @ gaussian, m)
    return combined, gaussian, decay, scale, np.linalg.slogdet(residual)[1]


def _gaussian_cov(mean: Array, cov: Array, m: int) -> Array:
    """Add half of each square-root factor's surprise to the level that sets the variance."""
    n, slopes = mean.shape[-1], cov[..., 1:, :, :]
    result = np.concatenate([cov, 0.5 * slopes], axis=-3)
    if m < n:
        result[..., : 1 + n, :, :] -= 0.5 * np.einsum("...kj,...jab->...kab", mean, slopes)
        # Where a term should be zero, the trapezoidal rule's error can leave it slightly negative.
        values, vectors = np.linalg.eigh(result)
        result -= (vectors * np.minimum(values, 0.0)[..., None, :]) @ vectors.mT
    return result
