"""Parameters that are held, and optima that are passed over, because on this panel they give nonsense.

Naming a parameter under `fixed`, with a value or with None, overrides the holding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from atsm.estimators.base import Fixed
from atsm.estimators.maximum_likelihood._optima import Optima
from atsm.estimators.sense import DISTORTED, Implications
from atsm.likelihoods.base import SAME, Likelihood
from atsm.likelihoods.position import Position
from atsm.measurement.errors import SMALLEST_ERROR
from atsm.models.affine import coefficients
from atsm.models.base import Model
from atsm.numerics.arrays import Array

# Errors on quoted yields are 5 bp or more. A curve read at very many maturities can need a higher floor.
_FLOORS = (5e-4, 1e-3, 2e-3)
# No market quotes a whole curve this close to a model of a few factors.
_COLLAPSED = 1e-4


class Held(NamedTuple):
    values: dict[str, float]
    notes: list[str]


def untold_prices_of_risk(likelihood: Likelihood, fixed: Fixed) -> Held:
    """The average yield at N maturities tells the level of rates and N - 1 prices of risk, but no more."""
    model, count = likelihood.model, len(likelihood.panel.labels)
    if count > likelihood.n_factors:
        return Held({}, [])
    prices, levels = _roles(model)
    few = f"{'One maturity' if count == 1 else f'{count} maturities'} cannot tell"
    more = f"Use at least {likelihood.n_factors + 1} maturities."
    if not prices:
        note = f"{few} this model's prices of risk, so term premia and other yields have no meaning. {more}"
        return Held({}, [note] * _has_prices_of_risk(model))
    told = count - 1 + sum(fixed.get(name) is not None for name in levels)
    untold = [name for name in prices if fixed.get(name) is None][told:]
    if not (held := [name for name in untold if name not in fixed]):
        return Held({}, [])
    note = (
        f"{few} every price of risk from the level of rates, so {', '.join(held)} "
        f"{'is' if len(held) == 1 else 'are'} held at 0. Term premia and the yields at other maturities rest "
        f"on that, and not on the data. {more}"
    )
    return Held(dict.fromkeys(held, 0.0), [note])


def _has_prices_of_risk(model: Model) -> bool:
    given = coefficients(model.build(model.example()))
    return not np.allclose(given.drift, given.drift_q)


def _roles(model: Model) -> tuple[list[str], list[str]]:
    """The free prices of risk, if zeros for them make the two measures one; and what sets the level."""
    example = model.example()
    centre, prices, levels = coefficients(model.build(example)), [], []
    for parameter in (p for p in model.parameters if p.fixed is None):
        value = example[parameter.name]
        moved = coefficients(model.build(example | {parameter.name: value + 1e-6 * (abs(value) + 1e-3)}))
        rate, drift, drift_q, diffusion = (a != b for a, b in zip(moved, centre, strict=True))
        if not (rate[1:].any() or drift[1:].any() or diffusion.any()):
            if rate[0] or drift[0].any():
                levels.append(parameter.name)
            elif drift_q.any() and parameter.lower <= 0 <= parameter.upper:
                prices.append(parameter.name)
    neutral = coefficients(model.build(example | dict.fromkeys(prices, 0.0)))
    return (prices if np.allclose(neutral.drift, neutral.drift_q) else []), levels


class Searched(NamedTuple):
    """`floor` is the least size at which the errors are held, or 0 if they were estimated."""

    optima: Optima
    floor: float
    notes: list[str]


def with_sound_errors(
    search: Callable[[Fixed], Optima], fixed: Fixed, may_hold: Callable[[], bool] = lambda: True
) -> Searched:
    """Search, and search again with the errors held up if they collapsed and took the dynamics with them.

    Yields read off a fitted curve have next to no independent error. The likelihood then gains without
    limit from matching the curve's average convexity, and bends volatility and mean reversion to do so.
    """
    optima = search(fixed)
    likelihood, free = optima.likelihood, Searched(optima, 0.0, [])
    names = [parameter.name for parameter in likelihood.errors.parameters]
    if not optima.ranked() or len(likelihood.panel.labels) <= likelihood.n_factors or fixed.keys() & names:
        return free
    best = optima.ranked()[0].params
    sizes = np.sqrt(np.diag(likelihood.errors.covariance(best)))
    if (size := float(np.sqrt(np.mean(sizes**2)))) >= _FLOORS[0]:
        return free
    implied = Implications(Position(likelihood, best))
    # Small errors that are independent, or none at all, are what yields simulated from the model have.
    collapsed = 10 * SMALLEST_ERROR < size < _COLLAPSED and implied.errors_persist
    for floor in _FLOORS if (collapsed or implied.forecast_ratio > DISTORTED) and may_hold() else ():
        again = search({**fixed, **held_errors(likelihood, sizes, floor)})
        found = again.ranked()
        if found and not Implications(Position(again.likelihood, found[0].params)).forecast_ratio > DISTORTED:
            note = (
                f"The yields look read off a fitted curve: estimated freely, their errors are only "
                f"{1e4 * size:.2g} bp, and the curve's shape then distorts the dynamics. The errors are held "
                f"at {1e4 * floor:g} bp{'' if len(names) == 1 else ' or more'} instead. To choose otherwise, "
                f"fix {names[0]} at another value or as free."
            )
            return Searched(again, floor, [note])
    return free


def pass_over_bent(optima: Optima) -> None:
    """Put last the best optima if they are bent, and the next is sound and as good as any nested model."""
    bent = set()
    for optimum in optima.ranked():
        implied = Implications(Position(optima.likelihood, optimum.params))
        if implied.is_bent:
            bent.add(optimum.loglik)
            continue
        sound = bent and optimum.converged and optimum.respects_domain and not implied.doubts()
        if sound and all(optimum.loglik > _reported(inner) - SAME for inner in optima.nested):
            optima.passed_over = bent
        return


def _reported(optima: Optima) -> float:
    """The log-likelihood that a fit would have. A nested model may have bent optima of its own."""
    pass_over_bent(optima)
    return optima.ranked()[0].loglik


def held_errors(likelihood: Likelihood, sizes: Array, floor: float) -> dict[str, float]:
    """The error parameters nearest to these sizes, one for each maturity, raised to `floor`."""
    values = likelihood.errors.matching(np.maximum(sizes[likelihood.noisy_columns()], floor))
    return {name: float(f"{value:.12g}") for name, value in values.items()}
