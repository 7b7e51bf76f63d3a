"""A simulated year on a schedule: `python -m benchmarks.year`, on an idle machine.

A new workspace runs on simulated monthly yields, and then after each of 12 new months. One of those runs is
killed in its forecast stage and started again. At the end, a second workspace runs once on all the data.
It prints the times and the disk's growth, and fails if anything was lost or the two disagree.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

import atsm
from atsm.flows.processes import apply_defaults
from atsm.flows.tracking.store import Store
from atsm.flows.workspace import Workspace, files_in
from benchmarks.pipeline import ATSM

MONTHS = 12
TRUTH = {
    **{"kappa_1": 0.05, "theta_1": 0.03, "sigma_1": 0.04, "lambda_1": -0.03},
    **{"kappa_2": 0.5, "theta_2": 0.015, "sigma_2": 0.07, "lambda_2": -0.1},
    **{"kappa_3": 1.5, "theta_3": 0.01, "sigma_3": 0.09, "lambda_3": -0.1, "h": 0.0005},
}
PARAMS = (
    "datasets:\n  simulated: {{files: data/yields.csv}}\nestimate:\n  grids:\n    all: {{models: [{}]}}\n"
)
STORES = {
    "DVC's cache": ".dvc",
    "MLflow's artifacts": ".atsm/mlflow/artifacts",
    "MLflow's database": ".atsm/mlflow",
    "Prefect's database": ".atsm/prefect",
    "The rest": ".",
}


class Times(NamedTuple):
    run: float
    forecast: float
    forecast_cpu: float


def create(root: Path, models: str) -> Workspace:
    subprocess.run([*ATSM, "init", str(root)], stdout=subprocess.DEVNULL, check=True)
    (root / "params.yaml").write_text(PARAMS.format(models))
    return Workspace(root)


def _forecasters(run: psutil.Process) -> list[psutil.Process]:
    """The forecast stage's process and its workers, while there are any."""
    with suppress(psutil.Error):
        for process in run.children(recursive=True):
            if process.cmdline()[-2:] == ["stage", "forecast"]:
                return [process, *process.children(recursive=True)]
    return []


