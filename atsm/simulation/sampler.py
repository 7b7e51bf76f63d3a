"""Drawing an affine model's factors one step ahead, for many paths at once.

The work is done in the standard form, rotated so that the free factors y share no shock with the
square-root factors x. Then x moves by itself, and y is Gaussian given the path of x:

    dx = (a - K x) dt + sqrt(v x) dW,    dy = (b - L x - M y) dt + sqrt(G_0 + sum_j x_j G_j) dZ.

If K is diagonal and L and the G_j vanish, one step of any length is exact. Otherwise short steps
are taken: K's off-diagonal flow is split around exact square-root draws (Strang), and y is drawn
given a straight path of x. That has weak order two, and x never leaves its domain. The integral
of the short rate is one more free factor; what a lower bound adds to it is summed over short steps.
A model in monthly steps takes its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from atsm.exceptions import InputError, ModelError, unknown
from atsm.models.affine import AffineModel
from atsm.models.monthly import MonthlyModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array

MEASURES = ("actual", "risk-neutral")
# A short step is about a week, or a tenth of the fastest factor's time scale, down to four hours.
_LONGEST_STEP, _SHORTEST_STEP, _REVERSION_PER_STEP = 1 / 48, 1 / 2000, 0.1
_BURN_IN_STEPS = 200
_EXPLODES = "The simulated factors overflow: the model explodes over this horizon."
# A Gaussian factor that reverts no faster than this, with a half-life of 7,000 years, is a random walk.
_RANDOM_WALK = 1e-4


def square_root_draw(centre: Array, shape: float, scale: float, rng: np.random.Generator) -> Array:
    """scale * Gamma(shape + Poisson(centre / scale)): the square-root transition, for any shape >= 0."""
    if shape >= 0.5:
        shifted = np.sqrt(centre) + math.sqrt(scale / 2) * rng.standard_normal(len(centre))
        return shifted**2 + scale * rng.standard_gamma(shape - 0.5, len(centre))
    # Beyond this NumPy cannot draw the count, and the shape changes the result by less than 1e-12.
    huge = ~(centre <= 1e12 * scale)
    draws = scale * rng.standard_gamma(shape + rng.poisson(np.where(huge, 0.0, centre) / scale))
    if huge.any():
        draws[huge] = square_root_draw(centre[huge], 0.5, scale, rng)
    return draws


def matrix_root(covariance: Array) -> Array:
    """R with R'R = covariance, also a singular one. It is unique, so a seed means the same everywhere."""
    sizes = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T * sizes


def _flow(kappa: Array, dt: float) -> tuple[Array, Array]:
    """exp(-kappa dt) and its integral over the step, whether or not kappa can be inverted."""
    n = len(kappa)
    both = scipy.linalg.expm(dt * np.block([[-kappa, np.eye(n)], [np.zeros((n, 2 * n))]])) if n else kappa
    return both[:n, :n], both[:n, n:]


class _Step(NamedTuple):
    """What a step of one length needs. Matrices act from the right, on rows that are paths."""

    constant: Array
    slope: Array
    half_coupling: Array
    decay: Array
    span: Array
    response: Array
    roots: list[tuple[int, Array]]


