"""The four pictures of the report's opening."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from atsm.data.forwards import ForwardPanel
from atsm.pages import chart as c
from atsm.pages.chart import COLOURS, INK, Chart, Spec
from atsm.report._expectations import short_rate as expected_short_rate
from atsm.report._market import Market

_HEIGHT = 330
# A picture is half a page wide, and shows no more dates than this.
_MOST_DATES = 300
_GREY = "#8a949e"


def curve(market: Market) -> Spec:
    last, traces = market.curves.index[-1], list[Spec]()
    for date in dict.fromkeys(filter(None, (last, market.since, market.months_ago(12)))):
        seen, k = market.curves.loc[date].dropna(), len(traces)
        x, y, name = c.scaled(market.years[seen.index], 1), c.percent(seen), str(date.date())
        earlier = c.line(x, y, name, (COLOURS[1], _GREY)[k - 1], ("dash", "dot")[k - 1])
        traces.append(earlier if k else c.points(x, y, name, 0, mode="lines+markers"))
    title = f"The {'forward' if isinstance(market.panel, ForwardPanel) else 'zero'} curve"
    x_axis = c.titled("maturity in years", rangemode="tozero")
    return Chart(title, market.simulated, _HEIGHT).pane(traces, x=x_axis, y=c.in_percent()).spec()


def short_rate(market: Market) -> Spec:
    return expected_short_rate(market.fit)


def premium(market: Market) -> Spec:
    maturity, table = market.premium
    drawn = table.iloc[c.spread(len(table), _MOST_DATES)]
    x, traces = c.days(drawn.index), []
    if len(market.estimates):
        ends = _across(market.estimates)
        ends = ends[ends.index.isin(drawn.index)]
        shared = c.days(pd.DatetimeIndex(ends.index))
        traces += c.band(shared, *_in_basis_points(ends, "min", "max"), "range of all estimates", _GREY, 0.25)
    if drawn["lower"].notna().any():
        traces += c.band(x, *_in_basis_points(drawn, "lower", "upper"), "90% band", COLOURS[0], 0.3)
    traces.append(c.line(x, c.scaled(drawn["premium"], 1e4, 0), "premium", COLOURS[0], width=1.6))
    chart = Chart(f"The {maturity} term premium", market.simulated, _HEIGHT)
    return chart.pane(traces, y=c.titled("basis points"), rule=0).spec()


def _in_basis_points(
    table: pd.DataFrame, lower: str, upper: str
) -> tuple[Sequence[object], Sequence[object]]:
    return c.scaled(table[lower], 1e4, 0), c.scaled(table[upper], 1e4, 0)


def _across(estimates: pd.DataFrame) -> pd.DataFrame:
    """On the dates that all estimates have, the lowest and highest of those whose sample had begun."""
    count = estimates.groupby("date")["premium"].transform("size")
    rows = estimates[(count == count.max()) & (estimates["date"] >= estimates["first_date"])]
    return rows.groupby("date")["premium"].agg(["min", "max"])


def forecast(market: Market) -> Spec:
    is_blend, origin, table = market.outlook
    past = market.curves.loc[origin - 2 * (table["target"].max() - origin) :]
    past = past.iloc[c.spread(len(past), _MOST_DATES // 3)]
    chart = Chart(f"The {'blend' if is_blend else 'fit'}'s forecast", market.simulated, _HEIGHT)
    for k, (name, rows) in enumerate(table.groupby("maturity", sort=False)):
        rows = rows.iloc[c.spread(len(rows), 12)]
        x, now = c.days(pd.DatetimeIndex([origin, *rows["target"]])), market.curves[name].get(origin)
        mean, lower, upper = (c.percent([now, *rows[part]]) for part in ("forecast", "lower", "upper"))
        traces = [
            c.line(c.days(past.index), c.percent(past[name]), "observed", INK, width=1.4),
            *c.band(x, lower, upper, "90% interval", COLOURS[0]),
            c.line(x, mean, "forecast", COLOURS[0], width=2),
        ]
        years = {"tickformat": "%Y", "dtick": "M12"} if past.index[0].year < rows["target"].max().year else {}
        chart.pane(
            traces,
            name,
            years | {"hoverformat": "%Y-%m-%d"},
            c.in_percent() | ({"matches": "y"} if k else {}),
        )
    return chart.spec()
