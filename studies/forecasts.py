"""Does any built-in family forecast better than the random walk?

    python -m studies.forecasts DATA_FOLDER RESULTS_FOLDER [--choose-only] [--workers N]

Each family's window and carry are chosen on data that end before the first origin of the evaluation:
the pair with the lowest mean RMSE ratio, over all maturities, at the two longer horizons. The family
with the lowest such ratio is the pick. Only then is the later data used, once for each family.
Finished backtests are kept in RESULTS_FOLDER, and the tables of docs/evidence/forecasts.md are printed.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import atsm
from atsm.forecast import BENCHMARKS, Backtest, combine, score
from atsm.support.parallel import run_jobs
from studies.panels import diebold_li, usd_swaps

FAMILIES = [
    "vasicek3", "cir3", "vasicek3-correlated", "longstaff-schwartz", "afns", "afns-correlated",
    "a1_3", "a0_3-essential", "a1_3-essential",
]  # fmt: skip
CARRIES = {"": "none", "carry": "full", "fading-carry": "fading"}


class Design(NamedTuple):
    name: str
    panel: atsm.YieldPanel
    horizons: tuple[int, ...]
    windows: tuple[int | None, ...]
    trial: tuple[str, str]  # the first and last targets on which settings are chosen
    first_target: str


def designs(folder: Path) -> list[Design]:
    return [
        Design("treasuries", diebold_li(folder), (1, 6, 12), (None, 120), ("1986", "1992"), "1994"),
        Design("swaps", usd_swaps(folder), (4, 26, 52), (None, 260), ("2006", "2009-11"), "2011"),
    ]


def run(job: tuple[Path, Design, str, int | None, bool]) -> Backtest:
    folder, design, model, window, is_trial = job
    stem = f"{design.name}-{'trial' if is_trial else 'evaluation'}-{model}-{window or 'expanding'}"
    forecasts, refits = folder / f"{stem}.parquet", folder / f"{stem}-refits.parquet"
    if not refits.exists():
        result = atsm.backtest(
            design.panel.select(end=design.trial[1]) if is_trial else design.panel,
            model,
            design.trial[0] if is_trial else design.first_target,
            horizons=design.horizons,
            window=window,
            carry=list(CARRIES.values()),
        )
        result.forecasts.to_parquet(forecasts)
        result.refits.to_parquet(refits)
    return Backtest(pd.read_parquet(forecasts), pd.read_parquet(refits))


def run_all(jobs: list, workers: int) -> list[Backtest]:
    outcomes = run_jobs(run, jobs, workers)
    for outcome in outcomes:
        if outcome.error:
            raise outcome.error
    return [outcome.value for outcome in outcomes]


def choose(design: Design, folder: Path, workers: int) -> pd.DataFrame:
    """By model: its window, the name of its forecasts, and its ratio in the trial."""
    jobs = [
        (folder, design, model, window, True)
        for model in [*FAMILIES, *BENCHMARKS[1:]]
        for window in design.windows
    ]
    rows = []
    for (_, _, model, window, _), result in zip(jobs, run_all(jobs, workers), strict=True):
        scores = result.scores(pooled=True).query("horizon > horizon.min()")
        for name, own in scores.groupby("model", sort=False):
            if not own["missed"].any():
                rows.append(
                    {"model": model, "window": window or 0, "name": name, "trial": own["ratio"].mean()}
                )
    table = pd.DataFrame(rows)
    return table.loc[table.groupby("model", sort=False)["trial"].idxmin()].set_index("model")


def cells(forecasts: pd.DataFrame) -> list[str]:
    scores = score(forecasts, pooled=True)
    assert not scores["missed"].any()
    tests = [f"{row.ratio:.2f} ({row.p_value:.2f})" for row in scores.itertuples()]
    return [*tests, " / ".join(f"{share:.0%}" for share in scores["coverage"])]


def evaluate(design: Design, chosen: pd.DataFrame, folder: Path, workers: int) -> None:
    jobs = [(folder, design, row.Index, row.window or None, False) for row in chosen.itertuples()]
    results, pick, kept = run_all(jobs, workers), chosen["trial"][FAMILIES].idxmin(), []
    assert all(
        result.forecasts["origin"].min() > design.panel.select(end=design.trial[1]).dates[-1]
        for result in results
    )
    header = [
        "Model",
        "Window",
        "Carry",
        "Trial",
        *(f"h = {h}" for h in design.horizons),
        "Coverage",
        "Troubled fits",
    ]
    rows = [header, ["---"] * len(header)]
    for row, result in zip(chosen.itertuples(), results, strict=True):
        forecasts, status = result.forecasts[result.forecasts["model"] == row.name], result.refits["status"]
        affine = row.Index in FAMILIES
        kept += [forecasts] if affine else []
        troubles = ", ".join(
            f"{count} {name}" for name, count in status[status != "converged"].value_counts().items()
        )
        name, carry = (
            f"`{row.Index}`" + " (the pick)" * (row.Index == pick),
            CARRIES[row.name.partition("+")[2]],
        )
        settings = [name, str(row.window or "all"), carry if affine else "", f"{row.trial:.2f}"]
        rows.append([*settings, *cells(forecasts), f"{troubles} of {len(status)}" if troubles else ""])
    rows.append(["Mean of the affine models", "", "", "", *cells(combine(pd.concat(kept))), ""])
    walk = score(kept[0], pooled=True)["rmse_random_walk"]
    rows.append(["Random walk's RMSE", "", "", "", *(f"{1e4 * rmse:.0f} bp" for rmse in walk), "", ""])
    print(f"\n{design.name}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--choose-only", action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    for design in designs(arguments.data):
        chosen = choose(design, arguments.results, arguments.workers)
        if arguments.choose_only:
            print(design.name, chosen, sep="\n", flush=True)
        else:
            evaluate(design, chosen, arguments.results, arguments.workers)


if __name__ == "__main__":
    main()
