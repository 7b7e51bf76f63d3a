"""`longstaff-schwartz`: the two-factor model of Longstaff and Schwartz (1992)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atsm.models.affine import AffineModel
from atsm.models.base import BuiltIn, Parameter, Params
from atsm.models.families._words import Glossary, explained
from atsm.models.families.independent import CIR, DRIFT, MEAN_REVERSION, RISK_NEUTRAL_REVERSION, VOLATILITY
from atsm.models.summary import PanelSummary

# A weight is the variance of a `cir2` factor. It stays above zero, since the drifts are divided by it.
_WEIGHT = replace(VOLATILITY, lower=1e-10, squared=False)
_PARAMETERS = (
    Parameter("alpha", lower=0, search=_WEIGHT),
    Parameter("beta", lower=0, search=_WEIGHT),
    Parameter("gamma", lower=0, search=replace(DRIFT, link=lambda p: (p["alpha"], 0.0))),
    Parameter("delta", lower=0, search=MEAN_REVERSION),
    Parameter("eta", lower=0, search=replace(DRIFT, link=lambda p: (p["beta"], 0.0))),
    Parameter("xi", lower=0, search=MEAN_REVERSION),
    Parameter("lambda", search=replace(RISK_NEUTRAL_REVERSION, link=lambda p: (1.0, p["xi"]))),
)
_GLOSSARY: Glossary = {
    "alpha": ("x: weight in short rate", "bp"),
    "beta": ("y: weight in short rate", "bp"),
    "gamma": ("x: drift at zero, a year", ""),
    "delta": ("x: mean reversion, a year", ""),
    "eta": ("y: drift at zero, a year", ""),
    "xi": ("y: mean reversion, a year", ""),
    "lambda": ("y: price of risk", ""),
}


class LongstaffSchwartz(BuiltIn):
    """r = alpha x + beta y, whose variance is V = alpha^2 x + beta^2 y.

    dx = (gamma - delta x) dt + sqrt(x) dW and dy = (eta - xi y) dt + sqrt(y) dZ. Only y's risk is
    priced: its risk-neutral mean reversion is xi + lambda.
    """

    _name = "longstaff-schwartz"
    description = "Two square-root factors that span the short rate and its variance"
    title = "Longstaff-Schwartz"
    parameters = explained(_PARAMETERS, _GLOSSARY, 2)

    def build(self, params: Params) -> AffineModel:
        drift, kappa = [params["gamma"], params["eta"]], [params["delta"], params["xi"]]
        kappa_q = [params["delta"], params["xi"] + params["lambda"]]
        return AffineModel(
            0.0, [params["alpha"], params["beta"]], drift, kappa, drift, kappa_q, 1.0, 0.0, 1.0
        )

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        cir = CIR(2).draw(summary, rng, spread)
        x, y = (1, 2) if spread and rng.uniform() < 0.5 else (2, 1)
        alpha, beta = cir[f"sigma_{x}"] ** 2, cir[f"sigma_{y}"] ** 2
        return {
            "alpha": alpha,
            "beta": beta,
            "gamma": cir[f"kappa_{x}"] * cir[f"theta_{x}"] / alpha,
            "delta": cir[f"kappa_{x}"],
            "eta": cir[f"kappa_{y}"] * cir[f"theta_{y}"] / beta,
            "xi": cir[f"kappa_{y}"],
            "lambda": cir[f"lambda_{y}"],
        }
