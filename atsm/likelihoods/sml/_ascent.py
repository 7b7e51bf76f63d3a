"""Going up a simulated likelihood on the cheap gradient of `_score.py`.

That gradient has noise of its own, so it does not quite agree with the values. The ascent therefore seeks
the point where it vanishes, and the values only guard against steps that are far too long.

The metric is the Kalman likelihood's information matrix. Its Hessian would not do: away from its own top
that holds its slope times the bend of a ridge, so that a flat ridge seems steep and a climb stops early.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from atsm.likelihoods.base import Objective
from atsm.likelihoods.sml._score import neighbour
from atsm.likelihoods.system import Direction, System
from atsm.numerics.arrays import Array
from atsm.numerics.optimiser import definite
from atsm.numerics.quasi_newton import bounded_step, update_curvature

# The step in coordinates over which the Kalman filter's forecasts are differenced.
_STEP = 1e-6
# A step may end this far below the best value so far, since one along a ridge that bends leaves its crest.
_SLACK = 0.03
# A step is shortened this many times before it is given up.
_TRIES = 8
# After this many steps in a row that gain nothing, the gradient is taken to be all noise.
_PATIENCE = 4
# Up to this many steps are too few for the metric to go stale.
_SHORT = 5


class Ascent(NamedTuple):
    """Where it ended, with the gain that was `promised` there, and the number of `steps` that it took."""

    point: Array
    value: float
    promised: float
    steps: int


def information(objective: Objective, point: Array) -> Array:
    """The information matrix (p, p) of the objective's Kalman likelihood, made definite."""
    kalman = objective.likelihood
    centre = kalman.system(objective.coordinates.vector(point))

    def along(move: Array, function: Callable[[System], Array], here: Array) -> Array:
        for sign in (1, -1):
            if (system := neighbour(objective, point, sign * move, centre)) is not centre:
                return sign * (function(system) - here) / _STEP
        return np.zeros_like(here)

    directions: list[Direction] = [partial(along, move) for move in _STEP * np.eye(len(point))]
    with suppress(np.linalg.LinAlgError):
        return definite(kalman.information(centre, directions)[1])
    return np.eye(len(point))


def promised_gain(objective: Objective, point: Array, curvature: Array) -> float:
    """What a Newton step from `point` would gain."""
    gradient = objective.value_and_gradient(point)[1]
    if not np.isfinite(gradient).all():
        return math.inf
    return float(bounded_step(curvature, gradient, point, objective.lower, objective.upper, 0.0)[2])


def _advance(
    objective: Objective, point: Array, value: float, step: Array, length: float, gain: float, least: float
) -> Array | None:
    """A point along `step`, whose slope is twice `gain`, with a gradient and a value above `least`."""
    for _ in range(_TRIES):
        moved = np.clip(point + length * step, objective.lower, objective.upper)
        reached = objective.value(moved)
        if reached > least and np.isfinite(objective.value_and_gradient(moved)[1]).all():
            return moved
        peak = gain * length**2 / (value + 2 * gain * length - reached) if reached <= least else 0.3 * length
        length = min(max(peak, 0.1 * length), 0.5 * length)
    return None


def _steps(objective: Objective, point: Array, curvature: Array, enough: float) -> Ascent:
    value, gradient = objective.value_and_gradient(point)
    if not np.isfinite(gradient).all():
        return Ascent(point, value, math.inf, 0)
    best, idle, damping = value, 0, 0.0
    for taken in range(most := 40 + 10 * len(point)):
        step, longest, gain, damping = bounded_step(
            curvature, gradient, point, objective.lower, objective.upper, damping
        )
        going = gain >= enough and idle < _PATIENCE
        moved = (
            _advance(objective, point, value, step, min(1.0, longest), gain, best - _SLACK) if going else None
        )
        if moved is None:
            return Ascent(point, value, gain, taken)
        value, ahead = objective.value_and_gradient(moved)
        update_curvature(curvature, moved - point, gradient - ahead)
        point, gradient = moved, ahead
        best, idle = max(best, value), 0 if value > best + enough else idle + 1
    return Ascent(point, value, math.inf, most)


def ascend(objective: Objective, point: Array, curvature: Array, enough: float) -> Ascent:
    """Quasi-Newton steps until less than `enough` is promised, or they no longer lead higher.

    `curvature`, a guess at minus the Hessian, is improved in place. After a long way it may be stale, so the
    information matrix there must agree that the top is reached.
    """
    before, found = objective.value(point), _steps(objective, point, curvature, enough)
    steps = found.steps
    while found.steps > _SHORT and found.value > before + _SLACK:
        fresh = information(objective, found.point)
        if promised_gain(objective, found.point, fresh) < enough:
            break
        curvature[:], before = fresh, found.value
        found = _steps(objective, found.point, curvature, enough)
        steps += found.steps
    return found._replace(steps=steps)
