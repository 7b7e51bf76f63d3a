"""The continuous-time likelihood of a one-factor model, from the Zakai equation on a grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import zeta

from atsm.likelihoods.base import Factors
from atsm.likelihoods.continuous._record import Record
from atsm.likelihoods.continuous._zakai_kernels import solve
from atsm.likelihoods.system import System
from atsm.numerics.arrays import Array


class Trail(NamedTuple):
    """The `stages` of `solve`: zeros that one run fills. Once `recorded`, runs close by start from them."""

    stages: Array
    recorded: bool = False


class Zakai:
    """One run. Log-likelihoods leave out half the integral of y' R^-1 y, which no model changes."""

    def __init__(
        self,
        record: Record,
        system: System,
        trace_weight: float,
        nodes: int,
        steps: int,
        trail: Trail | None = None,
    ) -> None:
        self.record, self.trace_weight, self._grid = record, trace_weight, (nodes, steps)
        _, drift, _, diffusion = system.coefficients
        self.law = tuple(map(float, (drift[0, 0], -drift[1, 0], *diffusion[:, 0, 0])))
        intercepts, loadings = system.measurement.matrix.T
        weights = record.exposure / system.noise
        information, centred = weights @ loadings**2, record.ends - intercepts
        self._lines = (weights * centred) @ loadings / np.where(information > 0, information, 1.0)
        self._precisions = information / record.steps
        # What no value of the factor explains.
        self._misfit = (record.squares(centred - self._lines[..., None] * loadings) / system.noise).sum(
            axis=1
        )
        self._results, *self._densities = self._solve(record.steps, self._precisions, self._lines, trail)

    def _solve(
        self, spans: Array, precisions: Array, lines: Array, trail: Trail | None = None
    ) -> tuple[Array, ...]:
        trail = trail or Trail(np.empty((len(spans) + 1, 0, 0)))
        drift, _, _, slope = self.law
        shape = 2 * drift / slope if slope else np.inf
        corner = 0.0 if shape >= 1.5 else -zeta(1 - 2 * shape) if shape > 1e-8 else 0.5 / np.float64(shape)
        return solve(
            self.law,
            float(corner),
            *map(np.ascontiguousarray, (spans, precisions, lines)),
            *self._grid,
            *trail,
        )

    def contributions(self) -> Array:
        gained, trace = self._results[:, :2].T
        return gained + 0.5 * (1 - self.trace_weight) * trace - np.append(0.0, self._misfit)

    def value(self) -> float:
        return float(self.contributions().sum())

    def factors(self) -> Factors:
        """By reversibility, the smoothed density is pi times exp(phi) of the record and of its reverse."""
        _, *back = self._solve(self.record.steps[::-1], self._precisions[::-1], self._lines[::-1, ::-1])
        runs = np.array([self._on_nodes(*self._densities), self._on_nodes(*(part[::-1] for part in back))])
        # The narrower grid resolves the product.
        narrow, dates = np.ptp(runs[:, 0], axis=2).argmin(axis=0), np.arange(runs.shape[2])
        (x, _, masses), (nodes, phi, _) = (runs[run, :, dates].swapaxes(0, 1) for run in (narrow, 1 - narrow))
        logs = masses + _parabolas(nodes, phi, x)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        mean = np.average(x, axis=1, weights=weights, keepdims=True)
        variance = np.average((x - mean) ** 2, axis=1, weights=weights)
        return Factors(self._results[:, 2:3], self._results[:, 3:, None], mean, variance[:, None, None])

    def _on_nodes(self, frames: Array, phi: Array, masses: Array) -> tuple[Array, Array, Array]:
        u = frames[:, :1] + frames[:, 1:] * np.arange(phi.shape[1])
        return u * (np.sqrt(self.law[2]) + 0.25 * self.law[3] * u), phi, masses


def _parabolas(nodes: Array, values: Array, x: Array) -> Array:
    """Row by row, the parabola through three neighbouring nodes, at x."""
    middle = (nodes[:, None] < x[..., None]).sum(axis=2).clip(1, nodes.shape[1] - 2)
    (a, b, c), (p, q, r) = (
        [np.take_along_axis(z, middle + i, 1) for i in (-1, 0, 1)] for z in (nodes, values)
    )
    slope = (q - p) / (b - a)
    return p + (x - a) * (slope + (x - b) * ((r - q) / (c - b) - slope) / (c - a))
