"""The Kalman filter, its reverse pass, the smoother and its predictions, for n observations of n factors.

    x[t] = c + A x[t-1] + shock,   Var = Q_0 + sum_j max(x_j[t-1], 0) Q_j
    y[t] = Z x[t] + error,         Var = H

with the filtered x[t-1] inside the variance (Duan and Simonato 1999, equation 9). `collapse.py`
brings any panel to this form. Arrays:

    calendar   (T, 3)          per date: its pattern of gaps, its time step, its column in `y`
    y          (n, T)
    design     (patterns, 2, n, n)     Z and H
    mean       (steps, 1 + n, n)       c, then the columns of A
    cov        (steps, 1 + n, n, n)    Q_0, then each Q_j
    floor      (n,)                    filtered values are raised to this before they move on
    means      (T, 2, n)               the filtered state; F^-1 times the innovation
    gains      (T, 3, n, n)            K, F^-1 and the filtered covariance
    slot       (T,)                    the row of `gains` that a date uses

Once a Gaussian filter's covariance has converged, dates share a row of `gains`.
"""

import math
from typing import Any

from atsm.numerics.allocation import empty, empty_indices, zeros
from atsm.numerics.jit import kernel
from atsm.numerics.small import above, decorrelate, inner, item, load, store, symmetric, unit

# The covariance counts as converged when a date moves it by less than this, relatively.
_SETTLED = 1e-13


@kernel(_nrt=False)
def _forward(
    shape: Any, calendar: Any, y: Any, design: Any, mean: Any, cov: Any, floor: Any,
    means: Any, gains: Any, slot: Any, terms: Any,
) -> None:  # fmt: skip
    n = len(shape)
    gaussian = True
    for step in range(len(cov)):
        for j in range(n):
            slope = load(cov[step, 1 + j], shape)
            gaussian &= inner(slope, slope) == 0.0
    x = c = zero = unit(-1, shape)
    P = predicted = A = Z = K = L = zero @ zero.T
    precision, lowest = zero, load(floor, shape)
    log_det, row, pattern, step, settled = 0.0, -1, -1, -1, False
    for t in range(len(calendar)):
        same = calendar[t, 0] == pattern and calendar[t, 1] == step
        if not (same and settled):
            pattern, step = calendar[t, 0], calendar[t, 1]
            c, A, Z = (
                load(mean[step, 0], shape),
                load(mean[step, 1:], shape).T,
                load(design[pattern, 0], shape),
            )
            previous = predicted
            predicted = A @ P @ A.T + load(cov[step, 0], shape)
            if not gaussian:
                x = x + above(lowest, x) * (lowest - x)
                for j in range(n):
                    predicted += max(item(x, j), 0.0) * load(cov[step, 1 + j], shape)
            predicted = symmetric(predicted)
            ZP = Z @ predicted
            L, precision, determinant = decorrelate(ZP @ Z.T + load(design[pattern, 1], shape))
            log_det = math.log(determinant)
            G = L @ ZP
            P = symmetric(predicted - G.T @ (precision * G))
            K = (precision * G).T @ L
            row += 1
            store(gains[row, 0], K)
            store(gains[row, 1], symmetric(L.T @ (precision * L)))
            store(gains[row, 2], P)
            settled = gaussian and same
            if settled:
                variances = zero
                for j in range(n):
                    variances += unit(j, shape) * (predicted @ unit(j, shape))
                change = predicted - previous
                moved = above(change * change, _SETTLED**2 * (variances @ variances.T))
                settled = inner(moved, moved) == 0.0
        x = c + A @ x
        innovation = load(y[:, calendar[t, 2]], shape) - Z @ x
        white = L @ innovation
        x += K @ innovation
        terms[t] = -0.5 * (log_det + inner(white, precision * white))
        slot[t] = row
        store(means[t, 0], x)
        store(means[t, 1], L.T @ (precision * white))


@kernel(scalar=True)
def run_filter(shape: Any, calendar: Any, y: Any, design: Any, mean: Any, cov: Any, floor: Any) -> Any:
    """Each date's log density without its 2 pi term (NaN if F is singular), `means`, `gains`, `slot`."""
    dates, n = len(calendar), len(shape)
    means, gains = empty((dates, 2, n)), empty((dates, 3, n, n))
    slot, terms = empty_indices(dates), empty(dates)
    _forward(shape, calendar, y, design, mean, cov, floor, means, gains, slot, terms)
    return terms, means, gains, slot


