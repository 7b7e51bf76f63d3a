"""Equally likely paths that meet views, picked from weighted candidates.

Where the weights are fairly even, candidates are added until they are worth as many independent paths as are
asked for. A long row of views can leave nearly all weight on a few. Then the weights are brought in by
stages, and after each the picks are moved apart by Metropolis steps (Del Moral, Doucet and Jasra 2006).
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from atsm.exceptions import InputError
from atsm.numerics.arrays import Array, Indices
from atsm.simulation.views._candidates import Candidates, candidates, other_shocks, path, solved
from atsm.simulation.views.linear import Conditions
from atsm.support.limits import VALUES

# Fewer candidates than this would leave their weights too uncertain.
_LEAST_BATCH = 500
# Beyond this many batches, stages are the quicker way.
_MOST_BATCHES = 8
# Each stage leaves the candidates worth this share of their number.
_WORTH_AFTER_A_STAGE = 0.5
# Two years of monthly views take some five stages.
_MOST_STAGES = 30
# The moves of a stage, and the share of them that is accepted when their size is best.
_MOVES, _ACCEPTED = 8, 0.35


def _weights(logs: Array) -> Array:
    return np.exp(logs - logs.max())


def _worth(logs: Array) -> float:
    """Kish's effective number of independent draws."""
    return _weights(logs).sum() ** 2 / (_weights(logs) ** 2).sum() if np.isfinite(logs).any() else 0.0


def _picks(logs: Array, count: int, rng: np.random.Generator) -> Indices:
    """Evenly spaced picks repeat a candidate as seldom as its weight allows."""
    edges = _weights(logs).cumsum()
    return rng.permutation(np.searchsorted(edges, (1 - rng.random() + np.arange(count)) / count * edges[-1]))


def _moved(
    given: Conditions, pool: Candidates, power: float, angle: float, rng: np.random.Generator
) -> tuple[Candidates, float]:
    """After one Metropolis step for the weights to this `power`; and the share that has moved.

    Turning the shocks by an `angle` towards fresh ones keeps their normal law, so only the weights decide.
    """
    count = len(pool.others)
    turned = math.cos(angle) * pool.others + math.sin(angle) * other_shocks(given, count, rng)
    offered = solved(given, turned, pool.shocks)
    accepted = power * (pool.log_weights - offered.log_weights) < rng.standard_exponential(count)
    return _joined([pool, offered]).picked(np.arange(count) + count * accepted), float(accepted.mean())


def _joined(pools: list[Candidates]) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*pools, strict=True)))


def _next_power(logs: Array, power: float) -> float:
    logs = logs[np.isfinite(logs)]

    def spare(higher: float) -> float:
        return _worth((higher - power) * logs) - _WORTH_AFTER_A_STAGE * len(logs)

    return 1.0 if spare(1.0) >= 0 else scipy.optimize.brentq(spare, power, 1.0)


def _by_stages(given: Conditions, pool: Candidates, rng: np.random.Generator) -> Candidates:
    """As many candidates, now equally likely."""
    count, power, angle = len(pool.others), 0.0, math.pi / 4
    for _ in range(_MOST_STAGES if np.isfinite(pool.log_weights).any() else 0):
        before, power = power, _next_power(pool.log_weights, power)
        pool = pool.picked(_picks((power - before) * pool.log_weights, count, rng))
        for _ in range(_MOVES):
            pool, share = _moved(given, pool, power, angle, rng)
            angle = min(angle * math.exp(2 * (share - _ACCEPTED)), math.pi / 2)
        if power == 1:
            return pool
    raise InputError(
        f"{given.views.source}: the model meets these views on too few of its paths to draw from. State "
        "fewer or milder views, or use a Gaussian model."
    )


def is_uneven(pool: Candidates) -> bool:
    """Whether too few of them carry the weight for more batches to help."""
    return _MOST_BATCHES * _worth(pool.log_weights) <= len(pool.others)


def draw(given: Conditions, count: int, rng: np.random.Generator) -> Array:
    """The factors up to the last view, as (steps + 1, count, n)."""
    size = max(count, _LEAST_BATCH)
    VALUES.check(_MOST_BATCHES * size * (given.last + 1) * len(given.state))
    pool = candidates(given, size, rng)
    while _worth(pool.log_weights) < size and not is_uneven(pool):
        pool = _joined([pool, candidates(given, size, rng)])
    if _worth(pool.log_weights) < size:
        pool = _by_stages(given, pool.picked(np.arange(size)), rng).picked(np.arange(count))
    else:
        pool = pool.picked(_picks(pool.log_weights, count, rng))
    return np.array([*path(given, pool.others, pool.shocks)])
