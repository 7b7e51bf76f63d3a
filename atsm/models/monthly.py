"""A Gaussian affine model in discrete time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy
from numpy.typing import ArrayLike

from atsm.data.series import Maturities
from atsm.exceptions import InputError, ModelError
from atsm.models.affine import NOT_STATIONARY, AffineModel, Transition, years_of
from atsm.numerics.arrays import Array

_MONTH = 1 / 12
_LONGEST_YEARS = 2000


@dataclass(frozen=True, eq=False)
class MonthlyModel(AffineModel):
    """The coefficients of an `AffineModel`, in steps of a month:

        x' = x + (drift - kappa x) / 12 + sigma e / sqrt(12)

    The short rate is the one-month yield. `return_variance` is that of the errors in bonds' monthly log
    returns. Between whole months, yields and moments are interpolated in straight lines.
    """

    return_variance: float = 0.0

    def _averages(
        self, drift: Array, kappa: Array, maturities: Maturities, *, risky: bool
    ) -> tuple[Array, Array]:
        """Minus the log price of a bond of m months is (A_m + B_m x) / 12 (Adrian, Crump and Moench 2013)."""
        months = _months(years_of(maturities))
        count, slope = math.ceil(months.max()), np.eye(self.n_factors) - kappa * _MONTH
        B = np.zeros((count + 1, self.n_factors))
        for m in range(count):
            B[m + 1] = self.delta + B[m] @ slope
        forwards = self.delta0 + B[:-1] @ drift * _MONTH
        if risky:
            forwards -= 0.5 * ((B[:-1] @ self.sigma) ** 2).sum(axis=1) * _MONTH**2
            forwards[1:] -= 0.5 * self.return_variance / _MONTH
        grid = np.arange(1, count + 1)
        table = np.column_stack([forwards.cumsum(), B[1:]]) / grid[:, None]
        wanted = np.column_stack([np.interp(months, grid, column) for column in table.T])
        return wanted[:, 0], wanted[:, 1:]

    def loadings(self, maturities: Maturities) -> tuple[Array, Array]:
        return self._averages(self.drift_q, self.kappa_q, maturities, risky=True)

    def average_short_rate(self, maturities: Maturities) -> tuple[Array, Array]:
        return self._averages(self.drift, self.kappa, maturities, risky=False)

    def forward_rates(self, state: ArrayLike, maturities: Maturities) -> Array:
        """For the month that begins at each maturity."""
        near = years_of(maturities)
        far = near + _MONTH
        return (far * self.yields(state, far) - near * self.yields(state, near)) / _MONTH

    def transitions(self, horizons: ArrayLike) -> list[Transition]:
        n, months = self.n_factors, _months(np.asarray(horizons, dtype=float))
        slope, shock = np.eye(n) - self.kappa * _MONTH, self.sigma @ self.sigma.T * _MONTH
        path = [(np.zeros(n), np.eye(n), np.zeros((n, n)))]
        for _ in range(math.floor(months.max()) + 1):
            constant, power, cov = path[-1]
            path.append(
                (self.drift * _MONTH + slope @ constant, slope @ power, slope @ cov @ slope.T + shock)
            )
        moves = {}
        for count in np.unique(months):
            whole, part = int(count), count % 1
            constant, power, cov = (
                (1 - part) * a + part * b for a, b in zip(path[whole], path[whole + 1], strict=True)
            )
            moves[count] = Transition(constant, power, cov, np.zeros((n, n, n)))
        return [moves[count] for count in months]

    def stationary(self) -> tuple[Array, Array]:
        slope = np.eye(self.n_factors) - self.kappa * _MONTH
        if np.abs(np.linalg.eigvals(slope)).max() >= 1:
            raise ModelError(NOT_STATIONARY)
        mean = np.asarray(np.linalg.solve(self.kappa, self.drift), float)
        return mean, scipy.linalg.solve_discrete_lyapunov(slope, self.sigma @ self.sigma.T * _MONTH)

    def rotated(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> NoReturn:
        raise InputError("A model in monthly steps keeps its own factors.")


def _months(years: Array) -> Array:
    if not ((years >= 0) & (years <= _LONGEST_YEARS)).all():
        raise InputError(f"A model in monthly steps reaches from 0 to {_LONGEST_YEARS} years.")
    return np.round(12 * years, 8)
