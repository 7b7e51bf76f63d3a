"""Reduce each date's yields to as many numbers as there are factors, without loss.

With y = d + Z x + e, choose n anchor yields and write the other rows of Z as C times the anchors'
rows. The contrasts w = (y - d)_others - C (y - d)_anchors hold no x. They give their own density
and an estimate of the anchors' errors; the anchors less that estimate go to the filter.

Anchors are the most precise yields (Gaussian elimination with complete pivoting, weighted by
1 / h). Only the other yields' variances are ever divided by, so up to n variances may be zero,
and Z may have any rank. Arrays:

    yields    (N, T)             dates sorted by their pattern of gaps
    observed  (patterns, N)      which yields a pattern has
    edges     (patterns + 1,)    where each pattern's columns start
    pricing   (N, 1 + n)         d, then Z
"""

import math
from typing import Any

from atsm.numerics.allocation import empty, empty_indices, empty_mask, zeros
from atsm.numerics.jit import kernel
from atsm.numerics.lanes import LOG_2PI, add, add_product, dot, fill, shifted, summed


@kernel(_nrt=False)
def _choose_anchors(pricing: Any, weights: Any, free: Any, anchors: Any, C: Any, rest: Any) -> None:
    """Fill `anchors` (-1 where yields run out) and C, and clear the anchors from `free`."""
    N, n = C.shape
    for i in range(N):
        for j in range(n):
            rest[i, j] = pricing[i, 1 + j]
    for k in range(n):
        best, row, column = -1.0, -1, 0
        for i in range(N):
            if free[i]:
                for j in range(n):
                    if abs(rest[i, j]) * weights[i] > best:
                        best, row, column = abs(rest[i, j]) * weights[i], i, j
        anchors[k] = row
        if row < 0:
            continue
        free[row] = False
        for i in range(N):
            if free[i] and best > 0.0:
                ratio = rest[i, column] / rest[row, column]
                for j in range(n):
                    rest[i, j] -= ratio * rest[row, j]
                    C[i, j] -= ratio * C[row, j]
                rest[i, column], C[i, k] = 0.0, ratio


@kernel(_nrt=False)
def _condition(H: Any, c: Any, variance: float, Hc: Any) -> float:
    """Update the anchors' error covariance H for one more contrast; return that contrast's variance."""
    for k in range(len(c)):
        Hc[k] = dot(H[k], c)
    total = variance + dot(c, Hc)
    for k in range(len(c)):
        add(H[k], -Hc[k] / total, Hc)
    return total


@kernel
def collapse(yields: Any, observed: Any, edges: Any, pricing: Any, variances: Any) -> Any:
    """The contrasts' log density by date, the filter's `y` and `design`, then what `expand` needs."""
    (N, T), n, patterns = yields.shape, pricing.shape[1] - 1, len(observed)
    terms, y, design = zeros(T), zeros((n, T)), zeros((patterns, 2, n, n))
    contrasts, estimate, pull = empty((N, T)), zeros((n, T)), zeros((n, T))
    others, anchors, C = empty_mask((patterns, N)), empty_indices((patterns, n)), zeros((patterns, N, n))
    weights, rest, scratch = empty(N), empty((N, n)), empty(n)
    for i in range(N):
        weights[i] = 1.0 / math.sqrt(variances[i] + 1e-24)
    for g in range(patterns):
        a, b, H = edges[g], edges[g + 1], design[g, 1]
        for i in range(N):
            others[g, i] = observed[g, i]
        _choose_anchors(pricing, weights, others[g], anchors[g], C[g], rest)
        constant = 0.0
        for k in range(n):
            i = anchors[g, k]
            # A missing anchor becomes an observation of zero with no loading and unit variance.
            H[k, k] = variances[i] if i >= 0 else 1.0
            if i >= 0:
                constant += LOG_2PI
                add(design[g, 0, k], 1.0, pricing[i, 1:])
                shifted(y[k, a:b], yields[i, a:b], pricing[i, 0])
        for i in range(N):
            if others[g, i]:
                w = contrasts[i, a:b]
                constant += LOG_2PI + math.log(_condition(H, C[g, i], variances[i], scratch))
                shifted(w, yields[i, a:b], pricing[i, 0])
                for k in range(n):
                    add(w, -C[g, i, k], y[k, a:b])
                for k in range(n):
                    add(pull[k, a:b], C[g, i, k] / variances[i], w)
                add_product(terms[a:b], -0.5 / variances[i], w, w)
        for k in range(n):
            for j in range(n):
                add(estimate[k, a:b], H[k, j], pull[j, a:b])
            add(y[k, a:b], 1.0, estimate[k, a:b])
            add_product(terms[a:b], 0.5, estimate[k, a:b], pull[k, a:b])
        for t in range(a, b):
            terms[t] -= 0.5 * constant
    return terms, y, design, contrasts, estimate, others, anchors, C


