"""What goes into `Fit.summary()`: estimates, tests and warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from atsm.data.series import usually_quoted
from atsm.estimators.estimate import Estimate, declared
from atsm.inference._derived import meaning_of
from atsm.inference._document import COMPARABLE, MEANING, Summary
from atsm.inference.delta import Lags, standard_errors
from atsm.inference.diagnostics import diagnose, statuses
from atsm.inference.intervals import normal_intervals
from atsm.inference.statistics import chi_square
from atsm.inference.uncertainty import SERIAL, std_errors_of, warnings_of
from atsm.support.files import Record
from atsm.support.tables import Amount, Table, Unit

_TESTS = {
    "lm_test": "pricing restrictions (LM, lesser of two)",
    "paper_lm_test": "  the same by Duan and Simonato's robust LM",
    "serial_correlation": "no serial correlation (Ljung-Box)",
    "normality": "normality (Jarque-Bera)",
    "heteroskedasticity": "no heteroskedasticity (McLeod-Li)",
    "stability": "stable parameters (score test)",
}
DEPTH = (
    "The shadow rate's depth depends on the bound, the model and the maturities, which its band leaves out."
)
_DECIMALS = "In Python, in files and in options, rates are decimals: 0.0005 is 5 bp."
_OPTIMA_SHOWN, _MOST_LISTED = 6, 40
_QUASI = {False: "quasi-likelihood", True: "quasi-likelihood, of linearised yields"}


def summarise(
    fit: Estimate,
    method: str = "sandwich",
    level: float = 0.95,
    *,
    lags: Lags = None,
    diagnostics: Record | None = None,
) -> Summary:
    """Estimates, tests and warnings, to print or export. `Fit.summary()` calls this.

    Args:
        fit: The fit.
        method: Of the standard errors, as for `standard_errors`.
        level: The coverage of the intervals.
        lags: Newey-West lags for the standard errors: a number, or "auto".
        diagnostics: The fit's `diagnose`, if it is at hand.

    Returns:
        The `Summary`.

    Example:
        >>> print(atsm.inference.summarise(fit, level=0.9))
    """
    checks = diagnose(fit) if diagnostics is None else diagnostics
    parameters = declared(fit)
    if (method, level, lags) == ("sandwich", 0.95, None):
        # This needs only what a saved fit and its diagnostics hold.
        estimates = normal_intervals(fit.params, list(parameters.values()), std_errors_of(fit), level)
        status = statuses(fit)
        for name, ends in checks.get("ratio_intervals", {}).items():
            estimates.loc[name, ["lower", "upper"]] = _ends(*ends)
        warnings, quantities = list(warnings_of(fit)), checks["derived"]
    else:
        errors = standard_errors(fit, method, lags=lags)
        estimates, status = errors.intervals(level), errors.status.to_dict()
        warnings, quantities = (
            [*(note.text for note in fit.notes), *errors.warnings],
            errors.derived(level=level).to_dict("index"),
        )
        lags = lags and errors.lags
    columns, note = {"estimate": ".4g", "std error": ".3g", "lower": ".3g", "upper": ".3g"}, _DECIMALS
    derived = [_derived_row(name, quantities[name]) for name in sorted(quantities)]
    if not lags and (robust := checks.get("newey_west")):
        columns["Newey-West"] = ".3g"
        note += f" Newey-West errors allow for serial correlation over {robust['lags']} lags."
        estimates = estimates.assign(newey_west=pd.Series(robust["std_errors"], dtype=float))
        derived = [[*row, robust["derived"].get(row[0])] for row in derived]
        warnings += [] if any(text.startswith(SERIAL) for text in warnings) else robust["warnings"]
    estimates = estimates.assign(status=pd.Series(status))
    kind = f"{method if fit.evidence else 'bootstrap'} standard errors" + (
        f" with {lags} lags" if lags else ""
    )
    tables = {
        "estimates": _explained(
            f"Estimates ({kind}, {100 * level:g}% intervals)",
            {"parameter": "", **columns},
            list(estimates.itertuples()),
            {name: (parameter.meaning, parameter.unit) for name, parameter in parameters.items()},
            note,
        ),
        "derived": _explained(
            "Derived quantities",
            {"quantity": "", **columns},
            [[*row, "no meaning" * quantities[row[0]].get("no_meaning", 0)] for row in derived],
            {name: meaning_of(name, parameters) for name in quantities},
            "Where factors feed each other, half_life and kappa_q are those of the eigenvalues, slowest "
            "first. A figure has no meaning if it is absurd as a rate, or too fast or slow for these data.",
        ),
        **dict(_diagnostic_tables(fit, checks)),
    }
    label = " on simulated data" * fit.panel.simulated
    shown_tables = {key: table for key, table in tables.items() if table.rows}
    return Summary(
        fit.name + label, _facts(fit, checks), estimates, warnings, shown_tables, fit.title + label
    )


def _explained(
    title: str,
    columns: dict[str, str],
    rows: Sequence[Sequence[Any]],
    words: Mapping[str, tuple[str, Unit]],
    note: str,
) -> Table:
    """Each of `rows` is a name, its numbers and its status. `words` has its meaning and its unit."""
    cells = [
        [name, *(Amount.of(x, words[name][1]) for x in numbers), status, words[name][0]]
        for name, *numbers, status in rows
    ]
    return Table(title, columns | {"status": "", MEANING: ""}, cells, note, optional=("status", MEANING))


def _ends(lower: float | None, upper: float | None) -> tuple[float | None, float | None]:
    """JSON has no infinity, so an open interval arrives with a lower end alone."""
    return lower, math.inf if upper is None and lower is not None else upper


def _derived_row(name: str, values: Record) -> list[str | float | None]:
    return [name, values["estimate"], values["std_error"], *_ends(values["lower"], values["upper"])]


def _span(fit: Estimate) -> str:
    return f"{fit.n_dates} dates from {fit.panel.dates[0].date()} to {fit.panel.dates[-1].date()}"


def _brief(value: object, between: str = "") -> str:
    """A long list by its ends."""
    if isinstance(value, list | dict) and len(value) > _MOST_LISTED:
        first, *_, last = value
        return (
            f"{len(value)} values, {first} to {last}"
            if not between
            else f"{len(value)} maturities, {first} to {last}"
        )
    return between.join(value) if between and isinstance(value, list) else str(value)


def _facts(fit: Estimate, checks: Record) -> Record:
    panel, search = fit.panel, checks["search"]
    outcome = "none: the parameters were " + ("found by regressions" if fit.search else "given")
    if search:
        outcome = f"{'converged' if fit.converged else 'NOT converged'}; "
        outcome += f"{search['reached_best']} of {search['starts']} starts reached this optimum"
    options = ", ".join(
        f"{name} = {_brief(value)}" for name, value in fit.options.items() if value is not False
    )
    details = {name: x for name, x in fit.details.items() if isinstance(x, int | float | str)}
    evidence = {
        "Log-likelihood": fit.loglik,
        "Kind of likelihood": _QUASI[fit.model.has_lower_bound] if fit.is_quasi else "the model's own",
        COMPARABLE: fit.comparable,
        "Free parameters": fit.n_parameters,
        "AIC": fit.aic,
        "BIC": fit.bic,
    }
    return {
        "Data": f"{panel.name + ', ' if panel.name else ''}{_span(fit)}, {_brief(list(panel.labels), ' ')}",
        **({"Estimated on": _span(fit.source)} if fit.source else {}),
        **({"Options": options} if options else {}),
        "Search": outcome,
        **(evidence if fit.evidence else {}),
        **details,
    }


def _diagnostic_tables(fit: Estimate, checks: Record) -> Iterator[tuple[str, Table]]:
    fields = ("mean_bp", "std_bp", "rmse_bp", "max_abs_bp", "autocorrelation")
    errors = checks["pricing_errors"]
    yield (
        "pricing_errors",
        Table(
            "Pricing errors (observed less fitted, basis points)",
            {
                "maturity": "",
                "mean": ".1f",
                "std": ".1f",
                "rmse": ".1f",
                "largest": ".1f",
                "autocorrelation": ".2f",
            },
            [
                [label, *(errors[label][k] for k in fields)]
                for label in usually_quoted(fit.panel.labels)
                if label in errors
            ],
        ),
    )
    columns = {"forecasts": "d", "mean": ".1f", "rmse": ".1f", "largest": ".1f", "error assumed": ".1f"}
    rows = [
        [
            label,
            *(x[k] for k in ("count", "mean_bp", "rmse_bp", "max_abs_bp")),
            1e4 * fit.params[f"survey_{label}"],
        ]
        for label, x in checks.get("surveys", {}).items()
    ]
    yield "surveys", Table("Surveys (survey less model, basis points)", {"series": "", **columns}, rows)
    if bound := checks.get("lower_bound"):
        columns = {
            "bound %": ".3f",
            "dates at it": ".1%",
            "lowest shadow rate %": ".2f",
            "on": "",
            "last %": ".2f",
        }
        row = [
            100 * bound["bound"],
            bound["share"],
            100 * bound["lowest"],
            bound["lowest_on"],
            100 * bound["last"],
        ]
        yield "lower_bound", Table("Lower bound", columns, [row], f"{DEPTH} `atsm shadow` shows by how much.")
    if lm := checks["lm_test"]:
        checks = checks | {"paper_lm_test": chi_square(lm["robust"], lm["df"])}
    tests = {label: checks[key] for key, label in _TESTS.items() if checks.get(key)}
    note = (
        "Tests of the standardised innovations show the worst maturity, with a p-value that allows for that."
    ) * bool(checks["normality"])
    if lm and "maturities" in lm:
        note += f" The LM tests use only the yields at {' '.join(lm['maturities'])}."
    yield (
        "tests",
        Table(
            "Tests",
            {
                "null hypothesis": "",
                "statistic": ".2f",
                "df": "d",
                "p-value": "p",
                "rejected at 5%": "",
                "at": "",
            },
            [
                [
                    label,
                    x["statistic"],
                    x["df"],
                    x["p_value"],
                    x["p_value"] < 0.05,
                    x.get("maturity", x.get("split", "")),
                ]
                for label, x in tests.items()
            ],
            note.strip(),
        ),
    )
    yield (
        "square_root_factors",
        Table(
            "Square-root factors",
            {"factor": "", "Feller ratio": ".3g", "stays above zero": "", "dates negative": ".1%"},
            [
                [name, x["feller_ratio"], x["feller_holds"], x["negative_share"]]
                for name, x in checks["square_root_factors"].items()
            ],
            f"Some factor is over two standard errors below zero on {checks['outside_domain']:.1%} of dates.",
        ),
    )
    optima = checks["search"]["optima"] if checks["search"] else []
    hidden = len(optima) - _OPTIMA_SHOWN
    yield (
        "optima",
        Table(
            "Optima found",
            {
                "optimum": "d",
                "log-likelihood": ".2f",
                "starts": "d",
                "converged": "",
                "factors in domain": "",
            },
            [
                [i + 1, x["loglik"], x["starts"], x["converged"], x["respects_domain"]]
                for i, x in enumerate(optima[:_OPTIMA_SHOWN] if len(optima) > 1 else [])
            ],
            f"{hidden} more are in Fit.optima." if hidden > 0 else "",
        ),
    )
