"""Scores and combinations, from a plain table of forecasts as `backtest` makes it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from atsm.exceptions import InputError, unknown
from atsm.forecast.law import Law
from atsm.numerics.arrays import Array

PUBLISHED = ["model", "origin", "target", "horizon", "maturity", "forecast", "actual"]
# `current` is the yield at the origin, which is the random walk's forecast.
COLUMNS = [*PUBLISHED, "sd", "skew", "current"]
# The forecast with today's pricing error carried in full, and the size of the random walk's recent errors.
FOR_BLEND = ["carried", "sd_random_walk"]
# What one forecast is of.
KEYS = PUBLISHED[1:5]
CARRY_SUFFIXES = {"none": "", "full": "+carry", "fading": "+fading-carry"}


def diebold_mariano(difference: Array, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a zero mean in a series of loss differences, gaps allowed.

    The long-run variance is the mean square of a few cosine transforms, and the statistic is then
    Student's t with that many degrees of freedom. They are no more than the non-overlapping spans
    in the sample, which keeps the size right when a short sample holds long forecasts.
    """
    seen = np.flatnonzero(np.isfinite(difference))
    n, values = len(seen), difference[seen]
    if (freedom := int(min(0.4 * n ** (2 / 3), n / horizon))) < 2:
        return np.nan, np.nan
    cosines = np.cos(np.pi * np.outer(np.arange(1, freedom + 1), np.arange(n) + 0.5) / n)
    if not (variance := 2 / n * np.mean((cosines @ (values - values.mean())) ** 2)):
        return np.nan, np.nan
    statistic = values.mean() / np.sqrt(variance / n)
    return statistic, 2 * scipy.special.stdtr(freedom, -abs(statistic))


def check_table(forecasts: pd.DataFrame, columns: Sequence[str] = COLUMNS) -> None:
    if absent := [name for name in columns if name not in forecasts.columns]:
        raise InputError(f"The forecasts have no column {', '.join(absent)}; pass a backtest's `forecasts`.")
    if (twice := forecasts.duplicated(PUBLISHED[:5])).any():
        raise InputError(f"The forecasts of {forecasts['model'][twice].iloc[0]} are given twice.")


def members_of(forecasts: pd.DataFrame, models: Sequence[str] | None) -> list[str]:
    """`models` once each, if all are in the table; by default, all that are."""
    present = list(forecasts["model"].unique())
    members = present if models is None else list(dict.fromkeys(models))
    for name in members:
        if name not in present:
            raise unknown("model to combine,", name, present)
    return members


def _law(forecasts: pd.DataFrame) -> Law:
    """Only tables with a shadow-rate model have a `floor`."""
    return Law(*forecasts.reindex(columns=["forecast", "sd", "skew", "floor"]).to_numpy(dtype=float).T)


def latest(forecasts: pd.DataFrame, *, level: float = 0.9) -> pd.DataFrame:
    """The forecasts from the last origin in a table, with their central intervals.

    Args:
        forecasts: Rows as a backtest makes them, its `unscored` ones among them.
        level: The probability of the intervals.

    Returns:
        The columns model, origin, target, horizon, maturity, current, forecast, sd, lower, upper and
        weight. The last is how far `blend` moves from `current` to its members, and NaN for other models.

    Example:
        >>> atsm.forecast.latest(atsm.backtest(panel, "ar1").unscored)
    """
    check_table(forecasts)
    rows = forecasts[forecasts["origin"] == forecasts["origin"].max()].reset_index(drop=True)
    lower, upper = _law(rows).interval(level)
    columns = ["model", *KEYS, "current", "forecast", "sd", "lower", "upper", "weight"]
    return rows.assign(lower=lower, upper=upper).reindex(columns=columns)


def score(forecasts: pd.DataFrame, *, level: float = 0.9, pooled: bool = False) -> pd.DataFrame:
    """Score forecasts against their outcomes and against the random walk.

    Args:
        forecasts: The `forecasts` of one or more backtests.
        level: The probability of the central intervals whose coverage is scored.
        pooled: Score all maturities together.

    Returns:
        A row for each model, horizon and maturity, in decimals.

        - `n`: the targets where the forecast, the outcome and the random walk's forecast all exist.
        - `missed`: those where only the forecast does not.
        - `bias`: the mean of forecast less actual.
        - `rmse`, `rmse_random_walk`, `ratio`: on the same targets. A ratio below 1 beats the random walk.
        - `coverage`: the share of outcomes inside the interval.
        - `crps`: the continuous ranked probability score; lower is better.
        - `dm`, `p_value`: Diebold and Mariano's two-sided test of equal squared errors. A negative
          statistic favours the model.

    Example:
        >>> forecasts = atsm.backtest(panel, "ar1").forecasts
        >>> atsm.forecast.score(forecasts[forecasts["target"] >= "2009"], pooled=True)
    """
    check_table(forecasts)
    law = _law(forecasts)
    actual, current = (forecasts[name].to_numpy(dtype=float) for name in ("actual", "current"))
    lower, upper = law.interval(level)
    due = np.isfinite(actual - current)
    error = np.where(due, law.mean - actual, np.nan)
    losses = {
        "bias": error,
        "rmse": error**2,
        "rmse_random_walk": (current - actual) ** 2 + 0 * error,
        "coverage": ((lower <= actual) & (actual <= upper)) + 0 * (error + law.sd),
        "crps": law.crps(actual) + 0 * error,
    }
    keys = ["model", "horizon"] if pooled else ["model", "horizon", "maturity"]
    table = forecasts[[*keys, "target"]].assign(missed=due & np.isnan(error), **losses)
    table["gain"] = table["rmse"] - table["rmse_random_walk"]
    groups = table.groupby(keys, sort=False, observed=True)
    scores = groups[list(losses)].mean()
    scores[["rmse", "rmse_random_walk"]] **= 0.5
    scores.insert(0, "n", groups["bias"].count())
    scores.insert(1, "missed", groups["missed"].sum())
    scores.insert(5, "ratio", scores["rmse"] / scores["rmse_random_walk"])
    gains = table.groupby([*keys, "target"], observed=True)["gain"].mean()
    tests = {
        key: diebold_mariano(gains.to_numpy()[rows], key[1])
        for key, rows in gains.groupby(keys, observed=True).indices.items()
    }
    scores[["dm", "p_value"]] = np.reshape([tests[key] for key in scores.index], (-1, 2))
    return scores.reset_index()


def combine(forecasts: pd.DataFrame, models: Sequence[str] | None = None) -> pd.DataFrame:
    """Return the equal-weight mean of several models' forecasts, as the rows of a model "combination".

    It exists where each member has a forecast. Its quantiles are close to the mean of theirs.

    Args:
        forecasts: The `forecasts` of one or more backtests of a panel.
        models: The members; by default all.

    Example:
        >>> forecasts = atsm.backtest(panel, ["ar1", "diebold-li"]).forecasts
        >>> atsm.forecast.score(atsm.forecast.combine(forecasts))
    """
    check_table(forecasts)
    members = members_of(forecasts, models)
    if len(members) < 2:
        raise InputError("A combination needs two models or more.")
    rows = forecasts[forecasts["model"].isin(members)]
    groups = rows.assign(skew=rows["skew"] * rows["sd"]).groupby(KEYS, sort=False, observed=True)
    combined = groups[["forecast", "sd", "skew"]].sum(min_count=len(members)) / len(members)
    combined["skew"] /= combined["sd"].replace(0.0, 1.0)
    return (
        combined.join(groups[["actual", "current"]].first())
        .reset_index()
        .assign(model="combination")[COLUMNS]
    )
