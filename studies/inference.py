"""How often the tests reject a true model (size) and a false one (power), and how often intervals cover.

    python -m studies.inference [--replications N] [--workers N]

The true models are Duan and Simonato's (1999) designs, as in replicate/params.yaml. The false ones add a
small departure to the panels of their A designs. Every fit starts at the design's parameters. All data
are simulated, and the output is Markdown for docs/evidence/accuracy.md.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import yaml

import atsm
from atsm.inference import lm_test, stability_test, standard_errors
from atsm.inference._innovations import innovation_tests
from atsm.inference.delta import METHODS
from atsm.numerics.arrays import Array
from atsm.simulation.paths import PanelLaw
from atsm.support.parallel import run_jobs
from atsm.support.tables import Table

PAPER = Path(__file__).parent / "replicate"
DESIGNS = yaml.safe_load((PAPER / "params.yaml").read_bytes())["duan-simonato"]
SHARED = DESIGNS.pop("all")
PUBLISHED = yaml.safe_load((PAPER / "published.yaml").read_bytes())["duan-simonato"]
A_DESIGNS = [design for design in DESIGNS if design[1] == "A"]
LEVEL = 0.05
# Each LM statistic's name in the tables, and the key of its p-value.
STATISTICS = {"lesser of two": "p_value", "robust": "robust_p_value", "classical": "classical_p_value"}
OTHER_TESTS = ("serial_correlation", "normality", "heteroskedasticity", "stability")

# With 5 degrees of freedom, power is one half at a noncentrality of 7. Against errors of 10 bp, each of
# these departures has one of about 4 to 10 on 150 to 400 dates.
INTERCEPT_SHIFT, LOADING_SHIFT = 0.0002, 0.01
SECOND_FACTOR = {"kappa_1": 2.0, "theta_1": 0.0, "sigma_1": 0.005, "lambda_1": 0.0}


def _one_year(panel: atsm.YieldPanel) -> Array:
    return (panel.maturities == 1).astype(float)


def _intercept(panel: atsm.YieldPanel, states: Array, rng: np.random.Generator) -> Array:
    return INTERCEPT_SHIFT * _one_year(panel)


def _loading(panel: atsm.YieldPanel, states: Array, rng: np.random.Generator) -> Array:
    """About the factor's sample mean, so that the average yield stays."""
    return LOADING_SHIFT * (states - states.mean()) * _one_year(panel)


def _second_factor(panel: atsm.YieldPanel, states: Array, rng: np.random.Generator) -> Array:
    seed = int(rng.integers(2**32))
    return atsm.simulate_panel("vasicek1", SECOND_FACTOR, len(panel), panel.maturities, seed=seed).yields


DEPARTURES: dict[str, Callable[[atsm.YieldPanel, Array, np.random.Generator], Array]] = {
    "intercept": _intercept,
    "loading": _loading,
    "second factor": _second_factor,
}


def replicate(design: str, departure: str | None, replication: int) -> dict[str, float]:
    """One panel's p-values; if its model is true and of an A design, also which intervals cover kappa."""
    own = DESIGNS[design]
    law = PanelLaw(own["model"], own["params"], own["dates"], SHARED["maturities"], state=[own["state"]])
    data, extra = np.random.SeedSequence(own["seed"], spawn_key=[replication]).spawn(2)
    panel, states = law.draw(data)
    if departure:
        change = DEPARTURES[departure](panel, states, np.random.default_rng(extra))
        panel = replace(panel, yields=panel.yields + change)
    truth = {p.name: law.params[p.name] for p in law.model.parameters}
    start = truth | {f"h_{label}": law.params["h"] for label in panel.labels}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = atsm.fit(panel, law.model, errors=SHARED["errors"], start=start, starts=0)
        test = lm_test(fit)
        if test is None:
            raise RuntimeError(f"Replication {replication} of {design} has no LM test.")
        row = {name: cast(float, dict(test)[key]) for name, key in STATISTICS.items()} | {
            "converged": fit.converged
        }
        if departure is None and design in A_DESIGNS:
            others = innovation_tests(fit) | {"stability": stability_test(fit)}
            row |= {name: other["p_value"] for name, other in others.items() if other}
            for method in METHODS:
                interval = standard_errors(fit, method).intervals().loc["kappa_1"]
                row[method] = interval["lower"] <= truth["kappa_1"] <= interval["upper"]
    return row


def simulate(design: str, departure: str | None, replications: int, workers: int | None) -> pd.DataFrame:
    """A row for each panel. One that fails stops the study, since leaving it out would bias the shares."""
    outcomes = run_jobs(partial(replicate, design, departure), range(replications), workers)
    for _, _, error in outcomes:
        if error:
            raise error
    return pd.DataFrame([row for _, row, _ in outcomes], dtype=float)


def rejections(p_values: pd.Series, level: float = LEVEL) -> float:
    return 100 * float((p_values < level).mean())


def adjusted_power(p_values: pd.Series, when_true: pd.Series) -> float:
    """Rejections at the critical value that rejects just `LEVEL` of the panels of the true model."""
    return rejections(p_values, when_true.quantile(LEVEL))


def size_table(true: dict[str, pd.DataFrame]) -> Table:
    rows = [
        [design, *(rejections(found[name]) for name in STATISTICS), 100 * (1 - PUBLISHED[design]["lm"])]
        for design, found in true.items()
    ]
    columns = {"design": ""} | dict.fromkeys([*STATISTICS, "robust, as published"], ".1f")
    return Table("Size of the LM test", columns, rows)


def power_table(true: dict[str, pd.DataFrame], false: dict[tuple[str, str], pd.DataFrame]) -> Table:
    def cell(found: pd.Series, when_true: pd.Series) -> str:
        return f"{rejections(found):.0f} ({adjusted_power(found, when_true):.0f})"

    rows = [
        [departure, design, *(cell(found[name], true[design][name]) for name in STATISTICS)]
        for (departure, design), found in false.items()
    ]
    columns = {"departure": "", "design": ""} | dict.fromkeys(STATISTICS, "s")
    return Table("Power of the LM test (size-adjusted)", columns, rows)


def other_tables(true: dict[str, pd.DataFrame]) -> list[Table]:
    """The sandwich's own coverage is in docs/evidence/replication.md, so the others are set against it."""
    frames, columns = [true[design] for design in A_DESIGNS], dict.fromkeys(A_DESIGNS, ".1f")
    sizes = [[name, *(rejections(found[name].dropna()) for found in frames)] for name in OTHER_TESTS]
    covers = [
        [method, *(100 * (found[method] - found["sandwich"]).mean() for found in frames)]
        for method in METHODS
        if method != "sandwich"
    ]
    return [
        Table("Size of the other tests", {"test": ""} | columns, sizes),
        Table("Coverage of kappa by 95% intervals, less the sandwich's", {"method": ""} | columns, covers),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    run = partial(simulate, replications=given.replications, workers=given.workers)
    true = {design: run(design, None) for design in DESIGNS}
    false = {(departure, design): run(design, departure) for departure in DEPARTURES for design in A_DESIGNS}
    converged = pd.concat([found["converged"] for found in (*true.values(), *false.values())])
    print(f"Percent of {given.replications} simulated panels.", end=" ")
    print(f"{(converged == 0).sum()} of {len(converged)} fits did not converge; all are counted.")
    for table in (size_table(true), power_table(true, false), *other_tables(true)):
        print(f"\n{table.markdown()}")


if __name__ == "__main__":
    main()
