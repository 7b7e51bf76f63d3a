"""The Gaussian likelihood of a panel in which some yields are exact, for each law of the others' errors.

It is a Kalman filter with no error on those yields. On a date that has them all, that is the
inversion of Fisher and Gilles' (1996) equation 4.3, Jacobian included. On a date that lacks one,
the filter uses the yields that are there, so nothing is dropped.
"""

from __future__ import annotations

import numpy as np

from atsm.likelihoods.base import Factors, Likelihood
from atsm.likelihoods.inversion._sequential import reverse_sequential, run_sequential
from atsm.likelihoods.kalman.filter import KalmanFilter
from atsm.likelihoods.system import System, SystemGradient
from atsm.measurement.errors import ErrorModel, PerMaturity
from atsm.models.base import Parameter, Search
from atsm.numerics.arrays import Array, Indices


class IndependentErrors:
    def __init__(self, owner: Likelihood) -> None:
        diagonal, noisy, floored = (
            owner.errors.diagonal,
            owner.noisy_columns(),
            np.zeros(owner.n_factors, bool),
        )
        self._kalman = KalmanFilter(owner.panel.yields, owner.step_index, floored, diagonal=diagonal)
        self._noisy = noisy if diagonal else np.ix_(noisy, noisy)

    def _padded(self, system: System) -> System:
        noise = np.zeros((len(system.measurement.matrix),) * system.noise.ndim)
        noise[self._noisy] = system.noise
        return system._replace(noise=noise)

    def contributions(self, system: System) -> Array:
        return self._kalman.contributions(self._padded(system))

    def evaluate(self, system: System) -> float:
        return self._kalman.evaluate(self._padded(system))

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        value, gradient = self._kalman.differentiate(self._padded(system))
        assert gradient.noise is not None
        return value, gradient._replace(noise=gradient.noise[self._noisy])

    def factors(self, system: System) -> Factors:
        return self._kalman.factors(self._padded(system))


def step_multiples(steps: Array, step_index: Indices) -> Array:
    """Each distinct time step in units of the commonest one."""
    if not len(steps):
        return steps
    return (steps / steps[np.bincount(step_index[1:]).argmax()]).round(9)


def autocorrelations(errors: ErrorModel, multiples: Array) -> list[Parameter]:
    """`rho`, or one for each maturity. A negative one has no meaning over a fraction of a step."""
    lowest = -1.0 if (multiples % 1 == 0).all() else 0.0
    search = Search(1e-6, 1 - lowest - 1e-6, knee=0.0, link=lambda _: (-1.0, 1.0))
    names = [f"rho_{label}" for label in errors.labels] if isinstance(errors, PerMaturity) else ["rho"]
    meaning = "autocorrelation of pricing errors"
    return [Parameter(name, lowest, 1.0, search=search, meaning=meaning) for name in names if errors.labels]


class AutocorrelatedErrors:
    """Stationary AR(1) errors (Chen and Scott 1993), carried in the state after the factors.

    `system.noise` is their stationary variance, and `system.extras` their autocorrelations.
    """

    def __init__(self, owner: Likelihood) -> None:
        self._yields, self._step_index = np.array(owner.panel.yields), owner.step_index
        self._n, self._noisy = owner.n_factors, owner.noisy_columns()
        self._own = self._n + np.arange(len(self._noisy))
        self._multiples = step_multiples(owner.steps, owner.step_index)[:, None]

    def _decays(self, system: System) -> Array:
        """(steps + 1, errors): nothing carries over to the first date."""
        decays = np.zeros((len(system.mean), len(self._noisy)))
        decays[:-1] = system.extras**self._multiples
        return decays

    def _arrays(self, system: System) -> tuple[Array, Indices, Array, Array, Array]:
        n, m, steps, decays = self._n, self._n + len(self._noisy), len(system.mean), self._decays(system)
        design, mean = np.zeros((len(system.measurement.matrix), 1 + m)), np.zeros((steps, 1 + m, m))
        cov = np.zeros((steps, 1 + n, m, m))
        design[:, : 1 + n], mean[:, : 1 + n, :n], cov[..., :n, :n] = (
            system.measurement.matrix,
            system.mean,
            system.cov,
        )
        design[self._noisy, 1 + self._own], mean[:, 1 + self._own, self._own] = 1.0, decays
        cov[:, 0, n:, n:] = _as_matrix(system.noise) * (1 - decays[:, :, None] * decays[:, None])
        return self._yields, self._step_index, design, mean, cov

    def contributions(self, system: System) -> Array:
        return run_sequential(*self._arrays(system))[0]

    def evaluate(self, system: System) -> float:
        return float(self.contributions(system).sum())

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        n, arrays, decays = self._n, self._arrays(system), self._decays(system)
        terms, *path = run_sequential(*arrays)
        design_bar, mean_bar, cov_bar = reverse_sequential(*arrays, *path)
        shock_bar = cov_bar[:, 0, n:, n:]
        noise_bar = (shock_bar * (1 - decays[:, :, None] * decays[:, None])).sum(axis=0)
        decays_bar = mean_bar[:, 1 + self._own, self._own]
        decays_bar -= 2 * np.einsum("sij,ij,sj->si", shock_bar, _as_matrix(system.noise), decays)
        rho_bar = (decays_bar[:-1] * self._multiples * system.extras ** (self._multiples - 1)).sum(axis=0)
        return float(terms.sum()), SystemGradient(
            design_bar[:, : 1 + n].copy(),
            mean_bar[:, : 1 + n, :n].copy(),
            cov_bar[..., :n, :n].copy(),
            np.diag(noise_bar) if system.noise.ndim == 1 else noise_bar,
            rho_bar.reshape(len(system.extras), -1).sum(axis=1),
        )

    def factors(self, system: System) -> Factors:
        """The smoother is Rauch, Tung and Striebel's; it has work only on dates that lack a yield."""
        n, (yields, step_index, _, mean, cov) = self._n, (arrays := self._arrays(system))
        _, filtered, filtered_cov, _ = run_sequential(*arrays)
        smoothed, smoothed_cov = filtered.copy(), filtered_cov.copy()
        for t in np.flatnonzero(np.isnan(yields[:-1]).any(axis=1))[::-1]:
            step, P = step_index[t + 1], filtered_cov[t]
            A, weights = mean[step, 1:].T, np.append(1.0, np.maximum(filtered[t, :n], 0))
            predicted = A @ P @ A.T + np.tensordot(weights, cov[step], 1)
            gain = np.linalg.solve(predicted, A @ P).T
            smoothed[t] += gain @ (smoothed[t + 1] - mean[step, 0] - A @ filtered[t])
            smoothed_cov[t] += gain @ (smoothed_cov[t + 1] - predicted) @ gain.T
        return Factors(filtered[:, :n], filtered_cov[:, :n, :n], smoothed[:, :n], smoothed_cov[:, :n, :n])


def _as_matrix(noise: Array) -> Array:
    return np.diag(noise) if noise.ndim == 1 else noise
