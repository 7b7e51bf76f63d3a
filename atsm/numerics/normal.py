"""Moments of normal variables that are cut off at zero. X+ stands for max(X, 0)."""

import math

import numpy as np
import scipy

from atsm.numerics.arrays import Array

# Stands for a deviation of zero, so that no ratio is undefined. It is 1e-8 basis points.
LEAST_DEVIATION = 1e-12


def deviation(variance: Array) -> Array:
    return np.sqrt(np.maximum(variance, LEAST_DEVIATION**2))


def _density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def positive_part(mean: Array, variance: Array) -> Array:
    """E[X+]."""
    sd = deviation(variance)
    return mean * scipy.special.ndtr(mean / sd) + sd * _density(mean / sd)


def share_above_zero(mean: Array, variance: Array) -> Array:
    """P(X > 0), which is also the derivative of E[X+] by the mean."""
    return scipy.special.ndtr(mean / deviation(variance))


def covariance_of_positive_parts(a: Array, b: Array, p: Array) -> Array:
    """Cov(X+, Y+) for unit normals with means a and b and correlation p (Rosenbaum 1961)."""
    # Owen's (1956) form of the joint distribution divides by the means, and is continuous through zero.
    a, b = (np.where(x == 0, 1e-100, x) for x in (a, b))
    p = np.clip(p, -1 + 1e-15, 1 - 1e-15)
    q = np.sqrt(1 - p * p)
    a_given_b, b_given_a = (a - p * b) / q, (b - p * a) / q
    both = (
        0.5 * (scipy.special.ndtr(a) + scipy.special.ndtr(b) - (a * b < 0))
        - scipy.special.owens_t(a, b_given_a / a)
        - scipy.special.owens_t(b, a_given_b / b)
    )
    product = (
        (a * b + p) * both
        + a * _density(b) * scipy.special.ndtr(a_given_b)
        + b * _density(a) * scipy.special.ndtr(b_given_a)
    )
    product += q * _density(b) * _density(a_given_b)
    return product - positive_part(a, np.ones(1)) * positive_part(b, np.ones(1))
