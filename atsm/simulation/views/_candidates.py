"""Paths that meet views where yields are not linear in normal shocks, each with its weight.

A candidate draws all shocks but those along the `directions` of the linear model. Newton's method then
finds the shocks a along them that meet the views. By a change of variables from a to the views, the
candidate's weight is the normal density of a over |det(d views / d a)|.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atsm.numerics.arrays import Array, Indices
from atsm.simulation.views._reach import MET
from atsm.simulation.views._steps import advance
from atsm.simulation.views.linear import Conditions

# Most candidates need five steps or so. One that has no solution by the last has weight zero.
_NEWTON_STEPS = 40
# In standard deviations: for derivatives, and the longest step for each view.
_NUDGE, _STRIDE = 1e-6, 1.5
# Where a factor is stuck at zero a derivative vanishes, and this sends the step where the linear model says.
_LEAST_SLOPE = 1e-7
# Candidates times views at once, which then stay in the processor's cache.
_AT_ONCE = 10_000


class Candidates(NamedTuple):
    """`others` is (candidates, steps to the last view + 1, n), and `shocks` (candidates, directions)."""

    others: Array
    shocks: Array
    log_weights: Array

    def picked(self, rows: Indices) -> Candidates:
        return Candidates(*(part[rows] for part in self))


def path(given: Conditions, others: Array, shocks: Array) -> Iterator[Array]:
    """The factors at each step, for one or more sets of `shocks` (..., candidates, directions)."""
    states = np.zeros((np.prod(shocks.shape[:-1]), len(given.state)))
    for step, directions in enumerate(given.directions):
        both = (others[:, step] + shocks @ directions).reshape(states.shape)
        yield (states := advance(states, given.moves[step], both, given.model.square_root))


def _newton(given: Conditions, others: Array, shocks: Array) -> Array:
    """Move `shocks` until they meet the views. The result is the log of the determinant, or else infinite."""
    (count, rank), log_det = shocks.shape, np.full(len(shocks), np.inf)
    stride, before = np.full(count, _STRIDE * rank**0.5), np.full(count, np.inf)
    left, nudges = np.arange(count), _NUDGE * np.eye(1 + rank, rank, -1)[:, None]
    for _ in range(_NEWTON_STEPS):
        gaps = given.gaps(path(given, others[left], shocks[left] + nudges)).reshape(1 + rank, len(left), -1)
        white = gaps @ given.whitening
        slopes = ((white[0] - white[1:]) / _NUDGE).transpose(1, 2, 0) + _LEAST_SLOPE * np.eye(rank)
        met = np.abs(gaps[0]).max(axis=1) < MET
        log_det[left[met]] = np.linalg.slogdet(slopes[met])[1]
        going = ~met & np.isfinite(slopes).all(axis=(1, 2))
        if not (left := left[going]).size:
            break
        size = np.linalg.norm(white[0, going], axis=1)
        stride[left] *= np.where(size > before[left], 0.5, 1.0)
        steps, before[left] = np.linalg.solve(slopes[going], white[0, going, :, None])[..., 0], size
        shocks[left] += steps / np.maximum(np.linalg.norm(steps, axis=1) / stride[left], 1.0)[:, None]
    return log_det


def other_shocks(given: Conditions, count: int, rng: np.random.Generator) -> Array:
    """Unit normals, less their part along the directions."""
    normals = rng.standard_normal((count, given.last + 1, len(given.state)))
    along = np.tensordot(normals, given.directions, ((1, 2), (0, 2)))
    return normals - np.tensordot(along, given.directions, (1, 1))


def solved(given: Conditions, others: Array, guess: Array) -> Candidates:
    """`guess` is where Newton's method starts, for all candidates or for each."""
    shocks = guess + np.zeros((len(others), 1))
    size = 1 + _AT_ONCE // (1 + shocks.shape[1])
    parts = [slice(first, first + size) for first in range(0, len(others), size)]
    log_det = np.concatenate([_newton(given, others[part], shocks[part]) for part in parts])
    return Candidates(others, shocks, -(shocks**2).sum(axis=1) / 2 - log_det)


def candidates(given: Conditions, count: int, rng: np.random.Generator) -> Candidates:
    return solved(given, other_shocks(given, count, rng), given.surprise)
