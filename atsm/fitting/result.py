"""`Fit`: an `Estimate` with methods for all that follows from it."""

from __future__ import annotations

import warnings
from dataclasses import fields, replace
from typing import TYPE_CHECKING

import pandas as pd

from atsm.data.dates import DateLike
from atsm.data.panel import YieldPanel
from atsm.data.series import Maturities
from atsm.data.surveys import Surveys
from atsm.estimators.applying import applied
from atsm.estimators.estimate import Estimate, Recorded
from atsm.estimators.storage import write_estimate
from atsm.fitting.reading import panel_for
from atsm.forecast.predict import Carry, forecast
from atsm.forecast.premia import HORIZONS, excess_returns, short_rate_path, term_premium, unanchored
from atsm.forecast.shadow import bounded, lift_off, shadow_rates
from atsm.inference.delta import Lags
from atsm.inference.summary import Summary, summarise
from atsm.inference.uncertainty import std_errors_of, warnings_of
from atsm.support.files import PathLike, Record

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from atsm.ingest.views import ViewsLike


class Fit(Estimate):
    """The result of `atsm.fit`. Standard errors are computed when first asked for."""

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
        """Estimates, errors, tests and warnings, to print or export; see `atsm.inference.summarise`."""
        summary = summarise(self, method, level, lags=lags, diagnostics=diagnostics)
        return replace(summary, warnings=[*summary.warnings, *unanchored(self)])

    def forecast(
        self,
        horizon: int,
        *,
        maturities: Maturities | None = None,
        level: float = 0.9,
        carry: Carry = "none",
        given: ViewsLike | None = None,
    ) -> pd.DataFrame:
        """Yields 1 to `horizon` dates after the last one; see `atsm.forecast.forecast`."""
        return forecast(self, horizon, maturities=maturities, level=level, carry=carry, given=given)

    def term_premium(
        self,
        maturities: Maturities | None = None,
        *,
        level: float | None = 0.9,
        filtered: bool = False,
        lags: Lags = "auto",
    ) -> pd.DataFrame:
        """Each yield as expected short rates, premium and convexity; see `atsm.forecast.term_premium`."""
        return term_premium(self, maturities, level=level, filtered=filtered, lags=lags)

    def short_rate_path(
        self,
        horizons: Maturities = HORIZONS,
        *,
        level: float | None = 0.9,
        filtered: bool = False,
        lags: Lags = "auto",
    ) -> pd.DataFrame:
        """The short rate expected at each horizon; see `atsm.forecast.short_rate_path`."""
        return short_rate_path(self, horizons, level=level, filtered=filtered, lags=lags)

    def excess_returns(
        self,
        maturities: Maturities | None = None,
        *,
        holding: str | float = "1m",
        level: float | None = 0.9,
        filtered: bool = False,
        lags: Lags = "auto",
    ) -> pd.DataFrame:
        """What bonds are expected to earn over a bill; see `atsm.forecast.excess_returns`."""
        return excess_returns(self, maturities, holding=holding, level=level, filtered=filtered, lags=lags)

    @property
    def shadow_rate(self) -> pd.Series:
        """A shadow-rate model's, given the yields up to each date. `shadow_rates` adds a band."""
        return pd.Series(
            bounded(self).shadow_rate(self.factors.filtered), self.panel.dates, name="shadow_rate"
        )

    def shadow_rates(
        self, *, level: float | None = 0.9, smoothed: bool = False, lags: Lags = "auto"
    ) -> pd.DataFrame:
        """With a band, the bound and the chance of being at it; see `atsm.forecast.shadow_rates`."""
        return shadow_rates(self, level=level, smoothed=smoothed, lags=lags)

    def lift_off(
        self, months: int = 120, *, date: DateLike | None = None, margin: float = 0.0, seed: int = 0
    ) -> pd.DataFrame:
        """When the short rate will first be above its bound; see `atsm.forecast.lift_off`."""
        return lift_off(self, months, date=date, margin=margin, seed=seed)

    def apply(self, panel: YieldPanel | pd.DataFrame | PathLike, surveys: Surveys | None = None) -> Fit:
        """The same estimates, covariance and settings on other dates, at any frequency.

        Args:
            panel: Yields at some or all of the fit's maturities, given as to `atsm.fit`.
            surveys: Later issues of the fit's surveys. By default its own are used, where the dates overlap.

        Returns:
            A `Fit` whose factors, premia and forecasts are those of `panel`.
        """
        return announced(applied(self, panel_for(self.model, panel), surveys))

    def plot(self, kind: str = "curves", **options: Maturities | None) -> Figure:
        """One of the report's figures; see `atsm.report.plot`."""
        from atsm.report.plots import plot  # the one call to a higher layer

        return plot(self, kind, **options)

    def save(self, path: PathLike) -> None:
        """Write one self-contained JSON file, data included, for `atsm.load_fit`."""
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
