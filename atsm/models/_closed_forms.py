"""Yield loadings of independent Vasicek and square-root factors.

A factor with risk-neutral drift m - k x and variance a + b x (a or b is zero), and weight delta in
the short rate, adds (A + B x) / tau to a yield, where

    B' = delta - k B - b B^2 / 2,    A' = m B - a B^2 / 2.

The forms below have no cancellation as k, a or b goes to zero, and hold for negative k. They accept
complex numbers, which gives their derivatives exactly by a complex step. `positions` has, for each
factor, where (delta, m, -k, a, b) stand in `values`; values[0] is the short rate's constant.
"""

import math
from typing import Any

import numpy as np

from atsm.numerics.allocation import zeros
from atsm.numerics.jit import kernel

_STEP = 1e-40
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(20)])
_INVERSES = 1 / np.arange(2.0, 14.0)


@kernel
def _remainder(x: Any) -> Any:
    """(exp(-x) - 1 + x - x^2 / 2) / -x^3, by its series, for |x| up to 1/2."""
    total = 0.0 * x
    for k in range(15, 2, -1):
        total = _INVERSE_FACTORIALS[k] - x * total
    return total


@kernel
def decay(x: Any) -> Any:
    """(1 - exp(-x)) / x and (exp(-x) - 1 + x) / x^2."""
    if abs(x.real) < 0.25:
        second = 0.5 - x * _remainder(x)
        return 1.0 - x * second, second
    inverse = 1.0 / x
    first = (1.0 - np.exp(-x)) * inverse
    return first, (1.0 - first) * inverse


@kernel
def _integrals(delta: Any, k: Any, b: Any, tau: float, square_root: bool) -> Any:
    """B, the integral of B and (for a Vasicek factor) the integral of B^2, each over tau."""
    if not square_root:
        x = k * tau
        first, second = decay(x)
        if abs(x.real) < 0.25:
            third = 4.0 * _remainder(2.0 * x) - 2.0 * _remainder(x)
        else:
            third = (second - 0.5 * first * first) / x
        return delta * first, delta * tau * second, (delta * tau) ** 2 * third
    # Either root gives the same prices; the one with the sign of k keeps gamma + k away from zero.
    gamma = np.sqrt(k * k + 2.0 * b * delta) * math.copysign(1.0, k.real)
    first, second = decay(gamma * tau)
    scale = 2.0 * delta / (gamma + k)
    x = 0.5 * b * scale * tau * first
    if abs(x.real) < 0.04:
        tail = 0.0 * x
        for j in range(len(_INVERSES) - 1, -1, -1):
            tail = _INVERSES[j] + x * tail
        area = gamma * tau * second - x * first * tail
    else:
        area = 1.0 + first * np.log(1.0 - x) / x
    return delta * first / (1.0 - x), scale * area, 0.0 * x


@kernel(scalar=True, expects="f1 i2 f1")
def loadings(values: Any, positions: Any, maturities: Any) -> Any:
    """Each yield's intercept and loadings, (N, 1 + n). Empty where the forms do not apply."""
    pricing = zeros((len(maturities), 1 + len(positions)))
    pricing[:, 0] = values[0]
    for j in range(len(positions)):
        at = positions[j]
        delta, m, k, a, b = values[at[0]], values[at[1]], -values[at[2]], values[at[3]], values[at[4]]
        if delta == 0.0 or (b != 0.0 and (delta < 0.0 or k * k + 2.0 * b * delta < 1e-12)):
            return pricing[:0]
        for i in range(len(maturities)):
            pricing[i, 1 + j], area, square = _integrals(delta, k, b, maturities[i], b != 0.0)
            pricing[i, 0] += m * area - 0.5 * a * square
            if not math.isfinite(pricing[i, 0]):
                return pricing[:0]
    return pricing


@kernel(scalar=True)
def reverse(values: Any, positions: Any, maturities: Any, pricing_bar: Any, values_bar: Any) -> None:
    """Add to `values_bar` the derivative of sum(pricing_bar * pricing) by `values`."""
    for i in range(len(maturities)):
        values_bar[0] += pricing_bar[i, 0]
    for j in range(len(positions)):
        at = positions[j]
        delta, m, k, a, b = values[at[0]], values[at[1]], -values[at[2]], values[at[3]], values[at[4]]
        for i in range(len(maturities)):
            intercept_bar, loading_bar = pricing_bar[i, 0], pricing_bar[i, 1 + j]
            B, area, square = _integrals(delta + 0j, complex(k, _STEP), b + 0j, maturities[i], b != 0.0)
            values_bar[at[1]] += intercept_bar * area.real
            values_bar[at[3]] -= 0.5 * intercept_bar * square.real
            values_bar[at[2]] -= (
                loading_bar * B + intercept_bar * (m * area - 0.5 * a * square)
            ).imag / _STEP
            if b != 0.0:
                B, area, _ = _integrals(delta + 0j, k + 0j, complex(b, _STEP), maturities[i], True)
                by_b = (loading_bar * B + intercept_bar * m * area).imag / _STEP
                values_bar[at[4]] += by_b
                # B is delta times a function of b * delta.
                values_bar[at[0]] += by_b * b / delta
            linear = loading_bar * B + intercept_bar * (m * area - a * square)
            values_bar[at[0]] += linear.real / delta
