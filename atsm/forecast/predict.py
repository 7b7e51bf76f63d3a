"""Forecasts of yields from a fit, at the end of its own panel or of a later one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from atsm.data.calendars import future
from atsm.data.horizons import HorizonsLike, parse_horizons
from atsm.data.panel import YieldPanel
from atsm.data.series import Maturities, Series, parse_maturities, zero_yields
from atsm.estimators.estimate import Estimate, model_on
from atsm.estimators.registry import filter_of
from atsm.exceptions import InputError, repeat, unknown
from atsm.forecast._moments import Ahead, Outlook
from atsm.forecast.law import Law
from atsm.inference.uncertainty import warnings_of
from atsm.measurement.base import Measurement
from atsm.measurement.yields import maturities_of, measure
from atsm.models.affine import AffineModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array, Indices
from atsm.support.files import Record

if TYPE_CHECKING:
    from atsm.ingest.views import ViewsLike

Carry = Literal["none", "full", "fading"]


def by_maturity(
    parts: Mapping[str, Array], dates: pd.Index, labels: Sequence[str], name: str = "maturity"
) -> pd.DataFrame:
    """Tables of dates by maturities side by side, so that `frame[part]` is one of them."""
    columns = pd.MultiIndex.from_product([list(parts), labels], names=[None, name])
    return pd.DataFrame(np.hstack(list(parts.values())), dates, columns, copy=False)


def _persistence(errors: Array) -> Array:
    """Each column's first autocorrelation about zero, which is what a pricing error fades to."""
    now, before = errors[1:], errors[:-1]
    products, squares = np.nansum(now * before, axis=0), np.nansum((now**2 + before**2) / 2, axis=0)
    return np.maximum(products, 0) / np.where(squares > 0, squares, 1.0)


def _weights(carry: str, fading: Array, errors: Array) -> Array:
    """The share of today's pricing error that is carried, by horizon and series."""
    shares = {"none": np.zeros_like(fading), "full": np.ones_like(fading), "fading": fading}
    return shares[carry] * np.isfinite(errors[-1])


