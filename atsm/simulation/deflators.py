"""The short rate's integral over a step, drawn given the factors at both its ends.

Drawing it afterwards leaves the factors' paths as they are, and serves paths that follow a view too. The
integral is its regression on the later factors plus a normal residual, with the exact conditional mean and
variance. For Gaussian factors that is its exact law.
"""

from __future__ import annotations

import numpy as np

from atsm.models.affine import AffineModel
from atsm.models.monthly import MonthlyModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array


def _with_integral(model: AffineModel) -> AffineModel:
    """The integral as one more factor, under the model's actual dynamics."""
    drift, kappa = np.append(model.drift, model.delta0), np.pad(model.kappa, (0, 1))
    kappa[-1, :-1] = -model.delta
    shocks = (np.pad(part, (0, 1)) for part in (model.sigma, model.alpha, model.beta))
    return AffineModel(0.0, 0 * drift, drift, kappa, drift, kappa, *shocks)


class Integrals:
    """For a model in standard form. The regression is the one that holds at the `usual` state."""

    def __init__(self, model: AffineModel, usual: Array) -> None:
        self._model, self._usual = model, usual
        self._regressions: dict[float, tuple[Array, Array, Array]] = {}

    def _regressed(self, dt: float) -> tuple[Array, Array, Array]:
        """Slopes on the later factors; and the residual's mean and variance, as linear in the earlier."""
        move = _with_integral(self._model).transition(dt)
        cov = move.variance(np.append(self._usual, 0.0))
        slopes = np.linalg.lstsq(cov[:-1, :-1], cov[:-1, -1])[0].astype(float)
        residual = np.append(-slopes, 1.0)
        means = residual @ np.column_stack([move.constant, move.slope[:, :-1]])
        return slopes, means, np.concatenate([move.cov[None], move.cov_slope[:-1]]) @ residual @ residual

    def draw(self, before: Array, after: Array, dt: float, rng: np.random.Generator) -> Array:
        if isinstance(self._model, MonthlyModel):
            return dt * self._model.short_rate(before)
        if isinstance(self._model, ShadowModel):
            return dt * (self._model.short_rate(before) + self._model.short_rate(after)) / 2
        # Differences of evenly spaced times vary in their last bits.
        if (dt := float(f"{dt:.12g}")) not in self._regressions:
            self._regressions[dt] = self._regressed(dt)
        slopes, means, variances = self._regressions[dt]
        deviations = np.sqrt(np.maximum(variances[0] + before @ variances[1:], 0.0))
        return after @ slopes + means[0] + before @ means[1:] + deviations * rng.standard_normal(len(before))
