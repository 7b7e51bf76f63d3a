"""The figures of a run of scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsm.data.series import Maturities, maturity_label, parse_maturities, usually_quoted
from atsm.numerics.arrays import Array
from atsm.pages import chart
from atsm.pages.chart import COLOURS, INK, Chart, Spec
from atsm.scenarios.curves import Scenarios
from atsm.scenarios.findings import Outcome
from atsm.support.files import Record

# More of any would change nothing that the eye can see, and these keep a sample within 120 MB.
_MOST_PATHS, _MOST_STEPS, _MOST_MATURITIES = 10_000, 241, 6
_DRAWN_PATHS, _MOST_HORIZONS, _BINS = 5, 4, 60
# A histogram leaves out this share at each end, where a single path would stretch the axis.
_OUTLIERS = 0.0005
# Views can fix an outcome, which then needs bins of some width, as a share of its size.
_LEAST_WIDTH = 1e-6
_HEIGHT = 320


class Sample(NamedTuple):
    """`yields` is (paths, dates, labels). `steps` are those of the dates."""

    steps: list[int]
    dates: list[str]
    labels: list[str]
    yields: Array


def sample(scenarios: Scenarios, maturities: Maturities | None) -> Sample:
    """The first paths, at evenly spaced steps and those of any views."""
    years = scenarios.fit.panel.maturities if maturities is None else np.sort(parse_maturities(maturities))
    views = scenarios.surprise["views"] if scenarios.surprise else []
    viewed = [view["maturity"] for view in views if maturities is None]
    quoted = usually_quoted([*map(maturity_label, years)])
    labels = [quoted[i] for i in chart.spread(len(quoted), _MOST_MATURITIES)]
    # Viewed maturities come first, and then the two ends of the curve.
    wanted = list(dict.fromkeys([*viewed, labels[0], labels[-1], *labels]))[:_MOST_MATURITIES]
    labels = [*map(maturity_label, np.sort(parse_maturities(wanted)))]
    steps = sorted({*chart.spread(scenarios.steps + 1, _MOST_STEPS), *(view["step"] for view in views)})
    parts = []
    for frame in scenarios.frames(labels):
        parts.append(frame[labels].to_numpy().reshape(-1, scenarios.steps + 1, len(labels))[:, steps])
        if sum(map(len, parts)) >= _MOST_PATHS:
            break
    return Sample(steps, chart.days(scenarios.dates[steps]), labels, np.concatenate(parts)[:_MOST_PATHS])


def _chart(title: str, panes: Sequence[Spec], x: Spec, y: Spec, rule: float | None = None) -> Spec:
    """With the legend below, which leaves a phone's width to the figure."""
    figure = Chart(title, False, _HEIGHT).pane(panes, x=x, y=y, rule=rule)
    figure.layout["legend"] |= {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
    figure.layout["margin"] |= {"t": 40}
    return figure.spec()


def _fan(x: Sequence[object], yields: Array) -> list[Spec]:
    low, below, median, above, high = map(
        chart.percent, np.quantile(yields, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    )
    return [
        *chart.band(x, low, high, "90%", COLOURS[0], 0.15),
        *chart.band(x, below, above, "50%", COLOURS[0], 0.25),
        chart.line(x, median, "median", COLOURS[0], width=2.5),
    ]


def fans(paths: Sample, surprise: Record | None) -> Iterator[Spec]:
    """A figure for each maturity."""
    for i, label in enumerate(paths.labels):
        traces = _fan(paths.dates, paths.yields[..., i])
        for path in paths.yields[:_DRAWN_PATHS, :, i]:
            traces.append(
                chart.line(paths.dates, chart.percent(path), "paths", INK, width=0.6, hoverinfo="skip")
            )
        if views := [view for view in (surprise["views"] if surprise else []) if view["maturity"] == label]:
            dates = [paths.dates[paths.steps.index(view["step"])] for view in views]
            traces.append(chart.points(dates, chart.percent([view["yield"] for view in views]), "view", 1))
        yield _chart(f"Simulated {label} yield", traces, {}, chart.in_percent())


def martingale(tested: pd.DataFrame) -> Spec:
    traces = []
    for i, (left, rows) in enumerate(tested.groupby("maturity", sort=False)):
        gaps, errors = rows["simulated"] / rows["today"] - 1, 2 * rows["std_error"] / rows["today"]
        bars = {"array": chart.scaled(errors, 100, 5), "color": COLOURS[i], "thickness": 1, "width": 3}
        name, dates = (
            "deflator" if left == "0" else f"{left} bond",
            chart.days(pd.DatetimeIndex(rows["date"])),
        )
        traces.append(chart.points(dates, chart.scaled(gaps, 100, 5), name, i, error_y=bars))
    return _chart(
        "Price gaps, with two standard errors", traces, {}, chart.in_percent("of today's price"), 0.0
    )


def _histogram(values: Array, name: str, colour: str, scale: float = 1.0) -> Spec:
    """As a density, so that histograms with other bins can share a figure."""
    low, high = np.quantile(values := scale * values, [_OUTLIERS, 1 - _OUTLIERS])
    room = _LEAST_WIDTH * (abs(high) or 1.0)
    heights, edges = np.histogram(values, _BINS, (low - room, high + room))
    density = heights / len(values) / np.diff(edges)
    trace = chart.line(edges.repeat(2).tolist(), [0.0, *density.repeat(2).tolist(), 0.0], name, colour)
    return trace | {"fill": "tozeroy", "hoverinfo": "x"}


def gains(risk: Outcome) -> Iterator[Spec]:
    """A figure for each of a few horizons."""
    for horizon in risk.by_path.columns[chart.spread(risk.by_path.shape[1], _MOST_HORIZONS)]:
        traces = [_histogram(risk.by_path[horizon].to_numpy(), "paths", COLOURS[0])]
        for i, row in enumerate(risk.summary[risk.summary["horizon"] == horizon].itertuples(), start=1):
            name, colour = f"value at risk, {100 * row.level:g}%", COLOURS[i % len(COLOURS)]
            traces.append(
                chart.line([-row.value_at_risk] * 2, [0.0, max(traces[0]["y"])], name, colour, "dash")
            )
        axes = chart.titled("gain"), chart.titled("density", showticklabels=False)
        yield _chart(f"Simulated gain at step {horizon}", traces, *axes)


def costs(by_mix: Mapping[str, Outcome]) -> Spec:
    traces = [
        _histogram(cost.by_path["all"].to_numpy(), mix, COLOURS[i % len(COLOURS)], 100)
        for i, (mix, cost) in enumerate(by_mix.items())
    ]
    axes = chart.in_percent("of the debt a year"), chart.titled("density", showticklabels=False)
    return _chart("Simulated cost over all years", traces, *axes)
