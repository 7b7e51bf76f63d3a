"""The dates that follow a panel, judged from its own dates alone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from atsm.exceptions import InputError
from atsm.panel import Array, YieldPanel

_RECENT = 260


def future(panel: YieldPanel, count: int, dt: float | None = None) -> tuple[pd.DatetimeIndex, Array]:
    """The next `count` dates, and the years to each: months, weekdays or the usual number of days."""
    if len(panel) < 2:
        raise InputError("A panel of one date does not say how far apart dates are.")
    last, ahead = panel.dates[-1], np.arange(1, count + 1)
    usual = np.quantile(panel.steps()[-_RECENT:], 0.5, method="lower")
    if panel.is_monthly:
        months = round(12 * usual) * ahead
        dates, years = months_after(last, months), months / 12
    else:
        day, days = np.datetime64(last, "D"), max(1, round(365.25 * usual))
        weekdays = days == 1 and panel.dates[-_RECENT:].dayofweek.max() < 5
        later = np.busday_offset(day, ahead) if weekdays else day + days * ahead
        dates, years = pd.DatetimeIndex(later, name="date"), (later - day).astype(float) / 365.25
    return dates, years if dt is None else dt * ahead


def months_after(date: pd.Timestamp, months: Array) -> pd.DatetimeIndex:
    """The same day in later months. A day among a month's last four stands for its end."""
    firsts = np.datetime64(date, "M") + months.astype(int)
    ends = (firsts + 1).astype("datetime64[D]") - 1
    day = 31 if date.days_in_month - date.day < 4 else date.day
    return pd.DatetimeIndex(np.minimum(firsts.astype("datetime64[D]") + (day - 1), ends), name="date")
