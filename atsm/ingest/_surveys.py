"""`read_surveys`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Literal
from warnings import warn

import pandas as pd

from atsm.data.surveys import Surveys
from atsm.data.warning import DataWarning
from atsm.exceptions import InputError
from atsm.ingest.options import Units, parse_options
from atsm.ingest.surveys.reading import load_surveys
from atsm.support.advice import reworded, rewording_errors
from atsm.support.files import PathLike


def read_surveys(
    files: PathLike | pd.DataFrame | Iterable[PathLike | pd.DataFrame],
    errors: float | Mapping[str, float] | None = None,
    units: Literal["auto"] | Units = "auto",
    *,
    series: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    tenor_unit: Literal["days", "months", "years"] | None = None,
    missing: str | Iterable[str | float] = (),
) -> Surveys:
    """Read survey forecasts of yields, to anchor a fit's expectations.

    Args:
        files: The Philadelphia Fed's files of mean or median forecasts of the bill rate, such as
            mean_tbill_level.xlsx and mean_bill10_level.xlsx; or plain tables with the columns date (when
            the forecast became known), maturity, value, and horizon or span. They may also have series,
            error and compounding. A DataFrame is read as a file would be.
        errors: The standard deviation, in decimals, by which a forecast may differ from the model's: one
            for all series, or some by label. By default 0.005 within two years, and 0.0075 beyond.
        units: Of the values: "percent", "decimal" or "bp". Where "auto" leaves doubt, an error says so.
        series: The Philadelphia Fed's columns to read: by default TBILL4 and TBILL6 (two and four quarters
            ahead) and BILL10 (the next ten years). TBILL3, TBILL5 and TBILLB to TBILLD can be read too.
        sheet: Of a workbook: its name, or its number from 1.
        encoding: Of a text file, such as "cp1250".
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        tenor_unit: Of maturities, horizons and spans that are bare numbers: "days", "months" or "years".
        missing: Further marks for a missing forecast.

    Returns:
        The `Surveys`, which are decimal, continuously compounded, and dated when they became known.

    Example:
        >>> surveys = atsm.read_surveys("surveys.csv", errors=0.005)
        >>> anchored = atsm.fit(panel, "vasicek1", surveys=surveys)
    """
    options = parse_options(
        units=units,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        tenor_unit=tenor_unit,
        missing=missing,
    )
    sources = [files] if isinstance(files, str | os.PathLike | pd.DataFrame) else list(files)
    if not sources:
        raise InputError("No files of surveys were given.")
    names = series.split(",") if isinstance(series, str) else series or ()
    wanted = tuple(dict.fromkeys(name.strip().lower() for name in names))
    warnings: list[str] = []
    with rewording_errors():
        surveys = load_surveys(sources, wanted or None, options, warnings)
    for message in dict.fromkeys(warnings):
        warn(reworded(message), DataWarning, stacklevel=2)
    return surveys if errors is None else surveys.with_errors(errors)
