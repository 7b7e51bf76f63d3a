"""Forecasts under views: exact for Gaussian models, and from simulated paths for the others."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from atsm.data.series import maturity_label
from atsm.forecast._moments import Ahead
from atsm.forecast.law import Law
from atsm.ingest.views import Views
from atsm.numerics.arrays import Array
from atsm.simulation.sampler import Sampler
from atsm.simulation.views import weighted
from atsm.simulation.views.linear import Conditions
from atsm.simulation.views.surprise import surprise
from atsm.support.files import Record

# They put a mean within about 0.01 standard deviations, and the ends of a 90% interval within 0.02.
_PATHS = 10_000


def _exact(given: Conditions, ahead: Ahead, law: Law, level: float) -> dict[str, Array]:
    """The shocks that the views fix move each mean, and no longer add to its variance."""
    loadings = ahead.outlook.measurement.linearise(given.state).loadings
    moves = given.response[1:] @ loadings.T + given.response[0] @ ahead.today.swapaxes(1, 2)
    variances = np.maximum(law.sd**2 - (moves**2).sum(axis=1), 0.0)
    law = Law(law.mean + given.surprise @ moves, np.sqrt(variances), law.skew)
    return dict(
        zip(("forecast", "sd", "lower", "upper"), (law.mean, law.sd, *law.interval(level)), strict=True)
    )


def _simulated(given: Conditions, ahead: Ahead, law: Law, level: float) -> dict[str, Array]:
    rng, rows = np.random.default_rng(0), []
    paths = weighted.draw(given, _PATHS, rng)
    later = Sampler(given.model).onward(paths[-1], np.diff(given.times[given.last :]), rng)
    errors = paths[0] - given.state
    for k, states in enumerate(chain(paths[1:], later)):
        values = ahead.outlook.measurement.mean(states) + ahead.carried[k] + errors @ ahead.today[k].T
        noisy = values + np.sqrt(ahead.noise[k]) * rng.standard_normal((_PATHS, 1))
        ends = np.quantile(noisy, [(1 - level) / 2, (1 + level) / 2, 0.5], axis=0)
        rows.append([values.mean(axis=0), np.sqrt(values.var(axis=0) + ahead.noise[k]), *ends])
    mean, sd, *quantiles = np.swapaxes(rows, 0, 1)
    # As without views, measurement error takes no quantile under a lower bound, which also brings a median.
    names = ("lower", "upper", "median")[: 2 if np.isnan(law.floor).all() else 3]
    return {"forecast": mean, "sd": sd} | dict(zip(names, np.fmax(quantiles, law.floor), strict=False))


def conditional(
    ahead: Ahead, labels: Sequence[str], law: Law, level: float, views: Views, viewed: Ahead
) -> tuple[dict[str, Array], Record]:
    """A forecast's parts, and the views' surprise. `viewed` has a series for each view."""
    model, _, state, cov, years = ahead.outlook
    own = (views.steps - 1, np.arange(len(views.steps)))
    start = np.where(model.square_root, np.maximum(state, 0.0), state)
    given = Conditions(
        model, np.append(0.0, years), start, views, viewed.carried[own], cov, viewed.today[own]
    )
    parts = (_exact if given.is_exact else _simulated)(given, ahead, law, level)
    # A stated yield is certain, and so has no measurement error either.
    for step, label, stated in zip(views.steps, map(maturity_label, views.years), views.yields, strict=True):
        for name, part in parts.items() if label in labels else ():
            part[step - 1, labels.index(label)] = 0.0 if name == "sd" else stated
    return parts, surprise(given)
