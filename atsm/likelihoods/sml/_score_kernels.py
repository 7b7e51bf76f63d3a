"""The reverse pass over a sweep's draws: means, given all the yields, of derivatives of their log density.

Each date's draws and their possible parents form pairs. Going backwards, a draw's smoothing weight is
shared among its pairs by their chances of descent, and a parent's is the sum over its pairs. Arrays of
pairs have the rows z = (1, x0, x) of `_transition.py`, and a column for each pair.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atsm.likelihoods.sml._particles import parents
from atsm.numerics.jit import kernel
from atsm.numerics.lanes import FUSE, add, add_product, dot, fill, log, summed

# Three terms of Debye's expansion from here on, and this many of the power series below, are good to 1e-3.
_DEBYE_FROM, _TERMS = 10.0, 14


class LawGradient(NamedTuple):
    """Derivatives by a `Law`'s `mean` and `cov`, and by the logarithms of its `decay` and `scale`."""

    mean: Any
    cov: Any
    log_decay: Any
    log_scale: Any


class Moments(NamedTuple):
    """Each date's means of what `_settle` finds."""

    step: Any  # (T, n): s
    left: Any  # (T, n): r - A s
    by_loadings: Any  # (T, n, n): (r - A s) x' - A C
    by_noise: Any  # (T, n, n): (r - A s) r' + A C A' - I


@kernel(_nrt=False, fastmath=FUSE)
def _series_slopes(u: Any, v: Any, shape: Any, log_v: Any, count: Any, by_shape: Any, work: Any) -> None:
    """Where Debye's expansion fails: Horner's rule for the sum, over one denominator, and its derivatives."""
    lanes = len(u)
    top, bottom, top_y, top_a, bottom_a, y = work[0], work[1], work[2], work[3], work[4], work[5]
    for row in range(6):
        fill(work[row, :lanes], 1.0 if row < 2 else 0.0)
    add_product(y[:lanes], 1.0, u, v)
    for k in range(_TERMS, -1, -1):
        for i in range(lanes):
            factor = (k + 1.0) * (shape[i] + k)
            bottom[i], bottom_a[i] = bottom[i] * factor, bottom_a[i] * factor + (k + 1.0) * bottom[i]
        for i in range(lanes):
            top_y[i], top[i] = top_y[i] * y[i] + top[i], top[i] * y[i] + bottom[i]
        for i in range(lanes):
            top_a[i] = top_a[i] * y[i] + bottom_a[i]
    for i in range(lanes):
        r = 1.0 / (shape[i] + (_TERMS + 1.0))
        top_a[i] = log_v[i] + top_a[i] / top[i] + log(r) + r * (0.5 + r * (1 / 12))
    for i in range(lanes):
        if (shape[i] - 1.0) ** 2 + 4.0 * y[i] < _DEBYE_FROM**2:
            count[i], by_shape[i] = y[i] * top_y[i] / top[i], top_a[i]


@kernel(_nrt=False, fastmath=FUSE)
def _square_root_slopes(u: Any, v: Any, shape: Any, log_v: Any, count: Any, by_shape: Any, work: Any) -> None:
    """The log density of log v is shape log v - u - v + log(sum of (u v)^k / (k! Gamma(shape + k))).

    Fill `count` with the mean of k in that sum, and `by_shape` with the derivative by the shape. They
    come from three terms of Debye's expansion or else from the sum.
    """
    small = 0
    for i in range(len(u)):
        q, y = shape[i] - 1.0, u[i] * v[i]
        R = math.sqrt(q * q + 4.0 * y + 1e-300)
        small += R < _DEBYE_FROM
        r = 1.0 / R
        t = (q * r) ** 2
        first, second = r * (1 / 8 - 5 / 24 * t), r * r * (9 / 128 - t * (77 / 192 - 385 / 1152 * t))
        inverse = 1.0 / (1.0 + first + second)
        by_t = r * (r * (385 / 576 * t - 77 / 192) - 5 / 24) * inverse
        by_R = -r * r * (0.5 + (first + 2.0 * second) * inverse + 2.0 * t * by_t)
        w = 2.0 * v[i] / (q + R)
        count[i], by_shape[i] = u[i] * w + 2.0 * y * by_R, log(w) + q * (by_R + 2.0 * r * r * by_t)
    if small:
        _series_slopes(u, v, shape, log_v, count, by_shape, work)


@kernel(_nrt=False, fastmath=FUSE)
def _invert(matrices: Any, size: int, lanes: int) -> None:
    """Gauss-Jordan elimination in place, on positive definite matrices[:size, :size, i] for i < lanes."""
    for k in range(size):
        pivot = matrices[k, k, :lanes]
        for i in range(lanes):
            pivot[i] = 1.0 / pivot[i]
        for b in range(size):
            row = matrices[k, b]
            for i in range(lanes if b != k else 0):
                row[i] *= pivot[i]
        for a in range(size):
            column = matrices[a, k]
            for b in range(size if a != k else 0):
                if b != k:
                    add_product(matrices[a, b, :lanes], -1.0, column, matrices[k, b])
            for i in range(lanes if a != k else 0):
                column[i] *= -pivot[i]


