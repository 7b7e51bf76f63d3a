"""The parametric bootstrap: refit panels simulated from a fit, to measure its spread and its bias."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from atsm.estimators.brevity import estimates_only
from atsm.estimators.estimate import Estimate, in_standard_form, model_on, position, require_model
from atsm.exceptions import InputError, ModelError
from atsm.fitting import estimation
from atsm.inference.intervals import critical_value, within_range
from atsm.inference.neighbourhood import neighbourhood
from atsm.measurement.yields import measure
from atsm.numerics.arrays import Array
from atsm.simulation.paths import PanelLaw
from atsm.simulation.sampler import matrix_root
from atsm.simulation.surveys import simulate_surveys
from atsm.support.limits import REPLICATIONS, whole
from atsm.support.parallel import run_jobs

# A correction leaves a positive quantity at least this share of its estimate.
_KEPT = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes:
        table: By parameter: estimate, std_error, bias, corrected, lower and upper. The corrected values
            are an admissible point, for `atsm.fit(..., at=)`.
        draws: A row for each replication that converged.
        failed: How many did not.
        warnings: What to be wary of.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    failed: int
    warnings: list[str]

    def __repr__(self) -> str:
        heading = f"Parametric bootstrap on {len(self.draws)} simulated panels"
        return "\n".join([heading, self.table.to_string(float_format="{:.4g}".format), *self.warnings])


def bootstrap(
    fit: Estimate,
    replications: int = 200,
    *,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = 1,
    address: str | None = None,
) -> Bootstrap:
    """Return a parametric `Bootstrap`: simulate the fit on its panel's dates and gaps, and refit each panel.

    Args:
        fit: From `atsm.fit` or `atsm.load_fit`. Each refit starts from its estimates.
        replications: How many panels.
        level: Of the intervals. They are basic ones, which allow for the bias.
        seed: Of the random numbers.
        workers: Local processes; None for one a core. The results do not depend on them.
        address: Of a Dask scheduler to use instead.

    Example:
        >>> atsm.inference.bootstrap(fit, 20).table
    """

    fit = fit.source or fit
    require_model(fit)
    critical_value(level)
    if fit.likelihood.extra_parameters():
        raise InputError("The bootstrap simulates errors that are independent over time; this fit's are not.")
    replications = whole("replications", replications, 2, REPLICATIONS)
    streams = np.random.SeedSequence(whole("seed", seed, 0)).spawn(replications)
    state, notes = _first_state(fit), []
    if state is not None:
        notes.append(
            "A square-root factor barely reverts, so all panels start from the first date's factors."
        )
    outcomes = run_jobs(partial(_replicate, fit, state), streams, workers, address, title="Bootstrap")
    draws = pd.DataFrame({x.position: x.value for x in outcomes if x.error is None}).T
    if errors := [x.error for x in outcomes if x.error is not None]:
        notes.append(f"{len(errors)} of {replications} replications failed and are left out: {errors[0]}")
        if len(draws) < 2:
            raise ModelError(notes[-1])
    corrected, limited = _corrected(fit, draws)
    if limited:
        notes.append(f"The correction of {', '.join(limited)} was cut short to keep the model admissible.")
    if fit.on_boundary:
        notes.append(f"The bootstrap is not reliable on a boundary, where {', '.join(fit.on_boundary)} lies.")
    lower, upper = (2 * fit.params - draws.quantile(0.5 + sign * level / 2) for sign in (1, -1))
    columns = {"estimate": fit.params, "std_error": draws.std(), "bias": draws.mean() - fit.params}
    columns |= {
        "corrected": corrected,
        "lower": within_range(fit.likelihood.parameters, lower),
        "upper": within_range(fit.likelihood.parameters, upper),
    }
    table = pd.DataFrame(columns)
    table.loc[list(fit.fixed), ["std_error", "bias", "lower", "upper"]] = np.nan
    return Bootstrap(table, draws, len(errors), notes)


def _first_state(fit: Estimate) -> Array | None:
    """None for the stationary law, which the likelihood assumes; but that can sit at zero for ever."""
    square_root, span = fit.likelihood.square_root, fit.panel.steps(fit.options.get("dt")).sum()
    speeds = -np.diag(position(fit).system.coefficients.drift[1:])
    if (speeds[square_root] * span > math.log(2)).all():
        return None
    _, matrix, shift = fit.affine.standard_form()
    first = in_standard_form(fit, fit.factors.smoothed[0])
    return np.asarray(
        np.linalg.solve(matrix, np.where(square_root, np.maximum(first, 0), first) - shift), dtype=float
    )


def _replicate(fit: Estimate, state: Array | None, stream: np.random.SeedSequence) -> dict[str, float]:
    rng, panel = np.random.default_rng(stream), fit.panel
    own = {p.name: fit.params[p.name] for p in fit.model.parameters}
    law = PanelLaw(fit.model, own, panel.dates, panel.maturities, state=state, dt=fit.options.get("dt"))
    states, model = law.draw(rng)[1], model_on(fit)
    yields = measure(model, panel.series).mean(states)
    yields += rng.standard_normal(yields.shape) @ matrix_root(fit.error_covariance)
    drawn = replace(panel, yields=np.where(np.isnan(panel.yields), np.nan, yields), simulated=True)
    surveys = fit.surveys
    if surveys:
        sized = surveys.with_errors({label: fit.params[f"survey_{label}"] for label in surveys.labels})
        surveys = simulate_surveys(model, sized, panel.dates, states, rng)
    held = dict.fromkeys(fit.params.index) | fit.fixed
    with estimates_only():
        again = estimation.fit(
            drawn,
            fit.model,
            fit.estimator,
            fit.errors,
            fixed=held,
            surveys=surveys,
            start=fit.params,
            starts=0,
            **fit.options,
        )
    if not again.converged:
        raise ModelError("The optimiser did not converge.")
    return again.params.to_dict()


def _corrected(fit: Estimate, draws: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """The estimates less their bias, and the names whose correction had to be cut (after Kilian 1998).

    The bias is removed from the optimiser's combinations, such as kappa, kappa theta and kappa + lambda.
    Those that prices depend on have next to none, so the corrected model still fits the curve.
    """
    coordinates, centre = neighbourhood(fit).coordinates, neighbourhood(fit).point
    moves = np.array([coordinates.point(row) for row in draws.to_dict("records")]) - centre
    step, limited = -moves.mean(axis=0), np.zeros(len(centre), dtype=bool)
    for k, search in enumerate(coordinates.searches.values()):
        if search.knee is not None:  # a logarithm
            share = 2 - np.exp(moves[:, k]).mean()
            step[k], limited[k] = math.log(max(share, _KEPT)), share < _KEPT
    target = np.clip(centre + step, coordinates.lower, coordinates.upper)
    limited |= np.abs(target - centre - step) > 1e-9
    for _ in range(60):
        if math.isfinite(fit.likelihood.attempt(coordinates.vector(target))):
            break
        target, limited[:] = 0.5 * (centre + target), True
    names = [name for name, flag in zip(coordinates.names, limited, strict=True) if flag]
    return pd.Series(coordinates.params(target)), [name for name in names if name not in fit.on_boundary]
