"""The report's section on how far to trust the term premium."""

from __future__ import annotations

from collections.abc import Iterator

from atsm.pages.page import Block, Warnings
from atsm.report._dataset import Dataset


def premium_blocks(dataset: Dataset) -> Iterator[Block]:
    """Nothing for a single estimate, which the opening has."""
    found = dataset._premia
    if isinstance(found, str):
        yield Warnings([found])
    elif found is not None and (len(found.latest) > 1 or found.left_out()):
        yield from found.verdict
        if found.latest["model"].is_unique:
            yield "No fit was estimated again from a later first date, which can move the premium a lot."
        if texts := [*found.left_out(), *found.remarks()]:
            yield Warnings(texts)
        yield from found.tables()
        if found.latest["premium"].notna().any():
            yield found.chart()
