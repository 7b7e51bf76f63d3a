"""One record of a run, drawn from the stages' outputs. The table, DVC's metrics and MLflow all read it."""

import re
from collections.abc import Iterator

import pandas as pd

from atsm.support.csv import unescaped
from atsm.support.files import Record, plain, read_json

from ..workspace import Workspace, label

_TESTS = ("lm_test", "serial_correlation", "normality", "heteroskedasticity", "stability")
# Nobody sorts runs by these, and MLflow takes 600 bytes for a number. Its copies of diagnostics.json and
# scores.csv have them.
_DETAILS = ("by_maturity", "count", "df", "max_abs_bp", "autocorrelation")
_COVERAGE_BY_MATURITY = re.compile(r"forecast/coverage/h\d+/")
_HEADLINE = re.compile("loglik|bic|rmse_bp|premium/.*")
_STALE = {
    "datasets": ("stale data", "The last date, {end}, is more than {days} days ago."),
    "surveys": (
        "stale surveys",
        "The last survey, of {end}, is more than {days} days older than the yields.",
    ),
}


def summarise(workspace: Workspace) -> Record:
    diagnostics, forecasts = workspace.index("diagnostics"), workspace.index("forecasts")
    rows, stale = workspace.index("fits")["fits"], workspace.index("stale")
    premia = forecasts["premia"]
    datasets: Record = {}
    fits: Record = {}
    for dataset, panel in workspace.index("panels")["datasets"].items():
        compared, scores = diagnostics["datasets"][dataset], _scores(workspace, dataset)
        changes = [
            {"fit": None, "kind": kind, "message": message.format(**stale[key][dataset])}
            for key, (kind, message) in _STALE.items()
            if dataset in stale[key]
        ] + compared["changes"]
        own = {}
        for name, row in ((name, row) for name, row in rows.items() if row["dataset"] == dataset):
            own[name] = fit = {key: row[key] for key in ("dataset", "model", "settings")}
            fit["error"] = row["error"] or diagnostics["failed"].get(name)
            if not fit["error"]:
                tests = read_json(workspace.outputs / "diagnostics" / f"{name}.json")
                moves = compared["moves"].get(name, [])
                fit |= {key: row[key] for key in ("comparable", "warnings")}
                ranking = compared["ranking"][name]
                fit |= {"rank": ranking["rank"] and int(ranking["rank"]), "quasi": ranking["quasi"]}
                measures = _measures(row, tests, moves) | {"exact_loglik": ranking["exact_loglik"]}
                fit["premium"] = premium = premia["fits"].get(name)
                if premium:
                    measures["premium"] = {premium["maturity"]: _in_basis_points(premium)}
                scored = scores.get(label(name), {})
                measures |= {key: x for key, x in scored.items() if not _COVERAGE_BY_MATURITY.match(key)}
                fit["metrics"] = _numbers(measures)
                fit["headline"] = {k: x for k, x in fit["metrics"].items() if _HEADLINE.fullmatch(k)}
                fit["forecast_ratios"] = _ratios(fit["metrics"])
                kinds = [change["kind"] for change in changes if change["fit"] == name]
                fit["failed_checks"] = _failed_checks(row | ranking, kinds)
        fits |= own
        labels, blend = {label(name) for name in own}, forecasts["blends"].get(dataset)
        datasets[dataset] = panel | {
            "changes": changes,
            "best": _best(own),
            "benchmarks": {m: _ratios(_numbers(found)) for m, found in scores.items() if m not in labels},
            "backtest_warnings": forecasts["warnings"][dataset],
            "premium_range": premia["ranges"].get(dataset),
            "blend": blend and blend | {"metrics": _numbers(scores["blend"])},
        }
    problems = [f"The fit {name} failed: {fit['error']}" for name, fit in fits.items() if fit["error"]]
    problems += [f"The backtest of {name} failed: {why}" for name, why in forecasts["failed"].items()]
    problems += [f"The premia of {name} failed: {why}" for name, why in premia["failed"].items()]
    return {"datasets": datasets, "fits": fits, "problems": problems}


