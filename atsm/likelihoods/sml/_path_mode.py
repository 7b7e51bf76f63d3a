"""A normal law for the whole path of the factors given the yields: the most likely path, and its curvature.

Each transition's log density is replaced by its saddlepoint exponent. That is concave in the path
and falls without limit towards zero, so there is one best path, with every square-root factor
positive, and it moves smoothly with the parameters. For a linear Gaussian law the result is exact.

The Hessian is kept as L' L, with L lower triangular, so L (x - path) = e draws a path forwards in
time from standard normal e: the simulation smoother. L comes from rotations of the Hessian's square
roots, which stay accurate where a yield is almost exact. `root[t]` is (n, 2 n): date t's rows of L,
on the columns of dates t - 1 and t.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atsm.numerics.jit import kernel
from atsm.numerics.lanes import FUSE

_ITERATIONS = 200


class Data(NamedTuple):
    """On date t the yields' log density is a constant less |white[t] - loadings[pattern[t]] x|^2 / 2."""

    pattern: Any
    white: Any
    loadings: Any


@kernel(forceinline=True, fastmath=FUSE)
def exponent(u: float, v: float, shape: float) -> Any:
    """The saddlepoint w of a square-root step, and 1 / sqrt(K''); see `square_root.py` for the letters.

    Minus the exponent is u (w - 1)^2 + shape (w - 1 - log w). By (v, u, shape) its gradient is
    (1 - 1 / w, 1 - w, -log w), and its Hessian the outer square of (1, -w^2, -w) / sqrt(K'').
    """
    R = math.sqrt(shape * shape + 4.0 * u * v)
    w = 2.0 * v / (shape + R)
    return w, 1.0 / (w * math.sqrt(R))


@kernel(forceinline=True, fastmath=FUSE)
def _absorb(W: Any, row: Any, lowest: int) -> None:
    """Rotate `row` into the lower triangle W, so that W' W gains its outer square."""
    for k in range(len(row) - 1, lowest - 1, -1):
        if row[k] != 0.0:
            size = math.sqrt(W[k, k] ** 2 + row[k] ** 2)
            c, s = W[k, k] / size, row[k] / size
            for j in range(lowest, k + 1):
                W[k, j], row[j] = c * W[k, j] + s * row[j], c * row[j] - s * W[k, j]


@kernel(_nrt=False, fastmath=FUSE)
def _gaussian_rows(mean: Any, cov: Any, z: Any, gradient: Any, rows: Any, C: Any, e: Any) -> float:
    """e' C^-1 e / 2 for the Gaussian factors. Adds its gradient by z; its Hessian is rows' rows."""
    g, total = len(C), 0.0
    for j in range(g):
        column = mean.shape[1] - g + j
        for a in range(len(z)):
            rows[j, a] = (a == len(z) - g + j) - mean[a, column]
        e[j] = 0.0
        for a in range(len(z)):
            e[j] += rows[j, a] * z[a]
        for k in range(j + 1):
            entry = 0.0
            for a in range(len(z)):
                entry += cov[a, j, k] * z[a]
            for a in range(k):
                entry -= C[j, a] * C[k, a]
            C[j, k] = entry / C[k, k] if k < j else math.sqrt(entry)
            e[j] = e[j] - C[j, k] * e[k] if k < j else e[j] / C[j, j]
        total += 0.5 * e[j] ** 2
    for j in range(g - 1, -1, -1):
        for k in range(j + 1, g):
            e[j] -= C[k, j] * e[k]
        e[j] /= C[j, j]
    for a in range(1, len(z)):
        for j in range(g):
            pull = 0.0
            for k in range(g):
                pull += cov[a, j, k] * e[k]
            gradient[a] += e[j] * (rows[j, a] - 0.5 * pull)
            rows[j, a] -= pull
            for k in range(j):
                rows[j, a] -= C[j, k] * rows[k, a]
            rows[j, a] /= C[j, j]
    return total


@kernel(_nrt=False, fastmath=FUSE)
def _solve_forwards(root: Any, step: Any) -> None:
    """Replace `step` (T, n) with the inverse of L times it."""
    dates, n = step.shape
    for t in range(dates):
        for j in range(n):
            for k in range(n if t else 0):
                step[t, j] -= root[t, j, k] * step[t - 1, k]
            for k in range(j):
                step[t, j] -= root[t, j, n + k] * step[t, k]
            step[t, j] /= root[t, j, n + j]


