"""The Riccati and moment equations of an affine model, laid out for the kernels.

A model enters as one flat vector, its coefficients in Fisher and Gilles' (1996) equations 3.4:
the short rate, the actual drift, the risk-neutral drift and the covariance, each as a constant
followed by a slope for every factor. Terms whose coefficient is always zero are left out.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from atsm.exceptions import ModelError
from atsm.models import _closed_forms as closed_forms
from atsm.models import _closed_moments as closed_moments
from atsm.models import _moments as moments
from atsm.numerics import taylor
from atsm.numerics.arrays import Array, Mask

# What the Taylor solver keeps of its steps for the reverse pass.
Steps = list[Array]


class Coefficients(NamedTuple):
    """Views of the flat vector, or of its positions. Each first axis is the constant, then the factors."""

    rate: np.ndarray
    drift: np.ndarray
    drift_q: np.ndarray
    diffusion: np.ndarray


def coefficient_count(n: int) -> int:
    return (1 + n) ** 3


def split(flat: np.ndarray, n: int) -> Coefficients:
    a, b, c = 1 + n, (1 + n) ** 2, (1 + n) * (1 + 2 * n)
    diffusion = flat[c : coefficient_count(n)].reshape(a, n, n)
    return Coefficients(flat[:a], flat[a:b].reshape(a, n), flat[b:c].reshape(a, n), diffusion)


def sparse_terms(rows: list[tuple[int, int, int, float]], nonzero: Mask) -> tuple[NDArray[np.uint64], Array]:
    """The Taylor solver's `terms` and `weights`, from rows of (target, variable, source, weight)."""
    kept = np.array([row for row in rows if nonzero[row[2]]], dtype=float).reshape(-1, 4)
    return kept[:, :3].astype(np.uint64), kept[:, 3].copy()


