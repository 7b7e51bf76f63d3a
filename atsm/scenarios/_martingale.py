"""The martingale test: on risk-neutral paths, a bond's deflated price averages its price today."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from atsm.data.series import maturity_label
from atsm.exceptions import InputError
from atsm.numerics.arrays import Array
from atsm.scenarios._paths import CurvePaths
from atsm.scenarios._source import Pricer, Source
from atsm.simulation.antithetic import pair_means

# The years at which bonds are valued, besides the last step.
_YEARS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 75, 100])
# What is left of each bond then. At 0 it has just been repaid, which tests the deflator alone.
_LEFT = np.array([0.0, 10.0])
# The chance that sound paths fail on any row.
_SIZE = 0.01
# Two pairs give a standard error.
_FEWEST_PATHS = 4
# Gaps and errors under this are rounding.
_ROUNDING = 1e-13


def _prepare(source: Source, times: Array) -> tuple[Array, Pricer]:
    """Today's prices (times, bonds), and the later prices of the bonds that have not been repaid."""
    years = (times[:, None] + _LEFT).ravel()
    today = source.pricer(years, np.eye(len(years)))(source.start, 0.0)
    return today.reshape(len(times), -1), source.pricer(_LEFT[1:], np.eye(len(_LEFT) - 1))


def obstacle(scenarios: CurvePaths) -> str:
    """Why these paths cannot be tested, if they cannot."""
    if scenarios.measure != "risk-neutral" or scenarios.surprise:
        return "The martingale test is for risk-neutral paths that follow no views."
    return f"The martingale test needs at least {_FEWEST_PATHS} paths." * (scenarios.paths < _FEWEST_PATHS)


def table(scenarios: CurvePaths) -> pd.DataFrame:
    if cause := obstacle(scenarios):
        raise InputError(cause)
    times = scenarios.times
    nearest = np.abs(times[:, None] - _YEARS[times[-1] > _YEARS]).argmin(axis=0)
    steps = sorted({*nearest.tolist(), scenarios.steps})
    today, gaps, squares = np.zeros((3, len(steps), len(_LEFT)))
    for block, (prices, later) in scenarios._blocks(partial(_prepare, times=times[steps])):
        today += prices * (block.rows.stop - block.rows.start) / scenarios.paths
        for step, (states, deflators) in enumerate(block.deflated()):
            if step in steps:
                row = steps.index(step)
                bonds = np.column_stack([np.ones(len(states)), later(states, times[step])])
                gap = deflators[:, None] * bonds - prices[row]
                gap = pair_means(gap) if scenarios.antithetic else gap
                gaps[row] += gap.sum(axis=0)
                squares[row] += (gap**2).sum(axis=0)
    count = scenarios.paths // 2 if scenarios.antithetic else scenarios.paths
    gaps /= count
    errors = np.sqrt(np.maximum(squares / count - gaps**2, 0.0) / (count - 1))
    z = gaps / np.maximum(errors, _ROUNDING)
    limit = stdtrit(count - 1, 1 - _SIZE / (2 * z.size))
    at = np.repeat(steps, len(_LEFT))
    keys = {"step": at, "date": scenarios.dates[at]}
    keys["maturity"] = [maturity_label(years) if years else "0" for years in _LEFT] * len(steps)
    parts = {"today": today, "simulated": today + gaps, "std_error": errors, "z": z, "passed": abs(z) < limit}
    return pd.DataFrame(keys | {name: part.ravel() for name, part in parts.items()})
