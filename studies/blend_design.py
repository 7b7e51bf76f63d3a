"""The variants among which the blend was chosen, on the US curve up to 2000 and on simulation.

    python -m studies.blend_design DATA_FOLDER RESULTS_FOLDER

Weights: the lowest mean RMSE ratio over two samples and three sets of members, provided that it is at
most 1.01 where yields are simulated random walks; within 0.002, one weight wins over a weight for
each member. Intervals: the lowest mean CRPS, provided that 90% intervals cover at least 85% in both
samples. No variant does so in the first two years of the longer one, 1980 and 1981.

Members: the lowest mean ratio over the two samples, with those weights.

The last lines played no part in the choice: they score the starting recipe on the evaluation data.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from atsm.forecast import blend, score
from atsm.forecast.blending import known_sums
from atsm.numerics.arrays import Array, Indices
from studies.blend import (
    MEMBERS,
    RECOMMENDED,
    USUAL,
    Design,
    evaluations,
    fed_curve,
    folders,
    forecasts_of,
    scores_of,
)

CELL = ["horizon", "maturity"]
POOLS = {"nothing": CELL, "maturities": ["horizon"], "horizons": ["maturity"], "both": []}
# The dates that a change spans (None for the horizon), and the half-life of its weight in months.
VOLATILITIES = [(None, None), (None, 60), (1, None), (1, 60), (1, 24)]
SIMULATIONS, PRIOR_MONTHS = 20, 24
# The forward rates' mean error is that of the last ten years, once one year of errors is known.
FORWARDS, ERROR_MONTHS, FEWEST_ERRORS = "forwards", 120, 12


def followed(cells: pd.DataFrame, move: Array, pool: list[str], half: float) -> Array:
    scale = 1.0 if pool == CELL else cells["sd_random_walk"].to_numpy() ** 2
    change = (cells["actual"] - cells["current"]).to_numpy()
    cross, square = (known_sums(cells, move * other / scale, pool) for other in (change, move))
    years = known_sums(cells, np.full(len(cells), 1 / 12), CELL)
    return move * np.clip(cross / np.where(square > 0, square, np.inf), 0, 1) * years / (years + half)


def ratio(design: Design, tables: list[pd.DataFrame], pool: list[str], half: float, each: bool) -> float:
    cells, moves = tables[0], [(table["carried"] - table["current"]).to_numpy() for table in tables]
    parts = [followed(cells, move, pool, half) for move in (moves if each else [np.mean(moves, axis=0)])]
    return scores_of(design, cells.assign(forecast=cells["current"] + np.mean(parts, axis=0)))["ratio"].mean()


def positions(frame: pd.DataFrame, cells: pd.DataFrame, date: str) -> tuple[Indices, Indices]:
    return frame.index.get_indexer(cells[date]), frame.columns.get_indexer(cells["maturity"])


def forward_rates(design: Design, cells: pd.DataFrame) -> pd.DataFrame:
    """`cells` as forecast by the forward rate less its mean error. Forwards are flat between maturities."""
    frame, years, forecast = design.panel.to_frame(), design.panel.maturities, np.zeros(len(cells))
    integral = make_interp_spline([0, *years], np.pad(frame * years, ((0, 0), (1, 0))), k=1, axis=1)
    for horizon in cells["horizon"].unique():
        forwards = frame * 0 + (integral(years + horizon / 12) - integral([horizon / 12])) / years
        errors = (forwards.shift(horizon) - frame).rolling(ERROR_MONTHS, min_periods=FEWEST_ERRORS).mean()
        made = (forwards - errors).to_numpy()[positions(frame, cells, "origin")]
        forecast = np.where(cells["horizon"] == horizon, made, forecast)
    return cells.assign(model=FORWARDS, forecast=forecast, carried=forecast)


def members_ratio(design: Design, members: list[str], results: Path) -> float:
    cells = forecasts_of(design, RECOMMENDED[0], results)
    made = [
        forward_rates(design, cells) if m == FORWARDS else forecasts_of(design, m, results) for m in members
    ]
    return scores_of(design, blend(pd.concat(made)))["ratio"].mean()


def useless(design: Design, tables: list[pd.DataFrame], seed: int) -> list[pd.DataFrame]:
    """The members' moves, with outcomes from a random walk that has nothing to do with them."""
    frame, rng = design.panel.to_frame(), np.random.default_rng(seed)
    steps = rng.multivariate_normal(np.zeros(frame.shape[1]), frame["1985":].diff().cov(), len(frame))
    start, end = (steps.cumsum(axis=0)[positions(frame, tables[0], date)] for date in ("origin", "target"))
    return [table.assign(actual=table["current"] + end - start) for table in tables]


