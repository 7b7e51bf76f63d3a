"""Value at risk and expected shortfall of a bond portfolio, revalued in full on each path."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from atsm.data.horizons import HorizonsLike, parse_horizons
from atsm.exceptions import InputError
from atsm.numerics.arrays import Array
from atsm.scenarios._paths import CurvePaths
from atsm.scenarios._portfolio import Reading, payments
from atsm.scenarios._source import Pricer, Source
from atsm.support.files import PathLike
from atsm.support.limits import VALUES, check_level

# A payment within a second of a step's date is made on that date.
_INSTANT = 3e-8


def profit_and_loss(
    scenarios: CurvePaths, portfolio: PathLike | pd.DataFrame, horizons: HorizonsLike, reading: Reading
) -> tuple[float, pd.DataFrame]:
    """Today's value, and the gain by path and horizon.

    What falls due within a step is sold at its start and, with earlier receipts, put in a bill for
    that step. No money comes in or goes out, and no rate is needed between steps.
    """
    steps = parse_horizons(horizons)
    if steps[-1] > scenarios.steps:
        raise InputError(f"A horizon of {steps[-1]} steps is beyond the paths' {scenarios.steps}.")
    VALUES.check(scenarios.paths * len(steps))
    years, amounts = payments(portfolio, scenarios.dates[0], **reading)
    times = scenarios.times[: steps[-1] + 1]

    def prepare(source: Source) -> tuple[float, list[tuple[Pricer, Pricer]], dict[int, Pricer]]:
        """Today's value; each step's receipts and bill; and what remains at each horizon."""

        def due(now: float, until: float = np.inf) -> Pricer:
            kept = (years > now + _INSTANT) & (years <= until + _INSTANT)
            return source.pricer(years[kept] - now, amounts[kept])

        rolls = [
            (due(now, then), source.pricer(np.array([then - now]), np.ones(1)))
            for now, then in pairwise(times)
        ]
        return float(due(0.0)(source.start, 0.0)), rolls, {step: due(times[step]) for step in steps}

    gains = np.empty((scenarios.paths, len(steps)))
    for block, (value, rolls, remaining) in scenarios._blocks(prepare):
        cash: Array | float = 0.0
        for step, (before, after) in enumerate(islice(pairwise(block.walk()), steps[-1]), start=1):
            (receipts, bill), now = rolls[step - 1], times[step - 1]
            cash = (cash + receipts(before, now)) / bill(before, now)
            if step in remaining:
                gains[block.rows, steps.index(step)] = cash + remaining[step](after, times[step]) - value
    value = prepare(scenarios._source)[0]
    return value, pd.DataFrame(gains, columns=steps).rename_axis(index="path", columns="horizon")


def check_tail(paths: int, level: float) -> None:
    check_level(level)
    if paths * (1 - level) < 1 - 1e-9:
        raise InputError(f"A level of {level:g} needs at least {1 / (1 - level):.0f} paths, not {paths}.")


def tail(losses: Array, level: float) -> tuple[Array, Array]:
    """The quantile at `level` down the first axis, and the mean of the quantiles above it."""
    edge = np.quantile(losses, level, axis=0, method="inverted_cdf")
    return edge, edge + np.maximum(losses - edge, 0).mean(axis=0) / (1 - level)


def risk(
    scenarios: CurvePaths,
    portfolio: PathLike | pd.DataFrame,
    horizons: HorizonsLike,
    levels: Sequence[float],
    reading: Reading,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The gains by path, and their measures by horizon and level."""
    chosen = np.atleast_1d(levels).tolist()
    for level in chosen:
        check_tail(scenarios.paths, level)
    value, gains = profit_and_loss(scenarios, portfolio, horizons, reading)
    rows = [
        (step, scenarios.dates[step], level, value, gain.mean(), gain.std(), *tail(-gain.to_numpy(), level))
        for step, gain in gains.items()
        for level in chosen
    ]
    columns = ["horizon", "date", "level", "value", "mean", "sd", "value_at_risk", "expected_shortfall"]
    return gains, pd.DataFrame(rows, columns=columns)
