"""What a model says of expectations and risk on each date: term premia, the short rate's path, returns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from atsm.data.series import (
    Maturities,
    check_distinct,
    maturity_label,
    parse_maturities,
    parse_maturity,
    zero_yields,
)
from atsm.estimators.estimate import Estimate, can_move, model_on
from atsm.estimators.registry import filter_of
from atsm.exceptions import InputError, repeat
from atsm.forecast.predict import by_maturity
from atsm.inference.delta import Lags
from atsm.inference.uncertainty import uncertainty, warnings_of
from atsm.measurement.base import Measurement
from atsm.measurement.yields import average_short_rate, expected_short_rate, measure
from atsm.models.affine import AffineModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.support.kept import kept
from atsm.support.limits import check_level

HORIZONS = "3m,6m,1y,2y,3y,5y,7y,10y"
# A ten-year premium whose 90% band reaches further than this to either side is too loose to publish.
WIDE = 0.005
REMEDY = "Fit the model with surveys, which anchor the expected short rates."
# Sound models' convexity stays under this even at 30 years. Beyond it risk-neutral dynamics explode.
_VAST = 0.05
_FORWARD = re.compile(2 * r"(\d+\.?\d*[dwmy])")

# From a model in standard form to what it makes of each part.
Parts = Callable[[AffineModel], dict[str, Measurement]]


def by_date(
    fit: Estimate, parts: Parts, banded: str, level: float | None, filtered: bool, lags: Lags
) -> dict[str, Array]:
    """Each part by date; and "lower" and "upper", which bound the part `banded` at `level`."""
    factors_at = filter_of(fit, fit.panel)

    def at(params: dict[str, float]) -> tuple[dict[str, Measurement], Array, Array]:
        """The factors are estimated again for each set of values: they move with the parameters."""
        model, factors = model_on(fit, params=params).standard_form()[0], factors_at(params)
        return parts(model), *(factors[:2] if filtered else factors[2:])

    def values(params: dict[str, float]) -> Array:
        measured, states, _ = at(params)
        return measured[banded].mean(states)

    measured, states, cov = at(dict(fit.estimates))
    found = {name: part.mean(states) for name, part in measured.items()}
    if level is not None:
        check_level(level)
        variance = np.maximum(measured[banded].variance(states, cov), 0)
        found["lower"], found["upper"] = uncertainty(fit, lags).band(values, level, variance)
    return found


def parse_periods(maturities: Maturities) -> dict[str, tuple[float, float]]:
    """By label, the years at which each yield's period starts and ends. "5y5y" is five years in five."""
    items = (
        maturities
        if isinstance(maturities, Iterable) and not isinstance(maturities, str)
        else str(maturities).split(",")
    )
    periods: list[tuple[str, tuple[float, float]]] = []
    for item in items:
        if forward := _FORWARD.fullmatch(str(item).strip().lower()):
            start, length = map(parse_maturity, forward.groups())
            periods.append((maturity_label(start) + maturity_label(length), (start, start + length)))
        else:
            periods += [(maturity_label(tau), (0.0, tau)) for tau in parse_maturities(item)]
    check_distinct(label for label, _ in periods)
    return dict(periods)


def _premium_parts(periods: Sequence[tuple[float, float]]) -> Parts:
    starts, ends = np.transpose(periods)
    years = np.setdiff1d(periods, 0.0)
    weights = ((ends[:, None] == years) * years - (starts[:, None] == years) * years) / (ends - starts)[
        :, None
    ]

    def parts(model: AffineModel) -> dict[str, Measurement]:
        own, unpriced = (
            measure(each, zero_yields(years)).combined(weights)
            for each in (model, model.without_prices_of_risk())
        )
        expected, neutral = (
            average_short_rate(each, years).combined(weights) for each in (model, model.risk_neutral())
        )
        split = {"expected": expected, "premium": neutral.less(expected), "convexity": own.less(neutral)}
        return {"yield": own, **split, "risk_neutral": unpriced}

    return parts


def term_premium(
    fit: Estimate,
    maturities: Maturities | None = None,
    *,
    level: float | None = 0.9,
    filtered: bool = False,
    lags: Lags = "auto",
) -> pd.DataFrame:
    """Split the model's yield on each date into expected short rates, a term premium and convexity.

    Args:
        fit: The `Fit`, which also has this as a method.
        maturities: By default the panel's. "5y5y" is the five-year forward yield five years on.
        level: Of the band around the premium, given the uncertainty of the factors and of the estimates.
            It is NaN if the data do not identify the premium; None leaves it out, and saves time.
        filtered: Use only the yields up to each date for its factors.
        lags: The dates over which the band allows for serial correlation; by default chosen from the data.

    Returns:
        A row for each date, and under each of these parts a column for each maturity, in decimals.

        - "yield": the model's, which is the sum of the next three.
        - "expected": the average short rate expected until maturity.
        - "premium": that average under the risk-neutral measure, less "expected".
        - "convexity": the yield less the risk-neutral average.
        - "risk_neutral": the yield at zero prices of risk. The New York Fed's premium is "yield" less
          this, and Kim and Wright's is "yield" less "expected".
        - "lower", "upper": the premium's band.

    Example:
        >>> fit.term_premium("10y,5y5y")["premium"]
    """
    periods = parse_periods(fit.panel.maturities if maturities is None else maturities)
    repeat(fit.name, warnings_of(fit))
    parts = by_date(fit, _premium_parts(list(periods.values())), "premium", level, filtered, lags)
    table = by_maturity(parts, fit.panel.dates, list(periods))
    repeat(fit.name, offsetting(table))
    return table