@kernel(expects="i1 f1 f4 f2 f2 b2 i2 f3 f2 f4 f2")
def expand(
    edges: Any, variances: Any, design: Any, contrasts: Any, estimate: Any, others: Any, anchors: Any, C: Any,
    y_bar: Any, design_bar: Any, smooth: Any,
) -> Any:  # fmt: skip
    """The log-likelihood's derivatives by `pricing` and `variances`. Overwrites `contrasts`.

    With W the map from yields to the filter's `y`, and e = Pi (y - d) the score of the contrasts,
    F^-1 = Pi + W' F*^-1 W. Every derivative is therefore W' times the filter's, plus a term in e.
    """
    N, n = C.shape[1:]
    pricing_bar, variances_bar = zeros((N, 1 + n)), zeros(N)
    W, Pi, y_total = empty((N, n)), empty(N), empty(n)
    for g in range(len(others)):
        a, b, H = edges[g], edges[g + 1], design[g, 1]
        for k in range(n):
            y_total[k] = summed(y_bar[k, a:b])
        for i in range(N):
            if others[g, i]:
                e = contrasts[i, a:b]
                for k in range(n):
                    W[i, k] = dot(H[k], C[g, i]) / variances[i]
                    add(e, -C[g, i, k], estimate[k, a:b])
                for t in range(len(e)):
                    e[t] *= 1.0 / variances[i]
                Pi[i] = (1.0 - dot(C[g, i], W[i])) / variances[i]
        for k in range(n):
            p = anchors[g, k]
            if p >= 0:
                fill(contrasts[p, a:b], 0.0)
                fill(W[p], 0.0)
                W[p, k], Pi[p] = 1.0, 0.0
                for i in range(N):
                    if others[g, i]:
                        add(contrasts[p, a:b], -C[g, i, k], contrasts[i, a:b])
                        add(W[p], -C[g, i, k], W[i])
                for i in range(N):
                    if others[g, i]:
                        Pi[p] += C[g, i, k] / variances[i] * dot(C[g, i], W[p])
        for i in range(N):
            used = others[g, i]
            for k in range(n):
                used |= anchors[g, k] == i
            if used:
                e = contrasts[i, a:b]
                pricing_bar[i, 0] += summed(e) - dot(W[i], y_total)
                variances_bar[i] += 0.5 * (dot(e, e) - (b - a) * Pi[i])
                for k in range(n):
                    pricing_bar[i, 1 + k] += dot(e, smooth[k, a:b])
                    add(pricing_bar[i, 1:], W[i, k], design_bar[g, 0, k])
                    variances_bar[i] += W[i, k] * (dot(design_bar[g, 1, k], W[i]) - dot(e, y_bar[k, a:b]))
    return pricing_bar, variances_bar


@kernel
def total(contrast_terms: Any, filter_terms: Any) -> float:
    """The log-likelihood. NumPy's sum would cost as much again as a settled filter."""
    return summed(contrast_terms) + summed(filter_terms)
