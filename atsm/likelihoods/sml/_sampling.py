"""The two importance samplers of `sml`, set up for one set of parameter values."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from atsm.likelihoods.kalman.likelihood import Kalman
from atsm.likelihoods.sml._half_line import NODES, fill_tables
from atsm.likelihoods.sml._law import transition_law
from atsm.likelihoods.sml._particles import Proposal, Trail, dealing, sweep
from atsm.likelihoods.sml._path_mode import Data, covariances, find_mode
from atsm.likelihoods.sml._transition import Law
from atsm.likelihoods.system import System
from atsm.numerics.arrays import Array, Indices

Method = Literal["paths", "particles"]
POOL = 4
# An exact yield has no density given the factors, so it is given an error of 0.00001 basis points.
_LEAST_VARIANCE = 1e-18
# Distances from zero in standard deviations: draws are bent fully within the first, not beyond the second.
_BENT = (4.0, 7.0)
# Pooling costs four densities for one. Beyond these distances weights change so slowly that it can wait.
_POOLED, _POOL_EVERY = (6.0, 9.0), 8
# The narrowest step that a grid resolves, in standard deviations of the factor given the yields.
_RESOLVED = 0.6
# With a smaller shape than this, the mode would say little about how far from zero a factor may be.
_LEAST_SHAPE = 0.5


def _fading(distance: Array, near: float, far: float) -> Array:
    """From one at `near` to zero at `far`, without a kink."""
    share = np.clip((far - distance) / (far - near), 0.0, 1.0)
    return share**2 * (3 - 2 * share)


def _coarsened(
    x: Array, variance: Array, inflow: Array, raised: Array, decay: Array, scale: Array
) -> tuple[Array, Array, Array, Array]:
    """The law of a longer step, on dates when the true one is too narrow for a table's grid to resolve."""
    steps = np.maximum(_RESOLVED**2 * variance / ((2 * x + raised) * scale), 1.0)
    rate = np.log(np.clip(decay, 1e-300, 1 - 1e-15))
    growth = np.expm1(steps * rate) / np.expm1(rate)
    return growth * inflow, growth * raised, np.exp(steps * rate), growth * scale


class Run(NamedTuple):
    method: Method
    terms: Array
    trail: Trail
    pooled: Array