@kernel(fastmath=FUSE)
def _expand(shape: Any, law: Any, data: Any, x: Any, root: Any, step: Any) -> Any:
    """Minus the exponent at the path x, and twice the gain that Newton's `step` promises. Fills `root`."""
    n, m, g = len(shape), law.decay.shape[1], law.cov.shape[2]
    W, row, z, gradient = np.zeros((2 * n, 2 * n)), np.empty(2 * n), np.ones(1 + 2 * n), np.zeros(1 + 2 * n)
    rows, C, e = np.empty((g, 1 + 2 * n)), np.empty((g, g)), np.empty(g)
    total = promised = 0.0
    for t in range(len(x) - 1, -1, -1):
        s, p = law.step[t], data.pattern[t]
        for j in range(n):
            z[1 + j], z[1 + n + j] = x[max(t - 1, 0), j], x[t, j]
            gradient[1 + n + j], gradient[1 + j] = gradient[1 + j], 0.0
            for k in range(n):
                W[n + j, n + k], W[j, k], W[n + j, k] = W[j, k], 0.0, 0.0
        for j in range(n):
            residual = -data.white[t, j]
            for k in range(n):
                row[n + k] = data.loadings[p, j, k]
                residual += row[n + k] * x[t, k]
            for k in range(n):
                gradient[1 + n + k] += residual * row[n + k]
            total += 0.5 * residual**2
            _absorb(W, row, n)
        for j in range(m):
            unit, decay, inflow = 1.0 / law.scale[s, j], law.decay[s, j], 0.0
            for a in range(1 + 2 * n):
                inflow += law.mean[s, a, j] * z[a]
            u = decay * z[1 + j] * unit
            w, size = exponent(u, x[t, j] * unit, inflow * unit)
            log_w = math.log(w)
            total += u * (w - 1.0) ** 2 + inflow * unit * (w - 1.0 - log_w)
            for a in range(2 * n):
                gradient[1 + a] -= unit * log_w * law.mean[s, 1 + a, j]
                row[a] = -unit * size * w * law.mean[s, 1 + a, j]
            gradient[1 + j] += unit * decay * (1.0 - w)
            gradient[1 + n + j] += unit * (1.0 - 1.0 / w)
            row[j], row[n + j] = -unit * size * decay * w * w, unit * size
            _absorb(W, row, 0)
        if g:
            total += _gaussian_rows(law.mean[s], law.cov[s], z, gradient, rows, C, e)
        for j in range(g):
            for a in range(2 * n):
                row[a] = rows[j, 1 + a]
            _absorb(W, row, 0)
        for j in range(n - 1, -1, -1):
            step[t, j] = -gradient[1 + n + j] / W[n + j, n + j]
            promised += step[t, j] ** 2
            for a in range(2 * n):
                root[t, j, a] = W[n + j, a]
                gradient[1 + a] += W[n + j, a] * step[t, j]
    _solve_forwards(root, step)
    return total, promised


@kernel
def newton_step(root: Any, gradient: Any) -> Any:
    """The inverse of the Hessian L' L times `gradient` (T, n)."""
    step, n = gradient.copy(), gradient.shape[1]
    for t in range(len(step) - 1, -1, -1):
        for j in range(n - 1, -1, -1):
            step[t, j] /= root[t, j, n + j]
            for k in range(j):
                step[t, k] -= root[t, j, n + k] * step[t, j]
            for k in range(n if t else 0):
                step[t - 1, k] -= root[t, j, k] * step[t, j]
    _solve_forwards(root, step)
    return step


def find_mode(law: Any, data: Data, start: Any) -> tuple[Any, Any]:
    """The best path (T, n) and `root`, by Newton's method from a path that is inside the domain."""
    (dates, n), m = start.shape, law.decay.shape[1]
    root, step, shape = np.empty((dates, n, 2 * n)), np.empty((dates, n)), (0,) * n
    path, (value, promised) = start, _expand(shape, law, data, start, root, step)
    for _ in range(_ITERATIONS):
        if not promised > 1e-14:
            break
        origin, move, reached, before = path, step.copy(), value, promised
        for halving in range(30):
            path = _moved(origin, move, 0.5**halving, m)
            value, promised = _expand(shape, law, data, path, root, step)
            if value <= reached + 1e-9 * abs(reached) + 1e-6:
                break
        if 1e-8 > promised > 0.1 * before:  # only rounding is left
            break
    return path, root


@kernel
def _moved(path: Any, move: Any, length: float, m: int) -> Any:
    """A step that bends away from zero once it has covered half the distance there."""
    moved = np.empty(path.shape)
    for t in range(len(path)):
        for j in range(path.shape[1]):
            x, change = path[t, j], length * move[t, j]
            moved[t, j] = x + change if j >= m or change > -0.5 * x else -0.25 * x * x / change
    return moved


@kernel(fastmath=FUSE)
def covariances(shape: Any, root: Any) -> Any:
    """Each date's covariance (T, n, n), carried as a square root so that it stays positive."""
    n = len(shape)
    result, B, W = np.zeros((len(root), n, n)), np.zeros((2 * n, n)), np.zeros((n, n))
    for t in range(len(root)):
        for c in range(2 * n):
            for j in range(n):
                entry = 1.0 if c == n + j else 0.0
                for k in range(n if c < n else 0):
                    entry -= root[t, j, k] * W[c, k]
                for k in range(j):
                    entry -= root[t, j, n + k] * B[c, k]
                B[c, j] = entry / root[t, j, n + j]
        for j in range(n):
            for k in range(n):
                W[j, k] = 0.0
                for c in range(2 * n):
                    result[t, j, k] += B[c, j] * B[c, k]
        for c in range(2 * n):
            _absorb(W, B[c], 0)
    return result
