"""What every instrument here is made of: an option to receive a set of payments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array


class Claim(NamedTuple):
    """The right to `amounts` at increasing `times`, taken up at the first of them if it is worth having."""

    times: Array
    amounts: Array

    @property
    def expiry(self) -> float:
        return float(self.times[0])

    @property
    def terms(self) -> Array:
        """The years from expiry to each later payment."""
        return self.times[1:] - self.times[0]

    def log_prices(self, model: AffineModel) -> tuple[Array, Array]:
        """(A, B), such that at expiry one unit of each payment is worth exp(-A - B @ state)."""
        intercepts, loadings = model.loadings(self.terms)
        both = np.pad(np.column_stack([intercepts, loadings]) * self.terms[:, None], ((1, 0), (0, 0)))
        return both[:, 0], both[:, 1:]


class Value(NamedTuple):
    """A price with its `error`, as `Price` explains them."""

    price: float
    error: float
    method: str
