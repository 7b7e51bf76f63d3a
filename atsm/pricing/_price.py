"""A price, and the volatility that markets would quote for it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from atsm.numerics.arrays import Array
from atsm.numerics.normal import positive_part

# A time value below this is rounding, and implies no volatility.
_ROUNDING = 1e-13


class Price(float):
    """Today's price for one unit of notional. It is a `float` that also says how it came about.

    Attributes:
        error: The standard error of a simulated price; the estimated error of an approximation or a
            numerical integral; or 0 for a closed form.
        method: "closed form", "quadrature", "transform", "transform, linear boundary" or "simulation".
        strike: As given, or as found for an option at the money.
        forward: The strike at which the call and the put, or the cap and the floor, cost the same.
        normal_volatility: The annual volatility of the rate at which Bachelier's formula gives this price,
            as a decimal. NaN if the option is so far from the money that its time value is within `error`.
    """

    error: float
    method: str
    strike: float
    forward: float
    normal_volatility: float


class Bachelier(NamedTuple):
    """Options on normal rates. Each has an `annuity`, and is in the money by `moneyness` at its forward."""

    expiries: Array
    annuities: Array
    moneyness: Array

    def volatility(self, price: float, error: float) -> float:
        """The one volatility at which they cost `price` together."""
        time_value = price - self.annuities @ np.maximum(self.moneyness, 0.0)
        if not time_value > max(error, _ROUNDING):
            return math.nan

        def excess(volatility: float) -> float:
            # An option out of the money has the same time value, and no intrinsic value to cancel.
            values = positive_part(-np.abs(self.moneyness), volatility**2 * self.expiries)
            return float(self.annuities @ values - time_value)

        highest = 0.01
        while excess(highest) < 0:
            highest *= 2
        return math.nan if excess(0.0) >= 0 else brentq(excess, 0.0, highest, xtol=1e-14)
