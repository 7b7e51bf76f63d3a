"""Scores and the information matrix of the Kalman likelihood (Duan and Simonato 1999, equations 12 and 13).

With the yields' forecast mu = c + Z a and its variance Omega = Z P Z' + H, a date's information is

    dmu' Omega^-1 dmu + tr(Omega^-1 dOmega Omega^-1 dOmega) / 2.

Written out, that takes dates x maturities^2 numbers for each parameter. So the yields are first
split into a short head and a tail (`_split.py`), whose information needs only sums over the dates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from atsm.likelihoods.kalman._split import DenseSplit, DiagonalSplit, Split, gram
from atsm.likelihoods.kalman.filter import KalmanFilter
from atsm.likelihoods.system import Direction, System
from atsm.numerics.arrays import Array, Indices

_CHUNK = 1_000_000  # numbers in the largest temporary array
_DOUBLE_PRECISION_UP_TO = 25_000_000  # stored derivatives; single precision moves an error by about 1e-5


class _Slopes(NamedTuple):
    """Derivatives along each direction (first axis). `path` holds a, then the upper triangle of P."""

    pricing: Array
    noise: Array
    path: Array


def information(kalman: KalmanFilter, system: System, directions: Sequence[Direction]) -> tuple[Array, Array]:
    """Each date's score (dates, directions), and the information matrix summed over the dates."""
    prediction, yields = kalman.predict(system), kalman.yields
    slopes = _slopes(kalman, system, directions)
    scores, total = np.zeros((len(yields), len(directions))), np.zeros((len(directions),) * 2)
    pricing, (n_yields, n) = system.measurement.matrix, system.measurement.loadings.shape
    width = max(len(directions) * n**2, system.noise.size, n_yields * (1 + 2 * n))
    for split, dates in _splits(kalman, system):
        across = split.across(slopes.noise)
        head = _Slopes(split.W @ slopes.pricing, split.W @ across, slopes.path)
        # The tail's dmu is linear in these columns, and so is dOmega between tail and head.
        moves = np.concatenate([slopes.pricing, across], axis=2)
        (traces, products), moments = split.traces(slopes.noise), np.zeros((1 + 2 * n,) * 2)
        for rows in np.array_split(dates, min(len(dates), -(-len(dates) * width // _CHUNK))):
            mean, cov = prediction.mean[rows], prediction.cov[rows]
            innovations = np.nan_to_num(yields[rows] - pricing[:, 0] - mean @ pricing[:, 1:].T)
            part = _head(
                innovations @ split.W.T,
                mean,
                cov,
                split.W @ pricing[:, 1:],
                split.noise,
                head._replace(path=head.path[:, rows]),
            )
            tail = split.weigh(innovations.T).T
            scores[rows] = part.scores + gram(tail[:, :, None] * part.weights[:, None], moves)
            scores[rows] += 0.5 * (split.squares(slopes.noise, tail) - traces)
            total += part.information
            moments += part.moments
        total += gram(split.weigh(moves) @ moments, moves) + 0.5 * len(dates) * products
    return scores, 0.5 * (total + total.T)


def _slopes(kalman: KalmanFilter, system: System, directions: Sequence[Direction]) -> _Slopes:
    i, j = np.triu_indices(system.mean.shape[2])

    def outputs(moved: System) -> Array:
        mean, cov, _ = kalman.predict(moved)
        path = np.concatenate([mean, cov[:, i, j]], axis=1)
        return np.concatenate([moved.measurement.matrix.ravel(), moved.noise.ravel(), path.ravel()])

    centre, count = outputs(system), len(directions)
    first, second = system.measurement.matrix.size, system.measurement.matrix.size + system.noise.size
    kind = float if count * len(centre) <= _DOUBLE_PRECISION_UP_TO else np.float32
    fixed, path = np.empty((count, second)), np.empty((count, len(centre) - second), kind)
    for k, direction in enumerate(directions):
        slope = direction(outputs, centre)
        fixed[k], path[k] = slope[:second], slope[second:]
    return _Slopes(
        fixed[:, :first].reshape(count, *system.measurement.matrix.shape),
        fixed[:, first:].reshape(count, *system.noise.shape),
        path.reshape(count, len(kalman.yields), -1),
    )


def _splits(kalman: KalmanFilter, system: System) -> Iterator[tuple[Split, Indices]]:
    """For each pattern of gaps: its head and tail, and its dates."""
    (_, _, design, *found), pattern = kalman.by_pattern(system), kalman.calendar[:, 0]
    groups = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
    for g, dates in enumerate(groups):
        if system.noise.ndim == 1:
            others, anchors, C = (part[g] for part in found[2:])
            yield DiagonalSplit(system.noise, others, anchors, C, design[g, 1]), dates
        else:
            present, W, whiten, _ = found[0][g]
            yield DenseSplit(len(system.noise), present, W, whiten, design[g, 1]), dates


class _Head(NamedTuple):
    """The head's own terms on some dates. The tail's scores need `weights`, and its information `moments`."""

    scores: Array
    information: Array
    weights: Array
    moments: Array


def _head(
    innovations: Array, mean: Array, cov: Array, loadings: Array, noise: Array, slopes: _Slopes
) -> _Head:
    (dates, n), count = mean.shape, len(slopes.path)
    regressors = np.column_stack([np.ones(dates), mean])
    whiten = np.linalg.inv(np.linalg.cholesky(loadings @ cov @ loadings.T + noise))
    head = np.einsum("tij,tj->ti", whiten, innovations)
    white_loadings = whiten @ loadings
    spread = white_loadings @ cov

    # The head's whitened dmu and dOmega are linear in the slopes: one product per date covers all directions.
    def pairs(a: Array, b: Array) -> Array:
        return np.einsum("tik,tjl->tijkl", a, b)

    i, j = np.triu_indices(n)
    by_cov = pairs(white_loadings, white_loadings)
    by_cov = by_cov[..., i, j] + (i != j) * by_cov[..., j, i]
    by_loadings = pairs(whiten, spread)
    by_loadings = by_loadings + by_loadings.transpose(0, 2, 1, 3, 4)
    path = slopes.path.transpose(1, 2, 0).astype(float)
    d_mean = whiten @ np.tensordot(regressors, slopes.pricing.T, 1) + white_loadings @ path[:, :n]
    d_cov = (by_cov.reshape(dates, n * n, -1) @ path[:, n:]).reshape(-1, count)
    d_cov += by_loadings.reshape(-1, n * n) @ slopes.pricing[:, :, 1:].reshape(count, -1).T
    d_cov += pairs(whiten, whiten).reshape(-1, n * n) @ slopes.noise.reshape(count, -1).T
    excess = (head[:, :, None] * head[:, None, :] - np.eye(n)).reshape(dates, 1, -1)
    scores = (head[:, None] @ d_mean + 0.5 * excess @ d_cov.reshape(dates, n * n, count))[:, 0]
    d_mean = d_mean.reshape(-1, count)
    # Of the columns in `moves`, dmu takes the first 1 + n, and dOmega all but the first.
    basis = np.concatenate([spread, whiten], axis=2)
    weights, moments = np.zeros((dates, 1 + 2 * n)), np.zeros((1 + 2 * n,) * 2)
    weights[:, : 1 + n], moments[: 1 + n, : 1 + n] = regressors, regressors.T @ regressors
    weights[:, 1:] += np.einsum("tik,ti->tk", basis, head)
    moments[1:, 1:] += basis.reshape(-1, 2 * n).T @ basis.reshape(-1, 2 * n)
    return _Head(scores, d_mean.T @ d_mean + 0.5 * d_cov.T @ d_cov, weights, moments)
