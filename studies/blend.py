"""How the blend forecasts on data that played no part in choosing among its variants.

    python -m studies.blend DATA_FOLDER RESULTS_FOLDER

The aims are a mean RMSE ratio of at most 0.985 on the US curve and 1.01 on the euro one, with
`afns-random-level` as the member. Finished backtests are kept in RESULTS_FOLDER, and the table of
docs/evidence/forecasts.md is printed.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import atsm
from atsm.forecast import blend, score

HORIZONS, SCORED = (3, 6, 12), ["3m", "1y", "2y", "5y", "10y"]
RECOMMENDED, USUAL = ["afns-random-level"], ["vasicek3", "afns", "a0_3-essential"]
MEMBERS = [RECOMMENDED, USUAL, RECOMMENDED + USUAL]


class Design(NamedTuple):
    name: str
    panel: atsm.YieldPanel
    first_target: str
    scored_from: str


def fed_curve(data: Path) -> atsm.YieldPanel:
    path = data / "fed/gsw-params-month-end.csv"
    return atsm.read_panel(path, start="1972", maturities="3m,6m,1y,2y,3y,5y,7y,10y")


def evaluations(data: Path) -> list[Design]:
    return [
        Design("us", fed_curve(data).select(start="1985"), "1993", "2001"),
        Design("euro", atsm.read_panel(data / "euro/ecb-aaa-month-end.csv"), "2010", "2013"),
    ]


def forecasts_of(design: Design, model: str, results: Path) -> pd.DataFrame:
    path = results / f"blend-{design.name}-{model}.parquet"
    if not path.exists():
        results.mkdir(parents=True, exist_ok=True)
        atsm.backtest(design.panel, model, design.first_target, horizons=HORIZONS).forecasts.to_parquet(path)
    return pd.read_parquet(path)


def scores_of(design: Design, forecasts: pd.DataFrame) -> pd.DataFrame:
    return score(forecasts[(forecasts["target"] >= design.scored_from) & forecasts["maturity"].isin(SCORED)])


def folders(description: str) -> tuple[Path, Path]:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("results", type=Path)
    arguments = parser.parse_args()
    return arguments.data, arguments.results


def main() -> None:
    data, results = folders(__doc__)
    print(
        "| Curve | Members | Each alone | Blend | By horizon | Coverage | Least p-value |",
        "|---" * 7 + "|",
        sep="\n",
    )
    for design in evaluations(data):
        for members in MEMBERS:
            made = pd.concat([forecasts_of(design, model, results) for model in members])
            alone = scores_of(design, made).groupby("model", sort=False)["ratio"].mean()
            scores = scores_of(design, blend(made))
            by_horizon = scores.groupby("horizon")[["ratio", "coverage"]].mean()
            cells = [
                design.name,
                ", ".join(members),
                ", ".join(f"{ratio:.3f}" for ratio in alone),
                f"{scores['ratio'].mean():.3f}",
                " / ".join(f"{ratio:.3f}" for ratio in by_horizon["ratio"]),
                " / ".join(f"{share:.0%}" for share in by_horizon["coverage"]),
                f"{scores['p_value'].min():.2f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
