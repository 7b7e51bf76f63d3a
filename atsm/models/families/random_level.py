"""`afns-random-level`: a Gaussian model whose level is a random walk, after Duffee (2011)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atsm.models.affine import AffineModel
from atsm.models.base import BuiltIn, Parameter, Params, Search
from atsm.models.families.nelson_siegel import NelsonSiegel
from atsm.models.summary import PanelSummary
from atsm.numerics.tracing import Number

# The level is the mean yield at these maturities, which is close to a usual panel's first principal
# component. Nelson and Siegel's own level is the yield at infinity, which no panel shows.
_MATURITIES = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0)
# The likelihood starts from the stationary law, so the level reverts, with a half-life of 7,000 years.
# That law is as good as diffuse (some 70% wide), and ten years close a thousandth of the gap to its
# centre. A slower rate would only cost the filter digits.
_HELD = {"kappa_11": 1e-4, "theta_1": 0.04}
_ABSENT = dict.fromkeys(("kappa_12", "kappa_13", "kappa_21", "kappa_31"), 0.0)
# Some 10 bp a year, of either sign.
_DRIFT = Search(unit=1e-3)
_GENERAL = NelsonSiegel(correlated=True)


def _mean_loadings(decay: Number) -> tuple[Number, Number]:
    """Of the slope and of the curvature, over `_MATURITIES`."""
    slope = sum((1.0 - np.exp(-decay * tau)) / (decay * tau) for tau in _MATURITIES) / len(_MATURITIES)
    return slope, slope - sum(np.exp(-decay * tau) for tau in _MATURITIES) / len(_MATURITIES)


class RandomLevel(BuiltIn):
    """The loadings of `afns-correlated`, with the mean yield as the first factor.

    Under the actual measure that factor is a random walk, and slope and curvature are a stationary
    VAR of their own. All three shocks are correlated.

    Unlike `afns`, the level has a risk-neutral drift, `driftq_1`. Without it only convexity can bend the
    average curve, and fits then find huge shocks that die within days.
    """

    has_long_run_mean = False

    def __init__(self) -> None:
        super().__init__()
        self.name, self.title = "afns-random-level", "Arbitrage-free Nelson-Siegel, random-walk level"
        self.description = "Arbitrage-free Nelson-Siegel, the mean yield a random walk"
        self.parameters = [
            replace(p, fixed=_HELD.get(p.name)) for p in _GENERAL.parameters if p.name not in _ABSENT
        ] + [Parameter("driftq_1", search=_DRIFT, meaning="level: risk-neutral drift", unit="bp")]

    def build(self, params: Params) -> AffineModel:
        dynamics, decay = _GENERAL.build({**params, **_ABSENT}), params["decay"]
        slope, curvature = _mean_loadings(decay)
        kappa_q = [[0.0, slope * decay, (curvature - slope) * decay], [0.0, decay, -decay], [0.0, 0.0, decay]]
        return AffineModel(
            0.0, [1.0, 1.0 - slope, -curvature], dynamics.drift, dynamics.kappa,
            [params["driftq_1"], 0.0, 0.0], kappa_q, dynamics.sigma, 1.0, 0.0,
        )  # fmt: skip

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        drawn = _GENERAL.draw(summary, rng, spread) | _HELD | {"driftq_1": 0.0}
        return {p.name: drawn[p.name] for p in self.parameters}
