"""Whole paths of the factors, and noisy yield panels made from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from atsm.data.dates import DateLike, DatesLike, parse_date
from atsm.data.panel import YieldPanel
from atsm.data.series import Maturities, parse_maturities
from atsm.exceptions import InputError, unknown
from atsm.measurement.errors import ERROR_MODELS, ErrorModel, get_errors
from atsm.measurement.yields import measure as measure_of
from atsm.models.affine import AffineModel
from atsm.models.base import ParamsLike, complete
from atsm.models.registry import ModelLike, get_model
from atsm.numerics.arrays import Array
from atsm.simulation.sampler import Sampler, matrix_root
from atsm.support.limits import CELLS, DATES, PATHS, VALUES, whole

Seed = int | np.random.SeedSequence | np.random.Generator

_FREQUENCIES = {"monthly": "ME", "weekly": "W-WED", "daily": "B"}


def _generator(seed: Seed) -> np.random.Generator:
    given = isinstance(seed, np.random.SeedSequence | np.random.Generator)
    return np.random.default_rng(seed if given else whole("seed", seed, 0))


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated factors: `states[p, t]` on path p at `times[t]`.

    `discounts[p, t]` is exp(-integral of the short rate) up to that time, if it was asked for.
    """

    times: Array
    states: Array
    discounts: Array | None


def simulate_paths(
    model: AffineModel,
    times: ArrayLike,
    paths: int = 1000,
    *,
    state: ArrayLike | None = None,
    measure: str = "actual",
    discounts: bool = False,
    seed: Seed = 0,
    max_step: float | None = None,
) -> Paths:
    """Simulate paths of a model's factors.

    Args:
        model: Such as `fit.affine`, or `get_model(name).at(params)`.
        times: Increasing years from now.
        paths: How many to draw.
        state: The factors now, for all paths or for each. By default, draws of the actual stationary law.
        measure: The dynamics: "actual" or "risk-neutral".
        discounts: Whether to compute each path's discount factors too.
        seed: A number, or a NumPy generator.
        max_step: The longest inner step in years, where transitions are not exact.

    Returns:
        The `Paths`, whose `states` have the shape (paths, times, factors).

    Example:
        >>> paths = atsm.simulate_paths(fit.affine, [1, 2, 5], 1000, state=fit.factors.filtered[-1])
        >>> fit.affine.yields(paths.states, "10y").std(axis=0)
    """
    if not isinstance(model, AffineModel):
        raise InputError(f"Paths need fit.affine or get_model(name).at(params), not {model!r}.")
    times = np.array(times, ndmin=1)
    numeric = times.dtype.kind in "fiu" and times.ndim == 1 and times.size
    if not (numeric and times[0] >= 0 and (times[1:] > times[:-1]).all()):
        raise InputError("times must be years from now, zero or more, and increase.")
    sampler, rng = Sampler(model, measure, integral=discounts, max_step=max_step), _generator(seed)
    VALUES.check(whole("paths", paths, 1, PATHS) * len(times) * model.n_factors)
    first = Sampler(model).start(state, int(paths), rng)
    states, integrals = sampler.walk(first, np.diff(times, prepend=0.0).tolist(), rng)
    return Paths(times.astype(float), states, np.exp(-integrals[..., 0]) if discounts else None)


def _calendar(dates: int | DatesLike, step: str, start: DateLike) -> pd.DatetimeIndex:
    if step not in _FREQUENCIES:
        raise unknown("step", step, _FREQUENCIES)
    if np.asarray(dates).ndim:
        return pd.DatetimeIndex(dates)
    first, count = parse_date(start, "start", last=False), whole("dates", dates, 1, DATES)
    if first.year + count / {"monthly": 12, "weekly": 52, "daily": 260}[step] > 9998:
        raise InputError(f"{count} {step} dates from {first.date()} run past the calendar's year 9999.")
    return pd.date_range(first, periods=count, freq=_FREQUENCIES[step], unit="s")


