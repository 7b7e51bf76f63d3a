"""The gradient of the exact log-likelihood, estimated from the weighted draws of one run.

By Fisher's identity it is the mean, given the yields, of the gradient of the joint log density of yields
and factors. Taken plainly that mean is far too noisy: it holds the factors still while a parameter moves
the yields that pin them down. By Stein's identity the draws may move too, along any field that vanishes
at zero, and the mean stays the same. Here they follow the most likely path, and each date's yields.

The result estimates the same gradient as differences of the simulated log-likelihood do, with a Monte
Carlo error of its own, at the cost of about one more evaluation for any number of parameters.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from atsm.exceptions import ModelError
from atsm.likelihoods.base import Objective
from atsm.likelihoods.kalman.likelihood import Kalman
from atsm.likelihoods.sml._law import coefficients
from atsm.likelihoods.sml._path_mode import newton_step
from atsm.likelihoods.sml._sampling import Run, Sampler
from atsm.likelihoods.sml._score_kernels import (
    LawGradient,
    reverse_sweep,
    reverse_transition,
    reverse_workspace,
)
from atsm.likelihoods.system import System
from atsm.models.coordinates import Coordinates
from atsm.numerics.arrays import Array

# The step in coordinates over which the law and the measurement, which are smooth and cheap, are differenced.
_STEP = 1e-6
# The share of a correction to the path over which the transitions' derivatives are differenced.
_NUDGE = 0.01


def _precisions(sampler: Sampler) -> Array:
    """Roughly the precision (T, n) that the transitions give each factor, given its neighbours in time."""
    law, path, m = sampler.raised, sampler.positive.path, sampler.m
    z = np.column_stack([np.ones(len(path)), np.roll(path, 1, axis=0), path])
    decay, scale, n = law.decay[law.step], law.scale[law.step], path.shape[1]
    shape, v = np.einsum("tk,tkj->tj", z, law.mean[law.step, :, :m]) / scale, path[:, :m] / scale
    R = np.sqrt(shape**2 + 4 * decay * z[:, 1 : 1 + m] / scale * v)
    w = 2 * v / (shape + R)
    variances = np.einsum("tk,tkjj->tj", z, law.cov[law.step])
    own = np.hstack([1 / (R * (w * scale) ** 2), 1 / variances])
    gaussian = np.arange(m, n)
    kept = np.hstack([decay * w * w, law.mean[:, 1 + gaussian, gaussian][law.step]])
    return own + np.roll(own * kept**2, -1, axis=0)


def _follow_path(sampler: Sampler, shift: Array, bar: LawGradient) -> None:
    """Add the change in the transitions' derivatives as the most likely path moves by `shift`."""
    law, path = sampler.law, sampler.positive.path
    for kind in range(len(law.mean)):
        dates = np.flatnonzero(law.step == kind)
        ends = [path + sign * _NUDGE * shift for sign in (1, -1)]
        z = np.hstack([np.vstack([np.ones(len(dates)), x[dates - 1].T, x[dates].T]) for x in ends])
        z, weights = np.ascontiguousarray(z), np.repeat([0.5 / _NUDGE, -0.5 / _NUDGE], len(dates))
        log_x, work = np.log(z[-path.shape[1] :][: sampler.m]), reverse_workspace(path.shape[1], len(weights))
        reverse_transition(weights, law, kind, z, log_x, bar, np.zeros_like(z), work)