def offsetting(parts: pd.DataFrame) -> list[str]:
    """A warning if the yields of `term_premium` fit only because two vast parts cancel."""
    sizes = parts["convexity"].abs().max()
    if not (sizes > _VAST).any():
        return []
    return [
        f"At {', '.join(sizes.index[sizes > _VAST])} the convexity reaches {sizes.max():,.0%} and offsets "
        "the premium, so neither means anything. Use the yield less the expected short rate."
    ]


def short_rate_path(
    fit: Estimate,
    horizons: Maturities = HORIZONS,
    *,
    level: float | None = 0.9,
    filtered: bool = False,
    lags: Lags = "auto",
) -> pd.DataFrame:
    """Find the path of the short rate that was expected on each date.

    Args:
        fit: The `Fit`, which also has this as a method.
        horizons: How far ahead: years, or labels such as "6m,2y".
        level: Of the band, which is that of the expectation, and not of the rate that will come about.
            It ends at a lower bound.
        filtered, lags: As for `term_premium`.

    Returns:
        A row for each date, and under "expected", "lower" and "upper" a column for each horizon.

    Example:
        >>> fit.short_rate_path("1y..5y")["expected"].iloc[-1]
    """
    years = parse_maturities(horizons)

    def parts(model: AffineModel) -> dict[str, Measurement]:
        return {"expected": expected_short_rate(model, years)}

    repeat(fit.name, warnings_of(fit))
    found = by_date(fit, parts, "expected", level, filtered, lags)
    if level is not None and isinstance(model := model_on(fit), ShadowModel):
        found["lower"] = np.maximum(found["lower"], np.reshape(model.lower_bound, (-1, 1)))
    return by_maturity(found, fit.panel.dates, [maturity_label(tau) for tau in years], "horizon")


def excess_returns(
    fit: Estimate,
    maturities: Maturities | None = None,
    *,
    holding: str | float = "1m",
    level: float | None = 0.9,
    filtered: bool = False,
    lags: Lags = "auto",
) -> pd.DataFrame:
    """Find zero-coupon bonds' expected log returns over a bill's, at an annual rate.

    Args:
        fit: The `Fit`, which also has this as a method.
        maturities: Of the bonds; by default the panel's beyond `holding`.
        holding: How long they are held: years, or a label such as "1y".
        level, filtered, lags: As for `term_premium`.

    Returns:
        A row for each date, and under "expected", "lower" and "upper" a column for each maturity.

    Example:
        >>> fit.excess_returns("5y,10y", holding="1y")["expected"]
    """
    held = parse_maturity(holding)
    years = (
        fit.panel.maturities[fit.panel.maturities > held + 1e-9]
        if maturities is None
        else parse_maturities(maturities)
    )
    if not len(years) or years.min() <= held + 1e-9:
        raise InputError(f"Bonds held for {maturity_label(held)} need maturities beyond that.")

    def parts(model: AffineModel) -> dict[str, Measurement]:
        bought, sold = (
            measure(model, zero_yields(left)).combined(np.diag(left / held)) for left in (years, years - held)
        )
        bill = measure(model, zero_yields([held])).combined(np.ones((len(years), 1)))
        return {"expected": bought.less(sold.after(model.transition(held))).less(bill)}

    repeat(fit.name, warnings_of(fit))
    found = by_date(fit, parts, "expected", level, filtered, lags)
    return by_maturity(found, fit.panel.dates, [maturity_label(tau) for tau in years])


@kept
def unanchored(fit: Estimate) -> tuple[str, ...]:
    """A warning if nothing but yields tells the ten-year premium, and they tell little."""
    if not _rests_on_yields(fit):
        return ()
    try:
        parts = by_date(fit, _premium_parts([(0.0, 10.0)]), "premium", 0.9, False, "auto")
    except InputError:
        return ()  # the checks of sense have said that there is no such curve
    return anchor_warnings(fit, by_maturity(parts, fit.panel.dates, ["10y"]))


def _rests_on_yields(fit: Estimate) -> bool:
    return not fit.surveys and can_move(fit) and fit.search is not None


def anchor_warnings(fit: Estimate, ten_years: pd.DataFrame) -> tuple[str, ...]:
    """`unanchored`, from the fit's `term_premium` at ten years alone, with its default band."""
    if not _rests_on_yields(fit):
        return ()
    if vast := offsetting(ten_years):
        return tuple(vast)
    last = ten_years.iloc[-1].droplevel(1)
    if not (reach := last["upper"] - last["premium"]) > WIDE:
        return ()
    remedy = REMEDY if fit.evidence else "acm takes no surveys; compare afns-correlated with them."
    return (
        "Yields alone say little about the term premium: the last ten-year one, "
        f"{1e4 * last['premium']:.0f} bp, has a 90% band of {1e4 * reach:.0f} bp to either side, and "
        f"other models or first dates may differ as much. {remedy}",
    )
