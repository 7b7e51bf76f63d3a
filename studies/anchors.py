"""What surveys do for the ten-year premium, on the Federal Reserve's curve and on simulated data.

    python -m studies.anchors DATA_FOLDER [--replications N] [--workers N]

The output is Markdown for docs/evidence/accuracy.md.
"""

import argparse
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import atsm
from atsm.inference import standard_errors
from atsm.simulation.paths import PanelLaw
from atsm.simulation.surveys import simulate_surveys
from atsm.support.parallel import Outcome, run_jobs
from atsm.support.tables import Table

MODELS = ("afns-correlated", "a0_3-essential")
MATURITIES, END = "3m,6m,1y,2y,3y,5y,7y,10y", "2025-06"
FIRST_YEARS = range(1961, 2001)
# The daily file ends in 2018.
DAILY = {"start": "1990", "end": "2017"}
# Round values near those of the Fed's curve, so the level is as slow as it is there.
TRUTH = {
    **{"decay": 0.5, "kappa_1": 0.05, "kappa_2": 0.3, "kappa_3": 0.8, "h": 0.0005},
    **{"theta_1": 0.06, "theta_2": -0.02, "theta_3": -0.01},
    **{"sigma_1": 0.007, "sigma_2": 0.012, "sigma_3": 0.025},
}
MONTHS = 420


def spf(folder: Path) -> atsm.Surveys:
    return atsm.read_surveys(sorted(folder.glob("surveys/mean_*_level.xlsx")))


def kim_wright(folder: Path) -> pd.Series:
    table = pd.read_csv(folder / "premia/kim-wright-daily-1990-2023.csv", index_col=0, parse_dates=True)
    return 100 * table["THREEFYTP10"].dropna()


def premium(panel: atsm.YieldPanel, model: str, surveys: atsm.Surveys | None) -> pd.Series:
    """In basis points, as Kim and Wright define it: with the convexity, at filtered factors."""
    with warnings.catch_warnings(action="ignore"):
        parts = atsm.fit(panel, model, surveys=surveys).term_premium("10y", level=None, filtered=True)
    return 1e4 * (parts["yield"] - parts["expected"])["10y"]


def gap(monthly: pd.Series, other: pd.Series) -> float:
    """The root mean square, where `other` has a value in the five days up to the date."""
    difference = monthly - other.reindex(monthly.index, method="ffill", tolerance=pd.Timedelta(days=5))
    return float(np.sqrt((difference**2).mean()))


def steadiness(folder: Path, job: tuple[str, bool]) -> list[object]:
    model, anchored = job
    surveys, reference = spf(folder) if anchored else None, kim_wright(folder)
    with warnings.catch_warnings(action="ignore", category=atsm.DataWarning):
        curve = atsm.read_panel(folder / "fed/gsw-params-month-end.csv", maturities=MATURITIES, end=END)
        daily = atsm.read_panel(folder / "fed/gsw-params-daily-1961-2018.csv", maturities=MATURITIES)
    found = [premium(curve.select(str(year)), model, surveys) for year in FIRST_YEARS]
    misses, last = [gap(each, reference) for each in found], [each.iloc[-1] for each in found]
    by_step = (
        premium(panel.select(DAILY["start"], DAILY["end"]), model, surveys) for panel in (curve, daily)
    )
    return [
        model,
        "Yes" if anchored else "No",
        f"{min(misses):.0f} to {max(misses):.0f}",
        sum(miss <= 15 for miss in misses),
        max(gap(later, earlier) for earlier, later in combinations(found, 2)),
        gap(*by_step),
        f"{min(last):.0f} to {max(last):.0f}",
    ]


def quarterly(dates: pd.DatetimeIndex) -> atsm.Surveys:
    """The dates, questions and default errors of the Survey of Professional Forecasters."""
    questions = (("4m", "3m", 3), ("10m", "3m", 3), ("0", "10y", 12))
    rows = [(day, "3m", ahead, span, 0.0) for ahead, span, every in questions for day in dates[1::every]]
    return atsm.Surveys.from_frame(
        pd.DataFrame(rows, columns=["date", "maturity", "horizon", "span", "value"])
    )


def replicate(replication: int) -> dict[str, float]:
    """One simulated sample's estimates, and which intervals and bands hold the truth."""
    law, rng = PanelLaw("afns", TRUTH, MONTHS, MATURITIES), np.random.default_rng([15, replication])
    panel, states = law.draw(rng)
    surveys = simulate_surveys(law.affine, quarterly(panel.dates), panel.dates, states, rng)
    neutral, actual = (model.average_short_rate([10.0]) for model in (law.affine.risk_neutral(), law.affine))
    true = neutral[0] - actual[0] + states @ (neutral[1] - actual[1])[0]
    with warnings.catch_warnings(action="ignore"):
        fit = atsm.fit(panel, "afns", surveys=surveys)
        band = fit.term_premium("10y").xs("10y", axis=1, level=1)
        bounds = standard_errors(fit).intervals()
    return {
        "band": ((band["lower"] <= true) & (true <= band["upper"])).mean(),
        "rmse": 1e4 * np.sqrt(((band["premium"] - true) ** 2).mean()),
        **{name: fit.params[name] for name in TRUTH},
        **{f"covers {k}": bounds["lower"][k] <= x <= bounds["upper"][k] for k, x in TRUTH.items()},
    }


def recovery(replications: int, workers: int | None) -> str:
    """It passes if the 90% bands cover 85% to 95%, and each parameter's 95% interval at least 85%."""
    rows = pd.DataFrame(_results(run_jobs(replicate, range(replications), workers)), dtype=float)
    covered = {name: rows[f"covers {name}"].mean() for name in TRUTH}
    body = [[k, x, rows[k].median(), rows[k].std(), 100 * covered[k]] for k, x in TRUTH.items()]
    columns = {
        "Parameter": "",
        "Truth": ".4g",
        "Median": ".4g",
        "Spread": ".2g",
        "95% interval covers, %": ".0f",
    }
    passed = 0.85 <= rows["band"].mean() <= 0.95 and min(covered.values()) >= 0.85
    return (
        f"{Table('Simulated', columns, body).markdown()}\n\n90% bands cover {rows['band'].mean():.1%} "
        f"(Monte Carlo error {rows['band'].sem():.1%}); median RMSE {rows['rmse'].median():.0f} bp. "
        f"{'Passed' if passed else 'Failed'}."
    )


def _results(outcomes: list[Outcome]) -> list[Any]:
    """A failure stops the study, since leaving it out would flatter the rest."""
    for _, _, error in outcomes:
        if error:
            raise error
    return [result for _, result, _ in outcomes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.replications:
        print(recovery(given.replications, given.workers), end="\n\n", flush=True)
    jobs = [(model, anchored) for anchored in (True, False) for model in MODELS]
    columns = {
        **{"Model": "", "Surveys": "", "From Kim and Wright": "", f"Within 15, of {len(FIRST_YEARS)}": "d"},
        **{"Between first dates": ".0f", "Daily against monthly": ".1f", END: ""},
    }
    rows = _results(run_jobs(partial(steadiness, given.folder), jobs, given.workers))
    print(Table("The Federal Reserve's curve", columns, rows).markdown())


if __name__ == "__main__":
    main()
