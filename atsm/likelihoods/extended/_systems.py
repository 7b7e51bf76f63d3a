"""A shadow-rate model's `System`. Its `measurement` has the means of the calls that make up the series."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from atsm.likelihoods.system import System, SystemBuilder, SystemGradient
from atsm.measurement.base import Linear
from atsm.measurement.floored import Calls, Floored, stacked
from atsm.models.affine import AffineModel
from atsm.models.families.wu_xia import FIRST_COVARIANCE
from atsm.models.shadow import ShadowModel
from atsm.models.strips import strip_equations
from atsm.numerics.arrays import Array
from atsm.numerics.quadrature import monthly, smooth
from atsm.numerics.tracing import Number


class ShadowBuilder(SystemBuilder):
    """In continuous time, where differential equations give the calls' laws."""

    calls: Calls

    def _lay_out(self) -> None:
        self.calls = Calls(self._series, smooth)

    def _own_outputs(self, model: AffineModel) -> list[Number]:
        return [cast(ShadowModel, model).lower_bound]

    def _floored(self, flat: Array, means: Array, variances: Array) -> tuple[Linear, Floored]:
        return Linear(means), Floored(Linear(means), variances, self.calls.weights, flat[self._own.start])

    def _measure(self, flat: Array) -> tuple[Linear, Floored | None, Any]:
        strip, path = strip_equations(self.n_factors, self._program.nonzero).solve(flat, self.calls.times)
        forward, mean, cov, moments_path = strip.forward, np.empty(0), np.empty((0, 1)), None
        if len(self.calls.horizons):
            mean, cov, _, moments_path = self._equations.moments(flat, self.calls.horizons)
        laws = self.calls.laws(forward, strip.variance, mean, cov[:, 0])
        return *self._floored(flat, *laws), (path, forward, mean, cov, moments_path)

    def _reverse_measure(self, flat: Array, trail: Any, gradient: SystemGradient, bar: Array) -> None:
        path, forward, mean, cov, moments_path = trail
        assert gradient.variances is not None
        *strip_bars, mean_bar, spread_bar = self.calls.reverse(
            forward, mean, cov[:, 0], gradient.measurement, gradient.variances
        )
        equations = strip_equations(self.n_factors, self._program.nonzero)
        equations.reverse(flat, self.calls.times, path, strip_bars[0], strip_bars[1], bar)
        if len(self.calls.horizons):
            cov_bar = np.zeros(cov.shape)
            cov_bar[:, 0] = spread_bar
            self._equations.reverse_moments(
                flat, self.calls.horizons, moments_path, (mean, cov, mean_bar, cov_bar), bar
            )
        bar[self._own.start] += gradient.bound


class MonthlyBuilder(ShadowBuilder):
    """In steps of a month, where everything is a recursion and can be recorded.

    The first date's factors have Wu and Xia's wide law, so the dynamics need not be stationary.
    """

    def _lay_out(self) -> None:
        self.calls = Calls(self._series, monthly)

    def _own_outputs(self, model: AffineModel) -> list[Number]:
        means, variances = self.calls.laws_in(cast(ShadowModel, model))
        mean, cov = stacked(model.transitions(self._steps) if len(self._steps) else [])
        return [*super()._own_outputs(model), *means.flat, *variances, *mean.flat, *cov.flat]

    def _parts(self, flat: Array) -> list[Array]:
        """Views of the calls' means and variances, and of each step's mean and covariance."""
        n, calls, steps = self.n_factors, len(self.calls.time_of), len(self._steps)
        shapes = [(calls, 1 + n), (calls,), (steps, 1 + n, n), (steps, n, n)]
        parts = np.split(flat[self._own][1:], np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def _measure(self, flat: Array) -> tuple[Linear, Floored | None, Any]:
        return *self._floored(flat, *self._parts(flat)[:2]), None

    def _reverse_measure(self, flat: Array, trail: Any, gradient: SystemGradient, bar: Array) -> None:
        means_bar, variances_bar, _, _ = self._parts(bar)
        means_bar[:], variances_bar[:], bar[self._own.start] = (
            gradient.measurement,
            gradient.variances,
            gradient.bound,
        )

    def _move(self, flat: Array) -> tuple[Array, Array, Any]:
        n, steps = self.n_factors, len(self._steps)
        mean, cov = np.zeros((steps + 1, 1 + n, n)), np.zeros((steps + 1, 1 + n, n, n))
        mean[:-1], cov[:-1, 0] = self._parts(flat)[2:]
        cov[-1, 0] = FIRST_COVARIANCE
        return mean, cov, None

    def _reverse_move(self, system: System, trail: Any, mean_bar: Array, cov_bar: Array, bar: Array) -> None:
        _, _, steps_mean_bar, steps_cov_bar = self._parts(bar)
        steps_mean_bar[:], steps_cov_bar[:] = mean_bar[:-1], cov_bar[:-1, 0]
