"""Whether parameters make plain sense beside the data. A likelihood can peak where they do not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.data.series import maturity_label
from atsm.data.units import doubt_units
from atsm.exceptions import ModelError
from atsm.likelihoods.base import Likelihood
from atsm.likelihoods.position import Position
from atsm.models.affine import AffineModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.numerics.normal import deviation

_CURVE = np.array([1 / 12, 0.25, 1, 2, 5, 10, 20, 30])
# A rate is plausible within this distance of the yields seen, or half their range if that is more; but
# not further below zero, or below the lowest negative yield, than the second.
_MARGIN, _BELOW_ZERO = 0.05, 0.02
# On real panels, sound fits forecast one date ahead within 10% of the error of no change, and their
# shocks are at most about twice the yields' moves.
DISTORTED, _MISLEADING, _WILD = 1.1, 1.25, 3.0
# Fewer steps than this say too little about the dynamics to judge them by.
_FEWEST_STEPS = 24
# A model needs a bound if, on some date, it gives this chance to a rate this far under zero and any yield.
_YEARS_AHEAD, _REAL_CHANCE, _FAR_BELOW = 1.0, 0.1, 0.005


class Range(NamedTuple):
    low: float
    high: float

    def holds(self, rate: float) -> bool:
        return self.low <= rate <= self.high


def plausible_rates(panel: YieldPanel) -> Range:
    """The rates that a model of these yields may imply without being absurd."""
    lowest, highest = float(np.nanmin(panel.yields)), float(np.nanmax(panel.yields))
    margin = max(_MARGIN, (highest - lowest) / 2)
    return Range(max(lowest - margin, min(lowest, 0.0) - _BELOW_ZERO), highest + margin)


class Implications:
    """What a model at one position says about its panel, and beyond it."""

    def __init__(self, at: Position) -> None:
        self._likelihood, self._panel, self._system = at.likelihood, at.likelihood.panel, at.system
        self._states, self._model = at.factors.filtered, at.model
        self._yields = at.curve

    @cached_property
    def forecast_ratio(self) -> float:
        """The RMSE of the fitted yields' one-step forecasts over that of no change, at the worst maturity."""
        if len(self._states) <= _FEWEST_STEPS:
            return math.nan
        mean, before = self._system.mean[self._likelihood.step_index[1:]], self._states[:-1]
        expected = mean[:, 0] + np.einsum("tk,tki->ti", before, mean[:, 1:])
        now = self._yields.mean(self._states)
        ours, naive = (
            ((now - self._yields.mean(self._a_date_late(x))) ** 2).sum(axis=0) for x in (expected, before)
        )
        return float(np.sqrt(ours / np.maximum(naive, 1e-300)).max())

    def _a_date_late(self, states: Array) -> Array:
        """Factors for each date but the first, which keeps its own."""
        return np.vstack([self._states[:1], states])

    @cached_property
    def errors_persist(self) -> bool:
        """Whether pricing errors are more like those of the date before than like zero."""
        errors = self._yields.residuals(self._panel.yields, self._states)
        return bool(np.nansum(np.diff(errors, axis=0) ** 2) < np.nansum(errors[1:] ** 2))

    @property
    def is_bent(self) -> bool:
        """Whether a factor too fast to be seen, there for its convexity, ruins the curve or the forecasts."""
        with np.errstate(all="ignore"):
            return any(self._speed()) and (
                # A bound hides the curve's plunge, and lets such a factor shape it all the more.
                isinstance(self._model, ShadowModel)
                or any(absurd_curve(self._model, self._states, self._panel))
                or self.forecast_ratio > _MISLEADING
            )

    def doubts(self) -> list[str]:
        """A warning for each thing that is absurd."""
        if np.isnan(self._panel.yields).all():
            return []
        with np.errstate(all="ignore"):
            checks = (
                self._long_run_mean(),
                absurd_curve(self._model, self._states, self._panel),
                self._speed(),
                self._dynamics(),
            )
            return [*doubt_units(self._panel), *chain(*checks)]

    def below_any_bound(self) -> Iterator[str]:
        """A warning if a Gaussian model gives real weight to rates far below zero and any yield seen.

        Yields that are implausibly far below zero themselves show no bound to respect.
        """
        model, lowest = self._model, np.nanmin(self._panel.yields, initial=0.0)
        if isinstance(model, ShadowModel) or not model.is_gaussian or lowest < -_BELOW_ZERO:
            return
        move, floor = model.transition(_YEARS_AHEAD), lowest - _FAR_BELOW
        means, sd = model.short_rate(move.mean(self._states)), deviation(model.delta @ move.cov @ model.delta)
        if (chance := NormalDist(means.min(), float(sd)).cdf(floor)) > _REAL_CHANCE:
            yield (
                f"The model has no lower bound. On {self._panel.dates[means.argmin()].date()} it gives a "
                f"{chance:.0%} chance to a short rate under {floor:.1%} a year on, far below any "
                f"yield seen. For forecasts and premia near the bound, try {shadow_to_try(self._likelihood)}."
            )

    def _long_run_mean(self) -> Iterator[str]:
        mean = float(self._model.short_rate(self._system.mean[-1, 0]))
        if self._likelihood.model.has_long_run_mean and not plausible_rates(self._panel).holds(mean):
            yield (
                f"The short rate's long-run mean is {mean:,.1%}, which makes no sense beside "
                f"{_seen(self._panel)}. Do not rely on term premia or long forecasts."
            )

    def _speed(self) -> Iterator[str]:
        half_life = math.log(2) / np.linalg.eigvals(self._model.kappa).real.max()
        if len(self._panel) > 1 and half_life < (step := usual_step(self._likelihood)):
            yield (
                f"A factor's half-life is {365.25 * half_life:.2g} days, but dates are {365.25 * step:.3g} "
                "days apart, so they cannot show it. Do not rely on the dynamics, forecasts or term premia."
            )

    def _dynamics(self) -> Iterator[str]:
        if self.forecast_ratio > _MISLEADING:
            yield (
                f"Even in sample, the model forecasts one date ahead with up to {self.forecast_ratio:.2g} "
                "times the error of no change. Do not rely on the dynamics, forecasts or term premia."
            )
        if (ratios := self._shock_ratios()).max() > _WILD:
            yield (
                f"The model's shocks to the {self._panel.labels[ratios.argmax()]} yield are "
                f"{ratios.max():.2g} times as large as that yield's moves. Intervals, scenarios and risk "
                "will be too wide."
            )

    def _shock_ratios(self) -> Array:
        """By maturity; zero where too few moves are seen."""
        weights = np.column_stack(
            [np.ones(len(self._states)), np.maximum(self._a_date_late(self._states[:-1]), 0)]
        )
        covs = self._system.cov[self._likelihood.step_index]
        moves, spreads = np.diff(self._panel.yields, axis=0), np.einsum("tk,tkij->tij", weights, covs)
        shocks = self._yields.variance(self._states, spreads)[1:]
        seen, squares = ~np.isnan(moves), np.nansum(moves**2, axis=0)
        usable = (seen.sum(axis=0) >= _FEWEST_STEPS) & (squares > 0)
        return np.where(usable, np.sqrt((shocks * seen).sum(axis=0) / squares), 0.0)


