"""Maximising a simulated likelihood, and measuring its curvature.

`follow` leans on the Kalman likelihood, where that is close. `climb` uses differences, which cost more
than the gradient of `_ascent.py` but agree with the values.

Under common random numbers the surface is continuous, but near zero it ripples by a small part of
its Monte Carlo error, and tiny differences would measure the ripples. Those here span a share of a
standard error, along the axes of the curvature as it is known so far. Each also gives the true
curvature along its axis, at no cost.
"""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from atsm.likelihoods.base import Objective
from atsm.numerics.arrays import Array
from atsm.numerics.differences import differences
from atsm.numerics.optimiser import Result, maximise
from atsm.numerics.quasi_newton import bounded_step, update_curvature

# A difference's length in standard errors. A climb's are shorter than a Hessian's: long ones leave the crest
# of a ridge that bends, and hide its slope.
_CLIMB_SPAN, _HESSIAN_SPAN = 0.1, 0.3
# A standard error counts as at most this long in coordinates.
_LONGEST = 0.8
# The climb ends when a step gains less than this many points of log-likelihood.
ENOUGH = 1e-3
# A climb that can get no higher is at a maximum if it is promised less than this, or than this many times
# the gain that is enough.
_RIPPLE, _PROMISED = 0.05, 10
# A line search takes up to this many values.
_TRIES = 10
# A logarithm has sunk if it is this far below its usual size: to a three-thousandth.
_SUNKEN = 8
# It is tried at these depths below its usual size.
_DEPTHS = (0, 2, 5)
# `follow` tries this many planes, each from differences this narrow, and climbs each with this many Hessians.
_PLANES, _NARROW, _PLANE_ROUNDS = 3, 1e-6, 4


class _Probe(NamedTuple):
    """Along each row of `axes`: the first and second derivative, and whether both sides had a value."""

    axes: Array
    first: Array
    second: Array
    two_sided: Array


def _value(objective: Objective, point: Array) -> float:
    inside = ((objective.lower <= point) & (point <= objective.upper)).all()
    return objective.value(point) if inside else math.nan


def _axes(objective: Objective, point: Array, curvature: Array, span: float) -> Array:
    """Eigenvectors of the curvature. A coordinate that they would carry past a bound gets its own axis."""
    room, alone = np.minimum(point - objective.lower, objective.upper - point), np.zeros(len(point), bool)
    while True:
        sizes, axes, together = np.diag(curvature).copy(), np.eye(len(point)), np.ix_(~alone, ~alone)
        sizes[~alone], axes[together] = np.linalg.eigh(curvature[together])
        axes = axes.T * (span / np.sqrt(np.maximum(sizes, _LONGEST**-2)))[:, None]
        cramped = ~alone & (2 * np.abs(axes).max(axis=0) > room)
        if not cramped.any():
            return axes
        alone |= cramped


def _probe(objective: Objective, point: Array, value: float, curvature: Array, span: float) -> _Probe:
    """Where one side has no value, the axis is turned to the other; where neither has, it counts as flat."""
    axes, found = _axes(objective, point, curvature, span), []
    for axis in axes:
        ahead, behind = (_value(objective, point + sign * axis) - value for sign in (1, -1))
        if math.isfinite(ahead + behind):
            found.append((0.5 * (ahead - behind), ahead + behind, True))
            continue
        if math.isfinite(behind):
            ahead, axis[:] = behind, -axis
        further = _value(objective, point + 2 * axis) - value
        found.append((2 * ahead - 0.5 * further, further - 2 * ahead, False))
    return _Probe(axes, *map(np.array, zip(*found, strict=True)))


def _rescale(curvature: Array, probe: _Probe) -> None:
    """Give the curvature its measured size along each axis, changing none more than tenfold downwards."""
    inner, inverse = probe.axes @ curvature @ probe.axes.T, np.linalg.inv(probe.axes)
    ratios = np.nan_to_num(np.abs(probe.second / np.diag(inner)), nan=1.0, posinf=1.0)
    scale = np.sqrt(np.clip(ratios, 0.1, 1e6))
    curvature[:] = inverse @ (inner * np.outer(scale, scale)) @ inverse.T


def _search(
    objective: Objective, point: Array, value: float, step: Array, longest: float, gain: float
) -> Result:
    """The best of a few points along `step`, whose slope there is twice `gain`."""
    best, length = Result(point, value, False), min(1.0, longest)
    for _ in range(_TRIES):
        moved = np.clip(point + length * step, objective.lower, objective.upper)
        reached = objective.value(moved)
        shortfall = value + 2 * gain * length - reached
        peak = gain * length**2 / shortfall if shortfall > 0 else math.inf
        if reached > best.value:
            best = Result(moved, reached, False)
            if peak < 1.5 * length or length >= longest:
                break
            length = min(peak, 4 * length, longest)
        elif best.value > value:
            break
        else:
            length = min(max(peak, 0.1 * length), 0.5 * length) if math.isfinite(reached) else 0.3 * length
    return best