@kernel(_nrt=False)
def _affine(out: Any, coefficients: Any, z: Any) -> None:
    fill(out, coefficients[0])
    for a in range(1, len(z)):
        if coefficients[a] != 0.0:
            add(out, coefficients[a], z[a])


@kernel(_nrt=False)
def _reverse_affine(out_bar: Any, coefficients: Any, z: Any, coefficients_bar: Any, z_bar: Any) -> None:
    for a in range(len(z)):
        coefficients_bar[a] += dot(out_bar, z[a])
        if a and coefficients[a] != 0.0:
            add(z_bar[a, : len(out_bar)], coefficients[a], out_bar)


def reverse_workspace(n: int, lanes: int) -> Any:
    return np.empty((n + 4, max(n, 6), lanes))


@kernel(_nrt=False, fastmath=FUSE)
def reverse_transition(
    weights: Any, law: Any, s: int, z: Any, log_x: Any, bar: Any, z_bar: Any, work: Any
) -> None:
    """Add to `bar` and `z_bar` the derivatives of the pairs' weighted log densities over a step of kind s.

    `weights` is (pairs,). `z` and `z_bar` are (1 + 2 n, pairs), `log_x` (m, pairs); all may be longer.
    The densities are those of `add_transition`, but of x and not of its logarithm.
    """
    m, g, lanes = law.decay.shape[1], law.cov.shape[2], len(weights)
    n = m + g
    u, v, shape, log_v = work[n, 0, :lanes], work[n, 1], work[n, 2, :lanes], work[n, 3]
    count, by = work[n, 4, :lanes], work[n, 5, :lanes]
    for j in range(m):
        unit, x0, x, logs = 1.0 / law.scale[s, j], z[1 + j], z[1 + n + j], log_x[j]
        decay, log_unit, x0_bar, x_bar = law.decay[s, j], math.log(unit), z_bar[1 + j], z_bar[1 + n + j]
        _affine(shape, law.mean[s, :, j], z)
        for i in range(lanes):
            u[i], v[i] = x0[i] * (decay * unit), x[i] * unit
        for i in range(lanes):
            shape[i], log_v[i] = shape[i] * unit, logs[i] + log_unit
        _square_root_slopes(u, v, shape, log_v, count, by, work[n + 1])
        # From here on u and v hold the derivatives by their logarithms.
        for i in range(lanes):
            u[i], v[i] = weights[i] * (count[i] - u[i]), weights[i] * (count[i] + shape[i] - v[i])
        for i in range(lanes):
            by[i] *= weights[i] * unit
        for i in range(lanes):
            x0_bar[i] += u[i] / x0[i]
        for i in range(lanes):
            x_bar[i] += (v[i] - weights[i]) / x[i]
        bar.log_decay[s, j] += summed(u)
        bar.log_scale[s, j] -= summed(u) + summed(v[:lanes]) + dot(shape, by) / unit
        _reverse_affine(by, law.mean[s, :, j], z, bar.mean[s, :, j], z_bar)
    residual, pull = work[n + 1], work[n + 2]
    for j in range(g):
        _affine(residual[j, :lanes], law.mean[s, :, m + j], z)
        add(residual[j, :lanes], -1.0, z[1 + n + m + j])
        for k in range(g):
            _affine(work[j, k, :lanes], law.cov[s, :, j, k], z)
    _invert(work, g, lanes)
    for j in range(g):
        fill(pull[j], 0.0)
        for k in range(g):
            add_product(pull[j, :lanes], -1.0, work[j, k], residual[k])
    for j in range(g):
        fill(by, 0.0)
        add_product(by, 1.0, weights, pull[j])
        add(z_bar[1 + n + m + j, :lanes], -1.0, by)
        _reverse_affine(by, law.mean[s, :, m + j], z, bar.mean[s, :, m + j], z_bar)
        for k in range(g):
            fill(count, 0.0)
            add_product(count, 0.5, by, pull[k])
            add_product(count, -0.5, weights, work[j, k])
            _reverse_affine(count, law.cov[s, :, j, k], z, bar.cov[s, :, j, k], z_bar)


