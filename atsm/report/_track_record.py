"""The report's section on what earlier runs said: forecasts beside outcomes, and revised estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.pages import chart as c
from atsm.pages.chart import COLOURS, INK, Chart, Spec
from atsm.pages.page import Block, Section
from atsm.report._dataset import Dataset
from atsm.report._words import amounts, counted, span
from atsm.support.tables import Table

# Years of runs must not swell the page. Its averages and its lines use them all.
_MOST_RUNS = 24


def track_record(dataset: Dataset) -> Iterator[Block]:
    runs, panel = dataset.history, dataset._data
    if len(runs) < 2 or panel is None:
        return
    yield (
        f"What {counted(len(runs), 'run')} said at the time, on data that ended from {runs[0]['date']} to "
        f"{runs[-1]['date']}. Unlike a backtest, it owes nothing to later revisions or settings."
    )
    if said := [pd.DataFrame(run["forecast"]) for run in runs if run["forecast"]]:
        # Runs within one month of a daily curve repeat a forecast.
        table = pd.concat(said).drop_duplicates(["origin", "horizon", "maturity"])
        yield from _forecasts(_with_outcomes(table[table["maturity"].isin(panel.labels)], panel), panel)
    if premia := [run["premium"] for run in runs if run["premium"]]:
        yield from _premia(
            pd.DataFrame([x | {"fit": dataset._named(x["fit"])} for x in premia]), panel.simulated
        )
    yield from _estimates(dataset)


def _with_outcomes(table: pd.DataFrame, panel: YieldPanel) -> pd.DataFrame:
    """A target's date was a guess at the calendar, so the outcome is found by counting dates."""
    origins = pd.to_datetime(table["origin"]).to_numpy()
    rows = panel.dates.to_numpy().searchsorted(origins) + table["horizon"].to_numpy()
    is_due = (rows < len(panel)) & (origins >= panel.dates[0])
    columns = np.array([panel.labels.index(name) for name in table["maturity"]], dtype=int)
    values = table.astype(dict.fromkeys(("current", "forecast", "lower", "upper"), float))
    return values.assign(actual=np.where(is_due, panel.yields[rows * is_due, columns], np.nan))


def _forecasts(table: pd.DataFrame, panel: YieldPanel) -> Iterator[Block]:
    if table.empty:
        return
    labels = [name for name in panel.labels if name in set(table["maturity"])]
    ends = list(dict.fromkeys([labels[0], labels[-1]]))
    yield _paths(table, ends, panel)
    due = table.dropna(subset=["forecast", "actual"])
    if due.empty:
        yield "No forecast has come due yet."
        return
    due = due.assign(
        error=1e4 * (due["forecast"] - due["actual"]),
        walk=1e4 * (due["current"] - due["actual"]),
        inside=due["actual"].between(due["lower"], due["upper"]),
    )
    columns = {"ahead": "", "forecasts": "d", "bias bp": ".1f", "RMSE bp": ".1f"}
    columns |= {"random walk's RMSE bp": ".1f", "in 90% interval": ".0%"}
    rows = [
        [
            span(horizon, panel),
            x["origin"].nunique(),
            x["error"].mean(),
            *(x[["error", "walk"]] ** 2).mean() ** 0.5,
            x["inside"].mean(),
        ]
        for horizon, x in due.groupby("horizon")
    ]
    yield Table("The headline forecasts that have come due, all maturities", columns, rows)
    recent = due[due["maturity"].isin(ends) & due["origin"].isin(due["origin"].unique()[-_MOST_RUNS:])]
    columns = {"made on": "", "ahead": "", "maturity": ""}
    columns |= dict.fromkeys(("forecast %", "lower %", "upper %", "outcome %"), ".2f") | {"error bp": ".0f"}
    rows = [
        [x.origin, span(x.horizon, panel), x.maturity]
        + [100 * value for value in (x.forecast, x.lower, x.upper, x.actual)]
        + [x.error]
        for x in recent.sort_values("origin", ascending=False, kind="stable").itertuples()
    ]
    yield Section("Each forecast beside its outcome", [Table("", columns, rows)], True, str(len(rows)))


