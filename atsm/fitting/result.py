"""`Fit`: an `Estimate` with methods for all that follows from it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.data.series import Maturities
from atsm.data.surveys import Surveys
from atsm.estimators.applying import applied
from atsm.estimators.estimate import Estimate, Recorded
from atsm.estimators.storage import write_estimate
from atsm.fitting.reading import panel_for
from atsm.forecast.predict import forecast
from atsm.forecast.premia import excess_returns, short_rate_path, term_premium, unanchored
from atsm.forecast.shadow import bounded, lift_off, shadow_rates
from atsm.inference.delta import Lags
from atsm.inference.summary import Summary, summarise
from atsm.inference.uncertainty import std_errors_of, warnings_of
from atsm.support.files import PathLike, Record

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Estimate, Arguments], Result],
) -> Callable[Concatenate[Estimate, Arguments], Result]:
    """A function of a fit as its method, so that one signature and one docstring serve both."""

    @wraps(function)
    def method(self: Estimate, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return function(self, *arguments, **keywords)

    fit, *others = (whole := signature(function)).parameters.values()
    vars(method)["__signature__"] = whole.replace(parameters=[fit.replace(name="self"), *others])
    method.__doc__ = re.sub(r"\n +fit: .*", "", function.__doc__ or "")
    return method


class Fit(Estimate):
    """The result of `atsm.fit`. Standard errors are computed when first asked for.

    Attributes:
        panel, surveys: The data.
        model, estimator, errors, options: What was estimated, and how.
        fixed: The parameters that were held, with their values.
        factors: Arrays by date: `filtered` and `smoothed`, with `filtered_cov` and `smoothed_cov`.
        error_covariance: Of the yields' errors, with zeros for those that are taken as exact.
        details: The estimator's own figures. For "sml": the `method` used, the log-likelihood's
            `mc_error`, the effective sample size on the median and worst date (`ess`, `lowest_ess`), and
            whether the transition `density` is exact.
    """

    forecast = _method(forecast)
    term_premium = _method(term_premium)
    short_rate_path = _method(short_rate_path)
    excess_returns = _method(excess_returns)
    shadow_rates = _method(shadow_rates)
    lift_off = _method(lift_off)

    @property
    def std_errors(self) -> pd.Series:
        """Sandwich standard errors; NaN where a parameter is fixed, on a boundary or not identified."""
        return std_errors_of(self)

    @property
    def warnings(self) -> list[str]:
        """Everything to be wary of: what was held, convergence, boundaries, sense, identification."""
        return warnings_of(self)

    def summary(
        self,
        method: str = "sandwich",
        level: float = 0.95,
        *,
        lags: Lags = None,
        diagnostics: Record | None = None,
    ) -> Summary:
        """Return the estimates, standard errors, tests and warnings, to print or export.

        Args:
            method, lags: Of the standard errors, as for `atsm.inference.standard_errors`.
            level: Of the confidence intervals.
            diagnostics: The result of `atsm.inference.diagnose`, if it is at hand.

        Example:
            >>> print(fit.summary(lags="auto"))
        """
        summary = summarise(self, method, level, lags=lags, diagnostics=diagnostics)
        return replace(summary, warnings=[*summary.warnings, *unanchored(self)])

    @property
    def shadow_rate(self) -> pd.Series:
        """A shadow-rate model's, given the yields up to each date. `shadow_rates` adds a band."""
        return pd.Series(
            bounded(self).shadow_rate(self.factors.filtered), self.panel.dates, name="shadow_rate"
        )

    def apply(self, panel: YieldPanel | pd.DataFrame | PathLike, surveys: Surveys | None = None) -> Fit:
        """The same estimates, covariance and settings on other dates, at any frequency.

        Args:
            panel: Yields at some or all of the fit's maturities, given as to `atsm.fit`.
            surveys: Later issues of the fit's surveys. By default its own are used, where the dates overlap.

        Returns:
            A `Fit` whose factors, premia and forecasts are those of `panel`.

        Example:
            >>> earlier = atsm.fit(panel.select(end=2007), "vasicek1")
            >>> earlier.apply(panel).term_premium("10y").tail(1)
        """
        return announced(applied(self, panel_for(self.model, panel), surveys))

    def plot(self, kind: str = "curves", **options: Maturities | None) -> Figure:
        """Return one of the report's figures, for Plotly.

        Args:
            kind: Which one; `atsm.report.plot` lists them.
            **options: That figure's own, such as `maturities`.

        Example:
            >>> fit.plot("curves").write_html("curves.html")
        """
        from atsm.report.plots import plot  # the one call to a higher layer

        return plot(self, kind, **options)

    def save(self, path: PathLike) -> None:
        """Write the fit, data included, for `atsm.load_fit` and the commands.

        Args:
            path: The JSON file.

        Example:
            >>> fit.save("fit.json")
        """
        write_estimate(_recorded(self), path)


def _recorded(estimate: Estimate) -> Estimate:
    recorded = Recorded(std_errors_of(estimate).to_dict(), warnings_of(estimate))
    return replace(estimate, recorded=recorded, source=estimate.source and _recorded(estimate.source))


def announced(estimate: Estimate) -> Fit:
    """As a `Fit`, with its notes raised as warnings for the caller's caller."""
    for text, category in estimate.notes:
        if category is not None:
            warnings.warn(f"{estimate.name}: {text}", category, stacklevel=3)
    return Fit(**{field.name: getattr(estimate, field.name) for field in fields(estimate)})
