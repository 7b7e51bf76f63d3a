"""Everything that is checked about one fit, in JSON's types."""

from __future__ import annotations

import copy

import numpy as np

from atsm.estimators.estimate import Estimate, can_move, can_test, in_standard_form, model_on, position
from atsm.inference._derived import derived, feller_ratios, meaningless
from atsm.inference._innovations import innovation_tests
from atsm.inference._stability import stability_test
from atsm.inference.lm import lm_test
from atsm.inference.neighbourhood import neighbourhood
from atsm.inference.statistics import autocorrelations
from atsm.inference.uncertainty import (
    default_errors,
    is_serially_correlated,
    newey_west,
    serial_warning,
    std_errors_of,
)
from atsm.likelihoods.domain import OUTSIDE_ALLOWED
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.support.files import Record, plain
from atsm.support.kept import kept
from atsm.support.progress import working


def diagnose(fit: Estimate) -> Record:
    """Test a fit's specification, and describe its errors.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.

    Returns:
        A dictionary in JSON's types. It has `rmse_bp` and the `pricing_errors` by maturity, `derived`
        quantities, the `search` with its optima, and these tests, each None where it does not apply:
        `lm_test`; `stability`; and of the innovations, `serial_correlation` (Ljung-Box), `normality`
        (Jarque-Bera) and `heteroskedasticity` (McLeod-Li), with up to 10 lags.

    Example:
        >>> atsm.inference.diagnose(fit)["rmse_bp"]
    """
    return copy.deepcopy(_diagnostics(fit))


@kept
@working("Testing the fit")
def _diagnostics(fit: Estimate) -> Record:
    residuals, testable, source = fit.residuals, can_test(fit), fit.source or fit
    movable = can_test(source)
    found = {
        "simulated": fit.panel.simulated,
        "rmse_bp": 1e4 * np.sqrt(np.nanmean(residuals.to_numpy() ** 2)),
        "pricing_errors": {
            label: _describe(1e4 * x.to_numpy()) for label, x in residuals.items() if x.count()
        },
        "lm_test": lm_test(fit) if testable else None,
        **innovation_tests(fit),
        "stability": stability_test(fit) if testable else None,
        "outside_domain": fit.outside_domain,
        "square_root_factors": _square_root_factors(fit) if fit.evidence else {},
        "surveys": _surveys(fit),
        "derived": _derived(source) if fit.evidence and not fit.model.in_monthly_steps else {},
        "ratio_intervals": default_errors(source).ratio_intervals(0.95) if movable else {},
        "newey_west": _newey_west(source) if movable and is_serially_correlated(source) else None,
        "unidentified": [name for name, status in statuses(fit).items() if status == "not identified"],
        "search": _search(fit),
    }
    return plain(found | _lower_bound(fit))


def _lower_bound(fit: Estimate) -> Record:
    """The last date's bound, the share of dates at it, and the shadow rate's lowest and last values."""
    if not isinstance(model := model_on(fit), ShadowModel):
        return {}
    rates = model.shadow_rate(fit.factors.filtered)
    lowest = {"lowest": rates.min(), "lowest_on": str(fit.panel.dates[rates.argmin()].date())}
    at_it = {"bound": np.ravel(model.lower_bound)[-1], "share": np.mean(rates <= model.lower_bound)}
    return {"lower_bound": at_it | lowest | {"last": rates[-1]}}


def _derived(fit: Estimate) -> Record:
    if can_move(fit):
        return default_errors(fit).derived().to_dict("index")
    system, blank = position(fit).system, dict.fromkeys(("std_error", "lower", "upper"))
    absurd, values = meaningless(fit.likelihood, system), derived(system, fit.likelihood.square_root)
    return {
        k: {"estimate": x, **blank, "no_meaning": int(k in absurd)}
        for k, x in values.items()
        if not np.isnan(x)
    }


def _surveys(fit: Estimate) -> Record:
    """By series, the survey less the model's expectation."""
    if fit.surveys is None:
        return {}
    table = fit.fitted_surveys
    gaps = (table["survey"] - table["model"]).groupby(table["series"], sort=False)
    return {label: _describe(1e4 * gap.to_numpy()) for label, gap in gaps}


def _newey_west(fit: Estimate) -> Record:
    errors = newey_west(fit)
    tables = {"std_errors": errors.std_errors, "derived": errors.derived()["std_error"]}
    return {"lags": errors.lags, **tables, "warnings": serial_warning(fit)}


def statuses(fit: Estimate) -> dict[str, str]:
    """Why each parameter has no standard error, or an empty text. A saved fit will do."""
    fit = fit.source or fit
    stopped = neighbourhood(fit).held if can_test(fit) else fit.on_boundary
    status = {name: "not identified" if np.isnan(error) else "" for name, error in std_errors_of(fit).items()}
    return status | dict.fromkeys(stopped, "on boundary") | dict.fromkeys(fit.fixed, "fixed")


def _describe(errors: Array) -> Record:
    seen = errors[~np.isnan(errors)]
    correlation, pairs = autocorrelations(errors, 1)
    # The errors of an exactly priced yield are rounding, whose autocorrelation means nothing.
    meaningful = pairs[0] > 1 and seen.std() > 1e-4
    return {
        "count": len(seen),
        "mean_bp": seen.mean(),
        "std_bp": seen.std(ddof=1) if len(seen) > 1 else None,
        "rmse_bp": np.sqrt(np.mean(seen**2)),
        "max_abs_bp": np.abs(seen).max(),
        "autocorrelation": correlation[0] if meaningful else None,
    }


def _square_root_factors(fit: Estimate) -> Record:
    ratios = feller_ratios(position(fit).system, fit.likelihood.square_root)
    negative = (in_standard_form(fit, fit.factors.filtered) < 0).mean(axis=0)
    return {
        f"x_{i + 1}": {"feller_ratio": ratio, "feller_holds": ratio >= 1, "negative_share": negative[i]}
        for i, ratio in ratios.items()
    }


def _search(fit: Estimate) -> Record | None:
    if not fit.optima:
        return None
    optima = [
        {name: optimum[name] for name in ("loglik", "starts", "converged")}
        | {"outside_domain": optimum["outside"], "respects_domain": optimum["outside"] <= OUTSIDE_ALLOWED}
        for optimum in fit.optima
    ]
    return {"starts": fit.n_starts, "reached_best": optima[0]["starts"], "optima": optima}
