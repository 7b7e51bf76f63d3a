"""Options in models with square-root factors.

A claim is exercised on one side of a boundary among the factors. That is a plane for a zero-coupon bond, and
a point for one factor, so those prices are exact. Otherwise its tangent plane stands in for it (Singleton
and Umantsev 2002), which can only lower the price.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chndtr, logsumexp, ndtr, softmax

from atsm.models.affine import AffineModel, coefficients
from atsm.numerics.arrays import Array
from atsm.pricing._claim import Claim, Value
from atsm.pricing._fourier import where_positive
from atsm.pricing._gaussian import lognormal
from atsm.pricing._transform import Complex, Transform
from atsm.simulation.sampler import matrix_root

# The boundary is so nearly flat that each step gains several digits.
_NEWTON_STEPS = 8
# A payoff whose logarithm varies by less than this is certain.
_CERTAIN = 1e-9
# SciPy's noncentral chi-square is slow and inexact beyond this mean, where the transform is quick.
_LARGEST_MEAN = 1e5
# Stands for no degrees of freedom, which SciPy refuses.
_NO_FREEDOM = 1e-14


def _tangent(worth: Array, B: Array, cov: Array) -> tuple[float, Array]:
    """(level, normal): sum_i worth_i exp(-B_i d) is positive about where level + normal' d is.

    The plane touches the boundary at its likeliest point, for deviations d of covariance `cov`.
    """
    point, sides = np.zeros(len(cov)), (worth > 0, worth < 0)
    for _ in range(_NEWTON_STEPS):
        gains, losses = (np.log(np.abs(worth[side])) - B[side] @ point for side in sides)
        normal = softmax(losses) @ B[sides[1]] - softmax(gains) @ B[sides[0]]
        level = logsumexp(gains) - logsumexp(losses) - normal @ point
        point = -level * cov @ normal / max(normal @ cov @ normal, _CERTAIN**2)
    return float(level), normal


def _chi_square(model: AffineModel, x: float, claim: Claim, B: Array, edge: float) -> Array | None:
    """The chance that one factor ends below `edge`, under each payment's forward measure.

    This is Cox, Ingersoll and Ross's (1985) law, written with the bond's loading at expiry and its slope.
    """
    (delta,), (drift,), ((kappa,),) = model.delta, model.drift_q, model.kappa_q
    variance, loading = coefficients(model).diffusion[1, 0, 0], model.loadings(claim.expiry)[1].item()
    span = claim.expiry * loading / delta
    scale, decay = variance * span / 2, 1 - kappa * span - variance * delta * span**2 / 2
    if not 2 * (drift * span + decay * x) < _LARGEST_MEAN * scale:
        return None
    tilt, freedom = 1 + scale * B, max(4 * drift / variance, _NO_FREEDOM)
    return chndtr(2 * max(edge, 0.0) * tilt / scale, freedom, 2 * max(decay, 0.0) * x / (scale * tilt))


def _cost_of_a_plane(worth: Array, loadings: Array, level: float, normal: Array) -> float:
    """What exercising on the plane would lose if the factors were normal, here in units of their shocks."""
    values = worth * np.exp((loadings**2).sum(axis=1) / 2)
    on_plane = values @ ndtr((level - loadings @ normal) / np.linalg.norm(normal))
    return abs(lognormal(values, loadings).price - on_plane)


def value(model: AffineModel, state: Array, claim: Claim) -> Value:
    """`model` is in its standard form."""
    today = claim.amounts * model.discount_factors(state, claim.times)
    certain = Value(max(today.sum(), 0.0), 0.0, "closed form")
    if today.min() >= 0 or today.max() <= 0:
        return certain
    move, (A, B) = model.risk_neutral().transition(claim.expiry), claim.log_prices(model)
    mean, cov = move.mean(state), move.variance(state)
    worth = claim.amounts * np.exp(-A - B @ mean)
    level, normal = _tangent(worth, B, cov)
    if (deviation := math.sqrt(abs(normal @ cov @ normal))) < _CERTAIN:
        return certain
    offset = level - normal @ mean
    if model.n_factors == 1:
        below = _chi_square(model, state[0], claim, B[:, 0], -offset / normal[0])
        if below is not None:
            return Value(float(today @ (below if normal[0] < 0 else 1 - below)), 0.0, "closed form")
    transform = Transform(model)

    def logs(u: Array) -> Complex:
        waves: Complex = u[:, None].astype(complex) * 1j
        return transform.log(-waves[..., None] * normal + B, state, claim.expiry) - A + waves * offset

    price, error = where_positive(logs, claim.amounts, deviation)
    if model.n_factors == 1 or np.count_nonzero(today) == 2:
        return Value(price, error, "transform")
    root, discount = matrix_root(cov), model.discount_factors(state, claim.expiry).item()
    error += discount * _cost_of_a_plane(worth, B @ root.T, level, root @ normal)
    return Value(price, error, "transform, linear boundary")
