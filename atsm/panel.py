"""The yield panel: dates by maturities, decimal, continuously compounded, NaN where missing."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from atsm.exceptions import InputError

Array = NDArray[np.float64]
Maturities = str | float | Iterable[str | float]

_PER_YEAR = {"d": 365.0, "w": 365.0 / 7.0, "m": 12.0, "y": 1.0}
_LABEL = re.compile(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([dwmy]?)")


def parse_maturity(maturity: str | float) -> float:
    """Years from a label such as `2w`, `3m` or `10y`. A bare number is in years."""
    match = _LABEL.fullmatch(str(maturity).strip().lower())
    if not match or float(match[1]) <= 0:
        raise InputError(f"{maturity!r} is not a maturity; write a positive one such as 3m, 18m or 10y.")
    return float(match[1]) / _PER_YEAR[match[2] or "y"]


def parse_maturities(maturities: Maturities) -> Array:
    """Years from one maturity, a list or a text such as `3m,6m,10y`, in the order given."""
    if isinstance(maturities, str) or not isinstance(maturities, Iterable):
        maturities = str(maturities).split(",")
    years = np.array([parse_maturity(item) for item in maturities])
    labels = [maturity_label(tau) for tau in years]
    if not labels:
        raise InputError("No maturities were given.")
    if repeated := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"The maturity {repeated[0]} is given twice.")
    return years


def maturity_label(years: float) -> str:
    """The label in the largest unit that makes it a whole number: `1y`, `18m`, `2w`, `1d`."""
    for unit in "ymwd":
        count = years * _PER_YEAR[unit]
        if round(count) >= 1 and abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years * 12:.10g}m"


def parse_date(value: Any, name: str, *, last: bool) -> pd.Timestamp:
    """The date called `name` in messages. A year or a month stands for its first day, or its `last`."""
    if isinstance(value, date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).tz_localize(None)
    if re.fullmatch(r"\d{4}(-\d\d(-\d\d)?)?", str(value)):
        with suppress(ValueError):
            period = pd.Period(str(value))
            return period.end_time if last else period.start_time
    raise InputError(f"{name} {value!r} is not a date; write YYYY-MM-DD, YYYY-MM or YYYY.")


@dataclass(frozen=True, eq=False, repr=False)
class YieldPanel:
    """Zero yields: `yields[t, i]` is for `dates[t]` and `maturities[i]` (years), both increasing."""

    dates: pd.DatetimeIndex
    maturities: Array
    yields: Array
    name: str = ""
    simulated: bool = False

    def __post_init__(self) -> None:
        dates = pd.DatetimeIndex(self.dates, name="date", freq=None).tz_localize(None).as_unit("s")
        maturities = np.array(self.maturities, dtype=float)
        yields = np.array(self.yields, dtype=float, order="C")
        if maturities.ndim != 1 or yields.shape != (len(dates), len(maturities)):
            raise InputError(
                f"The yields have shape {yields.shape}, but there are {len(dates)} dates "
                f"and {maturities.size} maturities."
            )
        if yields.size == 0:
            raise InputError("The panel is empty: it needs at least one date and one maturity.")
        if dates.hasnans:
            raise InputError("A date of the panel is missing.")
        if len(late := np.flatnonzero(dates[1:] <= dates[:-1])):
            raise InputError(f"Dates must increase, but {dates[late[0] + 1].date()} repeats or goes back.")
        if not (np.isfinite(maturities).all() and maturities[0] > 0 and (np.diff(maturities) > 0).all()):
            raise InputError(f"Maturities must be positive and increase, but are {maturities.tolist()}.")
        if len(infinite := np.argwhere(np.isinf(yields))):
            t, i = infinite[0]
            raise InputError(f"The {maturity_label(maturities[i])} yield of {dates[t].date()} is infinite.")
        maturities.flags.writeable = yields.flags.writeable = False
        for field, value in (("dates", dates), ("maturities", maturities), ("yields", yields)):
            object.__setattr__(self, field, value)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, name: str = "", simulated: bool = False) -> YieldPanel:
        """From decimal yields, with dates as the index (or a `date` column) and maturities as columns."""
        if "date" in frame.columns:
            frame = frame.set_index("date")
        if pd.api.types.is_numeric_dtype(frame.index):
            raise InputError("The table needs dates as its index, or a column named 'date'.")
        years = parse_maturities(list(frame.columns))
        try:
            frame = frame.set_axis(pd.to_datetime(frame.index, format="ISO8601")).sort_index()
            values = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"The table must hold ISO dates and numbers: {error}") from error
        order = np.argsort(years)
        return cls(frame.index, years[order], values[:, order], name, simulated)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.yields.copy(), index=self.dates, columns=list(self.labels))

    def save(self, path: Any) -> None:
        """Write a `.csv` or `.parquet` file that `atsm.read_panel` reads back exactly."""
        from atsm.ingest import write_panel

        write_panel(self, path)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(maturity_label(tau) for tau in self.maturities)

    @cached_property
    def digest(self) -> str:
        """A hash of the dates, maturities and yields."""
        values = np.where(np.isnan(self.yields), np.nan, self.yields)
        parts = (self.dates.to_numpy().view(np.int64), self.maturities, values)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    @cached_property
    def is_monthly(self) -> bool:
        """Whether the dates are whole months apart: at most one a month, near the same day."""
        months, days = self._gaps
        return bool(len(months) and months.min() >= 1 and np.abs(days - months * 30.4375).max() <= 10)

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        dates = self.dates.to_numpy()
        return np.diff(dates.astype("datetime64[M]")).astype(float), np.diff(dates) / np.timedelta64(1, "D")

    def steps(self, dt: float | None = None) -> Array:
        """Years between successive dates: months / 12 if monthly, else days / 365.25, or `dt` throughout."""
        if dt is not None:
            if not 0 < dt < np.inf:
                raise InputError(f"The time step dt must be a positive number of years, not {dt}.")
            return np.full(len(self) - 1, float(dt))
        months, days = self._gaps
        return months / 12 if self.is_monthly else days / 365.25

    def columns(self, maturities: Maturities) -> list[int]:
        """The positions of these maturities in the panel."""
        wanted = [maturity_label(tau) for tau in parse_maturities(maturities)]
        if absent := [label for label in wanted if label not in self.labels]:
            raise InputError(f"The panel has no {', '.join(absent)} yield; it has {', '.join(self.labels)}.")
        return [self.labels.index(label) for label in wanted]

    def select(self, start: Any = None, end: Any = None, maturities: Maturities | None = None) -> YieldPanel:
        """The dates from `start` to `end`, both included, and the given maturities."""
        keep = np.ones(len(self), dtype=bool)
        if start is not None:
            keep &= self.dates >= parse_date(start, "start", last=False)
        if end is not None:
            keep &= self.dates <= parse_date(end, "end", last=True)
        if not keep.any():
            raise InputError(
                f"No dates lie between {start or 'the start'} and {end or 'the end'}; "
                f"the panel runs from {self.dates[0].date()} to {self.dates[-1].date()}."
            )
        columns: Any = slice(None) if maturities is None else sorted(self.columns(maturities))
        yields = self.yields[keep][:, columns]
        return replace(self, dates=self.dates[keep], maturities=self.maturities[columns], yields=yields)

    def rows(self, rows: Any) -> YieldPanel:
        """The dates at these positions: a slice, a mask or increasing indices."""
        return replace(self, dates=self.dates[rows], yields=self.yields[rows])

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"YieldPanel({'simulated, ' * self.simulated}{len(self)} dates from {self.dates[0].date()} "
            f"to {self.dates[-1].date()}, {' '.join(self.labels)}, {np.isnan(self.yields).sum()} missing)"
        )