@kernel(_nrt=False)
def _backward(
    shape: Any, calendar: Any, design: Any, mean: Any, cov: Any, floor: Any, means: Any, gains: Any,
    slot: Any, y_bar: Any, smooth: Any, design_bar: Any, mean_bar: Any, cov_bar: Any,
) -> None:  # fmt: skip
    """r and M are the derivatives of all later terms by the filtered mean and covariance."""
    n = len(shape)
    r = zero = unit(-1, shape)
    M = identity = blank = zero @ zero.T
    for j in range(n):
        identity += unit(j, shape) @ unit(j, shape).T
    lowest = load(floor, shape)
    t = len(calendar) - 1
    while t >= 0:
        pattern, step, row = calendar[t, 0], calendar[t, 1], slot[t]
        A, Z = load(mean[step, 1:], shape).T, load(design[pattern, 0], shape)
        K, P = load(gains[row, 0], shape), load(gains[row, 2], shape)
        count, c_bar, before, kept = 0.0, zero, zero, zero
        uu = ur = vx = A_bar = blank
        while t >= 0 and slot[t] == row:
            x, u = load(means[t, 0], shape), load(means[t, 1], shape)
            before = load(means[t - 1, 0], shape) if t else zero
            kept = above(before, lowest)
            before = before + above(lowest, before) * (lowest - before)
            v_bar = K.T @ r - u
            store(y_bar[:, calendar[t, 2]], v_bar)
            store(smooth[:, calendar[t, 2]], x + P @ r)
            uu += symmetric(u @ u.T)
            ur += u @ r.T
            vx += v_bar @ x.T
            a_bar = r - Z.T @ v_bar
            c_bar += a_bar
            A_bar += a_bar @ before.T
            r = kept * (A.T @ a_bar)
            count += 1.0
            t -= 1
        J, KM = identity - K @ Z, K.T @ M
        spread = 0.5 * (uu - count * load(gains[row, 1], shape))
        cross = ur @ K
        H_bar = symmetric(spread - 0.5 * (cross + cross.T) + KM @ K)
        cross = Z.T @ (ur @ J)
        P_bar = symmetric(J.T @ M @ J + Z.T @ spread @ Z + 0.5 * (cross + cross.T))
        PA = P_bar @ A
        if row:
            A_bar += 2.0 * (PA @ load(gains[row - 1, 2], shape))
        M = symmetric(A.T @ PA)
        Z_bar = (ur - 2.0 * KM) @ P - vx - count * K.T
        store(design_bar[pattern, 0], load(design_bar[pattern, 0], shape) + Z_bar)
        store(design_bar[pattern, 1], load(design_bar[pattern, 1], shape) + H_bar)
        store(mean_bar[step, 0], load(mean_bar[step, 0], shape) + c_bar)
        store(mean_bar[step, 1:], load(mean_bar[step, 1:], shape) + A_bar.T)
        store(cov_bar[step, 0], load(cov_bar[step, 0], shape) + P_bar)
        for j in range(n):
            if item(before, j) > 0.0:
                store(cov_bar[step, 1 + j], load(cov_bar[step, 1 + j], shape) + item(before, j) * P_bar)
                r += inner(load(cov[step, 1 + j], shape), P_bar) * unit(j, shape)


@kernel(scalar=True, expects="shape i2 f4 f3 f4 f1 f3 f4 i1")
def reverse_filter(
    shape: Any, calendar: Any, design: Any, mean: Any, cov: Any, floor: Any, means: Any, gains: Any, slot: Any
) -> Any:
    """The log-likelihood's derivatives by `y`, `design`, `mean` and `cov`, and x + P r for `collapse.py`."""
    y_bar, smooth = empty((len(shape), len(calendar))), empty((len(shape), len(calendar)))
    design_bar, mean_bar, cov_bar = zeros(design.shape), zeros(mean.shape), zeros(cov.shape)
    _backward(
        shape, calendar, design, mean, cov, floor, means, gains, slot,
        y_bar, smooth, design_bar, mean_bar, cov_bar,
    )  # fmt: skip
    return y_bar, design_bar, mean_bar, cov_bar, smooth


@kernel(scalar=True, expects="shape i2 f4 f3 f3 f4 i1")
def run_smoother(shape: Any, calendar: Any, design: Any, mean: Any, means: Any, gains: Any, slot: Any) -> Any:
    """Smoothed means and covariances, by de Jong's recursion, which inverts no state covariance."""
    dates, n = len(calendar), len(shape)
    states, covariances = empty((dates, n)), empty((dates, n, n))
    r = unit(-1, shape)
    N = r @ r.T
    for t in range(dates - 1, -1, -1):
        A, Z = load(mean[calendar[t, 1], 1:], shape).T, load(design[calendar[t, 0], 0], shape)
        K, P = load(gains[slot[t], 0], shape), load(gains[slot[t], 2], shape)
        store(states[t], load(means[t, 0], shape) + P @ r)
        store(covariances[t], symmetric(P - P @ N @ P))
        ZA = Z @ A
        J = A - K @ ZA
        r = ZA.T @ load(means[t, 1], shape) + J.T @ r
        N = symmetric(ZA.T @ load(gains[slot[t], 1], shape) @ ZA + J.T @ N @ J)
    return states, covariances


@kernel(scalar=True, expects="shape i2 f3 f4 f1 f3 f4 i1")
def run_prediction(
    shape: Any, calendar: Any, mean: Any, cov: Any, floor: Any, means: Any, gains: Any, slot: Any
) -> Any:
    """The factors' means and covariances given the earlier dates, and the shocks' share of the second."""
    dates, n = len(calendar), len(shape)
    states, covariances, shocks = empty((dates, n)), empty((dates, n, n)), empty((dates, n, n))
    x, lowest = unit(-1, shape), load(floor, shape)
    P = x @ x.T
    for t in range(dates):
        step = calendar[t, 1]
        A, Q = load(mean[step, 1:], shape).T, load(cov[step, 0], shape)
        for j in range(n):
            Q += max(item(x, j), 0.0) * load(cov[step, 1 + j], shape)
        store(states[t], load(mean[step, 0], shape) + A @ x)
        store(covariances[t], A @ P @ A.T + Q)
        store(shocks[t], Q)
        x, P = load(means[t, 0], shape), load(gains[slot[t], 2], shape)
        x = x + above(lowest, x) * (lowest - x)
    return states, covariances, shocks
