"""The moments of series at later dates, given the factors' estimate today."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from atsm.measurement.base import Measurement
from atsm.models.affine import AffineModel, Transition
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.simulation.sampler import matrix_root

# Evenly spread points, which put a quantile within about a hundredth of a standard deviation.
_LOG2_POINTS = 12


class Moments(NamedTuple):
    """By horizon and series. `exposure` (., ., n) is the mean's slope in today's factors, and `shocks` the
    variance that does not come through that.
    """

    mean: Array
    shocks: Array
    exposure: Array
    third: Array


class Outlook(NamedTuple):
    """A model in standard form, its series, today's factors with their covariance, and the years ahead."""

    model: AffineModel
    measurement: Measurement
    state: Array
    cov: Array
    years: Array

    def moments(self) -> Moments:
        return self._under_a_bound() if isinstance(self.model, ShadowModel) else self._exact()

    def _exact(self) -> Moments:
        moves, b = self.model.transitions(self.years), self.measurement.linearise(self.state).loadings
        inside, n = np.where(self.model.square_root, np.maximum(self.state, 0), self.state), len(self.state)
        mean = self.measurement.mean(np.array([move.mean(self.state) for move in moves]))
        shocks = np.array([self.measurement.variance(inside, move.variance(inside)) for move in moves])
        third = np.zeros(mean.shape)
        if not self.model.is_gaussian:
            start = np.concatenate([[1.0], inside, self.cov.ravel(), np.zeros(n**3)])
            cumulants = (
                scipy.linalg.expm(_cumulant_equations(self.model) * self.years[:, None, None]) @ start
            )[:, -(n**3) :]
            third = np.einsum("hijk,mi,mj,mk->hm", cumulants.reshape(-1, n, n, n), b, b, b)
        return Moments(mean, shocks, np.array([b @ move.slope for move in moves]), third)

    def _moves(self) -> list[Transition]:
        """Gaussian moves, with today's uncertainty among their shocks."""
        moves = self.model.transitions(self.years)
        return [move._replace(cov=move.cov + move.slope @ self.cov @ move.slope.T) for move in moves]

    def _under_a_bound(self) -> Moments:
        """The mean has a closed form."""
        rows = []
        for move, (values, _) in zip(self._moves(), self.outcomes(), strict=True):
            tangent, gaps = self.measurement.after(move).linearise(self.state), values - values.mean(axis=0)
            shocks = (gaps**2).mean(axis=0) - tangent.variance(self.state, self.cov)
            rows.append((tangent.mean(self.state), shocks, tangent.loadings, (gaps**3).mean(axis=0)))
        return Moments(*map(np.array, zip(*rows, strict=True)))

    def outcomes(self) -> Iterator[tuple[Array, Array]]:
        """For Gaussian factors, by horizon: equally likely series (points, N), and a spare unit normal."""
        points = _normal_points(len(self.state) + 1)
        for move in self._moves():
            yield (
                self.measurement.mean(move.mean(self.state) + points[:, :-1] @ matrix_root(move.cov)),
                points[:, -1:],
            )


class Ahead(NamedTuple):
    """By horizon and series, a forecast is the `outlook`'s series, plus what is `carried`, plus `today`
    (., ., n) times the error in today's factors, plus an error of the variance `noise`.
    """

    outlook: Outlook
    carried: Array
    today: Array
    noise: Array


@cache
def _normal_points(dimensions: int) -> Array:
    """Sobol's points, as normals with exactly the right mean and covariance."""
    from scipy.stats import qmc  # it loads slowly

    points = scipy.special.ndtri(
        qmc.Sobol(dimensions, scramble=False).random_base2(_LOG2_POINTS) + 0.5 ** (_LOG2_POINTS + 1)
    )
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T


def _cumulant_equations(model: AffineModel) -> Array:
    """The matrix M of z' = M z, where z stacks 1 and the factors' first three cumulants, flattened.

    With the covariance rate G_0 + sum_k x_k G_k, the second is fed by G_0 + sum_k mean_k G_k and the
    third by 3 sum_k G_k (x) cov_k. The last is left unsymmetrised, which no cubic form can tell.
    """
    n = model.n_factors
    rates = np.einsum("is,js,sk->ijk", model.sigma, model.sigma, np.column_stack([model.alpha, model.beta]))
    rates, decay = rates.reshape(n * n, 1 + n), np.zeros((1, 1))
    a, b, c, d = np.cumsum([1, n, n**2, n**3])
    matrix = np.zeros((d, d))
    for block in (slice(a, b), slice(b, c), slice(c, d)):
        matrix[block, block] = decay = np.kron(decay, np.eye(n)) - np.kron(np.eye(len(decay)), model.kappa)
    matrix[a:b, 0], matrix[b:c, :b] = model.drift, rates
    matrix[c:, b:c] = 3 * np.kron(rates[:, 1:], np.eye(n))
    return matrix
