"""How the report words names, counts and rates."""

from __future__ import annotations

from functools import cache

import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.estimators.estimate import Estimate, declared
from atsm.forecast.scores import CARRY_SUFFIXES
from atsm.models.registry import listed_models
from atsm.support.tables import Amount, Unit

RANDOM_WALK = "random-walk"
# A test rejects below this p-value.
SIGNIFICANT = 0.05
_FORECASTERS = {
    RANDOM_WALK: "Random walk",
    "ar1": "Autoregression of each yield",
    "diebold-li": "Diebold and Li",
    "combination": "Mean of the models",
    "blend": "Blend of models and random walk",
}
_CARRIED = {CARRY_SUFFIXES["full"]: "error carried", CARRY_SUFFIXES["fading"]: "error fading"}


def named(title: str | None, identifier: str) -> str:
    """A plain name with the identifier beside it. Pages set the brackets in small type."""
    return f"{title} [{identifier}]" if title and title != identifier else identifier


def title_of(identifier: str, known: dict[str, str]) -> str | None:
    """The plain name of a `known` fit, of a benchmark, or of the built-in model that it starts with."""
    for suffix, text in _CARRIED.items():
        if identifier.endswith(suffix) and (title := title_of(identifier.removesuffix(suffix), known)):
            return f"{title}, {text}"
    usual = _usual_titles()
    return known.get(identifier) or usual.get(identifier.partition(".")[0])


@cache
def _usual_titles() -> dict[str, str]:
    return {model.name: model.title for model in listed_models()} | _FORECASTERS


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_prose(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def span(horizon: int, panel: YieldPanel | None) -> str:
    """A horizon in the panel's own unit, where its dates are regular."""
    unit = "date"
    if panel is not None and len(panel) > 1:
        step = pd.Series(panel.steps()).median()
        unit = {12: "month", 52: "week"}.get(round(1 / step), "date")
    return counted(horizon, unit)


def chance(p_value: float) -> str:
    if p_value != p_value:
        return "too few targets to test"
    return "p\u00a0<\u00a00.001" if p_value < 0.001 else f"p\u00a0=\u00a0{p_value:.3f}"


def amounts(fit: Estimate | None, parameter: str, *values: float | None) -> list[Amount]:
    """Values of a parameter, to be shown in the unit that the fit's summary has for it."""
    known = {} if fit is None else declared(fit)
    unit: Unit = known[parameter].unit if parameter in known else ""
    return [Amount.of(value, unit) for value in values]


def percent(*rates: float) -> str:
    """One rate, or the two ends of a range."""
    return " to ".join(f"{rate:z.2%}" for rate in rates)


def basis_points(*rates: float, sign: str = "") -> str:
    """One rate, or the two ends of a range. With the `sign` "+", a change."""
    return " to ".join(f"{1e4 * rate:{sign}z.0f}" for rate in rates) + "\u00a0bp"
