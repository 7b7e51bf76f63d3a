"""`blend`: from the random walk towards the models, as far as their record at each origin justifies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from atsm.exceptions import InputError
from atsm.forecast.scores import CARRY_SUFFIXES, COLUMNS, FOR_BLEND, KEYS, check_table, members_of
from atsm.numerics.arrays import Array

BLEND = "blend"
_NO_MEMBERS = ("random-walk", "combination", BLEND)
# How long a record the blend has of its members by the first target, by default.
RECORD_YEARS = 10.0
# A record of this many years counts for half. Overlapping forecasts teach little each year.
_HALF_TRUST = 5.0
_DAYS_A_YEAR = 365.25


def default_members(names: Sequence[str]) -> list[str]:
    """Each model once, however many ways it carries its error; not the random walk or a mixture."""
    by_model: dict[str, str] = {}
    for name in names:
        stems = (name.removesuffix(suffix) for suffix in CARRY_SUFFIXES.values())
        by_model.setdefault(min(stems, key=len), name)
    return [name for model, name in by_model.items() if model not in _NO_MEMBERS]


def known_sums(cells: pd.DataFrame, values: Array, by: Sequence[str] = ()) -> Array:
    """For each cell, the sum of `values` over those alike in `by` whose targets its origin has seen."""
    origins, targets, sums = cells["origin"].to_numpy(), cells["target"].to_numpy(), np.zeros_like(values)
    groups = cells.groupby(list(by), observed=True).indices.values() if by else [np.arange(len(cells))]
    for rows in map(np.asarray, groups):
        ordered = rows[np.argsort(targets[rows], kind="stable")]
        running = np.append(0.0, np.nancumsum(values[ordered]))
        sums[rows] = running[np.searchsorted(targets[ordered], origins[rows], side="right")]
    return sums


def _weights(cells: pd.DataFrame, move: Array) -> Array:
    """How much of each cell's `move` to follow, from the outcomes that its origin has seen."""
    scale = cells["sd_random_walk"].where(cells["sd_random_walk"] > 0).to_numpy()
    foreseen, happened = move / scale, (cells["actual"] - cells["current"]).to_numpy() / scale
    complete = np.where(np.isfinite(foreseen + happened), 1.0, np.nan)
    product, square = (known_sums(cells, complete * foreseen * other) for other in (happened, foreseen))
    slope = np.clip(product / np.where(square > 0, square, np.inf), 0.0, 1.0)
    step = ((cells["target"] - cells["origin"]).dt.days / cells["horizon"]).to_numpy() / _DAYS_A_YEAR
    years = known_sums(cells, complete * step, ["horizon", "maturity"])
    return slope * years / (years + _HALF_TRUST)


def blend(forecasts: pd.DataFrame, models: Sequence[str] | None = None) -> pd.DataFrame:
    """A forecast between the random walk and the models, as the rows of a model "blend".

    It is `current + weight * move`, where `move` is the mean change that the members foresee. The
    weight is the least-squares slope of past changes on past moves, over all horizons and maturities,
    each divided by `sd_random_walk`. That is cut to [0, 1] and multiplied by y / (y + 5), for a record of
    y years. Only targets up to each origin count, so the first forecasts are the random walk's. The law
    is normal, with the deviation `sd_random_walk`. A member with no forecast is left out of that mean.

    Args:
        forecasts: The `forecasts` of one or more backtests of a panel, joined with `pandas.concat`. Add
            their `unscored` rows for the earlier record and for the blend from the last date.
        models: The members. By default all, but for the random walk and other mixtures.

    Returns:
        Rows like those given, with the further column `weight`.

    Example:
        >>> result = atsm.backtest(panel, "diebold-li", record_years=3)
        >>> blended = atsm.forecast.blend(pd.concat([result.forecasts, result.unscored]))
        >>> atsm.forecast.latest(blended)
    """
    check_table(forecasts, [*COLUMNS, *FOR_BLEND])
    names = default_members(list(forecasts["model"].unique())) if models is None else models
    if not (members := members_of(forecasts, names)):
        raise InputError("A blend needs a model besides the random walk.")
    groups = forecasts[forecasts["model"].isin(members)].groupby(KEYS, sort=False, observed=True)
    cells = groups[["actual", "current", "sd_random_walk"]].first().reset_index()
    move = groups["carried"].mean().to_numpy() - cells["current"].to_numpy()
    weight = np.where(np.isfinite(move), _weights(cells, move), 0.0)
    mean = cells["current"] + weight * np.nan_to_num(move)
    rows = cells.assign(model=BLEND, forecast=mean, carried=mean, sd=cells["sd_random_walk"], skew=0.0)
    return rows.assign(weight=weight)[[*COLUMNS, *FOR_BLEND, "weight"]]