class Sampler:
    """Transitions of `model` under a measure. States are (paths, factors), in the model's own factors."""

    def __init__(
        self,
        model: AffineModel,
        measure: str = "actual",
        *,
        integral: bool = False,
        max_step: float | None = None,
    ) -> None:
        if measure not in MEASURES:
            raise unknown("measure", measure, MEASURES)
        if max_step is not None and not max_step > 0:
            raise InputError(f"max_step must be a positive number of years, not {max_step}.")
        model.check()
        self._model = model if measure == "actual" else model.risk_neutral()
        standard, matrix, shift = self._model.standard_form()
        n, m = model.n_factors, int(standard.square_root.sum())
        order = np.argsort(~standard.square_root, kind="stable")
        variances = np.vstack([standard.alpha, standard.beta.T[order[:m]]])
        shocks = np.array([(standard.sigma * row) @ standard.sigma.T for row in variances])
        turn = np.eye(n)[order]
        for j, factor in enumerate(order[:m]):
            if (own := shocks[1 + j, factor, factor]) > 0:
                turn[m:, factor] = -shocks[1 + j, order[m:], factor] / own
        back = np.linalg.inv(turn)
        self._m, self._matrix, self._shift = m, turn @ matrix, turn @ shift
        self._inverse = np.linalg.inv(self._matrix)
        self._drift, self._kappa = turn @ standard.drift, turn @ standard.kappa @ back
        self._drift[:m] = np.maximum(self._drift[:m], 0.0)
        shocks = turn @ shocks @ turn.T
        if integral:
            self._drift, self._kappa = np.append(self._drift, standard.delta0), np.pad(self._kappa, (0, 1))
            self._kappa[n, :n] = -standard.delta @ back
            shocks = np.pad(shocks, ((0, 0), (0, 1), (0, 1)))
        self._variance, self._shocks = [shocks[1 + j, j, j] for j in range(m)], shocks[:, m:, m:]
        self._coupling = np.maximum(-self._kappa[:m, :m], 0.0) * (1 - np.eye(m))
        self._coupled, self._drives = bool(self._coupling.any()), bool(self._kappa[m:, :m].any())
        self.exact = not (self._coupled or self._drives or self._shocks[1:].any())
        self._fastest = max(np.abs(np.linalg.eigvals(self._kappa)).max(), 1e-12)
        usual = min(_LONGEST_STEP, max(_SHORTEST_STEP, _REVERSION_PER_STEP / self._fastest))
        self._monthly, self._lifts = (
            isinstance(model, MonthlyModel),
            integral and isinstance(model, ShadowModel),
        )
        self._max_step = math.inf if self.exact and not self._lifts else max_step or usual
        self._steps: dict[float, _Step] = {}

    def start(self, state: ArrayLike | None, paths: int, rng: np.random.Generator) -> Array:
        """`state` (one, or one for each path) as (paths, factors); if None, draws of the stationary law."""
        if state is None:
            return Sampler(self._model)._stationary(paths, rng)
        try:
            n, state = self._model.n_factors, np.atleast_1d(np.asarray(state, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"The state must be numbers, not {state!r}.") from None
        if state.shape not in ((n,), (paths, n)):
            raise InputError(f"The state has shape {state.shape}, but ({n},) or ({paths}, {n}) is needed.")
        if not np.isfinite(state).all():
            raise InputError("The state must be finite.")
        if (lowest := (state @ self._matrix.T + self._shift)[..., : self._m].min(initial=0.0)) < -1e-12:
            raise InputError(
                f"The state is outside the model's domain: a square-root factor is {lowest:.3g}."
            )
        return np.broadcast_to(state, (paths, n)).copy()

    def step(self, states: Array, dt: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The states `dt` years on, and the short rate's integral over the step (empty unless asked for)."""
        moved, integral = self.walk(states, [dt], rng)
        return moved[:, 0], integral.ravel()

    def walk(self, states: Array, steps: list[float], rng: np.random.Generator) -> tuple[Array, Array]:
        """After each step: the states (paths, steps, factors), and the integral so far on a last axis."""
        n, z = self._model.n_factors, self._turned(states)
        path = np.empty((len(states), len(steps), len(self._drift)))
        with np.errstate(over="ignore", invalid="ignore"):
            for t, dt in enumerate(steps):
                path[:, t] = z = self._after(z, dt, rng)
        if not np.isfinite(z).all():
            raise ModelError(_EXPLODES)
        path[..., :n] -= self._shift
        return path[..., :n] @ self._inverse.T, path[..., n:]

    def onward(self, states: Array, steps: Iterable[float], rng: np.random.Generator) -> Iterator[Array]:
        """The states after each step, one at a time. They are not to be changed."""
        n, z = self._model.n_factors, self._turned(states)
        # Most models need no turning back, which would take as long as the step.
        plain = np.array_equal(self._matrix, np.eye(n)) and not self._shift.any()
        for dt in steps:
            with np.errstate(over="ignore", invalid="ignore"):
                z = self._after(z, dt, rng)
            if not np.isfinite(z).all():
                raise ModelError(_EXPLODES)
            yield z[:, :n] if plain else (z[:, :n] - self._shift) @ self._inverse.T

    def _turned(self, states: Array) -> Array:
        """In the factors (x, y), followed by any integral at zero."""
        z = np.zeros((len(states), len(self._drift)))
        z[:, : self._model.n_factors] = states @ self._matrix.T + self._shift
        np.maximum(z[:, : self._m], 0.0, out=z[:, : self._m])
        return z

    def _after(self, z: Array, dt: float, rng: np.random.Generator) -> Array:
        if not 0 <= dt < math.inf:
            raise InputError(f"A time step must be zero or more years, not {dt}.")
        count = self._count(dt)
        for _ in range(count if dt else 0):
            before, z = z, self._advance(z, self._prepared(dt / count), rng)
            if self._lifts:
                z[:, -1] += dt / count * (self._lift(before) + self._lift(before if self._monthly else z)) / 2
        return z

    def _count(self, dt: float) -> int:
        """The inner steps of one step."""
        if not self._monthly:
            return max(1, math.ceil(dt / self._max_step - 1e-9))
        if abs(12 * dt - round(12 * dt)) > 1e-6:
            raise InputError(f"This model moves in whole months, and not in steps of {365.25 * dt:.3g} days.")
        return round(12 * dt)

    def _lift(self, z: Array) -> Array:
        """How far the lower bound raises the short rate."""
        model, states = self._model, (z[:, :-1] - self._shift) @ self._inverse.T
        return model.short_rate(states) - (model.delta0 + states @ model.delta)

    def _prepared(self, dt: float) -> _Step:
        # Differences of evenly spaced times vary in their last bits.
        dt = float(f"{dt:.12g}")
        if dt not in self._steps:
            m, free = self._m, self._kappa[self._m :, self._m :]
            slope, area = _flow(self._kappa, dt)
            own, eye = np.diag(self._kappa)[:m], np.eye(len(free))
            spread = _flow(np.kron(free, eye) + np.kron(eye, free), dt)[1]
            if self._monthly:
                slope, area, spread = eye - dt * self._kappa, dt * eye, dt * np.eye(len(spread))
            covariances = [(spread @ shocks.ravel()).reshape(free.shape) for shocks in self._shocks]
            if not np.isfinite(spread).all():
                raise ModelError(_EXPLODES)
            self._steps[dt] = _Step(
                area @ self._drift,
                slope.T,
                np.maximum(_flow(-self._coupling, dt / 2)[0].T, 0.0),
                np.exp(-own * dt),
                dt * scipy.special.exprel(-own * dt),
                -0.5 * (area[m:, m:] @ self._kappa[m:, :m]).T,
                [(j - 1, matrix_root(c)) for j, c in enumerate(covariances) if c.any()],
            )
        return self._steps[dt]

    def _advance(self, z: Array, step: _Step, rng: np.random.Generator) -> Array:
        m, new = self._m, step.constant + z.dot(step.slope)
        if m:
            x = (z[:, :m] @ step.half_coupling if self._coupled else z[:, :m]) * step.decay
            for j, variance in enumerate(self._variance):
                if (scale := variance * step.span[j] / 2) > 1e-200:
                    x[:, j] = square_root_draw(x[:, j], 2 * self._drift[j] / variance, scale, rng)
                else:
                    x[:, j] += self._drift[j] * step.span[j]
            if self._coupled:
                x = x @ step.half_coupling
            if self._drives:
                new[:, m:] += (x - new[:, :m]) @ step.response
            new[:, :m] = x
        for j, root in step.roots:
            noise = rng.standard_normal((len(z), len(root))).dot(root)
            new[:, m:] += noise if j < 0 else noise * np.sqrt((z[:, j] + new[:, j]) / 2)[:, None]
        return new

    def _stationary(self, paths: int, rng: np.random.Generator) -> Array:
        """Gamma and Gaussian draws with the stationary moments; a burn-in follows unless that is the law."""
        mean, cov = self._model.stationary()
        # A random walk has no such law worth drawing from, so it starts at its centre.
        reverts = self._model.square_root.any() | (np.abs(self._model.kappa).sum(axis=1) > _RANDOM_WALK)
        cov = cov * np.outer(reverts, reverts)
        m, mean, cov = self._m, self._matrix @ mean + self._shift, self._matrix @ cov @ self._matrix.T
        z = mean + rng.standard_normal((paths, len(mean))) @ matrix_root(cov)
        gaussian = z[:, :m].copy()
        for j in range(m):
            if mean[j] > 0 and cov[j, j] > 0:
                ranks = scipy.special.ndtr((z[:, j] - mean[j]) / math.sqrt(cov[j, j]))
                z[:, j] = scipy.special.gammaincinv(mean[j] ** 2 / cov[j, j], ranks) * cov[j, j] / mean[j]
        z[:, :m] = np.maximum(z[:, :m], 0.0)
        z[:, m:] += (z[:, :m] - gaussian) @ np.linalg.pinv(cov[:m, :m]) @ cov[:m, m:]
        for _ in range(0 if self.exact else _BURN_IN_STEPS):
            z = self._advance(z, self._prepared(2 * _REVERSION_PER_STEP / self._fastest), rng)
        return (z - self._shift) @ self._inverse.T