class Equations:
    def __init__(self, n: int, nonzero: Mask) -> None:
        self.n = n
        at = split(np.arange(coefficient_count(n)), n)
        self._dynamics_at = (at.drift, at.diffusion)
        self._lay_out_riccati(at, nonzero)
        self._lay_out_moments(at, nonzero)
        self._positions = np.array(
            [
                (at.rate[1 + j], at.drift_q[0, j], at.drift_q[1 + j, j], *at.diffusion[[0, 1 + j], j, j])
                for j in range(n)
            ]
        )
        coupling = np.setdiff1d(np.append(at.drift_q, at.diffusion), self._positions)
        self._independent = not (nonzero[coupling].any() or nonzero[self._positions[:, 3:]].all(axis=1).any())
        slopes, own = np.append(at.drift[1:], at.diffusion[1:]), np.arange(n)
        others = np.setdiff1d(slopes, [at.drift[1 + own, own], at.diffusion[1 + own, own, own]])
        self._reverts_alone = not nonzero[others].any()

    def _lay_out_riccati(self, at: Coefficients, nonzero: Mask) -> None:
        """Equations 3.7, for the states (1, A, B)."""
        n = self.n
        pairs = list(combinations_with_replacement(range(n), 2))
        pairs = [(i, j) for i, j in pairs if nonzero[at.diffusion[:, i, j]].any()]
        rows = []
        for k in range(1 + n):
            rows.append((1 + k, 0, at.rate[k], 1.0))
            rows += [(1 + k, 2 + i, at.drift_q[k, i], 1.0) for i in range(n)]
            for p, (i, j) in enumerate(pairs):
                rows.append((1 + k, 2 + n + p, at.diffusion[k, i, j], -0.5 if i == j else -1.0))
        self._riccati = (*sparse_terms(rows, nonzero), (2 + np.array(pairs).reshape(-1, 2)).astype(np.uint64))
        self._riccati_start = np.eye(1, 2 + n)[0]

    def _lay_out_moments(self, at: Coefficients, nonzero: Mask) -> None:
        """m' = b + A m and V' = A V + V A' + G(m), once for the constant and once for each slope."""
        n = self.n
        upper = list(combinations_with_replacement(range(n), 2))
        places = 1 + np.arange((1 + n) * (n + len(upper))).reshape(1 + n, -1)
        mean, cov = places[:, :n].copy(), np.empty((1 + n, n, n), dtype=np.int64)
        for p, (i, j) in enumerate(upper):
            cov[:, i, j] = cov[:, j, i] = places[:, n + p]
        rows = [(mean[0, i], 0, at.drift[0, i], 1.0) for i in range(n)]
        rows += [(cov[0, i, j], 0, at.diffusion[0, i, j], 1.0) for i, j in upper]
        for k, m in product(range(1 + n), range(n)):
            rows += [(mean[k, i], mean[k, m], at.drift[1 + m, i], 1.0) for i in range(n)]
            for i, j in upper:
                rows.append((cov[k, i, j], mean[k, m], at.diffusion[1 + m, i, j], 1.0))
                rows.append((cov[k, i, j], cov[k, m, j], at.drift[1 + m, i], 1.0))
                rows.append((cov[k, i, j], cov[k, i, m], at.drift[1 + m, j], 1.0))
        self._moments_start = np.zeros(1 + places.size)
        self._moments_start[[0, *np.diag(mean[1:])]] = 1.0
        # States that never leave zero feed nothing, and their derivatives are zero too.
        live = set(np.flatnonzero(self._moments_start))
        while reached := {row[0] for row in rows if row[1] in live and nonzero[row[2]]} - live:
            live |= reached
        rows = [row for row in rows if row[1] in live]
        self._moments = (*sparse_terms(rows, nonzero), np.empty((0, 2), dtype=np.uint64))
        self._places = (mean, cov)

    def pricing(self, values: Array, maturities: Array) -> tuple[Array, Steps | None]:
        """Intercepts and loadings, (N, 1 + n), at increasing maturities; and what the reverse pass needs."""
        if self._independent and len(pricing := closed_forms.loadings(values, self._positions, maturities)):
            return pricing, None
        return self.integrate(values, maturities)

    def integrate(self, values: Array, maturities: Array) -> tuple[Array, Steps]:
        """`pricing` from the Riccati equations, whether or not there is a closed form."""
        solution, *path, reached = taylor.solve(*self._riccati, self._riccati_start, 20, values, maturities)
        if reached < maturities[-1]:
            if np.abs(path[0][-1:, 0]).max(initial=0) < 1e6:
                raise ModelError("The Riccati equations are too stiff: a mean reversion is in the thousands.")
            raise ModelError(
                f"Bond prices explode at a maturity of {reached:.4g} years: the Riccati equations have no "
                f"finite solution out to {maturities[-1]:g} years."
            )
        return solution[:, 1:] / maturities[:, None], path

    def reverse_pricing(
        self, values: Array, maturities: Array, path: Steps | None, pricing_bar: Array, bar: Array
    ) -> None:
        if path is None:
            closed_forms.reverse(values, self._positions, maturities, pricing_bar, bar)
            return
        solution_bar = np.zeros((len(maturities), 2 + self.n))
        solution_bar[:, 1:] = pricing_bar / maturities[:, None]
        taylor.reverse(*self._riccati, values, maturities, *path, solution_bar, bar)

    def moments(self, values: Array, steps: Array) -> tuple[Array, Array, bool, Steps | None]:
        """`mean` and `cov` of `_moments.py` at increasing steps, whether stationary, and the path."""
        if self._reverts_alone:
            mean, cov, stable = closed_moments.moments(values, *self._dynamics_at, steps)
            if stable:
                return mean, cov, True, None
        return self.integrate_moments(values, steps)

    def integrate_moments(self, values: Array, steps: Array) -> tuple[Array, Array, bool, Steps]:
        """`moments` from their differential equations, whether or not there is a closed form."""
        solution, *path, reached = taylor.solve(*self._moments, self._moments_start, 12, values, steps)
        if len(steps) and reached < steps[-1]:
            raise ModelError(f"The factors' moments overflow, or are too stiff, beyond {reached:.4g} years.")
        return *moments.assemble(solution, *self._places, values, *self._dynamics_at), path

    def reverse_moments(
        self,
        values: Array,
        steps: Array,
        path: Steps | None,
        results: tuple[Array, Array, Array, Array],
        bar: Array,
    ) -> None:
        """`results` is (mean, cov, mean_bar, cov_bar)."""
        if path is None:
            closed_moments.reverse(values, *self._dynamics_at, steps, *results[2:], bar)
            return
        solution_bar = moments.reverse(
            len(self._moments_start), *self._places, values, *self._dynamics_at, *results, bar
        )
        taylor.reverse(*self._moments, values, steps, *path, solution_bar, bar)


@lru_cache(maxsize=256)
def _equations(n: int, nonzero: bytes) -> Equations:
    return Equations(n, np.frombuffer(nonzero, dtype=bool))


def equations(n: int, nonzero: Mask) -> Equations:
    """The equations for n factors whose coefficients may differ from zero where `nonzero` says."""
    return _equations(n, nonzero[: coefficient_count(n)].tobytes())