def run(workspace: Workspace, panel: atsm.YieldPanel, *flags: str, killed: bool = False) -> Times:
    """With `killed`, a first attempt loses all its processes once a job of the forecast stage is cached."""
    panel.save(workspace.root / "data" / "yields.csv")
    began, cpu, cached = time.perf_counter(), {}, None
    process = psutil.Popen([*ATSM, "run", "--commit", *flags], cwd=workspace.root, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        for member in (members := _forecasters(process)):
            with suppress(psutil.Error):
                cpu[member.pid] = sum(member.cpu_times()[:2])
        if killed and members:
            now = set((workspace.history / "cache").glob("*.zip"))
            if now - (cached := cached or now):
                for member in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
                process.wait()
                return run(workspace, panel, *flags)
        time.sleep(0.1)
    if killed or process.returncode:
        sys.exit("The run ended before it was killed." if killed else "A run failed.")
    seconds = json.loads((workspace.state / "timings.json").read_text())
    return Times(time.perf_counter() - began, seconds["forecast"], sum(cpu.values()))


def megabytes(workspace: Workspace) -> dict[str, float]:
    """By store, the sizes of its files. Each file counts once, in the first store that has it."""
    sizes, seen = {}, set[int]()
    for store, place in STORES.items():
        found = {(status := path.stat()).st_ino: status for path in files_in(workspace.root / place).values()}
        sizes[store] = sum(found[inode].st_size for inode in found.keys() - seen) / 1e6
        seen |= found.keys()
    return sizes


def contents(folder: Path) -> dict[str, bytes]:
    return {name: path.read_bytes() for name, path in files_in(folder).items()}


def losses(workspace: Workspace, said: dict[str, bytes], fits: int, updates: int) -> Iterator[str]:
    if len(said) != 1 + updates or contents(workspace.results / "history") != said:
        yield "results/history does not hold what each run said."
    with Store(workspace).connect() as client:
        runs = client.search_runs([client.get_experiment_by_name("atsm").experiment_id])
    if [each.info.status for each in runs] != ["FINISHED"] * (1 + updates) * (1 + fits):
        yield "MLflow does not have each run and each of its fits once."


def disagreements(updated: Workspace, fresh: Workspace) -> Iterator[str]:
    """An estimate may differ only by having the higher likelihood; all that follows from it then may."""
    ours, theirs = contents(updated.results), contents(fresh.results)
    differing = [
        name for name in fresh.estimates() if ours[f"fits/{name}.json"] != theirs[f"fits/{name}.json"]
    ]
    for name in differing:
        gain = updated.estimates()[name]["loglik"] - fresh.estimates()[name]["loglik"]
        print(f"{name}: the updates' log-likelihood less the fresh run's is {gain:.3g}.")
        if not gain > 0:
            yield f"{name} differs from the fresh run's, and is no better."
    same = ("forecasts/", "tables/") if not differing else ("forecasts/simulated/backtest.parquet",)
    compared = [name for name in theirs if name.startswith(("panels/", *same))]
    yield from (f"{name} differs from the fresh run's." for name in compared if ours[name] != theirs[name])
    print(f"Compared with a fresh run: {len(fresh.estimates())} estimates and {len(compared)} other files.")


def year(home: Path, models: str, years: int, updates: int) -> list[str]:
    panel = atsm.simulate_panel("cir3", TRUTH, 12 * years + MONTHS, "3m,6m,1y,2y,3y,5y,7y,10y", seed=1)
    panel, killed = panel.rows(slice(12 * years + updates)), updates // 2
    # A first run of its own compiles the kernels, which would flatter the updates.
    fresh, updated = create(home / "fresh", models), create(home / "updated", models)
    run(fresh, panel)
    print("| Month | Run, s | Forecast stage, s | Its CPU, s | Workspace, MB |\n|---|---|---|---|---|")
    times, sizes, said = [], [], dict[str, bytes]()
    for month in range(1 + updates):
        times.append(run(updated, panel.rows(slice(12 * years + month)), killed=month == killed))
        sizes.append(megabytes(updated))
        said = contents(updated.results / "history") | said
        cells = [f"{value:.1f}" for value in (*times[-1], sum(sizes[-1].values()))]
        print(f"| {month}{', after a kill' * (month == killed)} | {' | '.join(cells)} |", flush=True)
    fits, whole = len(updated.estimates()), times[1:killed] + times[killed + 1 :]
    print("\nThe median update over the first run:")
    for part, name in enumerate(("the run", "its forecast stage", "that stage's CPU time")):
        print(f"  {median(each[part] for each in whole) / times[0][part]:.2f} for {name}")
    growth = {store: (sizes[-1][store] - sizes[0][store]) / updates / fits for store in STORES}
    print(f"Growth for each of {fits} fits and each update: {sum(growth.values()):.2f} MB")
    print(*(f"  {size:.2f} in {store}" for store, size in growth.items()), sep="\n")
    problems = [*losses(updated, said, fits, updates), *disagreements(updated, fresh)]
    idle = run(fresh, panel, "--force").forecast
    print(f"With no job to do, that stage takes {idle:.1f} s: {idle / times[0].forecast:.2f} of the first.")
    return problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", default="vasicek3,cir3,afns,a0_3-essential", help="the grid")
    parser.add_argument("--years", type=int, default=35, help="of data before the first update")
    parser.add_argument(
        "--updates", type=int, default=MONTHS, choices=range(2, MONTHS + 1), help="the middle one is killed"
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the two workspaces here")
    options = parser.parse_args()
    for name in ("PREFECT_API_URL", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    apply_defaults()
    with tempfile.TemporaryDirectory() as scratch:
        home = (options.keep or Path(scratch)).resolve()
        problems = year(home, options.models, options.years, options.updates)
    print(*problems or ["Nothing was lost, and the results agree."], sep="\n")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
