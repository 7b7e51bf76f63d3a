"""The figures that the report opens with, and the choice of the fit that they come from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.data.series import usually_quoted
from atsm.estimators.estimate import can_move
from atsm.exceptions import InputError, ModelError
from atsm.fitting.result import Fit
from atsm.forecast.blending import BLEND
from atsm.forecast.premia import offsetting
from atsm.forecast.scores import check_table
from atsm.forecast.tables import long
from atsm.report._dataset import Dataset, same_curve
from atsm.report.plots import a_year_ahead
from atsm.studies.premium_spread import PremiumRange
from atsm.support.files import Record

# The maturity that markets quote, in years. A shorter curve has its longest in that place.
_BENCHMARK = 10.0
LATEST_COLUMNS = ["model", "origin", "target", "horizon", "maturity", "forecast", "lower", "upper"]


class Outlook(NamedTuple):
    """`table` has a row for each `target` date and `maturity`, with `forecast`, `lower` and `upper`."""

    is_blend: bool
    origin: pd.Timestamp
    table: pd.DataFrame


class Market:
    """One curve on its last date. Several datasets may hold it, at other maturities or from other dates.

    `lead` is the one that the figures come from: the latest, and then one whose headline fit has surveys.
    """

    def __init__(self, datasets: Sequence[Dataset]) -> None:
        self.lead = max(datasets, key=_merits)
        self.datasets = [self.lead, *(each for each in datasets if each is not self.lead)]
        self.panel, self.key = _yields(self.lead), self.lead._headline
        self.simulated = any(each._simulated for each in datasets)

    @cached_property
    def fit(self) -> Fit:
        """The headline fit, on the latest dates."""
        if self.key is None:
            raise InputError("No fit succeeded." if self.lead.failed else "No model was fitted.")
        fit = self.lead.fits[self.key]
        return fit if self.lead.applied is None else fit.apply(self.lead.applied)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The yields at the usual maturities, on the dates that have any."""
        assert self.panel is not None
        return self.panel.to_frame()[usually_quoted(self.panel.labels)].dropna(how="all")

    @property
    def date(self) -> pd.Timestamp | None:
        return None if self.panel is None else self.curves.index[-1]

    @cached_property
    def years(self) -> pd.Series:
        """The maturity of each of `curves`."""
        assert self.panel is not None
        return pd.Series(self.panel.maturities, self.panel.labels)[self.curves.columns]

    @cached_property
    def quoted(self) -> list[str]:
        """Of the last date's maturities: the shortest, and those nearest to two and to ten years."""
        years = self.years[self.curves.iloc[-1].notna()]
        return list(dict.fromkeys((years - wanted).abs().idxmin() for wanted in (0.0, 2.0, _BENCHMARK)))

    @property
    def last_run(self) -> Record | None:
        return self.lead.history[-2] if len(self.lead.history) > 1 else None

    def on_or_before(self, date: pd.Timestamp) -> pd.Timestamp | None:
        return max(self.curves.index[self.curves.index <= date], default=None)

    def months_ago(self, months: int) -> pd.Timestamp | None:
        """The earlier date that is nearest to that long before the last one."""
        dates = self.curves.index
        distances = np.abs(dates[:-1] - (dates[-1] - pd.DateOffset(months=months)))
        return dates[distances.argmin()] if len(distances) else None

    @cached_property
    def since(self) -> pd.Timestamp | None:
        """The date that changes are counted from: the last run's, or else a month ago."""
        return self.on_or_before(pd.Timestamp(self.last_run["date"])) if self.last_run else self.months_ago(1)

    @cached_property
    def premium(self) -> tuple[str, pd.DataFrame]:
        """The maturity; and by date, the parts of its yield and the premium's band."""
        reach = min(_BENCHMARK, self.fit.panel.maturities[-1])
        parts = self.fit.term_premium([reach], level=0.9 if can_move(self.fit) else None)
        if doubts := offsetting(parts):
            raise ModelError(doubts[0])
        table = parts.droplevel(1, axis=1)
        return parts.columns[0][1], table.reindex(columns=table.columns.union(["lower", "upper"]))

    @cached_property
    def range(self) -> PremiumRange | None:
        found = [each._premia for each in self.datasets if isinstance(each._premia, PremiumRange)]
        return max(found, key=lambda each: each.date, default=None)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The rows of the range's table that count in it, if there are several at the headline's maturity."""
        if self.range is None or self.range.maturity != self.premium[0]:
            return pd.DataFrame()
        rows = self.range.table.dropna(subset="premium").query("status in ('converged', 'given')")
        return rows if (rows["date"] == self.range.date).sum() > 1 else pd.DataFrame()

    @cached_property
    def outlook(self) -> Outlook:
        """The blend's forecast, or else the headline fit's, at the ends of `quoted`."""
        ends = list(dict.fromkeys([self.quoted[0], self.quoted[-1]]))
        if self.lead.latest is not None:
            check_table(self.lead.latest, LATEST_COLUMNS)
            rows = self.lead.latest[self.lead.latest["model"] == BLEND].dropna(subset="forecast")
            if len(rows := rows[rows["maturity"].isin(ends)]):
                rows = rows.assign(target=pd.to_datetime(rows["target"])).sort_values("target", kind="stable")
                return Outlook(True, pd.Timestamp(rows["origin"].iloc[0]), rows)
        table = long(self.fit.forecast(a_year_ahead(self.fit), maturities=ends))
        table = table.assign(horizon=table["date"].factorize()[0] + 1).rename(columns={"date": "target"})
        return Outlook(False, self.fit.panel.dates[-1], table)


def _yields(dataset: Dataset) -> YieldPanel | None:
    return dataset._data if dataset.applied is None else dataset.applied


def _merits(dataset: Dataset) -> tuple[object, ...]:
    panel, fit = _yields(dataset), dataset.fits.get(dataset._headline or "")
    return fit is not None, panel and panel.dates[-1], bool(fit and fit.surveys)


def markets(datasets: Sequence[Dataset]) -> list[Market]:
    curves: dict[Dataset, list[Dataset]] = {}
    for dataset in datasets:
        first = next((other for other in curves if same_curve(other._data, dataset._data)), dataset)
        curves.setdefault(first, []).append(dataset)
    return [Market(group) for group in curves.values()]