def intervals(design: Design, rows: pd.DataFrame, span: int | None, life: int | None, own: bool) -> str:
    frame, sd = design.panel.to_frame(), np.zeros(len(rows))
    for horizon in rows["horizon"].unique():
        squares = frame.diff(span or horizon) ** 2 * horizon / (span or horizon)
        variances = (squares.ewm(halflife=life) if life else squares.expanding()).mean().to_numpy()
        sd = np.where(rows["horizon"] == horizon, variances[positions(frame, rows, "origin")] ** 0.5, sd)
    if own:
        errors = ((rows["forecast"] - rows["actual"]).to_numpy() / sd) ** 2
        total, count = (PRIOR_MONTHS + known_sums(rows, x, CELL) for x in (errors, np.ones(len(rows))))
        sd = sd * np.sqrt(total / count)
    rows = rows.assign(sd=sd)
    whole, early = score(rows), score(rows[rows["target"] < rows["target"].min() + pd.DateOffset(years=2)])
    coverage = f"{whole['coverage'].mean():.0%} ({early['coverage'].mean():.0%})"
    return f"{1e4 * whole['crps'].mean():.1f} bp, {coverage}"


def main() -> None:
    data, results = folders(__doc__)
    curve = fed_curve(data).select(end="2000")
    designs = [
        Design("1972-2000", curve.select(start="1972"), "1980", "1985"),
        Design("1985-2000", curve.select(start="1985"), "1990", "1993"),
    ]
    cases = [
        (d, [forecasts_of(d, model, results) for model in models]) for d in designs for models in MEMBERS
    ]
    usual = [forecasts_of(designs[0], model, results) for model in USUAL]
    simulated = [useless(designs[0], usual, seed) for seed in range(SIMULATIONS)]
    print("Pooled over, years for half the weight, a weight each: the six ratios, their mean, simulated")
    for (name, pool), half, each in product(POOLS.items(), (2, 5), (False, True)):
        real = [ratio(design, tables, pool, half, each) for design, tables in cases]
        harm = np.mean([ratio(designs[0], tables, pool, half, each) for tables in simulated])
        print(name, half, each, np.round(real, 3), f"{np.mean(real):.4f} {harm:.4f}", flush=True)
    print("Members: the ratio in each sample")
    for members in [*MEMBERS, *([FORWARDS, *others] for others in ([], RECOMMENDED, RECOMMENDED + USUAL))]:
        print(", ".join(members), *(f"{members_ratio(design, members, results):.3f}" for design in designs))
    print("Span, half-life, rescaled by own errors: CRPS and coverage (in the first two years)")
    blends = [(design, blend(forecasts_of(design, RECOMMENDED[0], results))) for design in designs]
    for (span, life), own in product(VOLATILITIES, (False, True)):
        print(span, life, own, *(intervals(d, rows, span, life, own) for d, rows in blends), sep=" | ")
    print("The starting recipe on the evaluation data, for each set of members")
    for design in evaluations(data):
        sets = [[forecasts_of(design, model, results) for model in models] for models in MEMBERS]
        print(design.name, *(f"{ratio(design, tables, CELL, 2, False):.3f}" for tables in sets))


if __name__ == "__main__":
    main()
