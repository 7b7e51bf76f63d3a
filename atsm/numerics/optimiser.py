"""The local optimiser that every estimator shares: quasi-Newton steps within bounds.

Term structure likelihoods are curved a million times more in some directions than in others, which
defeats limited-memory methods. This one starts BFGS from the true Hessian, and stops only when a
fresh Hessian confirms the maximum. The Hessian is made definite for stepping alone; standard
errors never see that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from atsm.numerics.arrays import Array
from atsm.numerics.quasi_newton import bounded_step, trial_point, update_self_scaling

Curvature = Callable[[Array], Array]
# A maximum is accepted if a Newton step promises less than this, in log-likelihood points.
ACCEPTED_GAIN = 1e-3
# The weak Wolfe conditions with their textbook shares of the first slope (Nocedal and Wright 2006, 3.1).
_ENOUGH_RISE, _ENOUGH_BEND = 1e-4, 0.9
# A line search that needs more values than this has a bad direction, which the next Hessian mends.
_LINE_VALUES = 14
# A direction counts as flat if a unit step along it bends the log-likelihood by less than this.
_FLAT = 1e-2
# Steps out of a flat: short ones for a saddle, long ones for a logarithm that has sunk far.
_ESCAPES = (0.01, 0.1, 0.5, 2.0, 4.0, 8.0, 12.0, 16.0, 24.0, 32.0)
# A climb is given up if it would end a point below its rival even at this many times its present pace.
_HOPED_PACE = 3
# A climb has joined a known peak if its next step promises less than the first, and that peak's value to
# within the second. What is left of it could only confirm the peak.
_LAST_STEP, _SAME_PEAK = 0.1, 0.005


class Surface(Protocol):
    """A function to maximise between bounds. It is NaN where it has no value."""

    lower: Array
    upper: Array

    def value(self, point: Array) -> float: ...
    def value_and_gradient(self, point: Array) -> tuple[float, Array]: ...
    def hessian(self, point: Array, gradient: Array) -> Array: ...


@dataclass(frozen=True)
class Result:
    """A maximum is `sharp` if no direction within the bounds is flat. `joined` is a known peak's value."""

    point: Array
    value: float
    converged: bool
    sharp: bool = False
    joined: float | None = None


def _iterations(size: int) -> int:
    """Steps between two Hessians, each of which costs as much as `size` steps."""
    return 40 + 5 * size


def _finite(hessian: Array) -> Array:
    return np.where(np.isfinite(hessian), hessian, 0.0)


