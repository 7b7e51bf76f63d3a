"""`wu-xia`: the shadow-rate model of Wu and Xia (2016), in monthly steps, on one-month forward rates."""

from __future__ import annotations

import math

import numpy as np

from atsm.data.forwards import forwards_of
from atsm.data.panel import YieldPanel
from atsm.models.base import BuiltIn, Parameter, Params, Search
from atsm.models.families._words import MONTHLY, Glossary, explained
from atsm.models.families.shadow import BOUND, bound_parameter
from atsm.models.shadow import MonthlyShadowModel
from atsm.models.summary import PanelSummary
from atsm.numerics.tracing import Number

# The paper's forward rates begin these months ahead, its bound, and its law for the first date's factors.
_MONTHS, _BOUND = (3, 6, 12, 24, 60, 84, 120), 0.0025
FIRST_COVARIANCE = np.diag([1.0, 1.0, 1 / 144]) * 0.1**2
_FACTORS = (1, 2, 3)
# The third factor feeds the second in full each month, so it is about a twelfth of the others' size.
_SIZES = dict(zip(_FACTORS, (1.0, 1.0, 1 / 12), strict=True))
# A month's shock is some 30 bp, and its pull towards the mean a few hundredths.
_SHOCK, _PULL = 0.003, 0.05
# Starts, as mean reversions a year: the level's and the slope's, risk-neutral and actual.
_FIRST_ROOTS, _FIRST_REVERSIONS = (0.03, 0.6), (0.2, 0.4, 0.8)
_GLOSSARY: Glossary = MONTHLY | {
    "rho_ij": ("{0}: weight of lagged {1}", ""),
    "rhoq_i": ("{0}: risk-neutral persistence", ""),
    "delta0": ("shadow rate: constant", "%"),
}


class WuXia(BuiltIn):
    """A month on, x' = mu + rho x + sigma e, and the shadow rate is delta0 + x_1 + x_2.

    Under the risk-neutral measure mu is zero, and rho has the root `rhoq_1` and the double root `rhoq_2`
    in Jordan's form. Rates are decimals a year, where the paper has percent.
    """

    name = "wu-xia"
    title = "Wu-Xia shadow rate"
    description = "Shadow rate in monthly steps, on forward rates (Wu and Xia)"
    has_lower_bound = in_monthly_steps = True
    has_long_run_mean = False
    filter = "extended"

    def __init__(self) -> None:
        super().__init__()
        root = Search(0.5, 1.01, unit=_PULL)

        def volatility(i: int, j: int) -> Parameter:
            search = (
                Search(1e-8, 1.0, knee=_SHOCK * _SIZES[i] / 10) if i == j else Search(unit=_SHOCK * _SIZES[i])
            )
            return Parameter(f"sigma_{i}{j}", lower=0 if i == j else -math.inf, search=search)

        parameters = [
            *(Parameter(f"mu_{i}", search=Search(unit=_SHOCK * _SIZES[i])) for i in _FACTORS),
            *(
                Parameter(f"rho_{i}{j}", search=Search(unit=_PULL * _SIZES[i] / _SIZES[j]))
                for i in _FACTORS
                for j in _FACTORS
            ),
            *(Parameter(f"rhoq_{i}", search=root) for i in (1, 2)),
            Parameter("delta0", search=Search(unit=0.05)),
            *(volatility(i, j) for i in _FACTORS for j in range(1, i + 1)),
        ]
        self.parameters = [*explained(parameters, _GLOSSARY, 3), bound_parameter(_BOUND)]

    def observed(self, panel: YieldPanel) -> YieldPanel:
        return forwards_of(panel, _MONTHS, self.name)

    def build(self, params: Params) -> MonthlyShadowModel:
        def matrix(name: str) -> np.ndarray:
            return np.array([[params.get(f"{name}_{i}{j}", 0.0) for j in _FACTORS] for i in _FACTORS])

        first, second = params["rhoq_1"], params["rhoq_2"]
        roots = np.array([[first, 0.0, 0.0], [0.0, second, 1.0], [0.0, 0.0, second]])
        coefficients: dict[str, Number] = {
            "delta0": params["delta0"],
            "delta": [1.0, 1.0, 0.0],
            "drift": [12 * params[f"mu_{i}"] for i in _FACTORS],
            "kappa": 12 * (np.eye(3) - matrix("rho")),
            "drift_q": 0.0,
            "kappa_q": 12 * (np.eye(3) - roots),
            "sigma": math.sqrt(12) * matrix("sigma"),
            "alpha": 1.0,
            "beta": 0.0,
        }
        return MonthlyShadowModel(**coefficients, lower_bound=params[BOUND])

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        def near(value: float) -> float:
            return value * math.exp(spread * rng.standard_normal())

        params = {parameter.name: 0.0 for parameter in self.parameters}
        params |= {f"rhoq_{i}": math.exp(-near(rate) / 12) for i, rate in enumerate(_FIRST_ROOTS, 1)}
        means = (0.0, summary.short - summary.long, 0.0)
        for i, rate, mean in zip(_FACTORS, _FIRST_REVERSIONS, means, strict=True):
            params[f"rho_{i}{i}"] = rho = math.exp(-near(rate) / 12)
            params |= {
                f"mu_{i}": (1 - rho) * mean,
                f"sigma_{i}{i}": near(_SIZES[i] * summary.volatility / 12**0.5),
            }
        return params | {"delta0": summary.long, BOUND: _BOUND}
