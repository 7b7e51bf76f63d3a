"""`Fit.summary()`: estimates, tests and warnings as tables."""

from __future__ import annotations

import csv
import html
import io
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from atsm.data.series import usually_quoted
from atsm.estimators.estimate import Estimate
from atsm.inference.delta import Lags, standard_errors
from atsm.inference.diagnostics import diagnose, statuses
from atsm.inference.intervals import normal_intervals
from atsm.inference.statistics import chi_square
from atsm.inference.uncertainty import SERIAL, std_errors_of, warnings_of
from atsm.support.files import PathLike, Record, write_text
from atsm.support.tables import Table, csv_cell, latex, markdown, one_line, shown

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
_OPTIMA_SHOWN, _MOST_LISTED = 6, 40
_QUASI = {False: "quasi-likelihood", True: "quasi-likelihood, of linearised yields"}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Print it, show it in a notebook, or export it. An export returns its text, and writes it to `path`."""

    title: str
    facts: dict[str, str | float]
    estimates: pd.DataFrame
    warnings: list[str]
    tables: dict[str, Table]

    def pairs(self) -> list[tuple[str, str]]:
        return [(name, shown(x, ".3f" if isinstance(x, float) else "")) for name, x in self.facts.items()]

    def _facts(self) -> list[str]:
        return [": ".join(pair) for pair in self.pairs()]

    def __repr__(self) -> str:
        def wrapped(text: str, first: str, rest: str) -> str:
            return textwrap.fill(one_line(text), 100, initial_indent=first, subsequent_indent=rest)

        parts = ["\n".join([one_line(self.title), *(f"  {one_line(fact)}" for fact in self._facts())])]
        for table in self.tables.values():
            parts.append(table.text() + (f"\n{wrapped(table.note, '  ', '  ')}" if table.note else ""))
        if self.warnings:
            parts.append("\n".join(["Warnings", *(wrapped(text, "  - ", "    ") for text in self.warnings)]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        facts = "<br>".join(map(html.escape, self._facts()))
        warnings = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        parts = [f"<h3>{html.escape(self.title)}</h3><p>{facts}</p>"]
        parts += [f"<h4>Warnings</h4><ul>{warnings}</ul>"] if warnings else []
        return f"<div>{''.join([*parts, *(table.html() for table in self.tables.values())])}</div>"

    def to_markdown(self, path: PathLike | None = None) -> str:
        def bullets(texts: list[str]) -> str:
            return "\n".join(f"- {markdown(text)}" for text in texts)

        parts = [f"## {markdown(self.title)}", bullets(self._facts())]
        parts += [table.markdown() for table in self.tables.values()]
        parts += ["### Warnings", bullets(self.warnings)] if self.warnings else []
        return _written("\n\n".join(parts) + "\n", path)

    def to_latex(self, path: PathLike | None = None) -> str:
        r"""A fragment to \input, which needs no package."""

        def bullets(texts: list[str]) -> str:
            return "\n".join([r"\begin{itemize}", *(rf"\item {latex(x)}" for x in texts), r"\end{itemize}"])

        parts = [rf"\subsection*{{{latex(self.title)}}}", bullets(self._facts())]
        parts += [table.latex() for table in self.tables.values()]
        parts += [r"\paragraph{Warnings}", bullets(self.warnings)] if self.warnings else []
        return _written("\n\n".join(parts) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """A line for each value, in full precision: `table`, `row`, `column`, `value`."""
        lines: list[tuple[object, ...]] = [
            ("table", "row", "column", "value"),
            ("fit", "name", "", self.title),
        ]
        lines += [("fit", name, "", value) for name, value in self.facts.items()]
        for key, table in self.tables.items():
            for row in table.rows:
                cells = list(zip(table.columns, row, strict=True))[1:]
                lines += [(key, row[0], column, x) for column, x in cells if csv_cell(x) != ""]
        lines += [("warnings", i + 1, "", text) for i, text in enumerate(self.warnings)]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(csv_cell, line) for line in lines)
        return _written(buffer.getvalue(), path)


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text


def summarise(
    fit: Estimate,
    method: str = "sandwich",
    level: float = 0.95,
    *,
    lags: Lags = None,
    diagnostics: Record | None = None,
) -> Summary:
    """The summary with standard errors by `method`. `diagnostics` is the fit's `diagnose`, if at hand."""
    checks = diagnose(fit) if diagnostics is None else diagnostics
    if (method, level, lags) == ("sandwich", 0.95, None):
        # This needs only what a saved fit and its diagnostics hold.
        estimates, status = (
            normal_intervals(
                fit.params,
                fit.likelihood.parameters if fit.evidence else fit.model.parameters,
                std_errors_of(fit),
                level,
            ),
            statuses(fit),
        )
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
    columns, note = {"estimate": ".5g", "std error": ".3g", "lower": ".4g", "upper": ".4g"}, ""
    derived = [_derived_row(name, quantities[name]) for name in sorted(quantities)]
    if not lags and (robust := checks.get("newey_west")):
        columns["Newey-West error"] = ".3g"
        note = f"Newey-West errors allow for serial correlation over {robust['lags']} lags."
        estimates = estimates.assign(newey_west=pd.Series(robust["std_errors"], dtype=float))
        derived = [[*row, robust["derived"].get(row[0])] for row in derived]
        warnings += [] if any(text.startswith(SERIAL) for text in warnings) else robust["warnings"]
    estimates = estimates.assign(status=pd.Series(status))
    kind = f"{method if fit.evidence else 'bootstrap'} standard errors" + (
        f" with {lags} lags" if lags else ""
    )
    tables = {
        "estimates": Table(
            f"Estimates ({kind}, {100 * level:g}% intervals)",
            {"parameter": "", **columns, "status": ""},
            list(estimates.itertuples()),
            note,
        ),
        "derived": Table(
            "Derived quantities",
            {"quantity": "", **columns, "status": ""},
            [[*row, "no meaning" * quantities[row[0]].get("no_meaning", 0)] for row in derived],
            "Half-lives are in years and rates are decimals; _q marks the risk-neutral measure. Where "
            "factors feed each other, half_life and kappa_q are those of the eigenvalues, slowest first. "
            "A figure has no meaning if it is absurd as a rate, or too fast or slow for these data to show.",
        ),
        **dict(_diagnostic_tables(fit, checks)),
    }
    title = fit.name + " on simulated data" * fit.panel.simulated
    shown_tables = {key: table for key, table in tables.items() if table.rows}
    return Summary(title, _facts(fit, checks), estimates, warnings, shown_tables)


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
        "Comparable as": fit.comparable,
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
