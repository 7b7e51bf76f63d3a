"""Numerical derivatives that keep to where a function is defined."""

from collections.abc import Callable

import numpy as np

from atsm.numerics.arrays import Array


def differences(
    function: Callable[[Array], Array | float],
    point: Array,
    centre: Array | float,
    steps: Array | float,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    *,
    central: bool = True,
) -> Array:
    """The derivative of `function` by each coordinate, on the first axis. `centre` is its value at `point`.

    Where one side is out of bounds or not finite, the other side alone is used, to second order if
    `central`. Where neither side can be used, the derivative is NaN.
    """
    lower, upper, steps = (np.full(point.shape, array) for array in (lower, upper, steps))

    def change(i: int, step: float) -> Array | float | None:
        moved = point.copy()
        moved[i] += step
        if not lower[i] <= moved[i] <= upper[i]:
            return None
        value = function(moved)
        return (value - centre) / step if np.isfinite(value).all() else None

    def derivative(i: int) -> Array | float:
        ahead = change(i, steps[i])
        behind = change(i, -steps[i]) if central or ahead is None else None
        if ahead is not None and behind is not None:
            return 0.5 * (ahead + behind)
        near, step = (behind, -steps[i]) if ahead is None else (ahead, steps[i])
        if near is None:
            return np.full(np.shape(centre), np.nan)
        far = change(i, 2 * step) if central else None
        return near if far is None else 2 * near - far

    return np.array([derivative(i) for i in range(len(point))]).reshape(len(point), *np.shape(centre))