class Forecaster:
    """A fit's parameters, held. It works in the standard form, where a factor's domain is plain."""

    def __init__(self, fit: Estimate, series: Sequence[Series]) -> None:
        self.fit, self.series, self.labels = fit, series, [each.label for each in series]
        # A maturity outside the fit takes its error variance from its neighbours.
        self.noise = np.interp(maturities_of(series), fit.panel.maturities, np.diag(fit.error_covariance))
        self._constant = None if fit.options.get("bounds") else self._measured(fit.panel.dates[-1])

    def _measured(self, dates: pd.DatetimeIndex | pd.Timestamp) -> tuple[AffineModel, Measurement]:
        """The model and its series, under the lower bound of these dates."""
        model = model_on(self.fit, dates).standard_form()[0]
        return model, measure(model, self.series)

    def _outlook(self, known: YieldPanel, ahead: Indices) -> tuple[Outlook, Array]:
        """From the last date of `known`; and the pricing errors on all its dates."""
        fit, sample = self.fit, self.fit.model.observed(known)
        sample = sample if sample.labels == fit.panel.labels else sample.select(maturities=fit.panel.labels)
        factors = filter_of(fit, sample)(dict(fit.estimates))
        (_, always), now = (
            self._constant or self._measured(dates) for dates in (known.dates, known.dates[-1])
        )
        absent, columns = np.full(len(known), np.nan), dict(zip(known.labels, known.yields.T, strict=True))
        observed = np.column_stack([columns.get(label, absent) for label in self.labels])
        years = future(known, ahead.max(), fit.options.get("dt"))[1][ahead - 1]
        outlook = Outlook(*now, factors.filtered[-1], factors.filtered_cov[-1], years)
        return outlook, always.residuals(observed, factors.filtered)

    def _noise(self, weight: Array, fading: Array) -> Array:
        """The variance of a later pricing error, less this `weight` times today's."""
        return self.noise * (1 + weight**2 - 2 * weight * fading)

    def ahead(self, horizon: int, carry: Carry) -> Ahead:
        """The parts of a forecast for each date up to `horizon` after the fit's last."""
        outlook, errors = self._outlook(self.fit.panel, steps := np.arange(1, horizon + 1, dtype=np.intp))
        weight = _weights(carry, fading := _persistence(errors) ** steps[:, None], errors)
        today = -weight[..., None] * outlook.measurement.linearise(outlook.state).loadings
        return Ahead(outlook, weight * np.nan_to_num(errors[-1]), today, self._noise(weight, fading))

    def predict(self, known: YieldPanel, horizons: Sequence[int], carries: Sequence[str]) -> list[Law]:
        """For each way to carry the pricing error, the yields (horizons, maturities) after `known`."""
        outlook, errors = self._outlook(known, ahead := np.array(horizons))
        (mean, shocks, exposure, third), cov = outlook.moments(), outlook.cov
        loadings = outlook.measurement.linearise(outlook.state).loadings
        bound = outlook.model.lower_bound if isinstance(outlook.model, ShadowModel) else np.nan
        fading, laws = _persistence(errors) ** ahead[:, None], []
        for carry in carries:
            weight = _weights(carry, fading, errors)
            # Carrying the error also takes back that share of the mistake in today's factors.
            net, carried = exposure - weight[..., None] * loadings, weight * np.nan_to_num(errors[-1])
            noise = self._noise(weight, fading)
            sd = np.sqrt(np.maximum(shocks + np.sum(net @ cov * net, axis=-1) + noise, 0))
            floor = np.full(mean.shape, bound) + np.minimum(carried, 0)
            laws.append(Law(mean + carried, sd, third / np.where(sd > 0, sd, 1) ** 3, floor))
        return laws

    def quantiles(self, known: YieldPanel, law: Law, shares: Sequence[float]) -> Array:
        """Under a lower bound, where three moments do not give them: (shares, horizons, maturities).

        `law` is `predict`'s, for each date ahead. Measurement error takes no quantile below its floor.
        """
        outlook, found = self._outlook(known, np.arange(1, len(law.mean) + 1, dtype=np.intp))[0], []
        for (values, spare), mean, sd in zip(outlook.outcomes(), law.mean, law.sd, strict=True):
            noise = spare * np.sqrt(np.maximum(sd**2 - values.var(axis=0), 0))
            found.append(np.quantile(values - values.mean(axis=0) + mean + noise, shares, axis=0))
        return np.maximum(np.stack(found, axis=1), law.floor)


def _series(panel: YieldPanel, maturities: Maturities | None) -> Sequence[Series]:
    """Zero yields, unless they are the labels of the panel's own series."""
    own = dict(zip(panel.labels, panel.series, strict=True))
    labels = panel.labels if maturities is None else maturities
    if isinstance(labels, list | tuple) and labels and len(own.keys() & labels) == len(labels):
        return [own[label] for label in labels]
    return zero_yields(parse_maturities(labels))


