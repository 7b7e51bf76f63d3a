"""The report as one HTML file."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from atsm.exceptions import InputError
from atsm.fitting.result import Fit
from atsm.inference import diagnose
from atsm.pages.page import Section, write_page, write_template
from atsm.report._answer import cards, cautions
from atsm.report._dataset import Dataset, datasets_of, with_ranges
from atsm.report._fit import fit_blocks
from atsm.report._sections import sections
from atsm.report._track_record import track_record
from atsm.studies.premium_range import FirstDates
from atsm.support.files import PathLike, check_writable
from atsm.support.progress import working


@working("Writing the report")
def write_report(
    path: PathLike,
    content: Fit | Dataset | Iterable[Fit] | Iterable[Dataset],
    *,
    forecasts: pd.DataFrame | None = None,
    title: str = "Term structure report",
    first_dates: FirstDates = (),
) -> None:
    """Write one HTML file that needs no network. The same input gives the same bytes.

    `content` is fits, with a backtest's `forecasts` if there are any; or `Dataset`s, which can hold more.
    For the range of the term premium, fits are estimated again from `first_dates`; see
    `atsm.forecast.premium_range`.
    """
    check_writable(path)
    items: list[Any] = [content] if isinstance(content, Fit | Dataset) else list(content)
    if all(isinstance(item, Fit) for item in items):
        items = with_ranges(datasets_of(items, forecasts), first_dates)
    elif not all(isinstance(item, Dataset) for item in items) or forecasts is not None:
        raise InputError("A report takes either fits and forecasts, or Datasets that hold them.")
    elif not (isinstance(first_dates, tuple) and not first_dates):
        raise InputError("Datasets are not estimated again from first dates: give each its premium_range.")
    datasets = [
        {
            "name": dataset.name,
            "simulated": dataset._simulated,
            "cards": cards(dataset),
            "cautions": cautions(dataset),
            "sections": _sections(dataset),
        }
        for dataset in items
    ]
    write_template(path, "report.html", title=title, datasets=datasets)


def _sections(dataset: Dataset) -> list[Section]:
    found = sections(dataset)
    if blocks := list(track_record(dataset)):
        # Before the fits, which are long.
        found.insert(len(found) - bool(dataset.fits), Section("Track record", blocks))
    return found


def write_figures(fit: Fit, path: PathLike) -> None:
    """Write one fit's part of the report as a page of its own."""
    check_writable(path)
    write_page(path, fit.name, fit_blocks(fit, diagnose(fit)), simulated=fit.panel.simulated)
