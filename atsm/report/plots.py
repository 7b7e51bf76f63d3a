"""The figures of one fit."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from atsm.data.forwards import ForwardPanel
from atsm.data.series import Maturities, usually_quoted
from atsm.estimators.estimate import Estimate, model_on
from atsm.exceptions import unknown
from atsm.forecast import forecast
from atsm.inference import innovations
from atsm.inference.statistics import autocorrelations
from atsm.models.families.acm import Acm
from atsm.pages import chart as c
from atsm.pages.chart import COLOURS, INK, Chart, Spec
from atsm.report import _expectations, _shadow

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_NINETY = float(ndtri(0.95))
# Where errors reach so many basis points, colours do not show their tenths, which take room.
_WHOLE_BP = 10


def _chosen(fit: Estimate, maturities: Maturities | None) -> list[str]:
    """By default the shortest, a middle and the longest maturity."""
    if maturities is not None:
        return [fit.panel.labels[i] for i in fit.panel.columns(maturities)]
    labels = usually_quoted(fit.panel.labels)
    return [labels[i] for i in c.spread(len(labels), 3)]


def _curves(fit: Estimate) -> Spec:
    panel, traces = fit.panel, []
    counts = (~np.isnan(panel.yields)).sum(axis=1)
    full = np.flatnonzero(counts >= np.median(counts))
    some = np.isin(panel.labels, usually_quoted(panel.labels))
    years, forwards = (
        np.geomspace(panel.maturities[0], panel.maturities[-1], 60),
        isinstance(panel, ForwardPanel),
    )
    for k, t in enumerate(full[c.spread(len(full), 5)]):
        day, model, state = str(panel.dates[t].date()), model_on(fit, panel.dates[t]), fit.factors.smoothed[t]
        curve = model.forward_rates(state, years) if forwards else model.yields(state, years)
        traces.append(c.line(c.scaled(years, 1), c.percent(curve), day, COLOURS[k], showlegend=False))
        traces.append(c.points(c.scaled(panel.maturities[some], 1), c.percent(panel.yields[t, some]), day, k))
    chart = Chart(
        f"{'Forward' if forwards else 'Yield'} curves: observed (points) and fitted (lines)", panel.simulated
    )
    chart.layout["hovermode"] = "closest"
    return chart.pane(
        traces, x=c.titled("maturity in years"), y=c.in_percent("forward rate" if forwards else "yield")
    ).spec()


def _yields(fit: Estimate, maturities: Maturities | None = None) -> Spec:
    labels, rows = _chosen(fit, maturities), c.drawn_rows(fit.panel)
    observed, fitted = fit.panel.to_frame().iloc[rows], fit.fitted.iloc[rows]
    title, x = f"Observed and fitted yields{c.thinning(fit.panel)}", c.days(observed.index)
    chart = Chart(title, fit.panel.simulated, 110 + 150 * len(labels), stacked=True)
    for name in labels:
        traces = [
            c.line(x, c.percent(observed[name]), "observed", "#a9b1b9", width=3),
            c.line(x, c.percent(fitted[name]), "fitted", COLOURS[0], width=1.1),
        ]
        chart.pane(traces, name, y=c.in_percent())
    return chart.spec()


def _components(fit: Estimate) -> Spec:
    """Factors that are observed, so have no band, and are scaled to unit variance."""
    states = fit.states.iloc[c.drawn_rows(fit.panel)]
    title = f"Factors: principal components, in standard deviations{c.thinning(fit.panel)}"
    chart = Chart(title, fit.panel.simulated, 110 + 130 * states.shape[1], stacked=True)
    for name, values in states.items():
        trace = c.line(
            c.days(states.index), c.scaled(values, 1), name, COLOURS[0], width=1.2, showlegend=False
        )
        chart.pane([trace], name, rule=0)
    return chart.spec()


def _factors(fit: Estimate) -> Spec:
    if isinstance(fit.model, Acm):
        return _components(fit)
    rows, factors = c.drawn_rows(fit.panel), fit.factors
    x, n = c.days(fit.panel.dates[rows]), factors.smoothed.shape[1]
    rate = "shadow" if fit.model.has_lower_bound else "short"
    title = f"Factors, each in its effect on the {rate} rate{c.thinning(fit.panel)}"
    chart = Chart(title, fit.panel.simulated, 140 + 150 * n, stacked=True)
    for i, weight in enumerate(fit.affine.delta):
        # Canonical factors have arbitrary units; one that is not in the short rate is left in its own.
        scale = weight or 1.0
        note = "" if weight == 1 else f" times {weight:.3g}" if weight else " itself (it has no such effect)"
        mean = scale * factors.smoothed[rows, i]
        width = _NINETY * abs(scale) * np.sqrt(np.abs(factors.smoothed_cov[rows, i, i]))
        traces = [
            *c.band(x, c.percent(mean - width), c.percent(mean + width), "90% band", COLOURS[0], 0.3),
            c.line(x, c.percent(scale * factors.filtered[rows, i]), "filtered", COLOURS[1], "dot", 1),
            c.line(x, c.percent(mean), "smoothed", COLOURS[0], width=1.2),
        ]
        chart.pane(traces, f"x_{i + 1}{note}", y=c.in_percent())
    return chart.spec()


def _errors(fit: Estimate) -> Spec:
    errors, labels = fit.residuals, list(fit.panel.labels)
    low, high = (c.basis_points(errors.quantile(share)) for share in (0.05, 0.95))
    traces = [
        *c.band(labels, low, high, "middle 90%", COLOURS[0]),
        c.across(labels, c.basis_points(errors.mean()), "mean", 0),
        c.across(labels, c.basis_points((errors**2).mean() ** 0.5), "RMSE", 1),
    ]
    chart = Chart("Pricing errors by maturity: observed less fitted", fit.panel.simulated, 330)
    return chart.pane(traces, x=c.by_label(labels), y=c.titled("basis points"), rule=0).spec()


def _error_map(fit: Estimate) -> Spec:
    labels = usually_quoted(fit.panel.labels)
    errors = fit.residuals[labels].iloc[c.drawn_rows(fit.panel)]
    limit = max(0.1, round(1e4 * float(np.nanquantile(np.abs(fit.residuals.to_numpy()), 0.99)), 1))
    heatmap = {
        "type": "heatmap",
        "x": c.days(errors.index),
        "y": labels,
        "z": c.scaled(errors.T, 1e4, 0 if limit >= _WHOLE_BP else 1),
        "zmin": -limit,
        "zmax": limit,
        "colorscale": [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b35806"]],
        "colorbar": {"title": {"text": "bp"}, "thickness": 12, "outlinewidth": 0},
        "hoverongaps": False,
        "hovertemplate": "%{x}, %{y}: %{z} bp<extra></extra>",
    }
    title = f"Pricing errors by date: observed less fitted{c.thinning(fit.panel)}"
    chart = Chart(title, fit.panel.simulated, 330)
    chart.layout["hovermode"] = "closest"
    return chart.pane([heatmap], x={"showgrid": False}, y=c.by_label(labels) | {"showgrid": False}).spec()


def _innovations(fit: Estimate, maturities: Maturities | None = None) -> Spec:
    table = innovations(fit).iloc[1:][_chosen(fit, maturities)]
    table = table.loc[:, table.count() >= 3]
    lags = list(range(1, min(20, len(table) // 3) + 1))
    # One band serves every series, so it is that of the one with the fewest observations.
    bound = [round(1.96 / min(table.count(), default=1) ** 0.5, 3)] * len(lags)
    memory = c.band(lags, [-x for x in bound], bound, "95% if independent", INK, 0.1)
    shape = [c.line([-3.5, 3.5], [-3.5, 3.5], "normal", INK, width=1, showlegend=False)]
    for k, name in enumerate(table):
        values = np.sort(table[name].dropna())
        correlations = c.scaled(autocorrelations(table[name].to_numpy(), len(lags))[0], 1)
        memory.append(c.points(lags, correlations, name, k, mode="lines+markers"))
        normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
        kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 50)))
        shape.append(c.points(c.scaled(normal[kept], 1), c.scaled(values[kept], 1), name, k))
    chart = Chart("Standardised innovations", fit.panel.simulated, 350)
    chart.layout["hovermode"] = "closest"
    chart.pane(memory, "Autocorrelation", x=c.titled("lag in dates"), rule=0)
    return chart.pane(
        shape, "Quantiles, against those of the normal law", x=c.titled("normal quantile")
    ).spec()


def a_year_ahead(fit: Estimate) -> int:
    """The number of dates in about a year, or six if that is more."""
    step = np.median(fit.panel.steps(fit.options.get("dt"))) if len(fit.panel) > 1 else 1.0
    return int(np.clip(round(1 / step), 6, 260))


def _forecast(fit: Estimate, maturities: Maturities | None = None, horizon: int | None = None) -> Spec:
    labels, panel = _chosen(fit, maturities), fit.panel
    horizon = a_year_ahead(fit) if horizon is None else horizon
    fans = {level: forecast(fit, horizon, maturities=labels, level=level) for level in (0.9, 0.5)}
    past, ahead = panel.to_frame().iloc[-3 * horizon :], c.days(fans[0.9].index)
    chart = Chart(f"Forecasts from {panel.dates[-1].date()}", panel.simulated, 350)
    for k, name in enumerate(labels):
        traces = [c.line(c.days(past.index), c.percent(past[name]), "observed", INK, width=1.2)]
        for level, fan in fans.items():
            ends = (c.percent(fan[end][name]) for end in ("lower", "upper"))
            traces += c.band(ahead, next(ends), next(ends), f"{level:.0%} band", COLOURS[0], 0.6 - level / 2)
        traces.append(c.line(ahead, c.percent(fans[0.9]["forecast"][name]), "forecast", COLOURS[0], width=2))
        if "median" in fans[0.9]:
            traces.append(c.line(ahead, c.percent(fans[0.9]["median"][name]), "median", COLOURS[1], "dash"))
        chart.pane(traces, name, y=c.in_percent() | ({"matches": "y"} if k else {}))
    return chart.spec()


KINDS: dict[str, Callable[..., Spec]] = {
    "curves": _curves,
    "yields": _yields,
    "factors": _factors,
    "errors": _errors,
    "error-map": _error_map,
    "innovations": _innovations,
    "term-premium": _expectations.premium,
    "short-rate": _expectations.short_rate,
    "surveys": _expectations.surveys,
    "forecast": _forecast,
    "shadow-rate": _shadow.shadow_rate,
    "lift-off": _shadow.lift_off,
}


def kinds_of(fit: Estimate) -> list[str]:
    needs = {"surveys": fit.surveys} | dict.fromkeys(("shadow-rate", "lift-off"), fit.model.has_lower_bound)
    return [kind for kind in KINDS if needs.get(kind, True)]


def plot(fit: Estimate, kind: str = "curves", **options: Maturities | None) -> Figure:
    """One of the report's figures, as a Plotly figure.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.
        kind: "curves" or "yields", observed and fitted; "factors"; the pricing "errors" by maturity, or
            their "error-map" by date; "innovations"; "term-premium"; the expected "short-rate"; "forecast";
            "surveys", for a fit with them; "shadow-rate" or "lift-off", for a model with a lower bound.
        **options: `maturities`, such as "3m,10y", for yields, innovations, term-premium and forecast;
            `horizon` in dates for forecast; `date` for lift-off.

    Returns:
        The figure, to `show()`, to change or to save. Rates are in percent, and errors in basis points.

    Example:
        >>> atsm.report.plot(fit, "forecast", maturities="3m,10y", horizon=24).show()
    """
    if kind not in KINDS:
        raise unknown("kind of figure", kind, KINDS)
    known = list(signature(KINDS[kind]).parameters)[1:]
    for name in sorted(options.keys() - known):
        raise unknown(f"option of the {kind} figure,", name, known)
    return c.figure(KINDS[kind](fit, **options))


def figures(fit: Estimate) -> dict[str, Figure]:
    """Every figure that the report has of one fit.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.

    Returns:
        Plotly figures, by the `kind` that `plot` takes, each with its default options.

    Example:
        >>> atsm.report.figures(fit)["term-premium"].show()
    """
    return {kind: plot(fit, kind) for kind in kinds_of(fit)}
