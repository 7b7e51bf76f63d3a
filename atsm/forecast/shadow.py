"""What a shadow-rate model says of the bound: the shadow rate, and when the short rate lifts off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from atsm.data.calendars import dates_after
from atsm.data.dates import DateLike
from atsm.estimators.estimate import Estimate, can_move, model_on
from atsm.exceptions import InputError, repeat
from atsm.forecast.premia import by_date
from atsm.inference.delta import Lags
from atsm.inference.uncertainty import warnings_of
from atsm.measurement.base import Linear, Measurement
from atsm.models.affine import AffineModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.normal import share_above_zero
from atsm.simulation.sampler import Sampler, matrix_root
from atsm.support.limits import STEPS, whole

# Enough paths to put each probability within 0.005.
_PATHS = 40_000


def bounded(fit: Estimate, dates: pd.Timestamp | None = None) -> ShadowModel:
    """`model_on`, for a fit that must have a bound."""
    if not isinstance(model := model_on(fit, dates), ShadowModel):
        raise InputError(f"{fit.model.name} has no lower bound, and so no shadow rate; try shadow-afns.")
    return model


def _rate(model: AffineModel) -> dict[str, Measurement]:
    return {"shadow_rate": Linear(np.append(model.delta0, model.delta)[None])}


def shadow_rates(
    fit: Estimate, *, level: float | None = 0.9, smoothed: bool = False, lags: Lags = "auto"
) -> pd.DataFrame:
    """The shadow rate on each date, and whether the short rate is at its bound.

    Args:
        fit: A shadow-rate model's `Fit`, which also has this as a method.
        level: Of the band, which covers the factors and the estimates, but not the choice of the model or of
            a fixed bound: see `shadow_range` for those. None leaves it out.
        smoothed: Use all dates' yields, and not only those up to each date.
        lags: As in `term_premium`.

    Returns:
        By date: shadow_rate, lower, upper, bound, and at_bound, the probability that the shadow rate is
        below the bound, at the estimated parameters.

    Example:
        >>> shadow = atsm.fit(panel, "shadow-vasicek1", fixed={"lower_bound": 0}, starts=0)
        >>> shadow.shadow_rates().tail()
    """
    model, factors = bounded(fit), fit.factors
    repeat(fit.name, warnings_of(fit))
    found = by_date(fit, _rate, "shadow_rate", level if can_move(fit) else None, not smoothed, lags)
    table = pd.DataFrame({name: values[:, 0] for name, values in found.items()}, fit.panel.dates)
    variance = (factors.smoothed_cov if smoothed else factors.filtered_cov) @ model.delta @ model.delta
    table["bound"] = model.lower_bound
    return table.assign(
        at_bound=share_above_zero((table["bound"] - table["shadow_rate"]).to_numpy(), variance)
    )


def lift_off(
    fit: Estimate, months: int = 120, *, date: DateLike | None = None, margin: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """When the short rate will first be above its bound, looked at once a month.

    Args:
        fit: A shadow-rate model's `Fit`, which also has this as a method.
        months: How far to look ahead.
        date: Look from the last of the fit's dates up to this one, with the yields known then.
        margin: How far above the bound counts as lift-off, as a decimal.
        seed: Of the simulated paths.

    Returns:
        By month from 0: its date; `probability`, of lift-off in that month; `lifted`, of lift-off by then;
        and `at_bound`, of being within `margin` of the bound then, whatever came before.

    Example:
        >>> shadow = atsm.fit(panel, "shadow-vasicek1", fixed={"lower_bound": 0}, starts=0)
        >>> shadow.lift_off(24, margin=0.0025)["lifted"]
    """
    if not 0 <= margin < 0.1:
        raise InputError(f"The margin must be a decimal from 0, such as 0.0025 for 25 bp, not {margin}.")
    whole("months", months, 1, STEPS)
    row = len(fit.panel.select(end=date)) - 1
    today, state, cov = fit.panel.dates[row], fit.factors.filtered[row], fit.factors.filtered_cov[row]
    model, rng = bounded(fit, today), np.random.default_rng(whole("seed", seed, 0))
    repeat(fit.name, warnings_of(fit))
    dates, years = dates_after(today, months, months=1)
    threshold, sampler = model.lower_bound + margin, Sampler(model)
    states = state + rng.standard_normal((_PATHS, len(state))) @ matrix_root(cov)
    lifted, at_bound = [], []
    for move in model.transitions(np.append(0.0, years)):
        states = states[model.shadow_rate(states) <= threshold]
        lifted.append(1 - len(states) / _PATHS)
        states = sampler.step(states, 1 / 12, rng)[0]
        variance = model.delta @ (move.cov + move.slope @ cov @ move.slope.T) @ model.delta
        at_bound.append(float(share_above_zero(threshold - model.shadow_rate(move.mean(state)), variance)))
    columns = {"date": dates.insert(0, today), "probability": np.diff(lifted, prepend=0.0), "lifted": lifted}
    return pd.DataFrame(columns | {"at_bound": at_bound}).rename_axis("month")


def describe_lift_off(table: pd.DataFrame) -> str:
    """One sentence on a table of `lift_off`."""

    def month(share: float) -> str:
        reached = table.index[table["lifted"] >= share]
        return str(reached[0]) if len(reached) else f"over {table.index[-1]}"

    today, now = table["date"].iloc[0].date(), table["at_bound"].iloc[0]
    if now < 0.5:
        later = table.loc[table["at_bound"].idxmax()]
        return (
            f"On {today} the short rate is off its bound. Its chance of being there is highest on "
            f"{later['date'].date()}, at {later['at_bound']:.0%}."
        )
    return (
        f"On {today} the short rate is at its bound, with probability {now:.0%}. The median time to lift-off "
        f"is {month(0.5)} months, and 90% of paths take from {month(0.05)} to {month(0.95)}."
    )
