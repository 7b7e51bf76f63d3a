"""How unlikely views are under the model."""

from __future__ import annotations

import math
import warnings

import numpy as np
import scipy

from atsm.data.series import maturity_label
from atsm.data.warning import DataWarning
from atsm.models.affine import Transition
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.simulation.sampler import matrix_root
from atsm.simulation.views._candidates import candidates
from atsm.simulation.views.linear import Conditions
from atsm.simulation.views.weighted import is_uneven
from atsm.support.files import Record
from atsm.support.tables import Table

# They put a chance within a few hundredths of itself, and a deviation within 2%.
_DRAWS = 2000
# Views that are rarer than this get a warning.
_UNLIKELY = 0.01
_ROUGH = (
    "these views tie this model down tightly, so its paths are slow to draw and far from independent. Means "
    "can be off by some tenths of a standard deviation. Fewer views help, and a Gaussian model is exact."
)


def _moments(given: Conditions) -> Array:
    """Each viewed yield's mean and deviation without the views, as (2, views)."""
    model, state, found = given.model, given.state, []
    shocks = np.random.default_rng(0).standard_normal((_DRAWS, len(state)))
    moves = model.transitions(given.times[list(given.series)])
    for move, series in zip(moves, given.series.values(), strict=True):
        cov = move.variance(state) + move.slope @ given.moves[0].cov @ move.slope.T
        mean = series.after(Transition(move.constant, move.slope, cov, 0 * move.cov_slope)).mean(state)
        if isinstance(model, ShadowModel):
            found.append([mean, series.mean(move.mean(state) + shocks @ matrix_root(cov)).std(axis=0)])
        else:
            found.append([mean, np.sqrt(series.variance(state, cov))])
    return np.hstack(found)


def surprise(given: Conditions) -> Record:
    """In JSON's types: the `views` beside what the model expects, their `distance` and their `chance`.

    The distance is the size of all the shocks that the views call for, in standard deviations. The chance
    is that of shocks at least so large. Views that are unlikely, or hard to meet, raise a warning.
    """
    rank, views = len(given.surprise), given.views
    squares = np.array([given.surprise @ given.surprise])
    if not given.is_exact:
        pool = candidates(given, _DRAWS, np.random.default_rng(0))
        squares = np.where(np.isfinite(pool.log_weights), (pool.shocks**2).sum(axis=1), np.inf)
        if is_uneven(pool):
            warnings.warn(f"{views.source}: {_ROUGH}", DataWarning, stacklevel=4)
    chance = float(scipy.special.chdtrc(rank, squares).mean()) if rank else 1.0
    distance = math.sqrt(
        scipy.special.chdtri(rank, chance) if chance and not given.is_exact else squares.min()
    )
    columns = (views.steps.tolist(), map(maturity_label, views.years), views.yields.tolist())
    rows = zip(*columns, *_moments(given).tolist(), strict=True)
    names = ("step", "maturity", "yield", "expected", "sd")
    listed = [dict(zip(names, row, strict=True)) for row in rows]
    found = {"views": listed, "distance": distance, "chance": chance}
    if chance < _UNLIKELY:
        warnings.warn(f"{views.source}: very unlikely. {in_words(found)}", DataWarning, stacklevel=4)
    return found


def as_table(found: Record) -> Table:
    columns = {"step": "d", "maturity": "", "view": ".3%", "expected": ".3%", "sd": ".3%", "gap in sd": ".2f"}
    rows = [
        [*view.values(), (view["yield"] - view["expected"]) / (view["sd"] or math.nan)]
        for view in found["views"]
    ]
    return Table("Views against the model's forecast", columns, rows)


def _odds(chance: float) -> str:
    return f"{float(f'{100 * chance:.2g}'):g}%" if chance >= 1e-6 else "under one in a million"


def in_words(found: Record) -> str:
    return (
        f"The views take shocks of {found['distance']:.2f} standard deviations in all; the model gives a "
        f"surprise so large a chance of {_odds(found['chance'])}."
    )
