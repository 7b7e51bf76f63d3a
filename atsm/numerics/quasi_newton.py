"""The optimiser's linear algebra. In NumPy it would take longer than the likelihood."""

import math
from typing import Any

from atsm.numerics.allocation import empty, empty_indices, empty_mask, zeros
from atsm.numerics.jit import kernel
from atsm.numerics.lanes import ANY_ORDER

# No coordinate moves further than this in one trial step.
_RADIUS = 1.0
# One step shrinks the whole curvature to no less than this share, since it has seen but one direction.
_LEAST_SHARE = 0.5


@kernel(fastmath=ANY_ORDER)
def _solve_free(curvature: Any, gradient: Any, free: Any, damping: float, step: Any) -> bool:
    """Solve (curvature + damping I) step = gradient on the free coordinates, by Cholesky."""
    index, size = empty_indices(len(free)), 0
    for i in range(len(free)):
        step[i] = 0.0
        if free[i]:
            index[size] = i
            size += 1
    root, x = empty((size, size)), empty(size)
    for i in range(size):
        for j in range(i + 1):
            total = curvature[index[i], index[j]]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            if i == j and not total + damping > 0.0:
                return False
            root[i, j] = math.sqrt(total + damping) if i == j else total / root[j, j]
        total = gradient[index[i]]
        for k in range(i):
            total -= root[i, k] * x[k]
        x[i] = total / root[i, i]
    for i in range(size - 1, -1, -1):
        step[index[i]] = x[i] / root[i, i]
        for k in range(i):
            x[k] -= root[i, k] * step[index[i]]
    return True


@kernel(expects="f2 f1 f1 f1 f1 f0")
def bounded_step(curvature: Any, gradient: Any, point: Any, lower: Any, upper: Any, damping: float) -> Any:
    """An ascent step, the multiple of it that may be taken, the gain it promises, and the damping used.

    A coordinate on a bound stays there if the gradient or the step pushes outwards. Damping
    (Levenberg) shortens a long step along its flattest directions first.
    """
    size = len(point)
    step, free = zeros(size), empty_mask(size)
    damping = damping / 9.0 if damping > 1e-9 else 0.0
    for i in range(size):
        free[i] = not (
            (point[i] <= lower[i] and gradient[i] <= 0) or (point[i] >= upper[i] and gradient[i] >= 0)
        )
    largest = 0.0
    for _ in range(size + 80):
        solved, largest, blocked = _solve_free(curvature, gradient, free, damping, step), 0.0, False
        for i in range(size):
            largest = max(largest, abs(step[i]))
        if not (solved and largest <= _RADIUS):
            damping = max(3.0 * damping, 1e-9) * (1.0 if solved and largest < 10 * _RADIUS else 5.0)
            continue
        for i in range(size):
            if (point[i] <= lower[i] and step[i] < 0) or (point[i] >= upper[i] and step[i] > 0):
                free[i], blocked = False, True
        if not blocked:
            break
    longest, gain = 4.0 * _RADIUS / largest, 0.0
    for i in range(size):
        gain += 0.5 * step[i] * gradient[i]
        if step[i] != 0.0:
            # Slightly past the bound, so that clipping lands exactly on it.
            room = (upper[i] if step[i] > 0 else lower[i]) - point[i]
            longest = min(longest, (room + math.copysign(1e-12, step[i])) / step[i])
    return step, longest, gain, damping


@kernel(scalar=True, expects="f1 f1 f0 f1 f1")
def trial_point(point: Any, step: Any, length: float, lower: Any, upper: Any) -> Any:
    """`length` steps from `point`, but within the bounds."""
    moved = empty(len(point))
    for i in range(len(point)):
        moved[i] = min(max(point[i] + length * step[i], lower[i]), upper[i])
    return moved


@kernel
def update_curvature(curvature: Any, move: Any, change: Any) -> None:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    size = len(move)
    image, expected, seen = zeros(size), 0.0, 0.0
    for i in range(size):
        for j in range(size):
            image[i] += curvature[i, j] * move[j]
        expected += move[i] * image[i]
        seen += move[i] * change[i]
    if not (expected > 0.0 and abs(seen) < math.inf):
        return
    if seen < 0.1 * expected:
        share = 0.9 * expected / (expected - seen)
        for i in range(size):
            change[i] = share * change[i] + (1.0 - share) * image[i]
        seen = 0.1 * expected
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / seen - image[i] * image[j] / expected


@kernel(expects="f2 f1 f1")
def update_self_scaling(curvature: Any, move: Any, change: Any) -> None:
    """`update_curvature`, after shrinking a matrix that proved too curved along `move` (Al-Baali 1998).

    BFGS soon mends a curvature that is too small, but only slowly one that is too large, as the Hessian at a
    far start is. Shrinking by the root of the shortfall took the fewest steps on real and simulated panels.
    """
    expected, seen = 0.0, 0.0
    for i in range(len(move)):
        seen += move[i] * change[i]
        for j in range(len(move)):
            expected += move[i] * curvature[i, j] * move[j]
    if 0.0 < seen < expected:
        share = max(_LEAST_SHARE, math.sqrt(seen / expected))
        for i in range(len(move)):
            for j in range(len(move)):
                curvature[i, j] *= share
    update_curvature(curvature, move, change)
