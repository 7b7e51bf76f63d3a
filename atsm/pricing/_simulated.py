"""Options in shadow-rate models, by simulation.

The short rate is simulated with its bound, and bonds at expiry are priced by the model's own approximation.
Each bond's discounted prices are scaled to average today's price (Duan and Simonato 1998). That keeps parity
exact, and takes out most of the noise and of the approximation's bias.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.pricing._claim import Claim, Value
from atsm.simulation.antithetic import check_pairs, generator, pair_means
from atsm.simulation.sampler import Sampler
from atsm.support.limits import PATHS, VALUES, whole
from atsm.support.progress import tracked

# With fewer, the standard error is itself too uncertain to state.
_FEWEST_PATHS = 100
# Paths whose bonds are priced at once. Second-order prices take some 100 kB for each.
_AT_ONCE = 1000


def value(model: ShadowModel, state: Array, claims: Sequence[Claim], paths: int, seed: int) -> Value:
    """Of all `claims` together, whose expiries increase."""
    check_pairs(whole("paths", paths, _FEWEST_PATHS, PATHS))
    VALUES.check(paths * max(len(claim.times) for claim in claims))
    sampler = Sampler(model, "risk-neutral", integral=True)
    rng = generator(whole("seed", seed, 0), antithetic=True)
    states, now, price = sampler.start(state, paths, rng), 0.0, 0.0
    integral, influence = np.zeros((2, paths))
    for claim in tracked(claims, "Simulating prices", len(claims), "expiries"):
        states, more = sampler.step(states, claim.expiry - now, rng)
        now, integral = claim.expiry, integral + more
        parts = np.array_split(states, math.ceil(paths / _AT_ONCE))
        bonds = np.vstack([model.discount_factors(part, claim.terms) for part in parts])
        ratios = np.column_stack([np.ones(paths), bonds]) * np.exp(-integral)[:, None]
        ratios /= ratios.mean(axis=0)
        today = claim.amounts * model.discount_factors(state, claim.times)
        payoff = np.maximum(ratios @ today, 0.0)
        price += payoff.mean()
        # Each path also moves the price through the scaling.
        influence += payoff - ratios @ (today * ((payoff > 0) @ ratios) / paths)
    return Value(price, pair_means(influence).std(ddof=1) / math.sqrt(paths / 2), "simulation")
