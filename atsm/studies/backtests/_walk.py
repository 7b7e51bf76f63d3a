"""One model's walk through the origins of a backtest. All that it sees of the data is `Plan.known`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from atsm.data.calendars import future
from atsm.data.panel import YieldPanel
from atsm.forecast.benchmarks import benchmark, pricing_error, random_walk_sd
from atsm.forecast.scores import CARRY_SUFFIXES, COLUMNS, FOR_BLEND
from atsm.models.base import Model
from atsm.numerics.arrays import Array
from atsm.studies.backtests._refits import FAILURES, Held, Refitter
from atsm.studies.backtests.options import BacktestOptions
from atsm.support.files import Record
from atsm.support.memory import recall
from atsm.support.progress import tracked

Value = TypeVar("Value")
REFIT_COLUMNS = ["model", "origin", "status", "searched", "loglik", "message", "notes"]
# Whole weeks of weekdays, so that weekends count in the length of a step.
_STEPS_AVERAGED = 20


@dataclass(frozen=True)
class Plan:
    """What to forecast: the rows of `panel` from `first` on and, if `ahead`, the dates after its last."""

    panel: YieldPanel
    first: int
    options: BacktestOptions
    ahead: bool = True

    @property
    def scored_origins(self) -> range:
        return range(self.first - self.options.horizons[-1], len(self.panel) - self.options.horizons[0])

    @cached_property
    def origins(self) -> list[int]:
        return [*self.scored_origins, *[len(self.panel) - 1] * self.ahead]

    def _rows(self, origin: int) -> slice:
        return slice(max(0, origin + 1 - (self.options.window or origin + 1)), origin + 1)

    def known(self, origin: int) -> YieldPanel:
        return self.panel.rows(self._rows(origin))

    def at(self, origin: int, step: Callable[[YieldPanel], Value], given: Callable[[slice], object]) -> Value:
        """`step` of what is known at an origin, unless it is remembered.

        `given` says, for those rows of the panel, what else the step depends on.
        """
        panel, rows = self.panel, self._rows(origin)

        def inputs() -> object:
            data = (panel.dates.to_numpy()[rows], panel.maturities, panel.yields[rows])
            return [part.tobytes() for part in data], panel.name, self.options.horizons, given(rows)

        return recall(lambda: step(self.known(origin)), inputs)

    def dates_a_year(self, dt: float | None = None) -> float:
        known = self.panel.rows(slice(max(self.origins[0] + 1, 2)))
        return _STEPS_AVERAGED / float(future(known, _STEPS_AVERAGED, dt)[1][-1])

    def blank(self) -> Array:
        """Room for the fields of a `Law`, by origin, horizon and maturity."""
        return np.full((len(self.origins), 4, len(self.options.horizons), len(self.panel.labels)), np.nan)

    @cached_property
    def _random_walk_sd(self) -> Array:
        def deviations(known: YieldPanel) -> list[list[float]]:
            return random_walk_sd(known, self.options.horizons).tolist()

        return np.array([self.at(origin, deviations, lambda _: "sd_random_walk") for origin in self.origins])

    def table(self, name: str, laws: Array, carried: Array) -> pd.DataFrame:
        """`laws` is laid out as `blank`, and `carried` as its means."""
        panel, horizons, last = self.panel, np.array(self.options.horizons), len(self.panel) - 1
        origins = [
            (step, origin)
            for step, horizon in enumerate(horizons)
            for origin in [*range(self.first - horizon, len(panel) - horizon), *[last] * self.ahead]
        ]
        step, origin = np.repeat(origins, len(panel.labels), axis=0).T
        column = np.tile(range(len(panel.labels)), len(origins))
        row, target = np.searchsorted(self.origins, origin), origin + horizons[step]
        dates = panel.dates.append(future(panel, horizons[-1])[0].as_unit(panel.dates.unit))
        yields = np.vstack([panel.yields, np.full((horizons[-1], len(panel.labels)), np.nan)])
        mean, sd, skew, floor = laws[row, :, step, column].T
        values = (
            name, dates[origin], dates[target], horizons[step], np.array(panel.labels)[column],
            mean, yields[target, column], sd, skew, yields[origin, column],
            carried[row, step, column], self._random_walk_sd[row, step, column],
        )  # fmt: skip
        table = pd.DataFrame(dict(zip([*COLUMNS, *FOR_BLEND], values, strict=True)))
        return table.assign(floor=floor) if np.isfinite(floor).any() else table


def walk_benchmark(plan: Plan, name: str) -> pd.DataFrame:
    horizons = plan.options.horizons

    def forecasts(known: YieldPanel) -> list[list[list[float]]]:
        """The fields of a `Law` and the carried mean, by horizon and maturity."""
        # Every horizon's regression has the same left-hand side, as in Diebold and Li (2006).
        firsts = horizons if name == "random-walk" else [horizons[-1]] * len(horizons)
        laws = [benchmark(name, known, *pair) for pair in zip(horizons, firsts, strict=True)]
        mean, sd = np.swapaxes(laws, 0, 1)
        return np.array(
            [mean, sd, np.zeros_like(sd), np.nan * sd, mean + pricing_error(name, known)]
        ).tolist()

    made = np.array([plan.at(origin, forecasts, lambda _: name) for origin in plan.origins])
    return plan.table(name, made[:, :4], made[:, 4])


def walk_model(plan: Plan, name: str, model: Model, arguments: Record) -> tuple[pd.DataFrame, list[Record]]:
    """The forecasts, and a record of each estimation. `arguments` go to `atsm.fit`.

    After a failed estimation, the last good parameters stay in use. Without any, forecasts are NaN.
    """
    options, refitter, held, records = plan.options, Refitter(model, arguments), None, []
    carries = list(dict.fromkeys([*options.carry, "full"]))
    laws = np.stack([plan.blank() for _ in carries])
    dt = None if arguments.get("dt") is None else float(arguments["dt"])
    every = options.refit_every or max(1, round(plan.dates_a_year(dt)))
    for row, origin in enumerate(tracked(plan.origins, name, len(plan.origins), "origins")):
        about = {"model": name, "origin": plan.panel.dates[origin]}
        if row % every == 0 and origin in plan.scored_origins:
            search = options.search_every is not None and row // every % options.search_every == 0
            outcome = _refit(plan, origin, refitter, held, search)
            records.append(about | outcome["row"])
            if outcome["found"]:
                held = Held(refitter, plan.known(origin), outcome["found"])
        if held is None:
            continue
        if isinstance(made := _predict(plan, origin, held, carries), str):
            records.append(about | {"status": "no-forecast", "searched": False, "message": made})
        else:
            laws[:, row] = np.array(made)
    carried = laws[carries.index("full"), :, 0]
    tables = [
        plan.table(name + CARRY_SUFFIXES[carry], laws[position], carried)
        for position, carry in enumerate(options.carry)
    ]
    return pd.concat(tables, ignore_index=True), records


def _refit(plan: Plan, origin: int, refitter: Refitter, last: Held | None, search: bool) -> Record:
    return plan.at(
        origin,
        lambda known: refitter.refit(known, last, search),
        lambda rows: (refitter.inputs(plan.panel, rows), last and last.identity, search),
    )


def _predict(plan: Plan, origin: int, held: Held, carries: Sequence[str]) -> list[object] | str:
    """For each carry, a row of `Plan.blank`; or why there is no forecast."""

    def laws(known: YieldPanel) -> list[object] | str:
        try:
            return np.array(held.forecaster.predict(known, plan.options.horizons, carries)).tolist()
        except FAILURES as error:
            return str(error)

    return plan.at(
        origin, laws, lambda rows: (held.identity, carries, held.refitter.surveys_seen(plan.panel, rows))
    )
