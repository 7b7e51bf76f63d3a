"""The report's section on which model fits best."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from atsm.fitting.result import Fit
from atsm.inference import nested_tests
from atsm.inference.statistics import Test
from atsm.pages import chart as c
from atsm.pages.chart import Chart, Spec
from atsm.pages.page import Block, Card, Cards, Section
from atsm.report._dataset import Dataset, is_unconverged
from atsm.report._words import in_prose
from atsm.support.tables import Table, without_digests

# A smaller lead in BIC is no evidence to speak of.
_CLOSE_BIC = 2


def comparison_blocks(dataset: Dataset) -> Iterator[Block]:
    """Nothing for a single fit: there is nothing to compare."""
    several = len(dataset.fits) > 1
    rankings = [group for group in dataset._groups if len(group) > 1]
    if rankings:
        yield Cards([_best_fit(dataset, group) for group in rankings])
    for group in rankings:
        yield _ranking(dataset, group)
    if len(rankings) > 1:
        yield "Likelihoods in different tables are densities of different things, and cannot be compared."
    ranked = {key for group in rankings for key in group.index}
    if several and (others := [key for key in dataset._best_first if key not in ranked]):
        yield _not_ranked(dataset, others)
    if dataset.failed:
        rows = [(dataset._named(key), cause) for key, cause in dataset.failed.items()]
        yield Table("Failed fits", {"fit": "", "cause": ""}, rows)
    if several:
        yield _pricing(dataset)
    if tests := nested_tests(dataset.fits):
        yield Section(
            "Likelihood-ratio tests of nested fits", [_tests(dataset, tests)], True, str(len(tests))
        )


def _best_fit(dataset: Dataset, group: pd.DataFrame) -> Card:
    question = "Which model fits best?"
    if len(dataset._groups) > 1:
        question = f"Which fits best, by the {_kind(dataset, group)}?"
    if (ranked := group.dropna(subset="rank")).empty:
        return Card(question, "None can be ranked", ["Each likelihood rests on an unbounded density."])
    best, names = ranked.iloc[0], [dataset._named(key) for key in ranked.index]
    details = ["It did NOT converge."] * is_unconverged(dataset.fits[ranked.index[0]])
    details.append(f"Its pricing errors have an RMSE of {best['rmse_bp']:.1f} bp.")
    details += ["Its likelihood is a quasi-likelihood."] * bool(best["quasi"])
    if len(ranked) > 1 and (lead := ranked["behind"].iloc[1]) >= 0:
        close = ", which is too close to call" if lead < _CLOSE_BIC else ""
        details.append(f"First of {len(ranked)} by BIC, {lead:,.1f} ahead of {names[1]}{close}.")
    if passed := [name for name, behind in zip(names, ranked["behind"], strict=True) if behind < 0]:
        details.append(f"{in_prose(passed)}: a better BIC, but with factors outside their domain.")
    return Card(question, names[0], details)


def _kind(dataset: Dataset, group: pd.DataFrame) -> str:
    """What the likelihoods of a group are densities of."""
    return without_digests(dataset.fits[group.index[0]].comparable)


def _not_ranked(dataset: Dataset, keys: list[str]) -> Table:
    def why(fit: Fit) -> str:
        cause = "No other likelihood here is comparable." if fit.evidence else "It has no likelihood."
        return cause + " It did NOT converge." * is_unconverged(fit)

    rows = [[dataset._named(key), dataset._checks[key]["rmse_bp"], why(dataset.fits[key])] for key in keys]
    return Table("Not ranked", {"fit": "", "RMSE bp": ".1f", "why": ""}, rows)


def _tests(dataset: Dataset, tests: list[Test]) -> Table:
    notes = list(dict.fromkeys(text for test in tests for text in test["warnings"]))
    rows = [
        [
            *(dataset._named(test[name]) for name in ("restricted", "general")),
            *(test[name] for name in ("statistic", "df", "p_value")),
            ", ".join(str(1 + notes.index(text)) for text in test["warnings"]),
        ]
        for test in tests
    ]
    headings = {"restricted": "", "general": "", "statistic": ".1f", "df": "d", "p-value": "p", "notes": ""}
    return Table("", headings, rows, " ".join(f"({i + 1}) {text}" for i, text in enumerate(notes)))


def _ranking(dataset: Dataset, group: pd.DataFrame) -> Table:
    kinds = np.where(group["unbounded"], "unbounded", np.where(group["quasi"], "quasi", "exact"))
    tests = [(dataset._checks[key]["lm_test"] or {}).get("p_value") for key in group.index]
    columns = {
        "rank": (".0f", group["rank"]),
        "fit": ("", group.index.map(dataset._named)),
        "BIC behind": (".1f", group["behind"]),
        "RMSE bp": (".1f", group["rmse_bp"]),
        "converged": ("", group["converged"]),
        "log-likelihood": (".2f", group["loglik"]),
        "kind": ("", kinds),
        "exact at its estimates": (".2f", group["exact_loglik"]),
        "parameters": ("d", group["n_parameters"]),
        "AIC": (".1f", group["aic"]),
        "BIC": (".1f", group["bic"]),
        "LM p (lesser of two)": ("p", np.array(tests)),
        "in domain": ("", group["respects_domain"]),
    }
    notes = ["A quasi-likelihood takes a square-root factor's shocks to be normal."] * group[
        "quasi"
    ].any().item()
    if group["exact_loglik"].notna().any():
        notes.append(
            "Where its model also has an exact fit, it is ranked by the exact likelihood at its estimates."
        )
    else:
        del columns["exact at its estimates"]
    notes += ["A fit that rests on an unbounded density is not ranked."] * group["unbounded"].any().item()
    if (kinds == "exact").all():
        del columns["kind"]
    if group["respects_domain"].all():
        del columns["in domain"]
    rows = list(zip(*(values.tolist() for _, values in columns.values()), strict=True))
    formats = {name: spec for name, (spec, _) in columns.items()}
    return Table(f"Ranked by BIC: {_kind(dataset, group)}", formats, rows, " ".join(notes))


def _pricing(dataset: Dataset) -> Spec:
    traces = []
    for key in dataset._best_first:
        errors = dataset._checks[key]["pricing_errors"]
        labels = [name for name in dataset.fits[key].panel.labels if name in errors]
        rmse = c.scaled([errors[name]["rmse_bp"] for name in labels], 1, 1)
        traces.append(c.across(labels, rmse, dataset._named(key), dataset._order.index(key)))
    chart = Chart("Pricing errors in sample", dataset._simulated)
    series = sorted(
        {each for fit in dataset.fits.values() for each in fit.panel.series}, key=lambda x: x.maturity
    )
    x = c.by_label([each.label for each in series])
    return chart.pane(traces, x=x, y=c.titled("RMSE, basis points", rangemode="tozero")).spec()
