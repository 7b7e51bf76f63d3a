"""`ShadowModel`: a Gaussian model whose short rate stops at a lower bound (Black 1995)."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import ClassVar, Literal, NoReturn, get_args

import numpy as np
from numpy.typing import ArrayLike

from atsm.data.series import Maturities
from atsm.exceptions import InputError, unknown
from atsm.models.affine import AffineModel, flat_coefficients, years_of
from atsm.models.monthly import MonthlyModel
from atsm.models.strips import Strip, strip_equations
from atsm.numerics import quadrature
from atsm.numerics.arrays import Array
from atsm.numerics.normal import covariance_of_positive_parts, deviation, positive_part
from atsm.numerics.quadrature import Averages, Rule, gauss_legendre
from atsm.numerics.tracing import Number

Pricing = Literal["option-based", "first-order", "second-order"]
# Points for the covariance of the short rate with its own past. Twice as many move no yield by 0.001 bp.
_EARLIER = 24


@dataclass(frozen=True, eq=False)
class ShadowModel(AffineModel):
    """The short rate is max(`lower_bound`, s), where the shadow rate s is that of the Gaussian `affine`.

    Attributes:
        lower_bound: A decimal; or an array, with one for each state.
        pricing: How bond prices, which have no closed form, are approximated: "option-based"
            (Krippner 2012), or "first-order" or "second-order" (Priebsch 2013).

    Example:
        >>> import dataclasses
        >>> model = atsm.models.ShadowModel.of(fit.affine, 0.0)
        >>> dataclasses.replace(model, pricing="second-order").yields([-0.02, 0.01], "1y,10y")
    """

    lower_bound: Number = 0.0
    pricing: Pricing = "option-based"

    _affine_type: ClassVar[type[AffineModel]] = AffineModel

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pricing not in get_args(Pricing):
            raise unknown("pricing", self.pricing, get_args(Pricing))

    @classmethod
    def of(cls, model: AffineModel, lower_bound: Number) -> ShadowModel:
        """Return a Gaussian model with a floor under its short rate.

        Args:
            model: Its short rate becomes the shadow rate.
            lower_bound: The floor, as a decimal.

        Example:
            >>> atsm.models.ShadowModel.of(fit.affine, -0.005).yields([-0.02, 0.01], "1y,10y")
        """
        return cls(**_coefficients_of(model), lower_bound=lower_bound)

    @property
    def affine(self) -> AffineModel:
        """The model without its bound, whose yields are the shadow yields."""
        return self._affine_type(**_coefficients_of(self))

    @property
    def rule(self) -> Rule:
        """How forward rates are averaged into yields."""
        return quadrature.smooth

    def strip(self, times: Array) -> Strip:
        """Return the coefficients of the shadow rate's risk-neutral distribution, which prices are built on.

        Args:
            times: Years ahead.

        Example:
            >>> atsm.models.ShadowModel.of(fit.affine, 0.0).strip(np.array([1.0, 5.0]))
        """
        flat, (unique, order) = flat_coefficients(self), np.unique(times, return_inverse=True)
        strip = strip_equations(self.n_factors, flat != 0).solve(flat, unique)[0]
        return Strip(*(part[order] for part in strip))

    def shadow_rate(self, state: ArrayLike) -> Array:
        """Return the short rate as it would be without the bound.

        Args:
            state: The factors, on one date or on many.

        Example:
            >>> atsm.models.ShadowModel.of(fit.affine, 0.0).shadow_rate([-0.02, 0.01])
        """
        return super().short_rate(state)

    def short_rate(self, state: ArrayLike) -> Array:
        return np.maximum(self.shadow_rate(state), self.lower_bound)

    def forward_rates(self, state: ArrayLike, maturities: Maturities) -> Array:
        return self._forwards(self._state(state), years_of(maturities))

    def yields(self, state: ArrayLike, maturities: Maturities) -> Array:
        averages = Averages.until(years_of(maturities), self.rule)
        return self._forwards(self._state(state), averages.times) @ averages.matrix().T

    def _above(self, state: Array, rows: Array) -> Array:
        """How far these linear functions of the state lie above the bound."""
        return rows[:, 0] + state @ rows[:, 1:].T - np.asarray(self.lower_bound)[..., None]

    def _forwards(self, state: Array, times: Array) -> Array:
        """The bound, plus a call on the shadow rate that is struck at it."""
        strip = self.strip(times)
        above = self._above(state, strip.forward if self.pricing == "option-based" else strip.mean)
        rates = np.asarray(self.lower_bound)[..., None] + positive_part(above, strip.variance)
        return rates - self._convexity(state, times, strip) if self.pricing == "second-order" else rates

    def _convexity(self, state: Array, times: Array, late: Strip) -> Array:
        """The slope of Var(integral of r) / 2 in t, which is the integral of Cov(r_u, r_t) over u < t."""
        points, weights = gauss_legendre(_EARLIER)
        # The covariance has a root at each end, which u = t sin^2 takes out.
        shares, weights = np.sin(points * np.pi / 2) ** 2, weights * np.sin(points * np.pi) * np.pi / 2
        earlier, between = (np.outer(times, x).ravel() for x in (shares, 1 - shares))
        early, moves = self.strip(earlier), self.risk_neutral().transitions(earlier)
        covariance = np.sum(
            self.strip(between).mean[:, 1:] * [self.delta @ move.cov for move in moves], axis=1
        )
        first, second = deviation(early.variance), deviation(late.variance).repeat(_EARLIER)
        a, b = (
            self._above(state, early.mean) / first,
            self._above(state, late.mean).repeat(_EARLIER, -1) / second,
        )
        cut = first * second * covariance_of_positive_parts(a, b, covariance / (first * second))
        return times * (cut.reshape(*cut.shape[:-1], len(times), _EARLIER) @ weights)

    def loadings(self, maturities: Maturities) -> NoReturn:
        raise InputError(
            "A shadow-rate model's yields are not linear in its factors; its `affine` has the shadow yields'."
        )

    def average_short_rate(self, maturities: Maturities) -> NoReturn:
        self.loadings(maturities)

    def rotated(self, matrix: ArrayLike, shift: ArrayLike = 0.0) -> ShadowModel:
        turned = _coefficients_of(self.affine.rotated(matrix, shift))
        return type(self)(**turned, lower_bound=self.lower_bound, pricing=self.pricing)


@dataclass(frozen=True, eq=False)
class MonthlyShadowModel(ShadowModel, MonthlyModel):  # type: ignore[misc]
    """The same in steps of a month, with Wu and Xia's (2016) option-based forward rates."""

    _affine_type: ClassVar[type[AffineModel]] = MonthlyModel

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pricing == "second-order":
            raise InputError("Second-order prices need a model in continuous time, which wu-xia is not.")

    @property
    def rule(self) -> Rule:
        return quadrature.monthly

    def strip(self, times: Array) -> Strip:
        """For the month in which each time falls. It works on recorded numbers too."""
        months, slope = np.floor(12 * times + 1e-8).astype(int), np.eye(self.n_factors) - self.kappa_q / 12
        b, B, rows = self.delta, 0 * self.delta, []
        mean: Number = self.delta0
        variance: Number = 0.0
        for month in range(months.max() + 1):
            summed = B @ self.sigma if month in months else 0 * B
            rows.append([mean, *b, variance, summed @ summed / 288])
            shock = b @ self.sigma
            b, B, mean, variance = (
                b @ slope,
                B + b,
                mean + b @ self.drift_q / 12,
                variance + shock @ shock / 12,
            )
        table = np.array(rows)[months]
        return Strip(table[:, :-2], table[:, -2], table[:, -1])


def _coefficients_of(model: AffineModel) -> dict[str, Number]:
    return {field.name: getattr(model, field.name) for field in fields(AffineModel)}
