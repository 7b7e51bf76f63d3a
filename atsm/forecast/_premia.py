"""Each yield as the expected average short rate, a term premium and convexity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import expm

from atsm.exceptions import ModelError
from atsm.forecast._law import Law
from atsm.forecast._predict import by_maturity
from atsm.models.affine import AffineModel
from atsm.panel import Array, Maturities, maturity_label, parse_maturities

if TYPE_CHECKING:
    from atsm._results import Fit

# The step of the delta method's differences, in standard errors.
_STEP = 1e-4


def _average_short_rate(model: AffineModel, years: Array) -> Array:
    """The intercept and loadings (N, 1 + n) of the short rate's expected average over each span."""
    generator = np.zeros((model.n_factors + 2,) * 2)
    generator[1:-1, 0], generator[1:-1, 1:-1] = model.drift, -model.kappa
    generator[-1, :-1] = np.append(model.delta0, model.delta)
    return expm(generator * years[:, None, None])[:, -1, :-1] / years[:, None]


def _parts(fit: Fit, vector: Array, years: Array, filtered: bool) -> tuple[dict[str, Array], Array]:
    """At these parameters: each part by date and maturity, and the premium's variance due to the factors."""
    params = dict(zip(fit.likelihood.names, vector.tolist(), strict=True))
    model = fit.model.build({p.name: params[p.name] for p in fit.model.parameters}).standard_form()[0]
    factors = fit.likelihood.factors(fit.likelihood.system(vector))
    states, cov = factors[:2] if filtered else factors[2:]
    actual, neutral = _average_short_rate(model, years), _average_short_rate(model.risk_neutral(), years)
    premium = neutral - actual
    parts = {"yield": model.yields(states, years)}
    parts |= {name: c[:, 0] + states @ c[:, 1:].T for name, c in (("expected", actual), ("premium", premium))}
    parts["convexity"] = parts["yield"] - parts["expected"] - parts["premium"]
    return parts, np.maximum(np.einsum("mi,tij,mj->tm", premium[:, 1:], cov, premium[:, 1:]), 0)


def _directions(fit: Fit) -> Array:
    """Rows d whose outer products add up to the covariance of those estimates that have one."""
    from atsm.inference import standard_errors

    names = list(fit.likelihood.names)
    cov = standard_errors(fit).covariance.reindex(index=names, columns=names).fillna(0.0).to_numpy()
    sd = np.sqrt(np.diag(cov))
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return (sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T[values > 1e-14]


def term_premium(
    fit: Fit, maturities: Maturities | None = None, *, level: float | None = 0.9, filtered: bool = False
) -> pd.DataFrame:
    """The model's "yield" on each date as "expected" + "premium" + "convexity", by maturity.

    "expected" is the average short rate expected until maturity, and "premium" what that average
    gains under the risk-neutral measure. "lower" and "upper" bound the premium, given the uncertainty
    of the factors and of the estimates; `level=None` leaves them out. The factors are smoothed unless
    `filtered`.
    """
    years = fit.panel.maturities if maturities is None else parse_maturities(maturities)
    vector = fit.likelihood.vector(fit.params)
    parts, variance = _parts(fit, vector, years, filtered)
    if level is not None:
        # The factors are estimated again at each step, since they move with the parameters.
        for step in _STEP * _directions(fit):
            try:
                moved = _parts(fit, vector + step, years, filtered)[0]
            except ModelError:
                moved = _parts(fit, vector - step, years, filtered)[0]
            variance += ((moved["premium"] - parts["premium"]) / _STEP) ** 2
        law = Law(parts["premium"], np.sqrt(variance), np.zeros(1))
        parts["lower"], parts["upper"] = law.interval(level)
    return by_maturity(parts, fit.panel.dates, [maturity_label(tau) for tau in years])
