"""A model at today's factors, perhaps shifted to a curve, and the choice of a method for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from atsm.exceptions import InputError
from atsm.ingest.one_curve import CurveLike, read_curve
from atsm.models.affine import AffineModel
from atsm.models.monthly import MonthlyModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.pricing import _gaussian, _simulated, _square_root
from atsm.pricing._claim import Claim, Value
from atsm.pricing._price import Bachelier, Price
from atsm.pricing.shift import NO_SHIFT, Shift
from atsm.simulation.sampler import Sampler


class Market:
    """The arguments are those that the instruments share."""

    def __init__(
        self, model: AffineModel, state: ArrayLike, curve: CurveLike | None, paths: int, seed: int
    ) -> None:
        if not isinstance(model, AffineModel):
            raise InputError(f"Prices need fit.affine or get_model(name).at(params), not {model!r}.")
        if state is None:
            raise InputError("Prices need today's factors, such as fit.factors.filtered[-1].")
        # A sampler refuses a model or a state that has no meaning.
        (inside,) = Sampler(model, "risk-neutral").start(state, 1, np.random.default_rng(0))
        self._model, matrix, origin = model.standard_form()
        moved = origin + matrix @ inside
        self._state = np.where(self._model.square_root, np.maximum(moved, 0.0), moved)
        self._shift, self._paths, self._seed = NO_SHIFT, paths, seed
        if curve is not None:
            self._shift = Shift.to(matched := read_curve(curve), self._model, self._state)
            self._shift.doubt(matched.place)

    def discounts(self, times: Array) -> Array:
        months = 12 * times
        if isinstance(self._model, MonthlyModel) and (odd := times[abs(months - months.round()) > 1e-6]).size:
            raise InputError(
                f"This model moves in whole months, so it has no option dated {odd[0]:.6g} years on."
            )
        return self._model.discount_factors(self._state, times) * np.exp(-self._shift.integral(times))

    def _value(self, claims: Sequence[Claim]) -> Value:
        # The shift is known today, so it only scales each payment.
        scaled = [Claim(times, amounts * np.exp(-self._shift.integral(times))) for times, amounts in claims]
        if isinstance(self._model, ShadowModel):
            return _simulated.value(self._model, self._state, scaled, self._paths, self._seed)
        method = _gaussian if self._model.is_gaussian else _square_root
        prices, errors, methods = zip(
            *(method.value(self._model, self._state, c) for c in scaled), strict=True
        )
        return Value(sum(prices), sum(errors), methods[np.argmax(errors)])

    def price(self, claims: Sequence[Claim], quoted: Bachelier, strike: float, forward: float) -> Price:
        """Of all `claims` together. `quoted` is the same options as the market quotes them."""
        value = self._value(claims)
        # Rounding can leave a worthless option just below zero.
        price = Price(max(value.price, 0.0))
        price.error, price.method = float(value.error), value.method
        price.strike, price.forward = float(strike), float(forward)
        price.normal_volatility = quoted.volatility(price, price.error)
        return price
