"""Draws of a fit's parameters, each with the factors that it would filter on the last date."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from atsm.estimators.estimate import Estimate, model_on, require_model
from atsm.estimators.registry import filter_of
from atsm.estimators.regression.estimator import draws as bootstrap_draws
from atsm.exceptions import FitWarning, InputError, ModelError
from atsm.inference.neighbourhood import neighbourhood
from atsm.inference.uncertainty import newey_west
from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array
from atsm.scenarios.start import inside
from atsm.simulation.sampler import matrix_root
from atsm.support.wording import listed

# If fewer draws than one in this many make a model, a normal law does not describe the estimates.
_TRIES_FOR_EACH = 20
# Leaving out more than this share moves the parameters' mean enough to mention.
_NOTABLE = 0.05


def _normal(fit: Estimate, rng: np.random.Generator) -> Iterator[dict[str, float] | None]:
    """Normal in the search's coordinates; None outside their bounds.

    Yields fix sums and products such as kappa + lambda very tightly. Those are coordinates of the search,
    whereas normal draws of kappa and theta themselves would misprice the curve.
    """
    errors, around = newey_west(fit), neighbourhood(fit)
    if errors.unidentified:
        raise InputError(
            f"{fit.name} has no covariance to draw from, since {listed(errors.unidentified)} cannot be "
            "identified; fix such parameters, or fit a smaller model."
        )
    coordinates, names = around.coordinates, [around.coordinates.names[k] for k in around.free]
    if not names:
        raise InputError(f"{fit.name} has no free parameter to draw.")
    slopes = around.jacobian[errors.covariance.index.get_indexer(names)]
    root = np.linalg.solve(slopes, matrix_root(errors.covariance.loc[names, names].to_numpy()).T)
    while True:
        point = around.point.copy()
        point[around.free] += root @ rng.standard_normal(len(names))
        within = (coordinates.lower <= point) & (point <= coordinates.upper)
        yield coordinates.params(point) if within[around.free].all() else None


def _resampled(fit: Estimate, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """For an estimate without a likelihood: its bootstrap's draws, centred on it as its bands are."""
    names, table = list(fit.params.index), bootstrap_draws(fit)
    values = np.array([[draw[name] for name in names] for draw in table])
    values += fit.params.to_numpy() - values.mean(axis=0)
    while True:
        yield from (dict(zip(names, row, strict=True)) for row in rng.permutation(values).tolist())


def parameter_sets(fit: Estimate, count: int, seed: int) -> list[tuple[AffineModel, Array]]:
    """`count` models in standard form, each with its factors. The first do not depend on `count`."""
    require_model(fit)
    source, factors = fit.source or fit, filter_of(fit, fit.panel)
    stream = (_normal if source.evidence else _resampled)(source, np.random.default_rng(seed).spawn(1)[0])
    found: list[tuple[AffineModel, Array]] = []
    for tries, params in enumerate(stream, start=1):
        try:
            if params is not None:
                (model := model_on(fit, fit.panel.dates[-1], params)).check()
                model.stationary()
                found.append(inside(model, factors(params).filtered[-1]))
        except ModelError:
            pass
        if len(found) == count:
            break
        if tries >= _TRIES_FOR_EACH * (len(found) + _TRIES_FOR_EACH):
            raise InputError(
                f"{fit.name}: only {len(found)} of {tries} draws of the parameters make a valid model."
            )
    if tries - count > _NOTABLE * tries:
        warnings.warn(
            f"{tries - count} of {tries} draws of the parameters were out of bounds, inadmissible or not "
            "stationary, and were drawn again.",
            FitWarning,
            stacklevel=4,
        )
    return found
