"""A deterministic addition to the short rate that reprices a given curve (Brigo and Mercurio 2001)."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atsm.data.series import maturity_label
from atsm.data.warning import DataWarning
from atsm.ingest.one_curve import Curve
from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array

# Fitted models miss a yield by some basis points. A miss of a whole point is another market, day or unit.
_FAR = 0.01


class Shift(NamedTuple):
    """`gaps` are the curve's yields less the model's, at increasing `years`.

    The shift is constant between those maturities. Beyond the last it equals the last gap, so that all
    longer yields keep that gap.
    """

    years: Array
    gaps: Array

    @classmethod
    def to(cls, curve: Curve, model: AffineModel, state: Array) -> Shift:
        return cls(curve.years, curve.yields - model.yields(state, curve.years))

    def integral(self, times: ArrayLike) -> Array:
        """From today until each of these times."""
        times = np.asarray(times, dtype=float)
        within = np.interp(times, np.append(0.0, self.years), np.append(0.0, self.years * self.gaps))
        return within + self.gaps[-1] * np.maximum(times - self.years[-1], 0.0)

    def of_yields(self, now: ArrayLike, years: Array) -> Array:
        """What it adds to the yields of these maturities at the times `now`, which broadcast against them."""
        return (self.integral(np.asarray(now) + years) - self.integral(now)) / years

    def doubt(self, place: str) -> None:
        """Warn if the curve is far from the model's."""
        if abs(gap := self.gaps[worst := np.abs(self.gaps).argmax()]) > _FAR:
            warnings.warn(
                f"{place} is {1e4 * abs(gap):.0f} bp {'above' if gap > 0 else 'below'} the model's curve at "
                f"{maturity_label(self.years[worst])}; check its units and date. It is matched all the same.",
                DataWarning,
                stacklevel=4,
            )


NO_SHIFT = Shift(np.ones(1), np.zeros(1))
