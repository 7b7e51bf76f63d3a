"""The forecast stage: backtests beside the benchmarks, the blend, and each fit's forecasts and premia."""

import json
from pathlib import Path

import pandas as pd
from prefect import State, flow, task, unmapped

from atsm.forecast import BacktestOptions, blend, combine, latest, score
from atsm.forecast.blending import RECORD_YEARS
from atsm.support.files import Record

from ..compute import jobs
from ..compute.batch import Batch, compute, outcome
from ..compute.digits import small_parquet
from ..workspace import TABLES, Workspace, folder, label, write_record
from . import premia


@flow(name="forecast", flow_run_name="backtest the models of {root.name}", persist_result=False)
def forecast(root: Path) -> State:
    """Backtest each model with only what was known at each origin, and tabulate each fit's premia."""
    workspace = Workspace(root)
    plan = workspace.plan("forecast")
    work = {jobs.backtest: _backtests(workspace), **premia.work(workspace)}
    with Batch(workspace, "forecast", work) as batch:
        batch.gather(compute.map(batch.missing, unmapped(batch)))
    done, failed = batch.results(jobs.backtest)
    made = batch.results(jobs.tabulate)[0] | batch.results(jobs.project)[0]
    projections = {name: made[name] for name in workspace.estimates() if name in made}

    warnings, blends = {}, {}
    with workspace.writing("forecasts") as home:
        for dataset, panel in workspace.index("panels")["datasets"].items():
            own = _of(dataset, done)
            warnings[dataset] = [note for files in own.values() for note in json.loads(files["warnings"])]
            combined = [name for name in own if plan["combine"] and f"{dataset}.{name}" in plan["fits"]]
            blended = [name for name in own if f"{dataset}.{name}" in plan["members"]]
            if own:
                ahead = score_backtests(folder(home / dataset), own, combined, blended)
            if blended:
                table = jobs.csv(jobs.labelled(ahead, panel["simulated"]))
                (folder(home / TABLES / dataset) / "forecast.csv").write_bytes(table)
                blends[dataset] = {"members": blended, "latest": _headline(ahead)}
            _write_projections(home / dataset, _of(dataset, projections))
        published = premia.write_tables(workspace, home / TABLES, batch)
        index = {"warnings": warnings, "failed": failed, "blends": blends, "premia": published}
        write_record(home / "index.json", index)
    return outcome(failed | published["failed"])


def _of(dataset: str, done: dict[str, jobs.Files]) -> dict[str, jobs.Files]:
    return {label(name): files for name, files in done.items() if name == f"{dataset}.{label(name)}"}


def first_target(dates: pd.DatetimeIndex, longest: int) -> str | None:
    """By default: the start of the last quarter of the dates, or a little before, but within the last third.

    Every estimation of a backtest follows from its first, so that must not move with each new date. Its
    position is rounded down to four binary digits, and so moves once the panel has grown by about a tenth.
    """
    quarter = 3 * len(dates) // 4
    first = quarter - quarter % 2 ** max(0, quarter.bit_length() - 4)
    # A benchmark needs its longest horizon twice over and two dates more. Short of that, no date is spare.
    return str(dates[first].date()) if first >= 2 * longest + 2 else None


def _backtests(workspace: Workspace) -> dict[str, jobs.Arguments]:
    plan, work = workspace.plan("forecast"), dict[str, jobs.Arguments]()
    years = RECORD_YEARS if plan["record_years"] is None else plan["record_years"]
    for dataset, first in plan["from"].items():
        panel = workspace.panel(dataset).read_bytes()
        first = first or first_target(jobs.yields(panel).dates, max(plan["horizons"]))
        options = {"first_target": first, **{name: plan[name] for name in BacktestOptions.model_fields}}
        fits = workspace.estimates(dataset)
        settings = {name: workspace.arguments(fit) for name, fit in fits.items() if name in plan["fits"]}
        for benchmark in ("random-walk", *plan["benchmarks"]) if settings else ():
            settings[f"{dataset}.{benchmark}"] = {"model": benchmark}
        for name, own in settings.items():
            work[name] = (
                panel,
                label(name),
                own,
                options | {"record_years": years * (name in plan["members"])},
            )
    return work


@task(task_run_name="score {home.name}", persist_result=False)
def score_backtests(
    home: Path, backtests: dict[str, jobs.Files], combined: list[str], blended: list[str]
) -> pd.DataFrame:
    """Returns the blend's forecasts from the last date, if it has members."""
    forecasts = pd.concat([jobs.frame(files["parquet"]) for files in backtests.values()], ignore_index=True)
    mixtures, ahead = [combine(forecasts, combined)] if len(combined) > 1 else [], pd.DataFrame()
    if blended:
        parts = [jobs.frame(backtests[name][part]) for name in blended for part in ("parquet", "unscored")]
        rows = blend(pd.concat(parts, ignore_index=True))
        mixtures.append(rows[rows["target"].between(forecasts["target"].min(), forecasts["target"].max())])
        ahead = latest(rows)
    forecasts = pd.concat([forecasts, *mixtures], ignore_index=True)
    (home / "backtest.parquet").write_bytes(small_parquet(forecasts))
    (home / "scores.csv").write_bytes(jobs.csv(score(forecasts)))
    (home / "pooled_scores.csv").write_bytes(jobs.csv(score(forecasts, pooled=True)))
    return ahead


def _headline(ahead: pd.DataFrame) -> list[Record]:
    """The shortest and the longest maturity, at the longest horizon."""
    rows = ahead[ahead["horizon"] == ahead["horizon"].max()].iloc[[0, -1]].drop_duplicates("maturity")
    return rows.astype({"origin": str, "target": str}).to_dict("records")


def _write_projections(home: Path, projections: dict[str, jobs.Files]) -> None:
    for name in ("latest", "in_sample"):
        if tables := {fit: jobs.frame(files[name]) for fit, files in projections.items() if name in files}:
            table = pd.concat(tables, names=["model"]).droplevel(1)
            (folder(home) / f"{name}.csv").write_bytes(jobs.csv(table, index=True))
