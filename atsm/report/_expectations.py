"""The figures of what one fit expects: its term premium, the short rate's path, and the surveys."""

from __future__ import annotations

import numpy as np
import pandas as pd

from atsm.data.series import Maturities
from atsm.estimators.estimate import Estimate, can_move, model_on
from atsm.forecast import short_rate_path, term_premium
from atsm.measurement.yields import measure
from atsm.pages import chart as c
from atsm.pages.chart import COLOURS, INK, Chart, Spec
from atsm.support.kept import kept

# Years ahead: closer together at first, where the path bends.
_HORIZONS = np.array([1, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 72, 84, 96, 108, 120]) / 12


def premium(fit: Estimate, maturities: Maturities | None = None) -> Spec:
    wanted = fit.panel.maturities[-1:] if maturities is None else maturities
    parts = term_premium(fit, wanted, level=0.9 if can_move(fit) else None).iloc[c.drawn_rows(fit.panel)]
    x, labels = c.days(parts.index), list(parts["yield"].columns)
    title = f"Term premium{c.thinning(fit.panel)}"
    chart = Chart(title, fit.panel.simulated, 110 + 380 * len(labels), stacked=True)
    for name in labels:
        part = {key: c.percent(values) for key, values in parts.xs(name, axis=1, level=1).items()}
        traces = [
            c.line(x, part["yield"], "model yield", INK, width=1.2),
            c.line(x, part["expected"], "expected short rates", COLOURS[0]),
            c.line(x, part["convexity"], "convexity", COLOURS[2], "dash"),
        ]
        chart.pane(
            traces, f"The {name} yield is expected short rates + premium + convexity", y=c.in_percent()
        )
        traces = c.band(x, part["lower"], part["upper"], "90% band", COLOURS[1]) if "lower" in part else []
        traces.append(c.line(x, part["premium"], "premium", COLOURS[1]))
        note = ", which this model holds constant" if len(set(part["premium"])) == 1 else ""
        chart.pane(traces, f"The {name} premium{note}", y=c.in_percent(), rule=0)
    return chart.spec()


@kept
def expected_path(fit: Estimate) -> pd.Series:
    """`short_rate_path` on the last date."""
    return short_rate_path(fit, _HORIZONS, level=0.9 if can_move(fit) else None).iloc[-1]


def short_rate(fit: Estimate) -> Spec:
    path, x = expected_path(fit), c.scaled(_HORIZONS, 1)
    traces = [c.line(x, c.percent(path["expected"]), "expected", COLOURS[0], width=2)]
    if "lower" in path:
        ends = c.percent(path["lower"]), c.percent(path["upper"])
        traces = [*c.band(x, *ends, "90% band of the expectation", COLOURS[0]), *traces]
    chart = Chart(f"The short rate expected on {fit.panel.dates[-1].date()}", fit.panel.simulated, 330)
    return chart.pane(traces, x=c.titled("years ahead", rangemode="tozero"), y=c.in_percent()).spec()


def surveys(fit: Estimate) -> Spec:
    table, rows = fit.fitted_surveys, c.drawn_rows(fit.panel)
    assert fit.surveys is not None
    own = measure(model_on(fit, fit.panel.dates[rows]), fit.surveys.series).mean(fit.factors.smoothed[rows])
    simulated, dates = fit.panel.simulated or fit.surveys.simulated, fit.panel.dates[rows]
    shown, height = dates >= table["date"].min(), 110 + 160 * len(fit.surveys.series)
    chart = Chart(
        f"Surveys and the model's expectations{c.thinning(fit.panel)}", simulated, height, stacked=True
    )
    for series, model in zip(fit.surveys.series, own.T, strict=True):
        seen = table[table["series"] == series.label]
        asked = c.points(c.days(pd.DatetimeIndex(seen["date"])), c.percent(seen["survey"]), "survey", 1)
        asked["marker"]["size"] = 4
        traces = [
            c.line(c.days(dates[shown]), c.percent(model[shown]), "model", COLOURS[0], width=1.2),
            asked,
        ]
        chart.pane(traces, series.label, y=c.in_percent())
    return chart.spec()
