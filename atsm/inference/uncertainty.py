"""How uncertain an estimate is by default, and what there is to be wary of."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import pandas as pd

from atsm.estimators.estimate import Estimate, can_move, can_test
from atsm.estimators.regression.estimator import draws
from atsm.inference._innovations import innovation_tests
from atsm.inference._resampled import Resampled
from atsm.inference.delta import Band, Lags, StandardErrors, standard_errors
from atsm.numerics.arrays import Array
from atsm.support.kept import kept
from atsm.support.progress import working

SERIAL = "The errors are serially correlated, so the default standard errors may be too small."


class Uncertainty(Protocol):
    std_errors: pd.Series

    def band(
        self, function: Callable[[dict[str, float]], Array], level: float, variance: Array | float = 0.0
    ) -> Band:
        """The lower and upper ends for a function of the named parameters; NaN where it is not identified.

        `variance` is what else is uncertain about each entry, such as the factors.
        """


def uncertainty(fit: Estimate, lags: Lags) -> Uncertainty:
    """For bands, with serial correlation over `lags` dates allowed for."""
    fit = fit.source or fit
    if fit.evidence is None:
        return _resampled(fit)
    return newey_west(fit) if lags == "auto" else standard_errors(fit, lags=lags)


@kept
@working("Resampling")
def _resampled(fit: Estimate) -> Resampled:
    return Resampled(dict(fit.estimates), draws(fit))


@kept
def default_errors(fit: Estimate) -> StandardErrors:
    return standard_errors(fit)


@kept
def newey_west(fit: Estimate) -> StandardErrors:
    return standard_errors(fit, lags="auto")


def std_errors_of(fit: Estimate) -> pd.Series:
    if fit.recorded:
        return pd.Series(fit.recorded.std_errors, name="std_error", dtype=float)
    if fit.source:
        return std_errors_of(fit.source)
    if not can_move(fit):
        return pd.Series(math.nan, fit.params.index, name="std_error")
    return (default_errors(fit) if fit.evidence else _resampled(fit)).std_errors


def warnings_of(fit: Estimate) -> list[str]:
    if fit.recorded:
        return list(fit.recorded.warnings)
    found = [*default_errors(fit).warnings, *serial_warning(fit)] if can_test(fit) else []
    inherited = warnings_of(fit.source) if fit.source else []
    return list(dict.fromkeys([*inherited, *(note.text for note in fit.notes), *found]))


@kept
def is_serially_correlated(fit: Estimate) -> bool:
    test = innovation_tests(fit, ("serial_correlation",))["serial_correlation"]
    return test is not None and test["p_value"] < 0.05


def serial_warning(fit: Estimate) -> list[str]:
    """If the innovations are serially correlated: how far that widens the standard errors."""
    if not is_serially_correlated(fit):
        return []
    if (ratios := (newey_west(fit).std_errors / std_errors_of(fit)).dropna()).empty:
        return []
    return [
        f"{SERIAL} Newey-West ones with {newey_west(fit).lags} lags are {ratios.median():.1f} times as large "
        f"at the median, and {ratios.max():.1f} times for {ratios.idxmax()}."
    ]