def forecast(
    fit: Estimate,
    horizon: int,
    *,
    maturities: Maturities | None = None,
    level: float = 0.9,
    carry: Carry = "none",
    given: ViewsLike | None = None,
) -> pd.DataFrame:
    """Yields on each of the `horizon` dates after the last one.

    Args:
        fit: The `Fit`, which also has this as a method.
        horizon: How many dates ahead, at the panel's own spacing.
        maturities: Of the zero yields; by default the fit's.
        level: Of the interval. It covers future shocks, the uncertainty of today's factors and measurement
            error, at the estimated parameters.
        carry: Add today's pricing error, in "full" or "fading" at its own past rate.
        given: Views that are taken as certain: a file or a DataFrame with the columns step, maturity and
            yield, or a mapping such as {(12, "3m"): 0.03}.

    Returns:
        A row for each date, and a column for each maturity under "forecast", "sd", "lower" and "upper".
        Under a lower bound the forecast is the mean, and there is a "median" too. With views,
        `attrs["surprise"]` says how unlikely they are, as `Scenarios.surprise` does.

    Example:
        >>> fit.forecast(24, given={(12, "3m"): 0.03})["forecast"]
    """
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"The horizon must be a whole number of dates, 1 or more, not {horizon!r}.")
    if carry not in get_args(Carry):
        raise unknown("way to carry the pricing error,", carry, get_args(Carry))
    dates = future(fit.panel, horizon)[0]
    forecaster = Forecaster(fit, _series(fit.panel, maturities))
    (law,) = forecaster.predict(fit.panel, range(1, horizon + 1), [carry])
    lower, upper = law.interval(level)
    parts, about = {"forecast": law.mean, "sd": law.sd, "lower": lower, "upper": upper}, {}
    if given is not None:
        parts, about["surprise"] = _given(forecaster, law, level, carry, given)
    elif fit.model.has_lower_bound:
        ends = forecaster.quantiles(fit.panel, law, [(1 - level) / 2, (1 + level) / 2, 0.5])
        parts |= dict(zip(("lower", "upper", "median"), ends, strict=True))
    repeat(fit.name, warnings_of(fit))
    frame = by_maturity(parts, dates, forecaster.labels)
    frame.attrs = about
    return frame


def _given(
    forecaster: Forecaster, law: Law, level: float, carry: Carry, given: ViewsLike
) -> tuple[dict[str, Array], Record]:
    """The parts of a forecast under views, and their surprise. `law` is the forecast without them."""
    # These load slowly, and a plain forecast needs neither.
    from atsm.forecast._given import conditional
    from atsm.ingest.views import read_views

    views = read_views(given, horizon := len(law.mean))
    viewed = Forecaster(forecaster.fit, zero_yields(views.years)).ahead(horizon, carry)
    return conditional(forecaster.ahead(horizon, carry), forecaster.labels, law, level, views, viewed)


def _expected(fit: Estimate, years: Array) -> Array:
    """The panel's series as expected, these `years` on, from the smoothed factors of its first dates."""
    curve, expected = measure(model_on(fit), fit.panel.series), np.empty((len(years), len(fit.panel.labels)))
    for span, move in zip(spans := np.unique(years), fit.affine.transitions(spans), strict=True):
        expected[years == span] = curve.after(move).mean(fit.factors.smoothed)[np.flatnonzero(years == span)]
    return expected


def in_sample_errors(fit: Estimate, horizons: HorizonsLike = (1, 4, 12)) -> pd.DataFrame:
    """Measure actual less predicted yields, as in Brandt and He's (2002) Tables 4 and 6.

    These are not forecasts: the smoothed factors and the parameters both draw on later dates.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.
        horizons: How many dates ahead.

    Returns:
        A row for each horizon and maturity, with the errors' number `n`, `mean`, `sd` and `mse`.

    Example:
        >>> atsm.forecast.in_sample_errors(fit, [1, 12])
    """
    panel, tables = fit.panel, []
    clock = np.append(0.0, np.cumsum(panel.steps(fit.options.get("dt"))))
    for horizon in parse_horizons(horizons):
        if horizon >= len(panel):
            raise InputError(f"A horizon of {horizon} dates does not fit in a panel of {len(panel)}.")
        errors = panel.to_frame().iloc[horizon:] - _expected(
            fit, np.round(clock[horizon:] - clock[:-horizon], 10)
        )
        table = {"n": errors.count(), "mean": errors.mean(), "sd": errors.std(), "mse": (errors**2).mean()}
        tables.append(
            pd.DataFrame({"kind": "in-sample", "horizon": horizon, "maturity": errors.columns} | table)
        )
    return pd.concat(tables, ignore_index=True)
