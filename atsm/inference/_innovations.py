"""Standardised one-step forecast errors of the yields, and the tests that they should pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from atsm.estimators.estimate import Estimate, position
from atsm.inference.statistics import Test, jarque_bera, ljung_box
from atsm.likelihoods.kalman.filter import KalmanFilter
from atsm.measurement.yields import measure
from atsm.numerics.arrays import Array

_FEWEST = 20
TESTS = ("serial_correlation", "normality", "heteroskedasticity")


def innovations(fit: Estimate) -> pd.DataFrame:
    """Return each yield less its forecast from the date before, over that forecast's standard deviation.

    The forecasts are the Kalman filter's at the fit's parameters, whichever estimator found them.
    That filter knows no autocorrelated errors, so yields that have them are left out.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.

    Example:
        >>> atsm.inference.innovations(fit).std()
    """
    if fit.evidence is None:
        return pd.DataFrame(_of_observed_factors(fit), fit.panel.dates, list(fit.panel.labels))
    likelihood, system, noise = fit.likelihood, position(fit).system, fit.error_covariance
    if (own := likelihood.innovations(system)) is not None:
        return pd.DataFrame(own, fit.panel.dates, list(fit.panel.labels))
    diagonal, floored = likelihood.errors.diagonal, likelihood.square_root & fit.options.get("floor", False)
    if len(system.noise) < len(noise):  # exact yields have no entry
        system = system._replace(noise=np.diag(noise).copy() if diagonal else noise)
    kalman, curve = (
        KalmanFilter(likelihood.observations, likelihood.step_index, floored, diagonal=diagonal),
        likelihood.curve(system),
    )
    with np.errstate(all="ignore"):
        mean, cov, _ = kalman.predict(system)
        variances = curve.variance(mean, cov) + np.diag(noise)
        values = curve.residuals(fit.panel.yields, mean) / np.sqrt(variances)
    if fit.likelihood.extra_parameters():
        values[:, fit.likelihood.noisy_columns()] = np.nan
    return pd.DataFrame(values, fit.panel.dates, list(fit.panel.labels))


def _of_observed_factors(fit: Estimate) -> Array:
    """No filter is needed, and the first date has no forecast."""
    curve, values = measure(fit.affine, fit.panel.series), np.full(fit.panel.yields.shape, np.nan)
    steps = fit.panel.steps()
    for step in np.unique(steps):
        move, rows = fit.affine.transition(step), np.flatnonzero(steps == step)
        expected = move.mean(fit.factors.filtered[rows])
        variances = curve.variance(expected, move.cov) + np.diag(fit.error_covariance)
        values[rows + 1] = curve.residuals(fit.panel.yields[rows + 1], expected) / np.sqrt(variances)
    return values


def innovation_tests(fit: Estimate, names: Sequence[str] = TESTS) -> dict[str, Test | None]:
    """Each test by maturity, and for the panel the maturity that fails worst, with Bonferroni's p-value."""
    # The first forecast is the stationary law, which says little about the dynamics.
    table = innovations(fit).iloc[1:]
    columns = {label: x.to_numpy() for label, x in table.items() if x.count() >= _FEWEST and x.std() > 0}
    lags = min(10, len(table) // 5)
    tests: dict[str, Callable[[Array], Test]] = {
        "serial_correlation": lambda series: ljung_box(series, lags),
        "normality": jarque_bera,
        "heteroskedasticity": lambda series: ljung_box(series**2, lags),
    }
    results: dict[str, Test | None] = dict.fromkeys(names)
    for name, test in ((name, tests[name]) for name in names):
        each = {label: result for label, series in columns.items() if (result := test(series))["df"]}
        if each:
            worst = min(each, key=lambda label: (each[label]["p_value"], -each[label]["statistic"]))
            results[name] = each[worst] | {
                "p_value": min(1.0, len(each) * each[worst]["p_value"]),
                "maturity": worst,
                "by_maturity": each,
            }
    return results
