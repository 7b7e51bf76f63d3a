"""Shadow-rate fits and forecasts on US, euro and Japanese yields: python -m studies.shadow FOLDER

FOLDER is laid out as for `ATSM_TEST_DATA`. The tables replace those in docs/evidence/.
"""

import sys
import warnings
from pathlib import Path

import atsm
from atsm.forecast import shadow_range
from atsm.support.tables import Table
from benchmarks.pages import ROOT, update

MODELS, SHOWN, HORIZONS = ("random-walk", "afns", "shadow-afns"), ("1y", "2y", "10y"), (6, 12)
JAPAN = "1y..10y,15y,20y,25y,30y,40y"
# Each market's first origin and last target: its years at the bound.
YEARS = {"US": ("2008-12", "2015-12"), "Euro": ("2014-12", "2021-12"), "Japan": ("2008-12", "2021-12")}


def panels(folder: Path) -> dict[str, atsm.YieldPanel]:
    return {
        "US": atsm.read_panel(folder / "lower-bound/gsw-zero-1990-2019.csv"),
        "Euro": atsm.read_panel(folder / "euro/ecb-aaa-month-end.csv", end="2025-12"),
        "Japan": atsm.read_panel(
            folder / "japan/jgb-month-end.csv",
            convention="government-semiannual",
            maturities=JAPAN,
            end="2025-12",
        ),
    }


def fits(data: dict[str, atsm.YieldPanel]) -> Table:
    rows = []
    for name, panel in data.items():
        affine, fit = atsm.fit(panel, "afns"), atsm.fit(panel, "shadow-afns")
        lowest = 100 * shadow_range(fit).table["lowest"]
        found = [fit.converged, 1e4 * fit.params["lower_bound"], 1e4 * fit.std_errors["lower_bound"]]
        rows.append([name, affine.loglik, fit.loglik, *found, *lowest])
    columns = {
        "panel": "",
        "afns": ".2f",
        "shadow-afns": ".2f",
        "converged": "",
        "bound, bp": ".0f",
        "its error": ".0f",
    }
    return Table("Fits, and the lowest shadow rate", columns | dict.fromkeys(lowest.index, ".1f"), rows)


def scored(panel: atsm.YieldPanel, years: tuple[str, str], model: str, fixed: dict[str, float]) -> list[str]:
    """For each horizon, the RMSE in bp at each maturity, and the coverage."""
    sample, cells = panel.select(end=years[1]), []
    for horizon in HORIZONS:
        first = sample.dates[len(sample.select(end=years[0])) - 1 + horizon]
        scores = atsm.backtest(sample, model, first, fixed=fixed, horizons=horizon).scores()
        scores = scores.set_index("maturity").loc[list(SHOWN)]
        cells += [
            " / ".join(f"{1e4 * rmse:.0f}" for rmse in scores["rmse"]),
            f"{scores['coverage'].mean():.0%}",
        ]
    return cells


def forecasts(data: dict[str, atsm.YieldPanel]) -> Table:
    rows = []
    for name, panel in data.items():
        rows += [[name, model, *scored(panel, YEARS[name], model, {})] for model in MODELS]
        if name == "US":
            rows.append(
                [name, "shadow-afns, bound 0", *scored(panel, YEARS[name], MODELS[-1], {"lower_bound": 0.0})]
            )
    columns = ["panel", "model"]
    for horizon in HORIZONS:
        columns += [
            f"{horizon} months ahead: RMSE in bp at {' / '.join(SHOWN)}",
            f"coverage, {horizon} months",
        ]
    return Table("Forecasts", dict.fromkeys(columns, ""), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    markets = panels(Path(sys.argv[1]))
    for page, name, table in (
        ("accuracy.md", "fits", fits(markets)),
        ("forecasts.md", "forecasts", forecasts(markets)),
    ):
        print(table.text())
        update(ROOT / "docs" / "evidence" / page, name, table.markdown().split("\n\n")[1])
