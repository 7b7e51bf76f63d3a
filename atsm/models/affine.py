"""`AffineModel`: the one representation that pricing, estimation and simulation work on."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from atsm.data.series import Maturities, parse_maturities
from atsm.exceptions import InputError, ModelError
from atsm.models import domain
from atsm.models.equations import Coefficients, Equations, equations, split
from atsm.numerics.arrays import Array, Mask
from atsm.numerics.tracing import numbers

_MATRICES = ("kappa", "kappa_q", "sigma", "beta")
NOT_STATIONARY = "The factors are not stationary: every eigenvalue of kappa needs a positive real part."


class Transition(NamedTuple):
    """One step's exact moments: E = constant + slope x, Var = cov + sum_j x_j cov_slope[j]."""

    constant: Array
    slope: Array
    cov: Array
    cov_slope: Array

    def mean(self, state: ArrayLike) -> Array:
        return self.constant + np.asarray(state) @ self.slope.T

    def variance(self, state: ArrayLike) -> Array:
        return self.cov + np.tensordot(np.asarray(state), self.cov_slope, axes=1)


def _entries(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """An array of the given shape. A vector where a matrix is due is its diagonal."""
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    array = array.astype(float) if array.dtype.kind in "biu" else array
    if array.ndim == 0 and shape:
        array = np.full(shape[0], array)
    if len(shape) == 2 and array.shape == shape[:1]:
        array = np.diag(array)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed.")
    return array


@dataclass(frozen=True, eq=False)
class AffineModel:
    """An affine diffusion with its short rate (Duffie and Kan 1996; Dai and Singleton 2000)::

        r = delta0 + delta' x
        dx = (drift - kappa x) dt + sigma sqrt(diag(alpha + beta x)) dW

    Rates are decimals and time is in years. A `state` has the n factors on its last axis, and results
    keep its other axes. One number may stand for a vector, and a vector for a diagonal matrix.

    Args:
        delta0, delta: The short rate's constant, and its weights (n,).
        drift, kappa: The actual drift at zero (n,), and the mean reversion (n, n).
        drift_q, kappa_q: The same under the risk-neutral measure.
        sigma: The factors' loadings on the shocks (n, n).
        alpha, beta: The shocks' variances at zero (n,), and their slopes (n, n).

    Example:
        >>> vasicek = atsm.AffineModel.from_prices_of_risk(delta=[1], kappa=0.2, theta=0.05, sigma=0.01)
        >>> vasicek.yields([0.03], "1y,10y")
    """

    delta0: float
    delta: Array
    drift: Array
    kappa: Array
    drift_q: Array
    kappa_q: Array
    sigma: Array
    alpha: Array
    beta: Array

    if TYPE_CHECKING:
        # What is accepted is wider than what is kept.
        def __init__(
            self, delta0: ArrayLike, delta: ArrayLike, drift: ArrayLike, kappa: ArrayLike, drift_q: ArrayLike,
            kappa_q: ArrayLike, sigma: ArrayLike, alpha: ArrayLike, beta: ArrayLike,
        ) -> None: ...  # fmt: skip

    def __post_init__(self) -> None:
        n = np.size(self.delta)
        for name in (field.name for field in fields(AffineModel)):
            shape = () if name == "delta0" else (n, n) if name in _MATRICES else (n,)
            object.__setattr__(self, name, _entries(name, getattr(self, name), shape)[()])

    @classmethod
    def from_prices_of_risk(
        cls,
        *,
        delta: ArrayLike,
        kappa: ArrayLike,
        sigma: ArrayLike,
        delta0: ArrayLike = 0.0,
        theta: ArrayLike = 0.0,
        alpha: ArrayLike = 1.0,
        beta: ArrayLike = 0.0,
        lambda_: ArrayLike = 0.0,
        lambda_slope: ArrayLike = 0.0,
    ) -> AffineModel:
        """Return the model with these actual dynamics and prices of risk (Brandt and He 2002, eq. 3-11).

        Args:
            delta0, delta: The short rate's constant, and its weights.
            kappa, theta: The actual drift is kappa (theta - x).
            sigma: Column i carries shock i.
            alpha, beta: The shocks' variances are alpha + beta x.
            lambda_, lambda_slope: The risk-neutral drift is lower by
                `sigma (lambda_ * (alpha + beta x) + lambda_slope x)`.

        Example:
            >>> cir = atsm.AffineModel.from_prices_of_risk(
            ...     delta=[1], kappa=0.2, theta=0.05, sigma=0.05, alpha=0, beta=1, lambda_=-1
            ... )
        """
        n = np.size(delta)
        theta, alpha, lambda_ = (
            _entries(name, value, (n,))
            for name, value in (("theta", theta), ("alpha", alpha), ("lambda", lambda_))
        )
        named = (("kappa", kappa), ("sigma", sigma), ("beta", beta), ("lambda_slope", lambda_slope))
        kappa, sigma, beta, lambda_slope = (_entries(name, value, (n, n)) for name, value in named)
        drift = kappa @ theta
        drift_q = drift - sigma @ (lambda_ * alpha)
        kappa_q = kappa + sigma @ (lambda_[:, None] * beta + lambda_slope)
        return cls(delta0, delta, drift, kappa, drift_q, kappa_q, sigma, alpha, beta)

    @property
    def n_factors(self) -> int:
        """The number of factors, n."""
        return len(self.delta)

    @property
    def is_gaussian(self) -> bool:
        """Whether no variance depends on the factors."""
        return not self.beta.any()

    @property
    def square_root(self) -> Mask:
        """Which factors drive a variance. In `standard_form`, exactly these must not be negative."""
        return np.asarray(numbers(self.beta).any(axis=0))

    @cached_property
    def _coefficients(self) -> Array:
        """The flat vector of `equations.py`."""
        variances = np.vstack([self.alpha, self.beta.T])
        parts = [np.array(self.delta0), self.delta, self.drift, -self.kappa.T, self.drift_q, -self.kappa_q.T]
        parts += [(self.sigma * row) @ self.sigma.T for row in variances]
        return np.concatenate([np.ravel(part) for part in parts])

    @cached_property
    def _equations(self) -> Equations:
        if not np.isfinite(self._coefficients).all():
            raise ModelError("A coefficient of the model is not a finite number.")
        return equations(self.n_factors, self._coefficients != 0)

    def loadings(self, maturities: Maturities) -> tuple[Array, Array]:
        """Return intercepts (N,) and loadings (N, n), such that yields = intercepts + loadings @ state.

        Args:
            maturities: Years, or labels such as "3m,10y".

        Example:
            >>> intercepts, loadings = fit.affine.loadings("2y,10y")
        """
        times, order = np.unique(years_of(maturities), return_inverse=True)
        pricing = self._equations.pricing(self._coefficients, times)[0][order]
        return pricing[:, 0], pricing[:, 1:]

    def _state(self, state: ArrayLike) -> Array:
        state = np.atleast_1d(np.asarray(state, dtype=float))
        if state.shape[-1] != self.n_factors:
            raise InputError(
                f"The state has {state.shape[-1]} values, but the model {self.n_factors} factors."
            )
        return state

    def short_rate(self, state: ArrayLike) -> Array:
        """Return the instantaneous rate.

        Args:
            state: The factors, on one date or on many.

        Example:
            >>> fit.affine.short_rate(fit.states)
        """
        return self.delta0 + self._state(state) @ self.delta

    def yields(self, state: ArrayLike, maturities: Maturities) -> Array:
        """Return zero yields, continuously compounded, with the maturities on the last axis.

        Args:
            state: The factors, on one date or on many.
            maturities: Years, or labels such as "3m,10y".

        Example:
            >>> fit.affine.yields(fit.states, "2y,30y")
        """
        intercepts, loadings = self.loadings(maturities)
        return intercepts + self._state(state) @ loadings.T

    def discount_factors(self, state: ArrayLike, maturities: Maturities) -> Array:
        """Return the prices of zero-coupon bonds that repay 1.

        Args:
            state, maturities: As for `yields`.

        Example:
            >>> fit.affine.discount_factors(fit.states.iloc[-1], "1y..10y")
        """
        return np.exp(-self.yields(state, maturities) * years_of(maturities))

    def forward_rates(self, state: ArrayLike, maturities: Maturities) -> Array:
        """Return instantaneous forward rates.

        Args:
            state, maturities: As for `yields`.

        Example:
            >>> fit.affine.forward_rates(fit.states.iloc[-1], "1y..10y")
        """
        B = self.loadings(maturities)[1] * years_of(maturities)[:, None]
        rate, _, drift_q, diffusion = split(self._coefficients, self.n_factors)
        slopes = rate + B @ drift_q.T - 0.5 * np.einsum("ti,kij,tj->tk", B, diffusion, B)
        return slopes[:, 0] + self._state(state) @ slopes[:, 1:].T

    def par_rates(self, state: ArrayLike, maturities: Maturities, frequency: int = 2) -> Array:
        """Return the coupon rates that price bonds at par. An odd first period is short.

        Args:
            state, maturities: As for `yields`.
            frequency: Coupons a year.

        Example:
            >>> fit.affine.par_rates(fit.states.iloc[-1], "2y,10y", frequency=1)
        """
        if frequency < 1:
            raise InputError(f"Coupons need a frequency of at least 1 a year, not {frequency}.")
        rates = []
        for tau in years_of(maturities):
            times = tau - np.arange(max(1, np.ceil(tau * frequency - 1e-9)))[::-1] / frequency
            discounts = self.discount_factors(state, times)
            rates.append((1 - discounts[..., -1]) / (discounts @ np.diff(times, prepend=0.0)))
        return np.stack(rates, axis=-1)

    def transitions(self, horizons: ArrayLike) -> list[Transition]:
        """Return the `transition` over each of several horizons.

        Args:
            horizons: Years from now.

        Example:
            >>> means = [move.mean(fit.states.iloc[-1]) for move in fit.affine.transitions([1, 5])]
        """
        times, order = np.unique(np.asarray(horizons, dtype=float), return_inverse=True)
        if not (np.isfinite(times).all() and (times >= 0).all()):
            raise InputError(f"Horizons must be years from now, zero or more, not {horizons!s}.")
        mean, cov, _, _ = self._equations.moments(self._coefficients, times)
        return [Transition(mean[s, 0], mean[s, 1:].T, cov[s, 0], cov[s, 1:]) for s in order]

    def transition(self, horizon: float) -> Transition:
        """Find the factors' exact conditional moments (Fisher and Gilles 1996, section 5).

        Args:
            horizon: Years from now.

        Returns:
            An object whose `mean(state)` and `variance(state)` are those under the actual measure.

        Example:
            >>> fit.affine.transition(1.0).variance(fit.states.iloc[-1])
        """
        return self.transitions([horizon])[0]

    def stationary(self) -> tuple[Array, Array]:
        """Return the factors' unconditional mean and covariance, or raise `ModelError` if there are none.

        Example:
            >>> mean, covariance = fit.affine.stationary()
        """
        mean, cov, stable, _ = self._equations.moments(self._coefficients, np.empty(0))
        if not stable:
            raise ModelError(NOT_STATIONARY)
        return mean[0, 0], cov[0, 0]

    def average_short_rate(self, maturities: Maturities) -> tuple[Array, Array]:
        """Return intercepts (N,) and loadings (N, n) of the short rate's expected average.

        Args:
            maturities: Until when to average: years, or labels such as "3m,10y".

        Example:
            >>> intercepts, loadings = fit.affine.average_short_rate("10y")
            >>> expected = intercepts + loadings @ fit.states.iloc[-1]
        """
        # They are the yields of a model with the actual drift and no shocks.
        n, years, flat = self.n_factors, years_of(maturities), self._coefficients.copy()
        calm, (times, order) = split(flat, n), np.unique(years, return_inverse=True)
        calm.drift_q[:], calm.diffusion[:] = calm.drift, 0.0
        with suppress(ModelError):
            averages = equations(n, flat != 0).pricing(flat, times)[0][order]
            return averages[:, 0], averages[:, 1:]
        # For a mean reversion in the thousands. This loads slowly.
        generator = np.zeros((n + 2,) * 2)
        generator[1:-1, 0], generator[1:-1, 1:-1] = self.drift, -self.kappa
        generator[-1, :-1] = np.append(self.delta0, self.delta)
        averages = scipy.linalg.expm(generator * years[:, None, None])[:, -1, :-1] / years[:, None]
        return averages[:, 0], averages[:, 1:]

    def without_prices_of_risk(self) -> Self:
        """Return the same actual dynamics, with bonds priced by investors who ask nothing for risk.

        Example:
            >>> fit.affine.without_prices_of_risk().yields(fit.states, "10y")
        """
        return replace(self, drift_q=self.drift, kappa_q=self.kappa)

    def risk_neutral(self) -> Self:
        """Return the same prices, with factors that move as they do under the risk-neutral measure.

        Example:
            >>> fit.affine.risk_neutral().transition(1.0).mean(fit.states.iloc[-1])
        """
        return replace(self, drift=self.drift_q, kappa=self.kappa_q)

    def rotated(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> AffineModel:
        """Return the same model in other factors.

        Args:
            matrix, shift: The new factors are shift + matrix @ x.

        Example:
            >>> in_percent = fit.affine.rotated(100 * np.eye(fit.affine.n_factors))
        """
        n = self.n_factors
        matrix, shift = _entries("matrix", matrix, (n, n)), _entries("shift", shift, (n,))
        inverse = domain.invert(matrix)
        delta, beta = self.delta @ inverse, self.beta @ inverse
        kappa, kappa_q = matrix @ self.kappa @ inverse, matrix @ self.kappa_q @ inverse
        drift, drift_q = matrix @ self.drift + kappa @ shift, matrix @ self.drift_q + kappa_q @ shift
        sigma, alpha = matrix @ self.sigma, self.alpha - beta @ shift
        return AffineModel(
            self.delta0 - delta @ shift, delta, drift, kappa, drift_q, kappa_q, sigma, alpha, beta
        )

    def yield_factors(self, maturities: Maturities) -> AffineModel:
        """Return the same model with yields as its factors (Fisher and Gilles 1996, section 6).

        Args:
            maturities: Of those yields, one for each factor.

        Example:
            >>> fit.affine.yield_factors("3m,10y").yields([0.03, 0.04], "3m,10y").round(6)
            array([0.03, 0.04])
        """
        intercepts, loadings = self.loadings(maturities)
        if len(intercepts) != self.n_factors:
            raise InputError(f"{self.n_factors} factors need as many maturities, not {len(intercepts)}.")
        return self.rotated(loadings, intercepts)

    def standard_form(self) -> tuple[AffineModel, Array, Array]:
        """Rotate the model so that its `square_root` factors are at least zero and the rest are free.

        Built-in models have this form already.

        Returns:
            (model, matrix, shift), where the model's factors are shift + matrix @ x.

        Example:
            >>> model, matrix, shift = fit.affine.standard_form()
        """
        matrix, shift, bounded = domain.to_box(self)
        if not bounded:
            return self, matrix, shift
        turned, factors = self.rotated(matrix, shift), np.arange(self.n_factors)
        # These entries are zero by construction, and only rounding says otherwise.
        alpha, beta = turned.alpha.copy(), turned.beta.copy()
        beta[:, ~np.isin(factors, list(bounded.values()))] = 0.0
        for shock, factor in bounded.items():
            alpha[shock] = beta[shock, factors != factor] = 0.0
        return _without_rounding(replace(turned, alpha=alpha, beta=beta)), matrix, shift

    def check(self) -> None:
        """Raise `ModelError`, naming the condition that fails, unless the model is admissible.

        Example:
            >>> fit.affine.check()
        """
        for value, message in domain.conditions(self.standard_form()[0]):
            if not value >= -domain.TOLERANCE:
                raise ModelError(message)


def _without_rounding(model: AffineModel) -> AffineModel:
    if model.beta.dtype != float or model.kappa.dtype != float:
        return model
    arrays = (np.array(getattr(model, field.name)) for field in fields(model))
    return type(model)(*(np.where(abs(v) < 1e-13 * abs(v).max(), 0, v) for v in arrays))


def flat_coefficients(model: AffineModel) -> Array:
    """The model as the one vector of `equations.py`."""
    return model._coefficients


def coefficients(model: AffineModel) -> Coefficients:
    return split(model._coefficients, model.n_factors)


def years_of(maturities: Maturities) -> Array:
    if isinstance(maturities, str):
        return parse_maturities(maturities)
    values = np.atleast_1d(np.asarray(maturities))
    if values.dtype.kind in "fiu" and values.size and np.isfinite(values).all() and (values > 0).all():
        return values.astype(float)
    return parse_maturities(values.tolist())
