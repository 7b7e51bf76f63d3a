"""The report's section on the yields, and on how they were read."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from plotly.colors import sample_colorscale

from atsm.data.panel import YieldPanel
from atsm.data.series import usually_quoted
from atsm.pages import chart as c
from atsm.pages.chart import Chart, Spec
from atsm.pages.page import Block, Section, Warnings
from atsm.report._dataset import Dataset
from atsm.report._words import counted
from atsm.support.tables import Table


def data_blocks(dataset: Dataset) -> Iterator[Block]:
    panel, quality = dataset._data, dataset.quality or {}
    if panel is not None:
        labels = " ".join(panel.labels)
        if len(usually_quoted(panel.labels)) < len(panel.labels):
            labels = f"{len(panel.labels)} maturities from {panel.labels[0]} to {panel.labels[-1]}"
        yield (
            f"{counted(len(panel), 'date')} from {panel.dates[0].date()} to {panel.dates[-1].date()}, "
            f"at {labels}; {counted(int(np.isnan(panel.yields).sum()), 'yield')} missing."
        )
    if quality:
        files = ", ".join(file["name"] for file in quality.get("files", []))
        yield f"Read from {files}: {quality.get('treatment', '').rstrip('.')}."
        yield from quality.get("notes", [])
    if panel is not None:
        yield _history(panel)
        yield Section("Yields by maturity", [_statistics(panel)], folded=True)
    if not quality:
        return
    if quality.get("warnings"):
        yield Warnings(quality["warnings"])
    findings, total = quality.get("findings", []), sum(quality.get("finding_counts", {}).values())
    if findings:
        rows = [[x["check"], x["tenor"] or "", x["message"]] for x in findings]
        note = f"{len(rows)} of {total} are listed." if total > len(rows) else ""
        table = Table("", {"check": "", "tenor": "", "finding": ""}, rows, note)
        yield Section("Quality findings", [table], len(rows) > 8, str(max(total, len(rows))))
    else:
        yield "The quality checks found nothing."
    if failed := quality.get("failed_dates"):
        columns = dict.fromkeys(("date", "tenor", "quote", "cause"), "")
        rows = [["" if x.get(name) is None else str(x[name]) for name in columns] for x in failed]
        table = Table("", columns, rows)
        yield Section("Dates that could not be bootstrapped", [table], len(rows) > 8, str(len(rows)))


def _history(panel: YieldPanel) -> Spec:
    rows, usual = c.drawn_rows(panel), usually_quoted(panel.labels)
    columns = [panel.labels.index(usual[i]) for i in c.spread(len(usual), 12)]
    x, colours = c.days(panel.dates[rows]), sample_colorscale("Viridis", np.linspace(0, 0.85, len(columns)))
    traces = [
        c.line(x, c.percent(panel.yields[rows, i]), panel.labels[i], colour, width=1.1)
        for i, colour in zip(columns, colours, strict=True)
    ]
    some = f", {len(columns)} of {len(panel.labels)} maturities" * (len(columns) < len(panel.labels))
    return (
        Chart(f"Zero yields{some}{c.thinning(panel)}", panel.simulated).pane(traces, y=c.in_percent()).spec()
    )


def _statistics(panel: YieldPanel) -> Table:
    rows = [
        [name, x.count(), x.mean(), x.std(), x.min(), x.max(), 100 * x.diff().std()]
        for name, x in (100 * panel.to_frame()[usually_quoted(panel.labels)]).items()
    ]
    columns = {"maturity": "", "dates": "d"} | dict.fromkeys(("mean %", "std %", "min %", "max %"), ".2f")
    return Table("", columns | {"std of changes, bp": ".1f"}, rows)