def _derivatives(sampler: Sampler, run: Run) -> tuple[LawGradient, Array, Array]:
    """By the law, the collapsed yields (T, n), and their loadings and covariance (patterns, 2, n, n)."""
    law, data, proposal, m = sampler.law, sampler.data, sampler.positive, sampler.m
    path, n = proposal.path, len(sampler.order)
    bar = LawGradient(*map(np.zeros_like, (law.mean, law.cov, law.decay, law.scale)))
    precisions = _precisions(sampler)
    # Near zero a draw may move only in proportion to its distance from there.
    near = np.pad(proposal.bent, ((0, 0), (0, n - m)))
    give = np.stack([1 - near, near / np.where(near, path, 1.0)], axis=1) / precisions[:, None]
    found = reverse_sweep(law, data, run.trail, run.pooled, give, bar)

    # The steps have mean zero but for noise, and `shift` is what that noise says of the whole path.
    A = data.loadings[data.pattern]
    stepped = np.einsum("tij,tj->ti", A, found.step)
    shift = newton_step(proposal.root, np.einsum("tij,ti->tj", A, stepped) + precisions * found.step)
    _follow_path(sampler, shift, bar)
    shifted, residual = np.einsum("tij,tj->ti", A, shift), data.white - np.einsum("tij,tj->ti", A, path)
    by_loadings = found.by_loadings + (stepped - shifted)[..., None] * path[:, None]
    by_loadings += residual[..., None] * shift[:, None]
    by_noise = found.by_noise + (stepped - 2 * shifted)[..., None] * residual[:, None]

    totals, whiten = np.zeros((len(data.loadings), 2, n, n)), sampler.whiten
    np.add.at(totals, data.pattern, np.stack([by_loadings[..., np.argsort(sampler.order)], by_noise], axis=1))
    totals = whiten.mT[:, None] @ totals
    totals[:, 1] = 0.5 * totals[:, 1] @ whiten
    return bar, -np.einsum("tij,ti->tj", whiten[data.pattern], found.left + stepped - shifted), totals


def neighbour(objective: Objective, point: Array, move: Array, centre: System) -> System:
    """The system after this move, or `centre` if it is out of bounds or the model has no meaning there."""
    moved = point + move
    if ((objective.lower <= moved) & (moved <= objective.upper)).all():
        with suppress(ModelError):
            return objective.likelihood.system(objective.coordinates.vector(moved))
    return centre


def _score(objective: Objective, point: Array, sampler: Sampler, run: Run) -> Array:
    """The chain rule, from `_derivatives` to the coordinates."""
    (bar, y_bar, design_bar), moves = _derivatives(sampler, run), _STEP * np.eye(len(point))
    systems = [neighbour(objective, point, move, sampler.system) for move in (*moves, *-moves)]
    mean, cov, decay, scale, jacobians = coefficients(
        np.array([s.mean for s in systems]), np.array([s.cov for s in systems]), sampler.order, sampler.m
    )
    contrasts, y, design = map(np.array, zip(*(sampler.kalman.run(s)[0][:3] for s in systems), strict=True))
    parts = [
        *zip((mean, cov, np.log(decay + 1e-300), np.log(scale)), bar, strict=True),
        (jacobians, np.bincount(sampler.law.step, minlength=len(sampler.law.mean))),
        (contrasts, np.ones(len(y_bar))),
        (y, y_bar[np.argsort(sampler.kalman.calendar[:, 2])].T),
        (design, design_bar),
    ]
    changes = sum(np.subtract(*x.reshape(2, len(point), by.size)) @ by.ravel() for x, by in parts)
    return changes / (_STEP * np.reshape([s is not sampler.system for s in systems], (2, -1)).sum(axis=0))


class Scored(Objective):
    """The `particles` likelihood under the random numbers `normals`, for the model and data of `kalman`."""

    def __init__(self, kalman: Kalman, coordinates: Coordinates, normals: Array) -> None:
        super().__init__(kalman, coordinates)
        self._kalman, self._normals = kalman, normals
        # A line search ends on one of its last two points, whose draws the gradient then needs.
        self._recent: dict[bytes, tuple[Sampler, Run]] = {}
        self._gradient = b"", np.empty(0)

    def run(self, point: Array) -> tuple[Sampler, Run]:
        if (key := point.tobytes()) not in self._recent:
            sampler = Sampler(self._kalman, self._kalman.system(self.coordinates.vector(point)))
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[key] = sampler, sampler.run("particles", self._normals, keep=True)
        return self._recent[key]

    def value(self, point: Array) -> float:
        try:
            return float(self.run(point)[1].terms.sum())
        except (ModelError, np.linalg.LinAlgError):
            return math.nan

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        if not math.isfinite(value := self.value(point)):
            return math.nan, np.full(len(point), np.nan)
        if self._gradient[0] != point.tobytes():
            self._gradient = point.tobytes(), _score(self, point, *self.run(point))
        return value, self._gradient[1]
