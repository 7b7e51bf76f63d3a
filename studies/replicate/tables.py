"""Rewrites the tables of docs/evidence/replication.md from results/ and published.yaml."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from scipy.stats import chi2

from atsm.support.files import read_json, write_text
from atsm.support.tables import Table

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs" / "evidence" / "replication.md"
PUBLISHED = yaml.safe_load((HERE / "published.yaml").read_bytes())
LEVELS = (25, 50, 75, 95)
COMPARED = {"design": "", "parameter": "", "true": ".4g", "ours": "s", "paper": "s"}


def results(stage: str) -> dict[str, Any]:
    return read_json(HERE / "results" / f"{stage}.json")


def pair(name: str, value: float, spread: float | None, digits: int = 4) -> str:
    """Error sizes are in basis points."""
    scale, digits = (1e4, 2) if name[0] == "h" else (1, digits)
    return f"{scale * value:z.{digits}f} ({'none' if spread is None else f'{scale * spread:.{digits}f}'})"


def gaps(name: str, ours: dict[str, Any], mean: float, sd: float) -> tuple[float, float]:
    """Ours less theirs in Monte Carlo errors of the difference, for the mean and for the spread.

    Both studies have n replications. Theirs is rounded to four decimals, and is given our kurtosis.
    """
    rounding = 0.0 if name[0] == "h" else 1e-8 / 12
    variance = (ours["sd"] ** 2 + sd**2) / ours["n"]
    of_spread = variance * (ours["kurtosis"] - 1) / 4
    return (ours["mean"] - mean) / math.sqrt(variance + rounding), (ours["sd"] - sd) / math.sqrt(
        of_spread + rounding
    )


def compared(
    design: str, name: str, ours: dict[str, Any], theirs: list[float] | None, digits: int = 4
) -> list[Any]:
    label, true = (f"{name}, bp", 1e4 * ours["true"]) if name[0] == "h" else (name, ours["true"])
    paper = pair(name, theirs[0], theirs[1], digits) if theirs else ""
    return [design, label, true, pair(name, ours["mean"], ours["sd"]), paper]


def table_2() -> Iterator[Table]:
    tests, estimates = [], []
    for sample, fits in results("table-2").items():
        for model, fit in fits.items():
            theirs, test = dict(PUBLISHED["table-2"][sample][model]), fit["lm_test"]
            tests.append(
                [
                    sample,
                    model,
                    fit["loglik"],
                    test["robust"],
                    fit["floored"]["lm_test"]["robust"] if "floored" in fit else None,
                    theirs.pop("lm"),
                    test["df"],
                    chi2.sf(test["robust"], test["df"]),
                ]
            )
            for factor in range(1, int(model[-1]) + 1):
                names = [name for name in theirs if name.endswith(f"_{factor}")]
                ours = [pair(name, fit["params"][name], fit["std_errors"][name]) for name in names]
                estimates.append(
                    [sample, f"{model}, factor {factor}" if model == "cir2" else model, "ours", *ours]
                )
                estimates.append(["", "", "paper", *(pair(name, *theirs[name]) for name in names)])
    columns = {
        "table": "",
        "model": "",
        "log-likelihood": "s",
        "ours": ".1f",
        "floored": ".1f",
        "paper": ".1f",
        "df": "d",
    }
    yield Table("Duan and Simonato's robust LM statistic", columns | {"p-value": "p"}, tests)
    columns = {"table": "", "model": "", "source": ""} | dict.fromkeys(
        ("kappa", "theta", "sigma", "lambda"), "s"
    )
    yield Table("Estimates (standard errors)", columns, estimates)


def duan_simonato() -> Iterator[Table]:
    rows, overall = [], []
    for design, study in results("duan-simonato").items():
        ours, theirs = study["kalman"], PUBLISHED["duan-simonato"][design]
        for name, facts in ours["parameters"].items():
            cover = [facts["cover_95"], facts["cover_95_normal"], theirs[name][-1], facts["intervals"]]
            if name[0] != "h" or design.endswith("A-400"):
                rows.append(
                    [
                        *compared(design, name, facts, theirs[name]),
                        *gaps(name, facts, *theirs[name][:2]),
                        *cover,
                    ]
                )
        covers = []
        for column, level in enumerate(LEVELS, 2):
            shares = [
                (facts[f"cover_{level}"], theirs[name][column]) for name, facts in ours["parameters"].items()
            ]
            covers.append(
                " / ".join(f"{100 * sum(side) / len(side):.1f}" for side in zip(*shares, strict=True))
            )
        overall.append([design, *covers])
    columns = {"mean gap": ".1f", "sd gap": ".1f", "our 95%": ".1%", "if normal": ".1%"}
    columns |= {"paper's 95%": ".1%", "intervals": "d"}
    yield Table("Mean (standard deviation), and coverage", COMPARED | columns, rows)
    columns = {"design": ""} | {f"{level}%": "s" for level in LEVELS}
    yield Table("Coverage over all eight parameters, ours / paper's", columns, overall)


def bolder() -> Iterator[Table]:
    rows = []
    for design, study in results("bolder").items():
        for name, facts in study["kalman"]["parameters"].items():
            theirs = PUBLISHED["bolder"][design]
            row = compared(design, name, facts, theirs.get(name), 3)
            if name == "theta_1" and "vasicek" in design and "theta_2" in theirs:
                total = sum(figures[0] for key, figures in theirs.items() if key.startswith("theta"))
                row[1], row[-1] = "sum of thetas", f"{total:.3f}"
            rows += [[*row, facts["median"]]] * (name in theirs)
    yield Table("Mean (standard deviation), by table and model", COMPARED | {"our median": ".4f"}, rows)


def brandt_he() -> Iterator[Table]:
    rows: list[list[str]] = []
    names = list(PUBLISHED["brandt-he"]["QML"])
    for design, study in results("brandt-he").items():
        (ours,) = (estimator["parameters"] for estimator in study.values())
        if not rows:
            rows.append(
                ["", "true", *(f"{ours[name]['true'] * (1e4 if name == 'h' else 1):g}" for name in names)]
            )
        rows.append([design, "ours", *(pair(name, ours[name]["mean"], ours[name]["sd"]) for name in names)])
        if theirs := PUBLISHED["brandt-he"].get(design):
            rows.append(["", "paper", *(pair(name, *theirs[name]) for name in names)])
    columns = {"estimator": "", "source": ""} | dict.fromkeys(
        ("kappa", "theta", "sigma", "lambda", "h, bp"), "s"
    )
    yield Table("Mean (standard deviation), by estimator", columns, rows)


def continuous_time() -> Iterator[Table]:
    rows: list[list[str]] = []
    for noise, study in results("continuous-time").items():
        for estimator, outcome in study.items():
            ours = outcome["parameters"].values()
            if not rows:
                rows.append(["", "true", *(f"{facts['true']:g}" for facts in ours)])
            cells = [
                "{:.4f} ({:.4f} to {:.4f})".format(facts["median"], *facts["quartiles"]) for facts in ours
            ]
            rows.append([noise, estimator, *cells])
    columns = {"noise": "", "estimator": ""} | dict.fromkeys(("kappa", "theta", "sigma", "lambda"), "s")
    yield Table("Median (quartiles)", columns, rows)


def troubles() -> Iterator[Table]:
    counts = ("replications", "failed", "not_converged", "on_boundary", "outside_domain")
    rows = [
        [stage, design, estimator, *(outcome[count] for count in counts)]
        for stage in ("duan-simonato", "bolder", "brandt-he", "continuous-time")
        for design, study in results(stage).items()
        for estimator, outcome in study.items()
        if any(outcome[count] for count in counts[1:])
    ]
    columns = {"stage": "", "design": "", "estimator": ""} | {
        count.replace("_", " "): "d" for count in counts
    }
    yield Table("Every study in which a fit had trouble", columns, rows)


def filled(page: str) -> str:
    """The page, with what lies between `<!-- NAME -->` and `<!-- end -->` made anew."""
    makers = {f.__name__: f for f in (table_2, duan_simonato, bolder, brandt_he, continuous_time, troubles)}

    def block(match: re.Match[str]) -> str:
        tables = (table.markdown() for table in makers[match[1]]())
        return "\n\n".join([f"<!-- {match[1]} -->", *tables, "<!-- end -->"])

    return re.sub(r"<!-- (\w+) -->.*?<!-- end -->", block, page, flags=re.DOTALL)


if __name__ == "__main__":
    write_text(PAGE, filled(PAGE.read_text(encoding="utf-8")))
