"""Conditional and stationary moments of the factors, and their reverse pass.

`drift_at` (1 + n, n) and `diffusion_at` (1 + n, n, n) say where those coefficients stand in `values`:
row 0 is the constant, row 1 + j the slope on factor j. The results `mean` and `cov` have that layout
for each time step, and a last entry for the stationary law, whose slopes are zero.
"""

from typing import Any

import numpy as np

from atsm.numerics.allocation import empty, zeros
from atsm.numerics.jit import kernel


@kernel(_nrt=False)
def _solve(matrix: Any, right: Any) -> None:
    """Gaussian elimination with row exchanges; overwrites both. `right` has a row per system."""
    size = len(matrix)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        for j in range(k, size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for b in range(len(right)):
            right[b, k], right[b, pivot] = right[b, pivot], right[b, k]
        for i in range(size):
            if i != k and matrix[i, k] != 0.0:
                ratio = matrix[i, k] / matrix[k, k]
                for j in range(k, size):
                    matrix[i, j] -= ratio * matrix[k, j]
                for b in range(len(right)):
                    right[b, i] -= ratio * right[b, k]
    for b in range(len(right)):
        for k in range(size):
            right[b, k] /= matrix[k, k]


@kernel
def _operators(values: Any, drift_at: Any, transposed: bool) -> Any:
    """The mean reversion K (or K'), and V -> K V + V K' as a matrix on V's entries."""
    n = drift_at.shape[1]
    K, lyapunov = empty((n, n)), zeros((n * n, n * n))
    for i in range(n):
        for j in range(n):
            K[i, j] = -values[drift_at[1 + i, j] if transposed else drift_at[1 + j, i]]
            for k in range(n):
                lyapunov[i * n + k, j * n + k] += K[i, j]
                lyapunov[k * n + i, k * n + j] += K[i, j]
    return K, lyapunov


@kernel(_nrt=False)
def _positive_definite(entries: Any, n: int) -> bool:
    for k in range(n):
        if not 0.0 < entries[k * n + k] < np.inf:
            return False
        for i in range(k + 1, n):
            for j in range(k + 1, n):
                entries[i * n + j] -= entries[i * n + k] * entries[k * n + j] / entries[k * n + k]
    return True


@kernel(scalar=True)
def assemble(solution: Any, mean_at: Any, cov_at: Any, values: Any, drift_at: Any, diffusion_at: Any) -> Any:
    """`mean`, `cov` and whether the factors are stationary, from the solved moment equations."""
    steps, n = len(solution), drift_at.shape[1]
    mean, cov = zeros((steps + 1, 1 + n, n)), zeros((steps + 1, 1 + n, n, n))
    for s in range(steps):
        for k in range(1 + n):
            for i in range(n):
                mean[s, k, i] = solution[s, mean_at[k, i]]
                for j in range(n):
                    cov[s, k, i, j] = solution[s, cov_at[k, i, j]]
    K, lyapunov = _operators(values, drift_at, False)
    level, right = empty((1, n)), zeros((2, n * n))
    for i in range(n):
        level[0, i] = values[drift_at[0, i]]
    _solve(K, level)
    for i in range(n):
        right[1, i * n + i] = 1.0
        for j in range(n):
            right[0, i * n + j] = values[diffusion_at[0, i, j]]
            for k in range(n):
                right[0, i * n + j] += level[0, k] * values[diffusion_at[1 + k, i, j]]
    _solve(lyapunov, right)
    for i in range(n):
        mean[steps, 0, i] = level[0, i]
        for j in range(n):
            cov[steps, 0, i, j] = 0.5 * (right[0, i * n + j] + right[0, j * n + i])
    # Lyapunov's theorem: K is stable exactly if K V + V K' = I has a positive definite solution.
    return mean, cov, _positive_definite(right[1], n)


@kernel(scalar=True, expects="i0 i2 i3 f1 i2 i3 f3 f4 f3 f4 f1")
def reverse(
    states: int, mean_at: Any, cov_at: Any, values: Any, drift_at: Any, diffusion_at: Any,
    mean: Any, cov: Any, mean_bar: Any, cov_bar: Any, bar: Any,
) -> Any:  # fmt: skip
    """Add the stationary law's share to `bar`; return the derivative by `solution`."""
    steps, n = len(mean) - 1, drift_at.shape[1]
    solution_bar = zeros((steps, states))
    for s in range(steps):
        for k in range(1 + n):
            for i in range(n):
                solution_bar[s, mean_at[k, i]] += mean_bar[s, k, i]
                for j in range(n):
                    solution_bar[s, cov_at[k, i, j]] += cov_bar[s, k, i, j]
    K, lyapunov = _operators(values, drift_at, True)
    level_bar, right = empty((1, n)), empty((1, n * n))
    for i in range(n):
        level_bar[0, i] = mean_bar[steps, 0, i]
        for j in range(n):
            right[0, i * n + j] = 0.5 * (cov_bar[steps, 0, i, j] + cov_bar[steps, 0, j, i])
    _solve(lyapunov, right)
    for i in range(n):
        for j in range(n):
            pulled = right[0, i * n + j]
            bar[diffusion_at[0, i, j]] += pulled
            for k in range(n):
                bar[diffusion_at[1 + k, i, j]] += mean[steps, 0, k] * pulled
                level_bar[0, k] += values[diffusion_at[1 + k, i, j]] * pulled
                bar[drift_at[1 + k, i]] += 2.0 * pulled * cov[steps, 0, j, k]
    _solve(K, level_bar)
    for i in range(n):
        bar[drift_at[0, i]] += level_bar[0, i]
        for k in range(n):
            bar[drift_at[1 + k, i]] += level_bar[0, i] * mean[steps, 0, k]
    return solution_bar
