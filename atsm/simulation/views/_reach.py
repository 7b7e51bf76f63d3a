"""Views that no values of the factors can meet."""

from __future__ import annotations

import numpy as np
import scipy

from atsm.data.series import maturity_label
from atsm.exceptions import InputError
from atsm.ingest.views import Views
from atsm.measurement.base import Measurement
from atsm.models.affine import AffineModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array, Indices

# A view is met within this, which is a millionth of a basis point.
MET = 1e-10


def refuse(model: AffineModel, views: Views, rows: Indices, nearest: Array) -> InputError:
    """For the views `rows` of one step, to which the model comes no nearer than the yields `nearest`."""
    worst, n = np.abs(nearest - views.yields[rows]).argmax(), model.n_factors
    cause = (
        f"{n} factor{'s' * (n > 1)} can meet at most {n} of the {len(rows)} yields at that step"
        if len(rows) > n
        else "a square-root factor would have to be negative"
        if model.square_root.any()
        else "no values of the factors give all the yields at that step"
    )
    return InputError(f"{_unmet(views, rows[worst])}: {cause}. The nearest it comes is {nearest[worst]:.3%}.")


def _unmet(views: Views, row: int) -> str:
    wish = f"a {maturity_label(views.years[row])} yield of {views.yields[row]:.3%} at step {views.steps[row]}"
    return f"{views.places[row]}: the model cannot meet {wish}"


def check(model: AffineModel, views: Views, rows: Indices, series: Measurement, added: Array) -> None:
    """Refuse one step's views if they lie outside the model's domain. `added` is part of the `series`."""
    wanted = views.yields[rows]
    if isinstance(model, ShadowModel):
        if (room := wanted - added - model.lower_bound).min() <= MET:
            lowest = wanted[worst := room.argmin()] - room.min()
            raise InputError(f"{_unmet(views, rows[worst])}: its yields stay above the bound, {lowest:.3%}.")
        return
    line, least = series.linearise(np.zeros(model.n_factors)), np.where(model.square_root, 0.0, -np.inf)
    # The solver's tolerances are absolute, so it works in units of MET, with loadings of size one.
    sizes = np.linalg.norm(line.loadings, axis=0)
    loadings = line.loadings / np.where(sizes > 0, sizes, 1.0)
    misses = scipy.optimize.lsq_linear(
        loadings, (wanted - line.intercepts) / MET, (least, np.inf), method="bvls"
    ).fun
    if np.abs(misses).max() > 1:
        raise refuse(model, views, rows, wanted + MET * misses)