class Sampler:
    """Here the square-root factors come first: factor k is the system's `order[k]`."""

    def __init__(self, kalman: Kalman, system: System) -> None:
        self.kalman, self.system = kalman.filter, system
        self.order, self.m = np.argsort(~kalman.square_root, kind="stable"), int(kalman.square_root.sum())
        self.law, jacobians = transition_law(system, self.order, self.m, kalman.step_index)
        (contrasts, y, design, *_), _ = kalman.filter.run(system)
        pattern, _, column = kalman.filter.calendar.T
        n = len(self.order)
        self.whiten = whiten = np.linalg.inv(np.linalg.cholesky(design[:, 1] + _LEAST_VARIANCE * np.eye(n)))
        white = np.einsum("tij,jt->ti", whiten[pattern], y[:, column], order="C")
        loadings = np.ascontiguousarray((whiten @ design[:, 0])[:, :, self.order])
        self.data = Data(pattern.copy(), white, loadings)
        scaling = np.log(np.einsum("pii->pi", whiten)).sum(axis=1)
        self.constants = contrasts[column] + scaling[pattern] + jacobians[kalman.step_index]
        self.smoothed = np.ascontiguousarray(kalman.factors(system).smoothed[:, self.order])

    @property
    def skewness(self) -> float:
        """Roughly the variance of a whole path's log weight: the sum of squared skewnesses, over six."""
        scale = self.law.scale[self.law.step[1:]]
        return float((0.75 * scale / np.maximum(self.smoothed[1:, : self.m], scale)).sum())

    @property
    def exact(self) -> bool:
        """Whether the square-root factors drive nothing but themselves, so that the density is exact."""
        _, drift, _, diffusion = self.system.coefficients
        own = np.eye(len(self.order), dtype=bool)
        return not any(
            drift[1 + j, ~own[j]].any() or diffusion[1 + j, ~own[j]].any() for j in self.order[: self.m]
        )

    def joined(self, windows: list[Indices]) -> Sampler:
        """A `particles` sampler for these runs of dates, end to end. Each starts from the stationary law."""
        other, dates = copy.copy(self), np.concatenate(windows)
        step = self.law.step[dates]
        step[np.cumsum([0, *map(len, windows[:-1])])] = self.law.step[0]
        other.law = self.law._replace(step=step)
        other.data = Data(self.data.pattern[dates], self.data.white[dates], self.data.loadings)
        other.constants, other.smoothed = self.constants[dates], self.smoothed[dates]
        for name in ("raised", "positive"):
            vars(other).pop(name, None)
        return other

    def run(self, method: Method, normals: Array, *, keep: bool = False) -> Run:
        """`keep` stores every date's draws, and not just the last one's."""
        dates, n, pairs = normals.shape
        room, pool, draws = dates if keep else 1, POOL if method == "particles" else 1, 2 * pairs
        x, log_x = np.empty((2, room, n, draws))
        trail = Trail(x, log_x, np.empty((room, draws)), np.empty((room, pool, draws)))
        proposal = self.positive if method == "particles" else self._smoother
        terms = self.constants + sweep(self.law, self.data, proposal, normals, dealing(draws, pool), trail)
        if method == "paths" and math.isfinite(terms.sum()):
            # Brandt and He's equation 23, in which an antithetic pair is one independent draw.
            weights = trail.weights[-1]
            terms[-1] += 0.5 * pairs * np.var((weights + weights[::-1])[:pairs], ddof=1)
        return Run(method, terms, trail, proposal.pooled)

    def _straight(self, path: Array, root: Array) -> Proposal:
        cov, tables = covariances((0,) * len(self.order), root), np.empty((self.m, len(path), 4, NODES + 1))
        return Proposal(path, root, cov, np.zeros((len(path), self.m)), tables, np.zeros(len(path)))

    @cached_property
    def _smoother(self) -> Proposal:
        """The Kalman filter's own Gaussian model, whose variances are frozen at the filtered path."""
        (dates, n), order = self.smoothed.shape, self.order
        mean, cov = np.zeros((dates, 1 + 2 * n, n)), np.zeros((dates, 1 + 2 * n, n, n))
        mean[:, : 1 + n] = self.system.mean[:, np.append(0, 1 + order)][..., order][self.law.step]
        cov[:, 0] = self.kalman.predict(self.system).shock_cov[:, order][..., order]
        law = Law(np.arange(dates), mean, cov, np.empty((dates, 0)), np.empty((dates, 0)), self.law.cubics)
        return self._straight(*find_mode(law, self.data, self.smoothed))

    @cached_property
    def raised(self) -> Law:
        """The law whose most likely path the `particles` centre on."""
        law, mean = self.law, self.law.mean.copy()
        inflow = mean[:, 0, : self.m]
        inflow += _LEAST_SHAPE * law.scale * np.exp(-inflow / law.scale / _LEAST_SHAPE)
        return law._replace(mean=mean)

    @cached_property
    def positive(self) -> Proposal:
        law, m, step = self.law, self.m, self.law.step
        extra, start = self.raised.mean[:, 0] - law.mean[:, 0], self.smoothed.copy()
        start[:, :m] = np.maximum(start[:, :m], law.scale.min(axis=0))
        proposal = self._straight(*find_mode(self.raised, self.data, start))
        path, variance = proposal.path, np.einsum("tii->it", proposal.cov).copy()
        distance = path[:, :m] / np.sqrt(variance[:m].T)
        proposal.bent[:] = _fading(distance, *_BENT)
        proposal.pooled[:] = 1 - (1 - _fading(distance, *_POOLED)).prod(axis=1)
        proposal.pooled[::_POOL_EVERY] = proposal.pooled[step == step[0]] = 1.0
        for j in np.flatnonzero(proposal.bent.any(axis=0)):
            ends = np.column_stack([np.ones(len(path)), np.roll(path, 1, axis=0), path])
            inflow = (law.mean[step, :, j] * ends).sum(axis=1)
            own = (inflow, inflow + extra[step, j], law.decay[step, j], law.scale[step, j])
            own = _coarsened(path[:, j], variance[j], *own)
            wanted = proposal.bent[:, j] > 0
            fill_tables(wanted, path[:, j].copy(), variance[j], *own, law.cubics[j], proposal.tables[j])
        return proposal
