"""The interest cost of a constant debt under a fixed mix of terms: Bolder's (2001) debt-strategy question."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from atsm.data.series import maturity_label, parse_maturities
from atsm.exceptions import InputError
from atsm.numerics.arrays import Array
from atsm.scenarios._paths import CurvePaths
from atsm.scenarios._portfolio import coupon_times
from atsm.scenarios._risk import check_tail, tail
from atsm.scenarios._source import Pricer, Source
from atsm.support.limits import VALUES

_COUPONS_A_YEAR = 2


def _terms(mix: str | Mapping[str, float]) -> dict[float, float]:
    """Each term's share, by its length in years."""
    pairs = (
        [item.partition("=")[::2] for item in mix.split(",")] if isinstance(mix, str) else list(mix.items())
    )
    try:
        shares = np.array([float(share) for _, share in pairs])
    except (TypeError, ValueError):
        raise InputError(
            f"The issuance mix {mix!r} is not terms with shares, such as 3m=0.3,10y=0.7."
        ) from None
    if not ((shares >= 0).all() and abs(shares.sum() - 1) < 1e-6):
        raise InputError(f"The issuance mix {mix!r} needs shares of zero or more that add up to 1.")
    if len(years := parse_maturities([term for term, _ in pairs])) > len(pairs):
        raise InputError(f"The issuance mix {mix!r} needs a share for each term, and not a range of terms.")
    return dict(zip(years.tolist(), shares, strict=True))


def _par_rate(source: Source, term: float) -> Pricer:
    times = coupon_times(term, _COUPONS_A_YEAR)
    price = source.pricer(times, np.column_stack([times == times[-1], np.diff(times, prepend=0.0)]))

    def rate(states: Array, now: float) -> Array:
        principal, annuity = price(states, now).T
        return (1 - principal) / annuity

    return rate


def _years(scenarios: CurvePaths) -> Array:
    """The time (steps, years) that each step spends in each year. A stub of under a week joins the last."""
    times = scenarios.times
    edges = np.append(np.arange(max(1, np.ceil(times[-1] - 1 / 52))), times[-1])
    return np.diff(np.clip(times[:, None], edges[:-1], edges[1:]), axis=0)


def costs(scenarios: CurvePaths, mix: str | Mapping[str, float]) -> pd.DataFrame:
    VALUES.check(scenarios.paths * math.ceil(scenarios.times[-1]))
    spans, ladders = _years(scenarios), {}
    weights, dt = spans / spans.sum(axis=0), scenarios.times[-1] / scenarios.steps
    step, cumulative = np.arange(scenarios.steps), np.pad(np.cumsum(weights, axis=0), ((1, 0), (0, 0)))
    for term, share in _terms(mix).items():
        if (rungs := round(term / dt)) < 1 or term > 100:
            raise InputError(
                f"The issuance term {maturity_label(term)} is under one {scenarios.step} step or over 100y."
            )
        # An issue bears its rate for `rungs` steps. Today's rate also stands for all the earlier issues.
        bearing = (cumulative[np.minimum(step + rungs, scenarios.steps)] - cumulative[step]) / rungs
        bearing[0] = np.maximum(rungs - step, 0) / rungs @ weights
        ladders[term] = share * bearing
    cost = np.zeros((scenarios.paths, weights.shape[1]))
    for block, rates in scenarios._blocks(lambda source: [_par_rate(source, term) for term in ladders]):
        for k, states in zip(range(scenarios.steps), block.walk(), strict=False):
            for rate, bearing in zip(rates, ladders.values(), strict=True):
                cost[block.rows] += np.outer(rate(states, scenarios.times[k]), bearing[k])
    return pd.DataFrame(cost, columns=range(1, cost.shape[1] + 1)).rename_axis(index="path", columns="year")


def distribution(
    scenarios: CurvePaths, mix: str | Mapping[str, float], level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `costs` with their average over all years, and the measures of each column."""
    check_tail(scenarios.paths, level)
    table = costs(scenarios, mix)
    table["all"] = np.average(table, axis=1, weights=_years(scenarios).sum(axis=0))
    summary = {
        "mean": table.mean(),
        "sd": table.std(),
        "lower": table.quantile(1 - level),
        "median": table.median(),
    }
    summary["cost_at_risk"], summary["tail_mean"] = tail(table.to_numpy(), level)
    return table, pd.DataFrame(summary).rename(index=str).reset_index()
