"""The report stage: the HTML page, each fit's figures, and the metrics and plots declared to DVC."""

import re
from pathlib import Path

import pandas as pd
from prefect import flow, task, unmapped
from prefect.artifacts import create_markdown_artifact

import atsm
from atsm.data.series import parse_maturity
from atsm.pages.page import LIBRARY, library, sharing
from atsm.report import Dataset, write_report
from atsm.support.csv import unescaped
from atsm.support.files import Record, read_json, to_json, write_text

from ..compute import jobs
from ..compute.batch import Batch, compute
from ..workspace import TABLES, RunError, Workspace, folder, label, read_record, write_record
from .history import add_entry
from .summary import summarise


@flow(name="report", flow_run_name="report on {root.name}", persist_result=False)
def report(root: Path) -> None:
    """Write the report, the figures and the metrics."""
    workspace = Workspace(root)
    summary = summarise(workspace)
    fits = {name: fit for name, fit in summary["fits"].items() if not fit["error"]}
    work = {name: (workspace.fit(name).read_bytes(),) for name in fits}
    with Batch(workspace, "report", {jobs.draw: work}) as batch:
        batch.gather(compute.map(batch.missing, unmapped(batch)))
    done, failed = batch.results(jobs.draw)
    for name, why in failed.items():
        raise RunError(f"The figures of {name} could not be drawn: {why}")
    with workspace.writing("report") as home:
        for name, files in done.items():
            (folder(home / "figures") / f"{name}.html").write_bytes(files["html"])
        history = {
            name: add_entry(workspace, summary, name, home / "history") for name in summary["datasets"]
        }
        write_page(workspace, summary, history, home / "report.html")
        (home / LIBRARY).write_bytes(library())
        _write_metrics(home, fits, len(summary["problems"]))
        write_text(home / "changes.md", changes := _changes(summary))
        write_record(home / "summary.json", summary)
    create_markdown_artifact(changes, key="atsm-changes", description="What changed, and what failed")


@task(task_run_name="write {page.name}", persist_result=False)
def write_page(workspace: Workspace, summary: Record, history: dict[str, list[Record]], page: Path) -> None:
    with sharing(LIBRARY):
        write_report(page, [_section(workspace, summary, name, history[name]) for name in history])


def _section(workspace: Workspace, summary: Record, dataset: str, history: list[Record]) -> Dataset:
    fits = {name: fit for name, fit in summary["fits"].items() if fit["dataset"] == dataset}
    sound = [name for name, fit in fits.items() if not fit["error"]]
    outputs, backtest = workspace.outputs, workspace.outputs / "forecasts" / dataset / "backtest.parquet"
    failed = {label(name): fit["error"] for name, fit in fits.items() if fit["error"]}
    for name, why in workspace.index("forecasts")["failed"].items():
        if name == f"{dataset}.{label(name)}":
            failed[f"backtest of {label(name)}"] = why
    for name, why in workspace.index("forecasts")["premia"]["failed"].items():
        if name in fits:
            failed[f"premia of {label(name)}"] = why
    spread, blend = (
        outputs / "forecasts" / TABLES / dataset / x for x in ("premium_range.csv", "forecast.csv")
    )
    applied, published = workspace.panel(dataset).with_name("applied.parquet"), history[-1]["premium"]
    compared = workspace.index("diagnostics")["datasets"][dataset]
    return Dataset(
        dataset,
        fits={label(name): atsm.load_fit(workspace.fit(name)) for name in sound},
        panel=jobs.yields(workspace.panel(dataset).read_bytes()),
        quality=read_record(outputs / "panels" / dataset / "quality.json"),
        diagnostics={label(name): read_json(outputs / "diagnostics" / f"{name}.json") for name in sound},
        forecasts=pd.read_parquet(backtest) if backtest.exists() else None,
        failed=failed,
        history=history,
        warnings=summary["datasets"][dataset]["backtest_warnings"],
        changes=[c | {"fit": c["fit"] and label(c["fit"])} for c in summary["datasets"][dataset]["changes"]],
        moves={label(name): rows for name, rows in compared["moves"].items()},
        premium_range=pd.read_csv(spread, converters={"model": unescaped})
        if spread.exists()
        else pd.DataFrame(),
        headline=published["fit"] if published else history[-1]["best"],
        applied=jobs.yields(applied.read_bytes()) if applied.exists() else None,
        latest=pd.read_csv(blend) if blend.exists() else None,
    )


def _write_metrics(home: Path, fits: dict[str, Record], failures: int) -> None:
    metrics: Record = {"failures": failures}
    pricing, forecasting = [], []
    for name, fit in fits.items():
        ratios = fit["forecast_ratios"]
        metrics[name] = dict(fit["headline"])
        metrics[name] |= {f"forecast_ratio_h{horizon}": ratio for horizon, ratio in ratios.items()}
        forecasting += [(name, int(horizon), ratio) for horizon, ratio in ratios.items()]
        for key, value in fit["metrics"].items():
            if match := re.fullmatch(r"pricing/(.+)/rmse_bp", key):
                pricing.append((name, parse_maturity(match[1]), value))
    write_text(home / "metrics.json", to_json(metrics))
    for title, rows, columns in (
        ("pricing_errors", pricing, ["fit", "maturity", "rmse_bp"]),
        ("forecast_errors", forecasting, ["fit", "horizon", "ratio"]),
    ):
        (folder(home / "plots") / f"{title}.csv").write_bytes(jobs.csv(pd.DataFrame(rows, columns=columns)))


def _changes(summary: Record) -> str:
    """Markdown for Prefect and MLflow."""
    lines = ["# Changes since the previous estimate"]
    for name, dataset in summary["datasets"].items():
        lines += ["", f"## {name}{' (simulated)' * dataset['simulated']}", ""]
        lines += [f"Data to {dataset['end']}. Best fit: `{label(dataset['best'] or '') or 'none'}`.", ""]
        flag = "- **{kind}** in `{0}`. {message}"
        found = [flag.format(label(change["fit"] or "") or name, **change) for change in dataset["changes"]]
        lines += found or ["Nothing to flag."]
    if summary["problems"]:
        lines += ["", "## Failures", ""]
        lines += [f"- `{problem.replace('`', '')}`" for problem in summary["problems"]]
    return "\n".join(lines) + "\n"
