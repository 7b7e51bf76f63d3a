"""The value of payments that are received if a variable Y is positive, from its characteristic functions.

With f(u) = sum_i amount_i E[discount to payment i times exp(iuY)], the value is (Gil-Pelaez 1951)

    f(0) / 2 + integral over u > 0 of Im f(u) / (pi u).

Where a square-root factor can reach zero, f dies away only as a small power of u and keeps oscillating.
So the stretches of u double in length, and on each the oscillation is taken out and integrated exactly
against a Legendre series of what is left (Filon's idea).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import sici, spherical_jn

from atsm.exceptions import ModelError
from atsm.numerics.arrays import Array
from atsm.pricing._transform import Complex

_POINTS = 16
_DEGREES, (_NODES, _WEIGHTS) = np.arange(_POINTS), leggauss(_POINTS)
_TO_SERIES = (legvander(_NODES, _POINTS - 1) * _WEIGHTS[:, None] * (_DEGREES + 0.5)).T
# Of each stretch and of the tail, for one unit of notional: a millionth of a basis point.
_TOLERANCE = 1e-10
# Prices take 5 to 60 stretches.
_MOST_STRETCHES = 400


def where_positive(logs: Callable[[Array], Complex], amounts: Array, deviation: float) -> tuple[float, float]:
    """The value and its estimated error.

    `logs` gives the logarithms of the expectations above, as (len(u), payments). `deviation` is Y's.
    """
    at_zero = float(np.exp(logs(np.zeros(1))[0]).real @ amounts)
    waiting, reach, total, error = [(0.0, 1 / deviation)], 1 / deviation, 0.0, 0.0
    for _ in range(_MOST_STRETCHES):
        start, end = waiting.pop()
        middle, half = (start + end) / 2, (end - start) / 2
        u = middle + half * _NODES
        found = logs(u)
        frequency = (found[-1, 0] - found[0, 0]).imag / (u[-1] - u[0])
        # The first stretch has a pole at zero, whose part is a sine integral.
        pole = 0.0 if start else at_zero
        slow = (np.exp(found - 1j * frequency * u[:, None]) @ amounts - pole) / u
        series = _TO_SERIES @ slow
        # Oscillation leaves less of what the series misses, and of the tail.
        length = 1 / max(abs(frequency), 1 / half)
        if (missed := length * np.abs(series[-2:]).sum()) > _TOLERANCE:
            waiting += [(middle, end), (start, middle)]
            continue
        moments = 2 * (1j * np.sign(frequency)) ** _DEGREES * spherical_jn(_DEGREES, abs(frequency) * half)
        total += (half * np.exp(1j * frequency * middle) * (series @ moments)).imag
        total, error = total + pole * sici(frequency * end)[0], error + missed
        if not waiting:
            if start and (tail := 2 * length * np.abs(slow).max()) < _TOLERANCE:
                return at_zero / 2 + total / math.pi, (error + tail) / math.pi
            waiting, reach = [(reach, 2 * reach)], 2 * reach
    raise ModelError("The Fourier integral of this option does not converge at these parameters.")