def _in_basis_points(premium: Record) -> dict[str, float]:
    keys = {"premium": "bp", "lower": "lower_bp", "upper": "upper_bp"}
    return {key: 1e4 * premium[part] for part, key in keys.items() if premium[part] is not None}


def _failed_checks(row: Record, changes: list[str]) -> list[str]:
    """The checks that a fit must pass to become a champion."""
    failures = {
        "not converged": not row["converged"],
        "outside its domain": not row["respects_domain"],
        "unbounded density": row["rank"] is None and row.get("comparable") != "",
        "error jump": "error jump" in changes,
    }
    return [check for check, failed in failures.items() if failed]


def _best(fits: dict[str, Record]) -> str | None:
    """The best-ranked fit that passes the checks, of those comparable with the first one listed.

    Fits without a likelihood are a group of their own, in the order of params.yaml.
    """
    ranked = {name: fit for name, fit in fits.items() if not fit["error"]}
    group = next((fit["comparable"] for fit in ranked.values()), None)
    sound = [name for name, fit in ranked.items() if fit["comparable"] == group and not fit["failed_checks"]]
    return min(sound, key=lambda name: ranked[name]["rank"] or 0, default=None)


def _measures(row: Record, tests: Record, moves: list[Record]) -> Record:
    headline = ("loglik", "aic", "bic", "rmse_bp", "n_parameters", "converged", "previous_loglik")
    return {
        **{name: row[name] for name in headline},
        "estimate": row["params"],
        "std_error": row["std_errors"],
        "move": {move["parameter"]: move["move"] for move in moves},
        "pricing": {key: _brief(errors) for key, errors in tests["pricing_errors"].items()},
        "survey": tests["surveys"],
        "test": {name: _brief(tests[name]) for name in _TESTS},
        "outside_domain": tests["outside_domain"],
        "factor": tests["square_root_factors"],
        "search": tests["search"],
        "detail": row["details"],
    }


def _brief(figures: Record | None) -> Record:
    return {key: value for key, value in (figures or {}).items() if key not in _DETAILS}


def _scores(workspace: Workspace, dataset: str) -> dict[str, dict[str, float]]:
    """Each model's backtest, under keys such as `forecast/rmse_bp/h12/10y` and `forecast/ratio/h12`."""
    found: dict[str, dict[str, float]] = {}
    home = workspace.outputs / "forecasts" / dataset
    for name, columns in (
        ("pooled_scores.csv", ("ratio", "coverage", "p_value")),
        ("scores.csv", ("ratio", "coverage")),
    ):
        if not (home / name).exists():
            continue
        for row in pd.read_csv(home / name, converters={"model": unescaped}).to_dict("records"):
            place = f"h{row['horizon']}" + (f"/{row['maturity']}" if "maturity" in row else "")
            values = {"rmse_bp": 1e4 * row["rmse"], **{column: row[column] for column in columns}}
            found.setdefault(row["model"], {}).update({f"forecast/{k}/{place}": v for k, v in values.items()})
    return found


def _numbers(tree: Record) -> dict[str, float]:
    """The finite numbers in a tree, under keys that MLflow accepts."""

    def leaves(key: str, value: object) -> Iterator[tuple[str, float]]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from leaves(f"{key}/{name}", item)
        elif isinstance(value, int | float):
            yield re.sub(r"[^\w./-]", "_", key[1:]), float(value)

    return dict(leaves("", plain(tree)))


def _ratios(metrics: dict[str, float]) -> dict[str, float]:
    """Forecast RMSE over the random walk's, all maturities together, by horizon."""
    matches = (re.fullmatch(r"forecast/ratio/h(\d+)", key) for key in metrics)
    return {match[1]: metrics[match[0]] for match in matches if match}