@kernel(_nrt=False, fastmath=FUSE)
def _settle(
    t: int, white: Any, A: Any, give: Any, x: Any, weights: Any, pull: Any, found: Any, work: Any
) -> None:
    """Move each draw by a Newton step s towards its most likely value given its neighbours in time.

    With G the gradient of the log density, r = white - A x, and V = diag(give[0] + give[1] x):

        C = (A' A + V^-1)^-1,    s = C G + div C.

    Only (I + A V A')^-1 is formed, so yields may be exact. `pull` is the transitions' part of G, weighted.
    It and x are (n, L). Row t of `found` is filled.
    """
    n, draws = x.shape
    r, V, miss, left = work[n + 1], work[n + 2], work[n + 3], work[n]
    for j in range(n):
        fill(r[j, :draws], white[j])
        for k in range(n):
            add(r[j, :draws], -A[j, k], x[k])
        fill(V[j, :draws], give[0, j])
        add(V[j, :draws], give[1, j], x[j])
    for a in range(n):
        for b in range(n):
            fill(work[a, b, :draws], 1.0 if a == b else 0.0)
            for j in range(n):
                add(work[a, b, :draws], A[a, j] * A[b, j], V[j])
    _invert(work, n, draws)
    # `pull` becomes the step that the transitions alone would give.
    gain, weighted, own = miss[0, :draws], miss[1, :draws], left[0, :draws]
    for j in range(n):
        fill(weighted, 0.0)
        add_product(weighted, 1.0, weights, V[j])
        fill(own, 0.0)
        add_product(own, 1.0, pull[j], V[j])
        add(own, give[1, j], weights)
        for a in range(n):
            fill(gain, 0.0)
            for b in range(n):
                add(gain, A[b, j], work[a, b])
            found.by_loadings[t, a, j] = -dot(gain, weighted)
            found.by_noise[t, a, j] = -dot(weights, work[a, j])
            add_product(own, -give[1, j] * A[a, j], gain, weighted)
        fill(pull[j], 0.0)
        add(pull[j], 1.0, own)
        found.step[t, j] = summed(own)
    for a in range(n):
        fill(miss[a, :draws], 0.0)
        add_product(miss[a, :draws], 1.0, weights, r[a])
        for j in range(n):
            add(miss[a, :draws], -A[a, j], pull[j])
    for a in range(n):
        fill(own, 0.0)
        for b in range(n):
            add_product(own, 1.0, work[a, b], miss[b])
        found.left[t, a] = summed(own)
        for j in range(n):
            found.step[t, j] += A[a, j] * dot(own, V[j])
            found.by_loadings[t, a, j] += dot(own, x[j])
            found.by_noise[t, a, j] += dot(own, r[j])


def reverse_sweep(law: Any, data: Any, trail: Any, pooled: Any, give: Any, bar: LawGradient) -> Moments:
    """Add to `bar` the derivatives of the transitions. `give` is (T, 2, n), for `_settle`."""
    (dates, n, draws), pool = trail.x.shape, trail.descent.shape[1]
    found = Moments(*np.empty((2, dates, n)), *np.empty((2, dates, n, n)))
    paired, single = np.ones((3, 1 + 2 * n, pool * draws)), np.zeros((2 + n, draws))
    single[n], work = trail.weights[-1], reverse_workspace(n, pool * draws)
    _reverse_sweep(law, data, trail, pooled, parents(draws, pool), give, bar, found, paired, single, work)
    return found


@kernel(_nrt=False, fastmath=FUSE)
def _reverse_sweep(
    law: Any, data: Any, trail: Any, pooled: Any, parents: Any, give: Any, bar: Any, found: Any,
    paired: Any, single: Any, work: Any,
) -> None:  # fmt: skip
    """`paired` (3, 1 + 2 n, pool L) starts as ones, and `single` (2 + n, L) as zeros but for the weights."""
    (dates, n, draws), pool, m = trail.x.shape, trail.descent.shape[1], law.decay.shape[1]
    z, z_bar, log_x, pairs = paired[0], paired[1], paired[2], paired[2, n]
    pull, weights, total = single, single[n], single[n + 1]
    for t in range(dates - 1, -1, -1):
        x, before, members = trail.x[t], trail.x[max(t - 1, 0)], pool if pooled[t] else 1
        lanes = members * draws
        fill(total, 0.0)
        for d in range(members):
            add(total, 1.0, trail.descent[t, d])
        for d in range(members):
            own, descent = pairs[d * draws :], trail.descent[t, d]
            for i in range(draws):
                own[i] = weights[i] * (descent[i] / total[i] if members > 1 else 1.0)
            for j in range(n + m):
                target, source = (z[1 + n + j], x[j]) if j < n else (log_x[j - n], trail.log_x[t, j - n])
                target = target[d * draws :]
                for i in range(draws):
                    target[i] = source[i]
        for j in range(n):
            target, source = z[1 + j], before[j]
            for i in range(lanes):
                target[i] = source[parents[i]]
            fill(z_bar[1 + j, :lanes], 0.0)
            fill(z_bar[1 + n + j, :lanes], 0.0)
        reverse_transition(pairs[:lanes], law, law.step[t], z, log_x, bar, z_bar, work)
        for j in range(n):
            for d in range(members):
                add(pull[j], 1.0, z_bar[1 + n + j, d * draws :])
        _settle(t, data.white[t], data.loadings[data.pattern[t]], give[t], x, weights, pull, found, work)
        for j in range(n + 1):
            target, source = (pull[j], z_bar[1 + j]) if j < n else (weights, pairs)
            fill(target, 0.0)
            for i in range(lanes):
                target[parents[i]] += source[i]