def _seen(panel: YieldPanel) -> str:
    return f"yields of {np.nanmin(panel.yields):.1%} to {np.nanmax(panel.yields):.1%}"


def absurd_curve(model: AffineModel, states: Array, panel: YieldPanel) -> Iterator[str]:
    try:
        curves = model.yields(states, _CURVE)
    except ModelError as error:
        yield f"The model has no curve out to 30 years. {error}"
        return
    low, high = plausible_rates(panel)
    excess = np.nan_to_num(np.maximum(low - curves, curves - high), nan=np.inf)
    if excess.max() > 0:
        t, i = np.unravel_index(excess.argmax(), excess.shape)
        labels = [maturity_label(tau) for tau in _CURVE[excess.max(axis=0) > 0]]
        yield (
            f"The model's {maturity_label(_CURVE[i])} yield is {curves[t, i]:,.1%} on "
            f"{panel.dates[t].date()}, which makes no sense beside {_seen(panel)}. Do not rely "
            f"on its curve at or near {', '.join(labels)}."
        )


def shadow_to_try(likelihood: Likelihood) -> str:
    """The model's own shadow-rate form, or else one with as many factors."""
    if likelihood.square_root.any():
        return {1: "shadow-vasicek1", 2: "shadow-afns2-correlated"}.get(likelihood.n_factors, "shadow-afns")
    spec = likelihood.model.spec()
    if "name" in spec:
        return f"shadow-{spec['name']}"
    return "`lower_bound: free` in its file" if "file" in spec else "atsm.models.with_bound(model)"


def usual_step(likelihood: Likelihood) -> float:
    """The median of the years between dates."""
    return float(np.median(likelihood.steps[likelihood.step_index[1:]]))