def climb(objective: Objective, point: Array, curvature: Array, enough: float = ENOUGH) -> Result:
    """Quasi-Newton steps by differences. `curvature`, a guess at minus the Hessian, is improved in place."""
    value, last, damping, small = objective.value(point), None, 0.0, max(_RIPPLE, _PROMISED * enough)
    if not math.isfinite(value):
        return Result(point, -math.inf, False)
    for _ in range(30 + 5 * len(point)):
        probe = _probe(objective, point, value, curvature, _CLIMB_SPAN)
        gradient = np.linalg.solve(probe.axes, np.nan_to_num(probe.first, posinf=0.0, neginf=0.0))
        if last is not None:
            update_curvature(curvature, point - last[0], last[1] - gradient)
        _rescale(curvature, probe)
        step, longest, gain, damping = bounded_step(
            curvature, gradient, point, objective.lower, objective.upper, damping
        )
        if not gain > 0:
            return Result(point, value, True)
        found = _search(objective, point, value, step, longest, gain)
        gained = found.value - value
        if gain < small and gained < enough:
            return Result(found.point, found.value, True)
        if last is None and not gained:
            break
        last = (point, gradient) if gained else None
        point, value = found.point, found.value
    return Result(point, value, False)


class _Tilted(Objective):
    """An objective plus `slope` times the point."""

    def __init__(self, objective: Objective, slope: Array) -> None:
        super().__init__(objective.likelihood, objective.coordinates)
        self._slope = slope

    def value(self, point: Array) -> float:
        return super().value(point) + float(self._slope @ point)

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        value, gradient = super().value_and_gradient(point)
        return value + float(self._slope @ point), gradient + self._slope


def follow(objective: Objective, quasi: Objective, point: Array) -> Result:
    """Climb the cheap likelihood `quasi`, plus a plane that stands for its gap to `objective`.

    It has `converged` if the plane held, to the top. That needs a small gap with no ripples.
    """

    def gap(z: Array) -> float:
        return objective.value(z) - quasi.value(z)

    value = objective.value(point)
    for _ in range(_PLANES):
        here = value - quasi.value(point)
        slope = differences(gap, point, here, _NARROW, objective.lower, objective.upper, central=False)
        found = maximise(_Tilted(quasi, slope), point, tolerance=ENOUGH / 100, rounds=_PLANE_ROUNDS)
        reached = objective.value(found.point)
        if not (found.converged and reached > value - ENOUGH):
            break
        miss = abs(gap(found.point) - here - slope @ (found.point - point))
        # Along this step another plane would gain miss^2 over its gain. Allow as much for every direction.
        if miss < ENOUGH or len(point) * miss**2 < ENOUGH * (reached - value):
            return Result(found.point, reached, True)
        point, value = found.point, reached
    return Result(point, value, False)


def lifted(objective: Objective, point: Array) -> Array:
    """The point with logarithms that have sunk far below their usual size raised, if that is better.

    A quasi-likelihood is content with an inflow of zero; the exact one is not, but its slope back is faint.
    They are raised alone, in pairs whose ratio may matter, and all together.
    """
    coordinates = objective.coordinates
    usual = coordinates.point(coordinates.params(point) | objective.likelihood.model.example())
    sunk, trials = np.flatnonzero(point < usual - _SUNKEN).tolist(), [point]
    moves = [(k, d) for n in (1, 2) for k in combinations(sunk, n) for d in product(_DEPTHS, repeat=n)]
    for chosen, depths in moves + [(tuple(sunk), (depth,)) for depth in _DEPTHS if len(sunk) > 2]:
        trials.append(trial := point.copy())
        trial[list(chosen)] = usual[list(chosen)] - depths
    return max(trials, key=lambda z: np.nan_to_num(objective.value(z), nan=-math.inf))


def relabelled(objective: Objective, point: Array, curvature: Array | None = None) -> Array:
    """The point with the factors in the model's order, and any `curvature` turned to match.

    The order decides which factor gets which random numbers, so it moves a simulated likelihood.
    """
    coordinates, model = objective.coordinates, objective.likelihood.model

    def ordered(z: Array) -> dict[str, float]:
        params = coordinates.params(z)
        return params | model.normalise({p.name: params[p.name] for p in model.parameters})

    params = ordered(point)
    moved = coordinates.point(params)
    if np.allclose(moved, point) or not np.allclose(coordinates.vector(moved), list(params.values()), atol=0):
        return point
    if curvature is None:
        return moved
    slopes = differences(
        lambda z: coordinates.point(ordered(z)), point, moved, 1e-7, objective.lower, objective.upper
    )
    if np.isfinite(slopes).all() and np.linalg.cond(slopes) < 1e6:
        curvature[:] = np.linalg.solve(slopes, np.linalg.solve(slopes, curvature).T)
    return moved


def wide_hessian(objective: Objective, point: Array, curvature: Array) -> Array:
    """The Hessian, from p (p + 3) evaluations. `curvature` is a guess at its negative."""
    value = objective.value(point)
    _rescale(curvature, _probe(objective, point, value, curvature, _HESSIAN_SPAN))
    axes, first, second, two_sided = _probe(objective, point, value, curvature, _HESSIAN_SPAN)
    inner = np.diag(second)
    for i, j in combinations(range(len(point)), 2):
        ahead = _value(objective, point + axes[i] + axes[j]) - value
        behind = _value(objective, point - axes[i] - axes[j]) - value if two_sided[[i, j]].all() else math.nan
        bend = ahead + behind if math.isfinite(behind) else 2 * (ahead - first[i] - first[j])
        inner[i, j] = inner[j, i] = 0.5 * (bend - second[i] - second[j])
    inverse = np.linalg.inv(axes)
    return inverse @ np.nan_to_num(inner, posinf=0.0, neginf=0.0) @ inverse.T
