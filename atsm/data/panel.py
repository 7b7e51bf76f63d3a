"""The yield panel: dates by maturities, decimal, continuously compounded, NaN where missing."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from atsm.data.dates import DateLike, DatesLike, parse_date
from atsm.data.frames import by_date, column_years
from atsm.data.series import Maturities, Series, maturity_label, parse_maturities, zero_yields
from atsm.exceptions import InputError
from atsm.numerics.arrays import Array, Indices, Mask
from atsm.support.files import PathLike

Clock = Literal["days", "months"]


@dataclass(frozen=True, eq=False, repr=False)
class YieldPanel:
    """Zero yields by date and maturity. `atsm.read_panel` makes one from files, `from_frame` from a table.

    Args:
        dates: Increasing dates.
        maturities: Increasing years.
        yields: `yields[t, i]` is for `dates[t]` and `maturities[i]`: a decimal, continuously compounded,
            or NaN where missing.
        name: What summaries and reports call the data.
        simulated: Whether they must say that the data are not real.

    Example:
        >>> atsm.YieldPanel(["2024-01-31", "2024-02-29"], [2, 10], [[0.042, 0.040], [0.046, 0.043]])
    """

    dates: pd.DatetimeIndex
    maturities: Array
    yields: Array
    name: str = ""
    simulated: bool = False

    if TYPE_CHECKING:
        # What is accepted is wider than what is kept.
        def __init__(
            self,
            dates: DatesLike,
            maturities: ArrayLike,
            yields: ArrayLike,
            name: str = "",
            simulated: bool = False,
        ) -> None: ...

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
    def from_frame(
        cls, frame: pd.DataFrame | pd.Series, *, name: str = "", simulated: bool = False
    ) -> YieldPanel:
        """Return a table's values, as they are, as a panel. `atsm.read_panel` reads other layouts and units.

        Args:
            frame: Decimal zero yields, with dates as the index or in one column, and maturities as columns.
            name, simulated: As for `YieldPanel`.

        Example:
            >>> shifted = atsm.YieldPanel.from_frame(panel.to_frame() + 0.01)
        """
        frame = by_date(frame)
        years = column_years(frame.columns)
        try:
            values = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"The table must hold ISO dates and numbers: {error}") from error
        order = np.argsort(years)
        return cls(frame.index, years[order], values[:, order], name, simulated)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the yields, with a row for each date and a column for each maturity.

        Example:
            >>> panel.to_frame()["10y"]
        """
        return pd.DataFrame(self.yields.copy(), index=self.dates, columns=list(self.labels))

    def save(self, path: PathLike) -> None:
        """Write a `.csv` or `.parquet` file that `atsm.read_panel` reads back exactly.

        Args:
            path: The file. A CSV file gets its units and name in a `.meta.json` file beside it.

        Example:
            >>> panel.save("panel.parquet")
        """
        from atsm.data.panel_files import write_panel  # PyArrow loads slowly

        write_panel(self, path)

    @cached_property
    def series(self) -> tuple[Series, ...]:
        """What each column is: its kind, label and maturity."""
        return zero_yields(self.maturities)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The maturities as text, such as "3m" and "10y"."""
        return tuple(series.label for series in self.series)

    @cached_property
    def digest(self) -> str:
        """A hash of the dates, maturities and yields."""
        values = np.where(np.isnan(self.yields), np.nan, self.yields)
        parts = (self.dates.to_numpy().view(np.int64), self.maturities, values)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    @cached_property
    def is_monthly(self) -> bool:
        """Whether the dates are whole months apart: at most one a month, near the same day."""
        return len(self) > 1 and bool(self._whole_months.all())

    @cached_property
    def _whole_months(self) -> Mask:
        months, days = self._gaps
        return (months >= 1) & (np.abs(days - months * 30.4375) <= 10)

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        dates = self.dates.to_numpy()
        return np.diff(dates.astype("datetime64[M]")).astype(float), np.diff(dates) / np.timedelta64(1, "D")

    def steps(self, dt: float | None = None, clock: Clock | None = None) -> Array:
        """Return the years between successive dates: months / 12 if they are monthly, else days / 365.25.

        Args:
            dt: One length for every step instead.
            clock: Decide step by step, so that later dates change no step: "days" always counts days, and
                "months" counts months wherever a step is about a whole number of them.

        Example:
            >>> panel.steps(clock="days")
        """
        if dt is not None:
            if not 0 < dt < np.inf:
                raise InputError(f"The time step dt must be a positive number of years, not {dt}.")
            return np.full(len(self) - 1, float(dt))
        months, days = self._gaps
        in_months = self.is_monthly if clock is None else (clock == "months") & self._whole_months
        return np.where(in_months, months / 12, days / 365.25)

    def columns(self, maturities: Maturities) -> list[int]:
        """Return the positions of some maturities among the panel's.

        Args:
            maturities: Years, or labels such as "3m,10y".

        Example:
            >>> panel.yields[:, panel.columns("2y,10y")]
        """
        wanted = [maturity_label(tau) for tau in parse_maturities(maturities)]
        if absent := [label for label in wanted if label not in self.labels]:
            raise InputError(f"The panel has no {', '.join(absent)} yield; it has {', '.join(self.labels)}.")
        return [self.labels.index(label) for label in wanted]

    def select(
        self, start: DateLike | None = None, end: DateLike | None = None, maturities: Maturities | None = None
    ) -> YieldPanel:
        """Return the panel for fewer dates or maturities.

        Args:
            start, end: The first and last day, month or year to keep.
            maturities: Those to keep: years, or labels such as "3m,10y".

        Example:
            >>> panel.select(start=2003, end="2007-06", maturities="3m,2y,10y")
        """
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
        columns = slice(None) if maturities is None else sorted(self.columns(maturities))
        yields = self.yields[keep][:, columns]
        return replace(self, dates=self.dates[keep], maturities=self.maturities[columns], yields=yields)

    def rows(self, rows: slice | Mask | Indices | Sequence[int]) -> YieldPanel:
        """Return the panel for the dates at some positions.

        Args:
            rows: A slice, a mask or increasing indices.

        Example:
            >>> quarterly = panel.rows(slice(2, None, 3))
        """
        return replace(self, dates=self.dates[rows], yields=self.yields[rows])

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"YieldPanel({'simulated, ' * self.simulated}{len(self)} dates from {self.dates[0].date()} "
            f"to {self.dates[-1].date()}, {' '.join(self.labels)}, {np.isnan(self.yields).sum()} missing)"
        )
