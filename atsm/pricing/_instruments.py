"""Bond options, caps and swaptions, each written as claims on payments."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from atsm.data.series import maturity_label, parse_maturity
from atsm.data.units import HIGH
from atsm.exceptions import InputError
from atsm.ingest.one_curve import CurveLike
from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array
from atsm.pricing._claim import Claim
from atsm.pricing._market import Market
from atsm.pricing._price import Bachelier, Price
from atsm.support.limits import Limit, whole

# They give a shadow-rate price to about 1% at the money.
USUAL_PATHS = 20_000
_LONGEST_YEARS = 100
# A century of months.
_PERIODS = Limit(1200, "periods")
# Fifty years at -3% make a bond worth less than this, so a higher strike is for 100 of face.
_HIGHEST_BOND_STRIKE = 5.0


def _years(name: str, value: float | str) -> float:
    try:
        years = parse_maturity(value)
    except InputError:
        raise InputError(f"The {name} must be positive years or a label such as 6m, not {value!r}.") from None
    if years > _LONGEST_YEARS:
        raise InputError(f"The {name} must be within {_LONGEST_YEARS} years from today, not {value}.")
    return years


def _schedule(start: float, length: float, period: float) -> Array:
    """`start`, and the end of each period in the `length` that follows."""
    count = round(length / period)
    if count < 1 or abs(length / period - count) > 1e-6:
        raise InputError(
            f"{maturity_label(length)} is no whole number of periods of {maturity_label(period)}."
        )
    return start + period * np.arange(_PERIODS.check(count) + 1)


def _strike(strike: float | None, forward: float) -> float:
    if strike is None:
        return forward
    if not isinstance(strike, Real) or isinstance(strike, bool) or not math.isfinite(strike):
        raise InputError(f"The strike must be a number, not {strike!r}.")
    return float(strike)


def _rate(strike: float | None, forward: float) -> float:
    """A strike that is high, and far from the forward rate too, is in percent."""
    if abs(rate := _strike(strike, forward)) > max(HIGH, 3 * forward):
        raise InputError(f"A strike of {rate:g} is a rate of {rate:.0%}; write {rate:g}% as {rate / 100:g}.")
    return rate


def bond_option(
    model: AffineModel,
    state: ArrayLike,
    expiry: float | str,
    maturity: float | str,
    strike: float | None,
    put: bool = False,
    *,
    curve: CurveLike | None = None,
    paths: int = USUAL_PATHS,
    seed: int = 0,
) -> Price:
    """Price a European option on a zero-coupon bond that repays 1.

    Args:
        model: Such as `fit.affine`, or `get_model(name).at(params)`.
        state: Today's factors, such as `fit.factors.filtered[-1]`.
        expiry: Of the option: years from today, or a label such as "6m".
        maturity: Of the bond, also from today.
        strike: The bond's price on exercise, such as 0.95; None for its forward price.
        put: Whether the option is to sell, and not to buy.
        curve: A zero curve that the model is shifted to reprice: the last date of a panel or a file, or
            decimal yields by maturity.
        paths, seed: Of the simulation, which only shadow-rate models need.

    Returns:
        The `Price`. Its volatility is that of the simple forward rate from expiry to maturity.

    Example:
        >>> atsm.pricing.bond_option(fit.affine, fit.factors.filtered[-1], 1, 5, 0.85, put=True)
    """
    times = np.array([_years("expiry", expiry), _years("maturity", maturity)])
    if (term := times[1] - times[0]) <= 0:
        raise InputError(f"The bond's maturity, {maturity}, must come after the option's expiry, {expiry}.")
    market, side = Market(model, state, curve, paths, seed), -1 if put else 1
    near, far = market.discounts(times)
    if not 0 < (level := _strike(strike, far / near)) < _HIGHEST_BOND_STRIKE:
        raise InputError(f"A bond option's strike is a price for 1 of face, such as 0.95, not {level:g}.")
    annuity = np.array([level * term * far])
    quoted = Bachelier(times[:1], annuity, side * (far - level * near) / annuity)
    return market.price([Claim(times, side * np.array([-level, 1.0]))], quoted, level, far / near)


def cap(
    model: AffineModel,
    state: ArrayLike,
    maturity: float | str,
    strike: float | None,
    tenor: float | str = 0.25,
    floor: bool = False,
    *,
    curve: CurveLike | None = None,
    paths: int = USUAL_PATHS,
    seed: int = 0,
) -> Price:
    """Price a cap or a floor on simple rates, each set at the start of its period and paid at the end.

    The first period is left out, since its rate is known today.

    Args:
        model: Such as `fit.affine`, or `get_model(name).at(params)`.
        state: Today's factors, such as `fit.factors.filtered[-1]`.
        maturity: The end of the last period: years from today, or a label such as "5y".
        strike: A rate as a decimal; None for the forward swap rate over the same periods.
        tenor: The length of each period.
        floor: Whether it pays when the rate is below the strike, and not above.
        curve: A zero curve that the model is shifted to reprice: the last date of a panel or a file, or
            decimal yields by maturity.
        paths, seed: Of the simulation, which only shadow-rate models need.

    Returns:
        The `Price` for a notional of 1. Its volatility is the flat one, which all periods share.

    Example:
        >>> atsm.pricing.cap(fit.affine, fit.factors.filtered[-1], "5y", 0.04).normal_volatility
    """
    period = _years("tenor", tenor)
    if len(times := _schedule(0.0, _years("maturity", maturity), period)[1:]) < 2:
        raise InputError(f"A maturity of {maturity} has only the first period, whose rate is known today.")
    market, side = Market(model, state, curve, paths, seed), -1 if floor else 1
    discounts = market.discounts(times)
    annuities = period * discounts[1:]
    rate = _rate(strike, forward := (discounts[0] - discounts[-1]) / annuities.sum())
    amounts = side * np.array([1.0, -1 - rate * period])
    claims = [Claim(times[first : first + 2], amounts) for first in range(len(annuities))]
    quoted = Bachelier(times[:-1], annuities, side * (-np.diff(discounts) / annuities - rate))
    return market.price(claims, quoted, rate, forward)


def swaption(
    model: AffineModel,
    state: ArrayLike,
    expiry: float | str,
    tenor: float | str,
    strike: float | None,
    payer: bool = True,
    frequency: int = 1,
    *,
    curve: CurveLike | None = None,
    paths: int = USUAL_PATHS,
    seed: int = 0,
) -> Price:
    """Price a European option to enter a swap that starts at expiry, with both legs on the model's curve.

    Args:
        model: Such as `fit.affine`, or `get_model(name).at(params)`.
        state: Today's factors, such as `fit.factors.filtered[-1]`.
        expiry: Of the option: years from today, or a label such as "6m".
        tenor: The length of the swap.
        strike: The fixed rate as a decimal; None for the forward swap rate.
        payer: Whether the holder would pay the fixed rate, and not receive it.
        frequency: Fixed payments a year.
        curve: A zero curve that the model is shifted to reprice: the last date of a panel or a file, or
            decimal yields by maturity.
        paths, seed: Of the simulation, which only shadow-rate models need.

    Returns:
        The `Price` for a notional of 1. Its volatility is that of the swap rate.

    Example:
        >>> atsm.pricing.swaption(fit.affine, fit.factors.filtered[-1], "1y", "10y", None, curve=fit.panel)
    """
    period = 1 / whole("frequency", frequency, 1)
    times = _schedule(_years("expiry", expiry), _years("tenor", tenor), period)
    market, side = Market(model, state, curve, paths, seed), 1 if payer else -1
    discounts = market.discounts(times)
    annuity = period * discounts[1:].sum()
    rate = _rate(strike, forward := (discounts[0] - discounts[-1]) / annuity)
    amounts = np.append(1.0, np.full(len(times) - 1, -rate * period))
    amounts[-1] -= 1
    quoted = Bachelier(times[:1], np.array([annuity]), np.array([side * (forward - rate)]))
    return market.price([Claim(times, side * amounts)], quoted, rate, forward)
