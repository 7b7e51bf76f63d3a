"""Telling percent from decimals by the numbers alone, where no reasonable reader would doubt."""

from __future__ import annotations

import numpy as np

from atsm.exceptions import InputError
from atsm.ingest._dates import Dates
from atsm.panel import Array


def _median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else 0.0


def _plainly_decimal(dates: Dates, values: Array, known: Array) -> bool:
    """Percent rates near zero, taken as decimals, are too coarse, too high, too steep or too jumpy."""
    years = np.diff(dates).astype(float)[:, None] / 365.25
    volatility = _median(np.abs(np.diff(values, axis=0)) / np.sqrt(np.maximum(years, 1 / 52)))
    slope = _median(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
    low, middle, high = np.quantile(known, [0.05, 0.5, 0.95])
    coarse = np.abs(known - known.round(2)).max() < 1e-12
    # Published rates stop at a tenth of a basis point or so: three decimals in percent, five in decimals.
    rounded = len(known) > 100 and np.abs(known - known.round(3)).max() < 1e-12
    return bool(
        not (coarse or rounded)
        and low > -0.05
        and -0.015 < middle < 0.16
        and high < 0.25
        and volatility < 0.04
        and slope < 0.06
    )


def evident_units(dates: Dates, values: Array) -> str | None:
    """`percent` or `decimal`, or None if in doubt. The dates increase."""
    known = values[~np.isnan(values)]
    top = np.quantile(np.abs(known), 0.95)
    if top <= 0.5:
        return "decimal" if _plainly_decimal(dates, values, known) else None
    whole = (known == known.round()).all()
    return "percent" if top <= 30 and not (whole and top > 10) else None


def check_not_discount_factors(place: str, values: Array) -> None:
    """Discount factors would pass for rates just under one percent. The columns go by tenor."""
    falls = np.diff(values, axis=1)
    falls = falls[~np.isnan(falls)]
    shortest = _median(values[:, 0])
    if falls.size and 0.93 < shortest <= 1 and np.nanmin(values) > 0 and np.nanmax(values) < 1.06:
        if (falls < 0).mean() > 0.9:
            raise InputError(
                f"{place}: the values fall from about 1 as discount factors do, and atsm reads only rates. "
                "If they are rates, set --units percent."
            )
