"""Surveys: what people expected of future yields, by the date on which that became known."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from atsm.data.series import Series, maturity_label, parse_maturity
from atsm.exceptions import InputError, unknown
from atsm.numerics.arrays import Array, Indices

# A survey's default error: 50 bp if the period that it is about is centred within two years, else 75 bp.
# Estimated errors tend to collapse and hand the model to the survey (Kim and Orphanides 2012).
_NEAR_ERROR, _FAR_ERROR, _NEAR_YEARS = 0.005, 0.0075, 2.0
# A survey counts on a panel's first date by which it is known, unless that is over this many days later.
_STALE_DAYS = 45
# A month's last trading day is at most this many days before its end; a monthly step is at least so long.
_CLOSED_DAYS, _MONTHLY_DAYS = 3, 20
_LONGEST = 100.0
COLUMNS = ("date", "series", "maturity", "horizon", "span", "value", "error")


@dataclass(frozen=True, eq=False, repr=False)
class Surveys:
    """Survey forecasts of yields, as `atsm.read_surveys` returns them.

    Attributes:
        dates: When the forecasts became known.
        series: What is forecast: each one's label, maturity, horizon and span.
        values: `values[t, i]` is for `dates[t]` and `series[i]`: decimal, continuously compounded, or NaN.
        errors: The standard deviation by which each series may differ from the model's own expectation.
        simulated: Whether the forecasts are not real.
    """

    dates: pd.DatetimeIndex
    series: tuple[Series, ...]
    values: Array
    errors: tuple[float, ...]
    simulated: bool = False

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, simulated: bool = False) -> Surveys:
        """Return the surveys in a table with a row for each forecast, in decimals.

        Args:
            frame: Has the columns `date`, `maturity`, `value`, and `horizon` or `span` or both: the yield of
                that maturity, averaged over `span` years that begin `horizon` years after the date. These
                are years, or labels such as "6m". `series` may name the series, and `error` give its error.
            simulated: Whether the forecasts are not real.

        Example:
            >>> row = {"date": "2005-02-14", "maturity": "3m", "horizon": "1y", "value": 0.035}
            >>> atsm.Surveys.from_frame(pd.DataFrame([row]))
        """
        if absent := [name for name in ("date", "maturity", "value") if name not in frame]:
            raise InputError(f"The surveys have no column {absent[0]}.")
        table = frame.reindex(columns=COLUMNS).dropna(subset="value").reset_index(drop=True)
        try:
            table["date"] = (
                pd.to_datetime(table["date"], format="ISO8601").dt.tz_localize(None).dt.as_unit("s")
            )
            table[["value", "error"]] = table[["value", "error"]].astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The surveys must hold ISO dates and numbers: {error}") from error
        if table.empty or table["date"].isna().any():
            raise InputError("Each survey forecast needs a date, and there must be at least one.")
        if not (table["value"].abs() < 1).all():
            raise InputError(f"A survey forecast is {table['value'].abs().max():.0%}: they must be decimals.")
        described = [_series(*row) for row in table[["series", "maturity", "horizon", "span"]].to_numpy()]
        series = tuple(dict.fromkeys(described))
        table["series"] = [each.label for each in described]
        if len({each.label for each in series}) < len(series):
            raise InputError("Two survey series have one name, but differ in maturity, horizon or span.")
        if (twice := table.duplicated(["date", "series"])).any():
            day, label = table.loc[twice.idxmax(), ["date", "series"]]
            raise InputError(f"The survey series {label} has two forecasts on {day.date()}.")
        wide = table.pivot(index="date", columns="series", values="value")[[each.label for each in series]]
        errors = tuple(_error(each, table.loc[table["series"] == each.label, "error"]) for each in series)
        return cls(pd.DatetimeIndex(wide.index), series, wide.to_numpy(dtype=float), errors, simulated)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each forecast, as `from_frame` takes them.

        Example:
            >>> atsm.read_surveys("surveys.csv").to_frame()
        """
        rows = [
            (self.dates[t], *self.series[i][1:], self.values[t, i], self.errors[i])
            for i, t in np.argwhere(~np.isnan(self.values.T))
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the series."""
        return tuple(each.label for each in self.series)

    def with_errors(self, errors: float | Mapping[str, float]) -> Surveys:
        """Return the same surveys with other errors. A fit follows a series with a small one closely.

        Args:
            errors: A standard deviation in decimals: one for all series, or some by label.

        Example:
            >>> atsm.read_surveys("surveys.csv").with_errors(0.0025)
        """
        named = errors if isinstance(errors, Mapping) else dict.fromkeys(self.labels, errors)
        for label in named.keys() - set(self.labels):
            raise unknown("survey series", label, self.labels)
        given = (named.get(each.label, old) for each, old in zip(self.series, self.errors, strict=True))
        pairs = zip(self.series, given, strict=True)
        return replace(self, errors=tuple(_error(each, pd.Series([size])) for each, size in pairs))

    def rows_in(self, dates: pd.DatetimeIndex) -> Indices:
        """Return the position among a panel's dates at which each survey date counts, or -1.

        Later dates never change that, and it is never before the survey was known. A survey of a month's
        end counts on the month's last trading day, where that is a monthly panel's date.

        Args:
            dates: The panel's.

        Example:
            >>> atsm.read_surveys("surveys.csv").rows_in(panel.dates)
        """
        days, own = (index.to_numpy().astype("datetime64[D]").astype(int) for index in (dates, self.dates))
        closing = np.searchsorted(days, own - _CLOSED_DAYS * self.dates.is_month_end)
        monthly = np.append(np.diff(days, prepend=days[0]) >= _MONTHLY_DAYS, False)
        rows = np.where(monthly[closing], closing, np.searchsorted(days, own))
        return np.where(np.append(days, np.inf)[rows] - own <= _STALE_DAYS, rows, -1)

    def on(self, dates: pd.DatetimeIndex) -> Array:
        """Return the forecasts (dates, series) as a panel's columns. Of two on a date, the later counts.

        Args:
            dates: The panel's.

        Example:
            >>> atsm.read_surveys("surveys.csv").on(panel.dates)
        """
        table, rows = np.full((len(dates), len(self.series)), np.nan), self.rows_in(dates)
        for t, i in np.argwhere(~np.isnan(self.values) & (rows >= 0)[:, None]):
            table[rows[t], i] = self.values[t, i]
        return table

    def digest_on(self, dates: pd.DatetimeIndex) -> str:
        """Return a hash of the forecasts that a panel sees.

        Args:
            dates: The panel's.

        Example:
            >>> atsm.read_surveys("surveys.csv").digest_on(panel.dates)
        """
        table = np.nan_to_num(self.on(dates), nan=np.inf)
        return hashlib.sha256(repr([each[2:] for each in self.series]).encode() + table.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return (
            f"Surveys({'simulated, ' * self.simulated}{len(self.dates)} dates from {self.dates[0].date()} "
            f"to {self.dates[-1].date()}, {' '.join(self.labels)})"
        )


def _years(name: str, given: object) -> float:
    if pd.isna(given) or re.fullmatch(r"(0*\.?0*)[dwmy]?", str(given).strip().lower()):
        return 0.0
    if (years := parse_maturity(str(given))) > _LONGEST:
        raise InputError(f"A survey's {name} of {given} is over {_LONGEST:g} years; write months as in 120m.")
    return years


def _series(name: object, maturity: object, horizon: object, span: object) -> Series:
    tau, ahead, over = _years("maturity", maturity), _years("horizon", horizon), _years("span", span)
    if not tau or not ahead + over:
        raise InputError("Each survey forecast needs a maturity, and a horizon or a span.")
    words = [f"{word}{maturity_label(x)}" for word, x in (("", tau), ("in_", ahead), ("over_", over)) if x]
    label = "_".join(words) if pd.isna(name) else str(name)
    return Series(
        "forecast", re.sub(r"[^\w.]+", "_", label.strip().lower(), flags=re.ASCII), tau, ahead, over
    )


def _error(series: Series, given: pd.Series) -> float:
    if len(sizes := given.dropna().unique()) > 1:
        raise InputError(f"The survey series {series.label} has several errors; name a series for each.")
    if not len(sizes):
        return _NEAR_ERROR if series.horizon + series.span / 2 <= _NEAR_YEARS else _FAR_ERROR
    if not (math.isfinite(size := float(sizes[0])) and 0 < size <= 0.1):
        raise InputError(f"The error of the survey series {series.label} is {size:g}; write 50 bp as 0.005.")
    return size
