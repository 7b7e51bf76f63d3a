"""One fit's part of the report: its summary, with the figures between the tables."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from atsm.estimators.estimate import can_move
from atsm.exceptions import FitWarning, InputError
from atsm.fitting.result import Fit
from atsm.pages.chart import Spec
from atsm.pages.page import Block, Facts, Section, Warnings
from atsm.report import _shadow
from atsm.report._words import amounts, named
from atsm.report.plots import KINDS, kinds_of
from atsm.studies.shadow_range import shadow_range
from atsm.support.files import Record
from atsm.support.tables import Table

# A table with more rows, such as acm's estimates, starts folded.
_MOST_ROWS = 50
# Each is a row of tables, a figure, or both under one name.
_LAYOUT = (
    *("estimates derived", "moves optima", "lower_bound", "shadow-rate", "lift-off"),
    *("curves", "yields", "factors", "square_root_factors"),
    *("errors", "error-map", "pricing_errors", "surveys", "tests", "innovations"),
    *("term-premium", "short-rate", "forecast"),
)


def _figure(kind: str, fit: Fit) -> Spec | Warnings:
    """One figure that has no meaning for one fit does not cost the reader the report."""
    try:
        with warnings.catch_warnings():
            # The page shows them above the figures.
            warnings.simplefilter("ignore", FitWarning)
            return KINDS[kind](fit)
    except InputError as error:
        return Warnings([f"There is no {kind} figure: {error}"])


def fit_blocks(fit: Fit, checks: Record, moves: Sequence[Mapping[str, Any]] = ()) -> Iterator[Block]:
    summary = fit.summary(diagnostics=checks)
    if summary.warnings:
        yield Warnings(summary.warnings)
    yield Facts([("Fit", named(summary.heading, fit.name)), *summary.pairs()])
    tables = dict(summary.tables)
    if moves:
        columns = {"parameter": "", "previous": ".4g", "current": ".4g", "move in standard errors": ".2f"}
        rows = [
            [
                x["parameter"],
                *amounts(fit, x["parameter"], x.get("previous"), x.get("current")),
                x.get("move"),
            ]
            for x in moves
        ]
        tables["moves"] = Table("Since the previous estimate", columns, rows)
    for names in _LAYOUT:
        if names in kinds_of(fit):
            yield _figure(names, fit)
        if names == "shadow-rate" and checks.get("lower_bound", {}).get("share") and can_move(fit):
            yield _shadow.choices(fit, others := shadow_range(fit))
            yield (others.to_table(),)
        if row := tuple(tables[name] for name in names.split() if name in tables):
            long = len(row[0].rows) > _MOST_ROWS
            yield (
                Section(row[0].title.partition(" (")[0], [row], True, str(len(row[0].rows))) if long else row
            )
