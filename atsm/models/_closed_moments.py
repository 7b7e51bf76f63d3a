"""The moments of `_moments.py` in closed form, where each factor reverts by itself.

    dx_i = (b_i - k_i x_i) dt + shock,    Cov(shock_i, shock_j) = (G_ij + [i = j] v_i x_i) dt.

With phi(k) = (1 - exp(-k t)) / k, which is 1 / k for the stationary law,

    E x_i(t) = b_i phi(k_i) + exp(-k_i t) x_i,
    Cov(x_i, x_j) = G_ij phi(k_i + k_j) + [i = j] v_i phi(k_i) (b_i phi(k_i) / 2 + exp(-k_i t) x_i).

`drift_at` (1 + n, n) and `diffusion_at` (1 + n, n, n) say where the coefficients stand in `values`.
"""

import math
from typing import Any

from atsm.models._closed_forms import decay
from atsm.numerics.allocation import zeros
from atsm.numerics.jit import kernel


@kernel(_nrt=False)
def _fading(k: float, steps: Any, s: int) -> Any:
    """exp(-k t) and phi(k), each with its derivative by k. After the last step comes the stationary law."""
    if s == len(steps):
        return 0.0, 0.0, 1.0 / k, -1.0 / (k * k)
    t = steps[s]
    first, second = decay(k * t)
    left = math.exp(-k * t)
    return left, -t * left, t * first, t * t * (second - first)


@kernel(scalar=True)
def moments(values: Any, drift_at: Any, diffusion_at: Any, steps: Any) -> Any:
    """`mean`, `cov`, and whether every factor reverts. If one does not, the first two mean nothing."""
    n = drift_at.shape[1]
    mean, cov, stable = zeros((len(steps) + 1, 1 + n, n)), zeros((len(steps) + 1, 1 + n, n, n)), True
    for i in range(n):
        b, k, v = values[drift_at[0, i]], -values[drift_at[1 + i, i]], values[diffusion_at[1 + i, i, i]]
        stable &= k > 0.0
        for s in range(len(mean)):
            for j in range(i + 1):
                _, _, phi, _ = _fading(k - values[drift_at[1 + j, j]], steps, s)
                cov[s, 0, i, j] = cov[s, 0, j, i] = values[diffusion_at[0, i, j]] * phi
            left, _, phi, _ = _fading(k, steps, s)
            mean[s, 0, i], mean[s, 1 + i, i] = b * phi, left
            cov[s, 0, i, i] += 0.5 * v * b * phi * phi
            cov[s, 1 + i, i, i] = v * phi * left
    return mean, cov, stable


@kernel(scalar=True, expects="f1 i2 i3 f1 f3 f4 f1")
def reverse(
    values: Any, drift_at: Any, diffusion_at: Any, steps: Any, mean_bar: Any, cov_bar: Any, bar: Any
) -> None:
    """Add to `bar` the derivative of sum(mean_bar * mean) + sum(cov_bar * cov) by `values`."""
    n = drift_at.shape[1]
    for i in range(n):
        b, k, v = values[drift_at[0, i]], -values[drift_at[1 + i, i]], values[diffusion_at[1 + i, i, i]]
        for s in range(len(mean_bar)):
            for j in range(i + 1):
                pulled = cov_bar[s, 0, i, j] + (cov_bar[s, 0, j, i] if j < i else 0.0)
                _, _, phi, phi_k = _fading(k - values[drift_at[1 + j, j]], steps, s)
                bar[diffusion_at[0, i, j]] += pulled * phi
                bar[drift_at[1 + i, i]] -= pulled * values[diffusion_at[0, i, j]] * phi_k
                bar[drift_at[1 + j, j]] -= pulled * values[diffusion_at[0, i, j]] * phi_k
            left, left_k, phi, phi_k = _fading(k, steps, s)
            constant_bar, slope_bar = cov_bar[s, 0, i, i], cov_bar[s, 1 + i, i, i]
            phi_bar = b * mean_bar[s, 0, i] + v * (b * phi * constant_bar + left * slope_bar)
            left_bar = mean_bar[s, 1 + i, i] + v * phi * slope_bar
            bar[drift_at[0, i]] += phi * (mean_bar[s, 0, i] + 0.5 * v * phi * constant_bar)
            bar[drift_at[1 + i, i]] -= phi_bar * phi_k + left_bar * left_k
            bar[diffusion_at[1 + i, i, i]] += phi * (0.5 * b * phi * constant_bar + left * slope_bar)
