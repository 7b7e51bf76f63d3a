"""Ways from the optima found so far to a better one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from atsm.estimators.maximum_likelihood._optima import Optima
from atsm.likelihoods.base import SAME
from atsm.likelihoods.kalman.likelihood import Kalman
from atsm.models.base import Params
from atsm.numerics.optimiser import definite

# A random start, given how widely it is drawn (1 is as a fresh start), and any optimum to keep a part of.
Draw = Callable[[float, Params | None], Params]

# These trade time against missed optima. After a change, count the misses with `studies/optima.py`.

# The search ends once this many starts, and this share of all, agree on the best optimum. By then an
# optimum with as wide a basin would have been met too. Where a basin with that share splits into small peaks,
# the third number of starts is enough: as wide a peak would have been missed once in 64 times.
_AGREEING, _AGREEING_SHARE, _ENOUGH_AGREEING = 3, 0.3, 6
# Restarts hop these numbers of standard errors: to the next peak on a ridge, and beyond the basin.
_HOPS = (2.0, 5.0, 12.0)
# A flat direction counts as curved by this much, and no coordinate moves further than the second, so that a
# hop stays where the model has meaning.
_LEAST_CURVATURE, _LONGEST_HOP = 10, 2.0
# A kink makes standard errors tiny, so some restarts move every coordinate by about this much instead.
_SHAKE = 0.2
# A restart from afar is drawn this much more widely than a fresh start, since those have failed.
_FAR = 1.5
# A hop along a ridge follows the line from one of this many best optima, by these shares of the distance.
_RIDGE_OPTIMA, _ALONG_RIDGE = 5, (-0.5, 1.5)
# Optima within this many points count as one basin, and other basins are sought unless it has this share.
_BASIN, _MOST = 2.0, 0.5
# A last factor that gains under this many points mostly fits noise, which it can in many roles, each with a
# narrow basin. So this many starts for another role must fail, however well the others agree.
_WEAK_GAIN, _WEAK_PATIENCE = 30.0, 8
# The optima of a floored filter that become starts.
_LENT_BY_FLOORED = 3


def _in_best_basin(optima: Optima) -> int:
    """How many starts have ended near the best optimum."""
    ranked = optima.ranked()
    return sum(optimum.starts for optimum in ranked if abs(optimum.loglik - ranked[0].loglik) < _BASIN)


def seek_domain(optima: Optima, draw: Draw) -> None:
    """If the best optimum leaves its domain, start from fits whose filter is not allowed to."""
    likelihood, ranked = optima.likelihood, optima.ranked()
    if not ranked or ranked[0].respects_domain or not likelihood.errors.diagonal:
        return
    options = likelihood.options.model_copy(update={"floor": True})
    floored = Optima(
        Kalman(likelihood.panel, likelihood.model, type(likelihood.errors), options, likelihood.surveys),
        optima.coordinates,
    )
    for optimum in (ranked[0], min(ranked[:10], key=lambda optimum: optimum.outside)):
        floored.climb_from(optimum.point)
    for _ in range(likelihood.n_factors):
        floored.climb(draw(1.0, None))
    for optimum in floored.ranked()[:_LENT_BY_FLOORED]:
        optima.climb_from(optimum.point)


def roam(optima: Optima, draw: Draw, patience: int) -> None:
    """Look for a higher basin by starts that are partly or wholly new, unless most end in a sound one.

    Such basins come from a square-root factor's choice of role, so other models are spared this. A flat
    direction is a sign of a poor role: a factor that is Gaussian in all but name has a wide basin.
    """
    if optima.likelihood.n_factors == 1 or not optima.likelihood.square_root.any():
        return
    failures = 0
    while (ranked := optima.ranked()) and failures < patience:
        best = ranked[0]
        weak = best.loglik - optima.smaller < _WEAK_GAIN and failures < _WEAK_PATIENCE
        # At a kink, the Hessian cannot tell whether a direction is flat.
        sound = best.respects_domain and (best.sharp or best.kinked) and not weak
        if sound and _in_best_basin(optima) >= _MOST * optima.tried:
            break
        optima.climb(draw(_FAR, None if failures % 3 == 2 else best.params))
        failures = 0 if abs(optima.ranked()[0].loglik - best.loglik) > _BASIN else failures + 1


def try_other_errors(optima: Optima) -> None:
    """From the best optimum, try the error model's alternatives until none of them leads higher."""
    tried = -math.inf
    while optima.ranked() and abs((best := optima.ranked()[0]).loglik - tried) > SAME:
        tried = best.loglik
        for alternative in optima.likelihood.errors.alternatives(best.params):
            optima.climb(best.params | alternative)


def hop(optima: Optima, draw: Draw, rng: np.random.Generator, patience: int, wary: int) -> bool:
    """Until several starts agree on the best optimum, try others near it; return whether one won.

    Where a square-root factor nears zero, the quasi-likelihood has many small peaks along one ridge.
    Of every four restarts, one hops at random, one along the ridge, one is shaken, and one starts from afar.
    Fresh starts can all agree and pass a narrow peak by, so among kinks `wary` near ones must fail too.
    """
    first, failures, root = optima.ranked()[:1], 0, None
    while (ranked := optima.ranked()) and failures < patience:
        best, objective = ranked[0], optima.objective
        agreeing = _in_best_basin(optima) if best.starts >= _ENOUGH_AGREEING else best.starts
        agreed = agreeing >= max(_AGREEING, _AGREEING_SHARE * optima.tried)
        if not len(best.point) or (agreed and (failures >= wary or not best.kinked)):
            break
        if root is None:
            hessian = objective.hessian(best.point, objective.value_and_gradient(best.point)[1])
            curvatures, axes = np.linalg.eigh(definite(hessian))
            root = axes / np.sqrt(np.abs(curvatures) + _LEAST_CURVATURE)
        if failures % 4 == 3 and not agreed:
            optima.climb(draw(_FAR, None))
        else:
            noise = rng.standard_normal(len(root))
            move = _SHAKE * noise if failures % 4 == 2 else root @ noise * rng.choice(_HOPS)
            if failures % 4 == 1 and len(ranked) > 1:
                other = ranked[rng.integers(1, min(len(ranked), _RIDGE_OPTIMA))]
                move = 0.2 * move + rng.uniform(*_ALONG_RIDGE) * (best.point - other.point)
            optima.climb_from(best.point + np.clip(move, -_LONGEST_HOP, _LONGEST_HOP))
        failures += 1
        if abs(optima.ranked()[0].loglik - best.loglik) > max(5 * SAME, optima.likelihood.resolution):
            failures, root = 0, None
    return bool(first) and abs(optima.ranked()[0].loglik - first[0].loglik) > SAME
