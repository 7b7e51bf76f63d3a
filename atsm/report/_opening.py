"""The report's opening: the curve, the short rate's path, the premium and the forecast, and their moves."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import pandas as pd

from atsm.data.forwards import ForwardPanel
from atsm.exceptions import FitWarning, InputError
from atsm.forecast.blending import BLEND
from atsm.pages.chart import Spec
from atsm.pages.page import Block, Card, Cards, Figures, Notes
from atsm.report import _market_figures as pictures
from atsm.report._cautions import cautions
from atsm.report._dataset import is_unconverged
from atsm.report._expectations import expected_path
from atsm.report._market import Market
from atsm.report._moves import moves
from atsm.report._words import basis_points, counted, in_prose, percent, span


def opening(market: Market) -> list[Block]:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        wary = Notes("Be wary of", cautions(market) or ["No check raised a warning."], is_warning=True)
        if market.panel is None:
            return [(wary,)]
        cards, figures = [], []
        for topic, card, picture in _PARTS:
            try:
                figures.append(picture(market))
                cards.append(card(market))
            except InputError as error:
                # One figure that has no meaning does not cost the reader the others.
                cards.append(Card(topic, "None", [str(error)]))
        return [*_source(market), Cards(cards), Figures(figures), (moves(market), wary)]


def _source(market: Market) -> Iterator[str]:
    """Which fit the figures come from, and why."""
    lead, key = market.lead, market.key
    if key is None:
        return
    fit = lead.fits[key]
    sample = (fit.source or fit).panel
    dates = f"{sample.dates[0].date()} to {sample.dates[-1].date()}"
    how = f"estimated on {dates}" if fit.search else "at given parameters"
    if market.date != sample.dates[-1] or fit.source:
        how += f" and applied up to {market.curves.index[-1].date()}"
    failure = " It did NOT converge." * is_unconverged(fit)
    yield f"The headline fit is {lead._named(key)}, {how}.{failure} {_reason(market, key)}"


def _reason(market: Market, key: str) -> str:
    lead, fit = market.lead, market.lead.fits[key]
    group = next((group for group in lead._groups if key in group.index), pd.DataFrame())
    reasons = ["surveys anchor its expected short rates"] * bool(fit.surveys)
    place = float(group["rank"][key] or 0) if len(group) > 1 else 0
    if place == 1:
        reasons.append(f"it ranks first of {len(group)} comparable fits by BIC")
    if sum(len(each.fits) for each in market.datasets) == 1:
        return "It is the only fit here" + (", and surveys anchor it." if fit.surveys else ".")
    if key != lead._preferred:
        reasons.insert(0, "the run's settings make it the headline")
    elif place > 1:
        reasons.append("the fits that rank above it did not converge")
    return f"It is chosen because {in_prose(reasons or ['no other fit can be ranked above it'])}."


def _curve(market: Market) -> Card:
    today, (*shorter, long) = market.curves.iloc[-1], market.quoted
    kind = "forward rate" if isinstance(market.panel, ForwardPanel) else "zero yield"
    details = [", ".join(f"{label} {percent(today[label])}" for label in shorter) + "."] * bool(shorter)
    if shorter:
        slope = basis_points(today[long] - today[shorter[-1]], sign="+")
        details.append(f"Slope from {shorter[-1]} to {long}: {slope}.")
    return Card(f"{long.removeprefix('f')} {kind}", percent(today[long]), details)


def _short_rate(market: Market) -> Card:
    fit, path = market.fit, expected_path(market.fit)
    expected, now = path["expected"], float(fit.affine.short_rate(fit.factors.filtered[-1]))
    later = ", ".join(f"{percent(expected[f'{years}y'])} in\u00a0{years}y" for years in (2, 5, 10))
    details = [f"The model has {percent(now)} now; {later}."]
    if "lower" in path and pd.notna(path["lower", "1y"]):
        details.insert(
            0, f"90% band of this expectation {percent(path['lower', '1y'], path['upper', '1y'])}."
        )
    if fit.model.has_lower_bound and (shadow := fit.shadow_rate.iloc[-1]) < now:
        details.append(f"It is at its lower bound, and the shadow rate is {percent(shadow)}.")
    return Card("Short rate expected in a year", percent(expected["1y"]), details)


def _premium(market: Market) -> Card:
    maturity, table = market.premium
    last = table.iloc[-1]
    band = (
        f"90% band {basis_points(last['lower'], last['upper'])}." if pd.notna(last["lower"]) else "No band."
    )
    rest = (
        f"Expected short rates are {percent(last['expected'])}, convexity {basis_points(last['convexity'])}."
    )
    details = [band, *_range(market), *["No surveys anchor it."] * (not market.fit.surveys), rest]
    return Card(f"{maturity} term premium", basis_points(last["premium"]), details)


def _range(market: Market) -> Iterator[str]:
    if market.range is None or market.estimates.empty:
        yield "No other estimate to compare it with."
        return
    rows = market.estimates[market.estimates["date"] == market.range.date]

    def ends(some: pd.DataFrame) -> str:
        return basis_points(some["premium"].min(), some["premium"].max())

    models = rows["model"].nunique()
    across = [counted(models, "model")] * (models > 1) + ["first dates"] * (len(rows) > models)
    when = f" on {market.range.date.date()}" * (market.range.date != market.fit.panel.dates[-1])
    yield f"Across {in_prose(across)}{when}: {ends(rows)}."
    if 1 < len(anchored := rows[rows["surveys"]]) < len(rows):
        yield f"Of those with surveys: {ends(anchored)}."


def _forecast(market: Market) -> Card:
    is_blend, origin, table = market.outlook
    *shorter, long = table[table["target"] == table["target"].max()].itertuples()
    details = [f"90% interval {percent(long.lower, long.upper)}."] * pd.notna(long.lower)
    for row in shorter:
        interval = f" ({percent(row.lower, row.upper)})" * pd.notna(row.lower)
        details.append(f"{row.maturity} {percent(row.forecast)}{interval}.")
    source = "a blend of models and the random walk" if is_blend else "the headline fit"
    made = f", from {origin.date()}" * (origin != market.curves.index[-1])
    details.append(f"By {source}{made}. {_record(market, long.horizon)}")
    return Card(f"{long.maturity} forecast for {long.target:%b %Y}", percent(long.forecast), details)


def _record(market: Market, horizon: int) -> str:
    """How the forecaster did in the backtest, at the horizon nearest to this one."""
    lead = market.lead
    if lead._scores is None:
        return "Not tested out of sample."
    pooled = lead._scores[1].dropna(subset="ratio")
    # A backtest outside the pipeline knows a fit by its model's name.
    names = [BLEND] if market.outlook.is_blend else [market.key, market.fit.model.name]
    if (own := pooled[pooled["model"].isin(names)]).empty:
        return "Not tested out of sample."
    row = own.loc[(own["horizon"] - horizon).abs().idxmin()]
    ahead = span(row["horizon"], lead._data)
    held = f"; {row['coverage']:.0%} fell in the interval" if pd.notna(row["coverage"]) else ""
    return f"Backtest, {ahead} ahead: RMSE {row['ratio']:.2f} of the random walk's{held}."


_PARTS: tuple[tuple[str, Callable[[Market], Card], Callable[[Market], Spec]], ...] = (
    ("Curve", _curve, pictures.curve),
    ("Expected short rate", _short_rate, pictures.short_rate),
    ("Term premium", _premium, pictures.premium),
    ("Forecast", _forecast, pictures.forecast),
)
