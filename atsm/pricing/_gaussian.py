"""Options in Gaussian models, where bond prices at expiry are jointly lognormal.

With today's values v_i of the payments and unit normals z, the price is

    E max(sum_i v_i exp(-L_i z - |L_i|^2 / 2), 0).

Along the direction in which that sum moves most, the expectation has a closed form, which for one factor is
Jamshidian's (1989). The other directions only bend the exercise boundary, so a few nodes integrate them.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array
from atsm.pricing._claim import Claim, Value
from atsm.simulation.sampler import matrix_root

# Gauss-Hermite nodes for the other directions, the weightiest first. The two rules' gap is the stated error.
_NODES, _FEWER_NODES = (16, 6, 4, 3), (10, 4, 3)
# A direction that moves log prices by less than this is rounding.
_NO_DIRECTION = 1e-10
# The boundary is looked for on this grid of deviations, beyond which a normal law has 1e-19 of its mass.
_GRID = np.linspace(-9.0, 9.0, 19)
# A boundary that is off by e costs about e^2, so this many halvings of a grid's cell reach rounding.
_HALVINGS = 28


def _along(values: Array, slopes: Array) -> Array:
    """For each row v of `values`: E max(sum_i v_i exp(-slopes_i z - slopes_i^2 / 2), 0)."""

    def prices(z: Array) -> Array:
        return np.exp(-slopes * (z[:, None] + slopes / 2))

    grid = _GRID * (1 + np.abs(slopes).max() / _GRID[-1])
    exercised = values @ prices(grid).T > 0
    row, cell = np.nonzero(exercised[:, 1:] != exercised[:, :-1])
    low, high, rising, crossing = grid[cell], grid[cell + 1], exercised[row, cell + 1], values[row]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        past = ((crossing * prices(middle)).sum(axis=1) > 0) == rising
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    above = (crossing * ndtr(-low[:, None] - slopes)).sum(axis=1)
    return exercised[:, 0] * values.sum(axis=1) + np.bincount(
        row, np.where(rising, above, -above), len(values)
    )


def _averaged(values: Array, slopes: Array, others: Array, counts: tuple[int, ...]) -> float:
    """`_along`, averaged over the directions on which log prices load by the columns of `others`."""
    scales: Array = np.ones((1, len(values)))
    weights: Array = np.ones(1)
    for loadings, count in zip(others.T, counts, strict=False):
        nodes, shares = hermegauss(count)
        shares /= shares.sum()
        weights = np.outer(weights, shares).ravel()
        moved = np.exp(-np.outer(nodes, loadings))
        scales = (scales[:, None] * moved / (shares @ moved)).reshape(-1, len(values))
    return float(weights @ _along(values * scales, slopes))


def lognormal(values: Array, loadings: Array) -> Value:
    """The expectation above, for `values` (m,) and `loadings` L (m, n)."""
    gradient = values @ loadings
    direction = gradient / (np.linalg.norm(gradient) or 1.0)
    slopes = loadings @ direction
    rest = loadings - np.outer(slopes, direction)
    others = rest @ np.linalg.svd(np.abs(values)[:, None] * rest, full_matrices=False)[2].T
    others = others[:, np.abs(others).max(axis=0) > _NO_DIRECTION]
    price = _averaged(values, slopes, others, _NODES)
    if not others.size:
        return Value(price, 0.0, "closed form")
    return Value(price, abs(price - _averaged(values, slopes, others, _FEWER_NODES)), "quadrature")


def value(model: AffineModel, state: Array, claim: Claim) -> Value:
    root = matrix_root(model.risk_neutral().transition(claim.expiry).cov)
    today = claim.amounts * model.discount_factors(state, claim.times)
    return lognormal(today, claim.log_prices(model)[1] @ root.T)