def definite(hessian: Array) -> Array:
    """Minus the Hessian, with each eigenvalue replaced by its size."""
    hessian = _finite(hessian)
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-9) + 1e-6 * np.abs(hessian).max(axis=0))
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    vectors = vectors * scale[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T


class _Climb:
    def __init__(self, objective: Surface, point: Array, peaks: Sequence[float]) -> None:
        self.objective, self.point, self.peaks = objective, point, peaks
        self.joined: float | None = None
        self.value, self.gradient = objective.value_and_gradient(point)

    def line_search(self, step: Array, longest: float) -> bool:
        """Move along `step` to a higher point, by the weak Wolfe conditions, which tolerate kinks."""
        slope, length = float(step.dot(self.gradient)), min(1.0, longest)
        low, high, best = 0.0, math.inf, None
        for _ in range(_LINE_VALUES):
            point = trial_point(self.point, step, length, self.objective.lower, self.objective.upper)
            value, gradient = self.objective.value_and_gradient(point)
            ahead = float(step.dot(gradient))
            if math.isfinite(ahead) and value >= self.value + _ENOUGH_RISE * length * slope:
                best, low = (point, value, gradient), length
                if (
                    ahead <= _ENOUGH_BEND * slope
                    or length >= longest
                    or (high < math.inf and high < 1.2 * low)
                ):
                    break
                length = min(3 * length, longest) if high == math.inf else 0.5 * (low + high)
            else:
                high, shortfall = length, self.value + length * slope - value
                guess = 0.5 * length * slope / shortfall if shortfall > 0 else 0.3
                length = 0.5 * (low + high) if low else length * min(0.5, max(0.1, guess))
                if length * slope < 1e-15 * abs(self.value):
                    break
        if best is not None:
            self.point, self.value, self.gradient = best
        return best is not None

    def quasi_newton(self, curvature: Array, tolerance: float, iterations: int) -> float:
        """Step until the promised gain is below `tolerance`; return the gain that the first step promised."""
        lower, upper, first, damping = self.objective.lower, self.objective.upper, math.nan, 0.0
        for iteration in range(iterations):
            step, longest, gain, damping = bounded_step(
                curvature, self.gradient, self.point, lower, upper, damping
            )
            first = first if iteration else gain
            point, gradient = self.point, self.gradient
            if gain < _LAST_STEP:
                self.joined = next((p for p in self.peaks if abs(self.value + gain - p) < _SAME_PEAK), None)
            if self.joined is not None or not gain > tolerance or not self.line_search(step, longest):
                break
            update_self_scaling(curvature, self.point - point, gradient - self.gradient)
        return first

    def escape(self, hessian: Array, tolerance: float) -> bool:
        """Try long steps where the likelihood is flat or curves upwards: saddles, and far-off logarithms."""
        objective, start = self.objective, self.point
        values, vectors = np.linalg.eigh(_finite(hessian))
        flat_axes = np.eye(len(start))[np.abs(np.diag(hessian)) < _FLAT]
        best, target = self.value + tolerance, None
        for direction in (*vectors.T[values > -_FLAT], *flat_axes):
            for sign in (1.0, -1.0):
                for length in _ESCAPES:
                    point = np.clip(start + sign * length * direction, objective.lower, objective.upper)
                    value = objective.value(point)
                    if value > best:
                        best, target = value, point
                    if not value > self.value - 1e-3:
                        break
        if target is not None:
            value, gradient = objective.value_and_gradient(target)
            if np.isfinite(gradient).all():
                self.point, self.value, self.gradient = target, value, gradient
        return self.point is not start

    def is_sharp(self, hessian: Array) -> bool:
        free = (self.objective.lower < self.point) & (self.point < self.objective.upper)
        return bool((np.linalg.eigvalsh(_finite(hessian[free][:, free])) < -_FLAT).all())


def maximise(
    objective: Surface,
    start: Array,
    *,
    tolerance: float = 1e-8,
    rounds: int = 40,
    guide: Curvature | None = None,
    rival: float = -math.inf,
    peaks: Sequence[float] = (),
) -> Result:
    """Climb from `start`. Each round begins with a fresh Hessian: the objective's own, or else `guide`'s.

    A climb that is too slow to reach the value `rival` in its remaining rounds is given up. One that is about
    to reach one of the values `peaks`, those of sharp maxima already known, stops there.
    """
    with np.errstate(all="ignore"):
        climb = _Climb(objective, np.clip(start, objective.lower, objective.upper), peaks)
        if not (math.isfinite(climb.value) and np.isfinite(climb.gradient).all()):
            return Result(climb.point, -math.inf, False)
        converged = not len(start)
        for remaining in range(rounds if len(start) else 0, 0, -1):
            before = climb.value
            hessian = guide(climb.point) if guide else objective.hessian(climb.point, climb.gradient)
            promised = climb.quasi_newton(definite(hessian), tolerance, _iterations(len(start)))
            if climb.joined is not None:
                return Result(climb.point, climb.value, False, joined=climb.joined)
            gained = climb.value - before
            converged = gained < 1e-2 * ACCEPTED_GAIN or max(promised, gained) < ACCEPTED_GAIN
            if gained < 10 * tolerance:
                if guide or not climb.escape(hessian, 100 * tolerance):
                    sharp = converged and not guide and climb.is_sharp(hessian)
                    return Result(climb.point, climb.value, converged, sharp)
                converged = converged and climb.value - before < ACCEPTED_GAIN
            elif climb.value + _HOPED_PACE * remaining * gained < rival - 1:
                break
        return Result(climb.point, climb.value, converged)
