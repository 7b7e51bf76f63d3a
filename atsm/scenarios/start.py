"""Where paths and prices start: a fit's factors on its last date, and the curve that they may match."""

from __future__ import annotations

import warnings

import numpy as np

from atsm.data.warning import DataWarning
from atsm.estimators.estimate import Estimate
from atsm.exceptions import DomainWarning
from atsm.ingest.one_curve import Curve, CurveLike, read_curve
from atsm.measurement.yields import measure
from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array

# A hundredth of a basis point, which no yield is quoted to.
_UNSEEN = 1e-6


def inside(model: AffineModel, state: Array) -> tuple[AffineModel, Array]:
    """The model in its standard form, and the state there with no square-root factor below zero."""
    standard, matrix, shift = model.standard_form()
    state = shift + matrix @ state
    return standard, np.where(standard.square_root, np.maximum(state, 0), state)


def last_state(fit: Estimate) -> tuple[AffineModel, Array]:
    """`inside` on the fit's last date, with a warning if that moves the curve."""
    model, state = inside(fit.affine, filtered := fit.factors.filtered[-1])
    before, after = measure(fit.affine, fit.panel.series), measure(model, fit.panel.series)
    if (moved := np.abs(after.mean(state) - before.mean(filtered)).max()) > _UNSEEN:
        warnings.warn(
            f"A square-root factor is negative on {fit.panel.dates[-1].date()}; paths and prices start "
            f"with it at zero, which moves yields by up to {moved * 1e4:.2g} bp.",
            DomainWarning,
            stacklevel=3,
        )
    return model, state


def curve_for(fit: Estimate, given: CurveLike | None, **options: object) -> Curve:
    """The curve that is `given`, or else the fit's last. `options` are those of `read_panel`."""
    today = fit.panel.dates[-1]
    curve = read_curve(fit.panel if given is None else given, today, **options)
    if curve.date is not None and curve.date.date() != today.date():
        warnings.warn(
            f"{curve.place} is of {curve.date.date()}, but is taken as the curve of {today.date()}, the date "
            "of the fit's last factors. Apply the fit to later yields to move that date.",
            DataWarning,
            stacklevel=3,
        )
    return curve