def _error_model(errors: str | None, maturities: Array, names: set[str]) -> ErrorModel:
    """The error model named, or else the smallest one that has most of these parameters."""
    if errors is not None:
        return get_errors(errors)(maturities)
    candidates = [kind(maturities) for kind in ERROR_MODELS.values()]
    return max(candidates, key=lambda kind: len(names & {p.name for p in kind.parameters}))


class PanelLaw:
    """The law of a noisy panel, prepared once for many draws. The arguments are `simulate_panel`'s."""

    def __init__(
        self,
        model: ModelLike,
        params: ParamsLike | None,
        dates: int | DatesLike,
        maturities: Maturities,
        *,
        step: str = "monthly",
        start: DateLike = "2000-01",
        errors: str | None = None,
        state: ArrayLike | None = None,
        measure: str = "actual",
        dt: float | None = None,
    ) -> None:
        self.model, given = get_model(model), dict(({} if params is None else params).items())
        years, calendar = np.sort(parse_maturities(maturities)), _calendar(dates, step, start)
        CELLS.check(len(calendar) * len(years))
        own = [parameter.name for parameter in self.model.parameters]
        self.errors = _error_model(errors, years, set(given) - set(own))
        if errors is None and set(given) <= set(own):
            given["h"] = 0.0
        known = {*own, *(parameter.name for parameter in self.errors.parameters)}
        if stray := [name for name in given if str(name).startswith(("h_", "rho")) and name not in known]:
            raise InputError(
                f"{stray[0]} is not a parameter of serially independent errors at the maturities "
                f"{', '.join(self.errors.labels)}; choose the errors' own maturities, or give one h."
            )
        self.params = complete([*self.model.parameters, *self.errors.parameters], given, self.model.name)
        self.affine = self.model.at({name: self.params[name] for name in own})
        self.blank = YieldPanel(calendar, years, np.zeros((len(calendar), len(years))))
        self._steps = [0.0, *self.blank.steps(dt).tolist()]
        self._measurement = measure_of(self.affine, self.blank.series)
        self._noise = matrix_root(self.errors.covariance(self.params))
        self._state, self._actual, self._sampler = state, Sampler(self.affine), Sampler(self.affine, measure)

    def draw(self, seed: Seed) -> tuple[YieldPanel, Array]:
        """A panel, and the factors behind it."""
        rng = _generator(seed)
        states = self._sampler.walk(self._actual.start(self._state, 1, rng), self._steps, rng)[0][0]
        yields = self._measurement.mean(states) + rng.standard_normal(self.blank.yields.shape) @ self._noise
        name = f"simulated {self.model.name}"
        return YieldPanel(self.blank.dates, self.blank.maturities, yields, name, simulated=True), states


def simulate_panel(
    model: ModelLike,
    params: ParamsLike | None = None,
    dates: int | DatesLike = 240,
    maturities: Maturities = "3m,6m,1y,2y,5y,10y",
    *,
    seed: Seed = 0,
    step: str = "monthly",
    start: DateLike = "2000-01",
    errors: str | None = None,
    state: ArrayLike | None = None,
    measure: str = "actual",
    dt: float | None = None,
) -> YieldPanel:
    """Simulate a model's yields, with measurement errors.

    Args:
        model: A name such as "afns"; a YAML file or its content; or an `atsm.Model`.
        params: The model's parameters and the errors' (`h`, or `h_3m`, ...). Without the latter, no noise.
        dates: The dates, or how many.
        maturities: Years, or labels such as "3m,10y".
        seed: A number, or a NumPy generator.
        step: Between counted dates: "monthly", "weekly" or "daily".
        start: Where counted dates begin.
        errors: The error model, as in `atsm.fit`. By default the names in `params` tell it.
        state: The first date's factors. By default, a draw of the stationary law.
        measure: The factors' dynamics: "actual" or "risk-neutral".
        dt: Years between dates, in place of the calendar's.

    Returns:
        A `YieldPanel`, labelled as simulated.

    Example:
        >>> atsm.simulate_panel(fit.model, fit.params, dates=520, step="weekly", seed=1)
    """
    law = PanelLaw(
        model,
        params,
        dates,
        maturities,
        step=step,
        start=start,
        errors=errors,
        state=state,
        measure=measure,
        dt=dt,
    )
    return law.draw(seed)[0]
