"""The report's section on which model forecasts best."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from atsm.forecast import BENCHMARKS
from atsm.pages import chart as c
from atsm.pages.chart import Chart, Spec
from atsm.pages.page import Block, Card, Cards, Section
from atsm.report._dataset import Dataset
from atsm.report._words import RANDOM_WALK, SIGNIFICANT, chance, in_prose, span
from atsm.support.tables import Table


def accuracy_blocks(dataset: Dataset) -> Iterator[Block]:
    if dataset._scores is None:
        return
    each, pooled = dataset._scores
    if len(tested := pooled.dropna(subset="ratio")):
        affine = tested[~tested["model"].isin([*BENCHMARKS, "combination", "blend"])]
        yield Cards([_best(dataset, tested), *([_verdict(dataset, affine)] if len(affine) else [])])
    yield (
        "Each forecast used only what was known at its origin. A ratio below 1 beats the random walk; "
        "p is that of the Diebold-Mariano test of equal squared errors."
    )
    if len(rivals := each[each["model"] != RANDOM_WALK]):
        yield _ratios(dataset, rivals)
    ranked = pooled.sort_values(["horizon", "ratio"], kind="stable")
    ahead = ranked["horizon"].map(lambda horizon: span(horizon, dataset._data))
    yield _score_table(dataset, "Scores, all maturities pooled", ranked.assign(ahead=ahead))
    for horizon, rows in each.groupby("horizon"):
        tables = [_score_table(dataset, dataset._named(key), x) for key, x in _by_model(rows)]
        yield Section(f"{span(horizon, dataset._data)} ahead, by maturity", [tuple(tables)], True)


def _by_model(scores: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [(key, rows.drop(columns="model")) for key, rows in scores.groupby("model", sort=False)]


def _best(dataset: Dataset, pooled: pd.DataFrame) -> Card:
    means = pooled.groupby("model", sort=False)["ratio"].agg(["mean", "size"])
    ratios = means["mean"][means["size"] == means["size"].max()].to_dict()
    best = min({RANDOM_WALK: 1.0} | ratios, key=lambda name: ratios.get(name, 1.0))
    lead = "No model has a lower RMSE on average over the horizons."
    if best != RANDOM_WALK:
        lead = f"Its RMSE is {ratios[best]:.3f} times the random walk's, on average over the horizons."
    targets = pd.to_datetime(dataset.forecasts["target"])  # type: ignore[index]
    sample = f"Out of sample, for {targets.min().date()} to {targets.max().date()}, all maturities pooled."
    return Card("Which forecasts best?", dataset._named(best), [lead, sample])


def _verdict(dataset: Dataset, scores: pd.DataFrame) -> Card:
    best = scores.loc[scores.groupby("horizon")["ratio"].idxmin()]
    ahead = best[best["ratio"] < 1]
    # The best of several models looks better than it is, so its p-value is multiplied by their number.
    tried = scores["model"].nunique()
    clear = ahead[ahead["p_value"] * tried < SIGNIFICANT]

    def horizons(rows: pd.DataFrame) -> str:
        return in_prose([span(horizon, dataset._data) for horizon in rows["horizon"]])

    answer = "No"
    if len(ahead):
        answer = (
            f"Yes, at {horizons(clear)}" if len(clear) else f"At {horizons(ahead)}, but not significantly"
        )
    details = ["The best affine model's RMSE ratio:"] + [
        f"{span(row.horizon, dataset._data)}: {row.ratio:.3f}, "
        f"{dataset._named(row.model)} ({chance(row.p_value)})"
        for row in best.itertuples()
    ]
    if tried > 1 and len(ahead):
        details.append(f"Each is the best of {tried}, so p must be below {SIGNIFICANT / tried:.2g} to count.")
    return Card("Does an affine model beat the random walk?", answer, details)


def _ratios(dataset: Dataset, scores: pd.DataFrame) -> Spec:
    chart = Chart("RMSE as a ratio to the random walk's", dataset._simulated)
    horizons, x_axis = sorted(scores["horizon"].unique()), c.by_label(list(scores["maturity"].unique()))
    y_axis = {"type": "log", "minorloglabels": "complete", "nticks": 7}
    for horizon in (horizons[k] for k in c.spread(len(horizons), 4)):
        traces = [
            c.points(
                x["maturity"].map(c.label).tolist(),
                c.scaled(x["ratio"], 1),
                dataset._named(key),
                dataset._order.index(key),
                mode="lines+markers",
            )
            for key, x in _by_model(scores[scores["horizon"] == horizon])
        ]
        chart.pane(traces, f"{span(horizon, dataset._data)} ahead", x_axis, y_axis, rule=1)
    return chart.spec()


def _score_table(dataset: Dataset, title: str, scores: pd.DataFrame) -> Table:
    fields = {
        "ahead": ("ahead", "", 1),
        "model": ("model", "", 1),
        "maturity": ("maturity", "", 1),
        "ratio": ("ratio", ".3f", 1),
        "p_value": ("p", "p", 1),
        "n": ("forecasts", "d", 1),
        "missed": ("not made", "d", 1),
        "bias": ("bias bp", ".1f", 1e4),
        "rmse": ("RMSE bp", ".1f", 1e4),
        "coverage": ("in 90% interval", ".0%", 1),
        "crps": ("CRPS bp", ".1f", 1e4),
    }
    scores = scores.assign(model=scores["model"].map(dataset._named)) if "model" in scores else scores
    used = [name for name in fields if name in scores and scores[name].notna().any()]
    used = [name for name in used if name != "missed" or scores[name].any()]
    columns = [[value * fields[name][2] for value in scores[name]] for name in used]
    return Table(title, {fields[name][0]: fields[name][1] for name in used}, list(zip(*columns, strict=True)))
