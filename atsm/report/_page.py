"""The report as one HTML file."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from atsm.exceptions import InputError
from atsm.fitting.result import Fit
from atsm.inference import diagnose
from atsm.pages.page import write_page, write_template
from atsm.report._dataset import Dataset, datasets_of, with_plain_names, with_ranges
from atsm.report._fit import fit_blocks
from atsm.report._market import markets
from atsm.report._opening import opening
from atsm.report._sections import sections
from atsm.report._words import named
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
    latest: pd.DataFrame | None = None,
) -> None:
    """Write the report: one HTML file that needs no network. The same input gives the same bytes.

    It opens with the latest curve, the expected short rate, the ten-year premium and a forecast. These come
    from the best fit with surveys, or else the best fit. The comparison of models and each fit follow.

    Args:
        path: The file to write.
        content: One or more fits; or each market's `Dataset`, which can name them and hold more.
        forecasts: A backtest's `forecasts`, to be scored. They join the fits of the same yields.
        title: The heading.
        first_dates: For the range of the premium, estimate each fit again from each of these, such as
            "1990,2000". With None, from two dates that suit its sample. By default nothing is refitted.
        latest: The same backtest's `latest()`. If it has the blend's forecast, the report opens with that.

    Example:
        >>> result = atsm.backtest(panel, "afns-random-level", blend=True)
        >>> atsm.report.write_report("report.html", fit, forecasts=result.forecasts, latest=result.latest())
    """
    check_writable(path)
    items: list[Any] = [content] if isinstance(content, Fit | Dataset) else list(content)
    if latest is not None and forecasts is None:
        raise InputError("The latest forecasts need the forecasts of their backtest beside them.")
    if all(isinstance(item, Fit) for item in items):
        items = with_ranges(datasets_of(items, forecasts, latest), first_dates)
    elif not all(isinstance(item, Dataset) for item in items) or forecasts is not None:
        raise InputError("A report takes either fits and forecasts, or Datasets that hold them.")
    elif not (isinstance(first_dates, tuple) and not first_dates):
        raise InputError("Datasets are not estimated again from first dates: give each its premium_range.")
    datasets = with_plain_names(items)
    openings = [
        {"name": x.lead.name, "date": x.date, "simulated": x.simulated, "blocks": opening(x)}
        for x in markets(datasets)
    ]
    parts = [{"name": x.name, "simulated": x._simulated, "sections": sections(x)} for x in datasets]
    write_template(path, "report.html", title=title, markets=openings, datasets=parts)


def write_figures(fit: Fit, path: PathLike) -> None:
    """Write one fit's part of the report, its summary and figures, as an HTML page of its own.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.
        path: The file to write. It needs no network to open.

    Example:
        >>> atsm.report.write_figures(fit, "afns.html")
    """
    check_writable(path)
    write_page(
        path, named(fit.title, fit.name), fit_blocks(fit, diagnose(fit)), simulated=fit.panel.simulated
    )
