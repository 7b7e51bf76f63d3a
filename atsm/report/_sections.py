"""The body of the report: for each dataset, sections made of text, tables and figures."""

from __future__ import annotations

from collections.abc import Iterator

from atsm.forecast.premia import unanchored
from atsm.pages.page import Block, Section
from atsm.report._accuracy import accuracy_blocks
from atsm.report._cautions import is_stale
from atsm.report._comparison import comparison_blocks
from atsm.report._data import data_blocks
from atsm.report._dataset import Dataset, is_unconverged
from atsm.report._fit import fit_blocks
from atsm.report._premium import premium_blocks
from atsm.report._track_record import track_record
from atsm.report._words import counted
from atsm.support.tables import Table


def sections(dataset: Dataset) -> list[Section]:
    parts = {
        "Model comparison": comparison_blocks(dataset),
        "Term premium": premium_blocks(dataset),
        "Forecast accuracy": accuracy_blocks(dataset),
        "Track record": track_record(dataset),
        "Changes": _changes(dataset),
        "Data": data_blocks(dataset),
        "Fits": _fits(dataset),
    }
    return [section for title, blocks in parts.items() if (section := Section(title, list(blocks))).blocks]


def _changes(dataset: Dataset) -> Iterator[Block]:
    """Stale data is no change, and the opening warns of it."""
    if changes := [change for change in dataset.changes if not is_stale(change)]:
        rows = [[dataset._named(x.get("fit") or ""), x["kind"], x["message"]] for x in changes]
        yield Table("Since the previous estimate", {"fit": "", "kind": "", "change": ""}, rows)


def _fits(dataset: Dataset) -> Iterator[Section]:
    """The headline fit comes first, and unfolded."""
    for key in sorted(dataset._best_first, key=lambda key: key != dataset._headline):
        fit, checks = dataset.fits[key], dataset._checks[key]
        count = len(fit.warnings) + len(unanchored(fit))
        aside = f"RMSE {checks['rmse_bp']:.1f} bp" + f", {counted(count, 'warning')}" * bool(count)
        aside += ", NOT converged" * is_unconverged(fit)
        blocks = list(fit_blocks(fit, checks, dataset.moves.get(key, ())))
        yield Section(dataset._named(key), blocks, key != dataset._headline, aside)