def _paths(table: pd.DataFrame, labels: Sequence[str], panel: YieldPanel) -> Spec:
    origins = table["origin"].unique()
    start = panel.dates.searchsorted(pd.Timestamp(origins[0])) - table["horizon"].max()
    observed = panel.to_frame().iloc[max(0, start) :]
    chart = Chart("Forecasts as they were made, and what happened", panel.simulated, 350)
    for name in labels:
        traces = []
        for origin in origins[c.spread(len(origins), _MOST_RUNS)]:
            if len(path := table[(table["origin"] == origin) & (table["maturity"] == name)]):
                x, y = [origin, *path["target"]], c.percent([path["current"].iloc[0], *path["forecast"]])
                traces.append(c.line(x, y, "forecast", COLOURS[0], width=1))
        traces.append(c.line(c.days(observed.index), c.percent(observed[name]), "observed", INK, width=2))
        chart.pane(traces, name, y=c.in_percent())
    chart.layout["hovermode"] = "closest"
    return chart.spec()


def _premia(table: pd.DataFrame, simulated: bool) -> Iterator[Block]:
    maturity, parts = table["maturity"].iloc[-1], ["premium", "lower", "upper", "now"]
    table = table[table["maturity"] == maturity].reindex(columns=["date", "fit", *parts])
    table[parts] = table[parts].astype(float)
    x, (then, lower, upper, now) = table["date"].tolist(), (c.basis_points(table[part]) for part in parts)
    traces = [
        *c.band(x, lower, upper, "its 90% band", COLOURS[0]),
        c.points(x, then, "said then", 0, mode="lines+markers"),
        c.points(x, now, "as estimated now", 1, mode="lines+markers"),
    ]
    chart = Chart(f"The {maturity} premium as it was said, and as it is estimated now", simulated, 330)
    yield chart.pane(traces, y=c.titled("basis points")).spec()
    columns = {"date": "", "fit": ""}
    columns |= dict.fromkeys(("said then", "lower", "upper", "now", "revision"), ".1f")
    rows = [
        [x.date, x.fit, *(1e4 * value for value in (x.premium, x.lower, x.upper, x.now, x.now - x.premium))]
        for x in table[::-1][:_MOST_RUNS].itertuples()
    ]
    listing = Table("", columns, rows, 'In basis points. "now" is by the same fit, on all dates since.')
    yield Section("Each premium beside its revision", [listing], True, str(len(rows)))


def _estimates(dataset: Dataset) -> Iterator[Block]:
    """Those of the best fit, or else of the first."""
    runs = dataset.history
    name = runs[-1]["best"] or next(iter(runs[-1]["fits"]), "")
    made = {run["date"]: run["fits"][name]["params"] for run in runs if name in run["fits"]}
    if len(made) < 2:
        return
    errors = pd.Series(runs[-1]["fits"][name]["std_errors"], dtype=float)
    values = pd.DataFrame.from_dict(made, "index")[errors.index]
    moves = (values - values.iloc[-1]) / errors.where(errors > 0)
    largest = moves.abs().max().nlargest(len(c.SYMBOLS)).dropna().index
    traces = [
        c.points(list(made), c.scaled(moves[key], 1), key, k, mode="lines+markers")
        for k, key in enumerate(largest)
    ]
    if traces:
        chart = Chart("The most revised estimates, less today's", dataset._simulated, 350)
        yield chart.pane(traces, dataset._named(name), y=c.titled("today's standard errors"), rule=0).spec()
    columns = {"parameter": ""} | dict.fromkeys(("first", "lowest", "highest", "today", "its error"), ".4g")
    fit = dataset.fits.get(name)
    rows = [
        [key, *amounts(fit, key, x.iloc[0], x.min(), x.max(), x.iloc[-1], errors[key])]
        for key, x in values.items()
    ]
    yield Section(
        "The estimates across runs", [Table(dataset._named(name), columns, rows)], True, str(len(rows))
    )
