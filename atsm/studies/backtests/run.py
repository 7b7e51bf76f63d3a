"""`backtest`: forecasts made with only what was known at each origin."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Unpack

import pandas as pd

from atsm.data.dates import DateLike, parse_date
from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.data.units import doubt_units
from atsm.estimators.base import checked_panel
from atsm.estimators.registry import check
from atsm.exceptions import InputError, unknown
from atsm.forecast.benchmarks import BENCHMARKS
from atsm.forecast.blending import BLEND, RECORD_YEARS, default_members
from atsm.forecast.blending import blend as blended
from atsm.forecast.scores import COLUMNS, PUBLISHED, latest, score
from atsm.forecast.scores import combine as combined
from atsm.models.base import Model
from atsm.models.registry import ModelLike, get_model
from atsm.studies.backtests._walk import REFIT_COLUMNS, Plan, walk_benchmark, walk_model
from atsm.studies.backtests.options import BacktestKeywords, BacktestOptions, settle
from atsm.support.csv import to_csv
from atsm.support.files import PathLike, Record, write_text
from atsm.support.limits import STARTS, whole
from atsm.support.parallel import completed
from atsm.support.progress import silenced, tracked

_TROUBLES = {
    "failed": "estimations failed, and the last good parameters, if any, stayed in use",
    "unconverged": "estimations did not converge",
    "outside-domain": "estimations left a square-root factor clearly negative",
}
# A blend's record leaves its first estimation this many years.
_FIRST_SAMPLE_YEARS = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`.

    Attributes:
        forecasts: A row for each model, horizon, target and maturity, in decimals.
        unscored: Rows like those: the forecasts from the last date, and any record before the first target.
        refits: A row for each estimation, with its status.
        simulated: Whether the data are not real.
    """

    forecasts: pd.DataFrame
    refits: pd.DataFrame
    simulated: bool = False
    _notes: tuple[str, ...] = ()  # about the panel
    unscored: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))

    def scores(self, *, level: float = 0.9, pooled: bool = False) -> pd.DataFrame:
        """Return each model's accuracy beside the random walk's; `atsm.forecast.score` explains the columns.

        Args:
            level: The probability of the intervals whose coverage is scored.
            pooled: Score all maturities together.

        Example:
            >>> atsm.backtest(panel, "diebold-li").scores(pooled=True)
        """
        return score(self.forecasts, level=level, pooled=pooled)

    def latest(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the forecasts from the panel's last date; `atsm.forecast.latest` explains the columns.

        Args:
            level: The probability of their intervals.

        Example:
            >>> atsm.backtest(panel, "diebold-li", blend=True).latest()
        """
        return latest(self.unscored, level=level)

    @property
    def warnings(self) -> list[str]:
        """What went wrong in estimating or forecasting, model by model."""
        notes = list(self._notes)
        for (name, status), rows in self.refits.groupby(["model", "status"], sort=False):
            own = self.refits[(self.refits["model"] == name) & (self.refits["status"] != "no-forecast")]
            first = f"(first on {rows['origin'].iloc[0].date()}). {rows['message'].iloc[0]}".strip()
            if status == "no-forecast":
                notes.append(f"{name}: the filter failed at {len(rows)} origins {first}")
            elif status in _TROUBLES:
                notes.append(f"{name}: {len(rows)} of {len(own)} {_TROUBLES[status]} {first}")
        for name, rows in self.refits[self.refits["status"] != "no-forecast"].groupby("model", sort=False):
            if len(noted := rows[rows["notes"] != ""]):
                last = f"The last, on {noted['origin'].iloc[-1].date()}: {noted['notes'].iloc[-1]}"
                notes.append(f"{name}: {len(noted)} of {len(rows)} estimations have warnings. {last}")
        table = self.forecasts
        missed = table["forecast"].isna() & table["actual"].notna() & table["current"].notna()
        for name, flags in missed.groupby(table["model"], sort=False):
            if flags.any():
                notes.append(
                    f"{name}: {flags.sum()} of {len(flags)} forecasts could not be made and are not scored."
                )
        return notes

    def save(self, path: PathLike) -> None:
        """Write the columns model, origin, target, horizon, maturity, forecast and actual as CSV.

        Args:
            path: The file.

        Example:
            >>> atsm.backtest(panel, "diebold-li").save("forecasts.csv")
        """
        table = self.forecasts[PUBLISHED]
        write_text(path, to_csv(table, date_format="%Y-%m-%d"))

    def __repr__(self) -> str:
        names = ", ".join(self.forecasts["model"].unique())
        return f"<Backtest of {names}{' on simulated data' * self.simulated}: {len(self.warnings)} warnings>"


def _dates_needed(models: Sequence[str | Model], longest: int) -> int:
    """A regression needs three pairs of dates that are a horizon apart, and an affine model three dates."""
    needs = {"random-walk": 1, "ar1": longest + 3, "diebold-li": longest + 3}
    return max(needs.get(str(model), 3) for model in models)


def _record(plan: Plan, years: float, models: Sequence[str | Model]) -> list[Plan]:
    """The targets before the first, if there is room. A walk of their own leaves the scored one as it is."""
    a_year, longest = plan.dates_a_year(), plan.options.horizons[-1]
    sample = max(round(_FIRST_SAMPLE_YEARS * a_year), _dates_needed(models, longest))
    first = max(plan.first - round(years * a_year), sample + longest - 1)
    if first >= plan.first:
        return []
    return [replace(plan, panel=plan.panel.rows(slice(plan.first)), first=first, ahead=False)]


def _plan(
    panel: YieldPanel, first_target: DateLike | None, options: BacktestOptions, names: Sequence[str | Model]
) -> Plan:
    checked_panel(panel)
    first, dates, longest = 3 * len(panel) // 4, panel.dates, options.horizons[-1]
    if first_target is not None:
        first = int((dates < parse_date(first_target, "The first target", last=False)).sum())
    if first == len(panel):
        raise InputError(
            f"The first target {first_target} is after the panel's last date, {dates[-1].date()}."
        )
    needed = _dates_needed(names, longest)
    if options.window is not None and options.window < needed:
        raise InputError(f"A window of {options.window} dates is too short: these models need {needed}.")
    if first < (earliest := longest + needed - 1):
        remedy = (
            f"{dates[earliest].date()} is the earliest" if earliest < len(panel) else "the panel is too short"
        )
        raise InputError(
            f"The first target {dates[first].date()} leaves too few dates before it to estimate and "
            f"forecast {longest} ahead; {remedy}."
        )
    return Plan(panel, first, options)


def _family(model: ModelLike) -> str | Model:
    """A benchmark's name, or an affine family."""
    if isinstance(model, str):
        if model.lower() in BENCHMARKS:
            return model.lower()
        if get_close_matches(model, BENCHMARKS, cutoff=0.7) and not Path(model).is_file():
            raise unknown("benchmark", model, BENCHMARKS)
    return get_model(model)


Job = tuple[Plan, str, str | Model, Record]
Walked = tuple[pd.DataFrame, list[Record]]


def _walk(job: Job) -> Walked:
    plan, name, model, arguments = job
    if isinstance(model, str):
        return walk_benchmark(plan, model).assign(model=name), []
    return walk_model(plan, name, model, arguments)


def _run(jobs: list[Job], workers: int | None, progress: bool) -> list[Walked]:
    results = {}
    with silenced(not progress), closing(completed(_walk, jobs, workers)) as outcomes:
        for outcome in tracked(outcomes, "Backtesting", len(jobs), "jobs"):
            if outcome.error is not None:
                raise outcome.error
            results[outcome.position] = outcome.value
    return [results[position] for position in range(len(jobs))]


def backtest(
    panel: YieldPanel | pd.DataFrame | PathLike,
    models: ModelLike | Sequence[ModelLike],
    first_target: DateLike | None = None,
    *,
    estimator: str = "kalman",
    errors: str = "common",
    fixed: Mapping[str, float | None] | None = None,
    surveys: Surveys | None = None,
    options: Mapping[str, object] | None = None,
    starts: int | None = None,
    seed: int = 0,
    names: Sequence[str] | None = None,
    combine: bool = False,
    blend: bool = False,
    workers: int | None = 1,
    progress: bool = True,
    **settings: Unpack[BacktestKeywords],
) -> Backtest:
    """Forecast out of sample, with only what was known at each origin.

    Args:
        panel: Zero yields; or a DataFrame or a file, which is read as by `atsm.read_panel`.
        models: Affine models, as for `atsm.fit`, or benchmarks: "random-walk"; "ar1", each yield regressed on
            its own past; and "diebold-li", Nelson-Siegel factors (decay 0.0609 a month) regressed likewise.
        first_target: The first date to forecast. By default the last quarter of the dates are.
        estimator, errors, fixed, starts, seed: As for `atsm.fit`.
        surveys: Further observations for the affine models but acm. Each origin sees those known by then.
        options: The estimator's own, such as {"exact": "2y"}.
        names: What to call the models in the tables.
        combine: Add the equal-weight mean of all the forecasts.
        blend: Add the model "blend", which moves from the random walk towards the others as far as their
            record justifies; see `atsm.forecast.blend`. The record starts `record_years` before the first
            target, if the panel has room.
        workers: Processes, each taking a model at a time; None for one a core.
        progress: Show on stderr how far it has come, if it takes over a few seconds.
        horizons, window, refit_every, search_every, carry, record_years: As in `BacktestOptions`. By
            default 1, 6 and 12 dates ahead, from an expanding sample that is estimated once a year.

    Returns:
        The `Backtest`, with its `forecasts`, `scores()`, `latest()` and `warnings`.

    Example:
        >>> result = atsm.backtest(panel, ["vasicek2", "diebold-li"], "2008-01", horizons=[1, 12])
        >>> result.scores(pooled=True)
    """
    if not isinstance(panel, YieldPanel):
        from atsm.ingest import as_panel  # the readers load slowly

        panel = as_panel(panel)
    chosen, options = settle(**settings), dict(options or {})
    whole("starts", starts or 0, 0, STARTS)
    listed: list[ModelLike] = (
        [models] if isinstance(models, str | os.PathLike | Mapping | Model | type) else list(models)
    )
    if not listed:
        raise InputError("Name at least one model to backtest.")
    families = [_family(model) for model in listed]
    labels = [model if isinstance(model, str) else model.name for model in families]
    labels = labels if names is None else list(names)
    if len(set(labels)) != len(labels) or len(labels) != len(families):
        raise InputError(
            f"Each of the {len(families)} models needs a name of its own, not {', '.join(labels)}."
        )
    if combine and len(families) == 1 and (families[0] in BENCHMARKS or len(chosen.carry) == 1):
        raise InputError("A combination needs two models or more.")
    if blend and BLEND in labels:
        raise InputError(f"The name {BLEND} is the blend's own; call the model something else.")
    if blend and not default_members(labels):
        raise InputError("A blend needs a model besides the random walk.")
    plan = _plan(panel, first_target, chosen, families)
    arguments = {"estimator": estimator, "errors": errors, "fixed": fixed, "starts": starts, "seed": seed}
    affine = {k: family for k, family in zip(labels, families, strict=True) if not isinstance(family, str)}
    # A model with an estimator of its own takes no surveys, which is an error only if no other model does.
    anchored = dict.fromkeys([k for k, family in affine.items() if not family.estimator] or affine, surveys)
    for label, family in affine.items():
        # A mistake in the request must be refused now, and not be counted as a failed estimation.
        choice = check(family, estimator, errors, surveys=anchored.get(label), **options)
        choice.estimator.supports(choice, plan.known(plan.origins[0]), fixed)
    years = RECORD_YEARS * blend if chosen.record_years is None else chosen.record_years
    plans = [*_record(plan, years, families), plan]
    jobs = [
        (part, label, family, arguments | options | {"surveys": anchored.get(label)})
        for label, family in zip(labels, families, strict=True)
        for part in plans
    ]
    results = _run(jobs, workers, progress)
    made = pd.concat([table for table, _ in results], ignore_index=True)
    mixtures = [mix(made) for mix, wanted in ((combined, combine), (blended, blend)) if wanted]
    made = pd.concat([made, *mixtures], ignore_index=True)
    is_scored = made["target"].between(panel.dates[plan.first], panel.dates[-1])
    forecasts, unscored = (made[rows].reset_index(drop=True) for rows in (is_scored, ~is_scored))
    refits = pd.DataFrame([record for _, records in results for record in records], columns=REFIT_COLUMNS)
    result = Backtest(forecasts, refits, panel.simulated, tuple(doubt_units(panel)), unscored)
    if forecasts["forecast"].isna().all():
        raise InputError(" ".join(["No forecast could be made.", *result.warnings[:1]]))
    return result
