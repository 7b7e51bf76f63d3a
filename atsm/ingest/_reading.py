"""From files to a panel: read, join, choose dates, check, and turn the rates into zero yields."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, Unpack
from warnings import warn

import numpy as np
import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.data.series import maturity_label, parse_maturities
from atsm.data.warning import DataWarning
from atsm.exceptions import InputError
from atsm.ingest._joining import join_files
from atsm.ingest._result import FileRead, Ingested
from atsm.ingest.contents import read_files
from atsm.ingest.conventions import Convention
from atsm.ingest.curves.bootstrap import FailedDate, bootstrap
from atsm.ingest.files.dates import Dates
from atsm.ingest.files.opening import Given, name_of
from atsm.ingest.options import IngestOptions, Keywords, parse_options
from atsm.ingest.parameters.reach import report_reach
from atsm.ingest.rates import quality
from atsm.ingest.rates.file import File
from atsm.ingest.rates.quotes import Quotes, sampled, without_empty_dates
from atsm.numerics.arrays import Array
from atsm.support.advice import reworded, rewording_errors
from atsm.support.files import PathLike
from atsm.support.wording import listed

Data: TypeAlias = PathLike | pd.DataFrame | pd.Series
Paths: TypeAlias = Data | Iterable[Data]
_ONE = str | os.PathLike | pd.DataFrame | pd.Series


def _account(file: File) -> FileRead:
    quotes, table = file.quotes, file.table
    return FileRead(
        name=file.path.name,
        sheet=table.grid.part or None,
        layout=table.shape,
        publisher=file.meaning.publisher,
        rows=len(quotes.dates),
        start=str(quotes.dates[0]),
        end=str(quotes.dates[-1]),
        frequency=quotes.frequency,
        tenors=quotes.labels,
        deposits=[label for label, deposit in zip(quotes.labels, quotes.deposits, strict=True) if deposit],
        units=file.units,
        remarks=table.remarks,
    )


def _selected(
    quotes: Quotes, options: IngestOptions, kind: str, exact: bool, warnings: list[str], notes: list[str]
) -> Quotes:
    """The dates and tenors to work with. A panel that atsm wrote is `exact`: its blanks are kept."""
    if not exact:
        filled = without_empty_dates(quotes)
        if dropped := len(quotes.dates) - len(filled.dates):
            notes.append(f"Dates with no rate at all, such as holidays, are left out: {dropped}.")
        quotes = filled
    quotes = sampled(quotes, options.sample, notes)
    # The panel's own selection keeps one meaning, and one wording, for these options everywhere.
    tenors = np.unique(quotes.tenors)
    frame = YieldPanel(quotes.dates, tenors, np.zeros((len(quotes.dates), len(tenors))))
    frame = frame.select(options.start, options.end, options.maturities if kind == "zero" else None)
    quotes = quotes.rows(frame.dates.min().to_datetime64() <= quotes.dates)
    quotes = quotes.rows(slice(len(frame))).columns(np.isin(quotes.tenors, frame.maturities))
    if exact:
        return quotes
    empty = np.asarray(np.isnan(quotes.rates).all(axis=0))
    if empty.all():
        raise InputError("Every rate is missing on the chosen dates.")
    if empty.any() and options.maturities is None:
        warnings.append(f"Left out {listed(quotes.columns(empty).labels)}: no rate on any of these dates.")
        return quotes.columns(~empty)
    return quotes


def _checked(
    quotes: Quotes, options: IngestOptions, warnings: list[str], notes: list[str]
) -> tuple[Quotes, list[quality.Finding], dict[str, int]]:
    flags = quality.flag(quotes)
    found, counts = quality.findings(quotes, flags)
    for check in ("unit", "zero"):
        if check in counts and check not in options.drop:
            first = next(item for item in found if item.check == check)
            more = f" and {counts[check] - 1} more like it" if counts[check] > 1 else ""
            warnings.append(f"Suspect quote: {first.message}{more}. It is kept; --drop {check} blanks it.")
    if (share := flags["kink"].mean()) > 0.1:
        warnings.append(
            f"The curves zigzag: {share:.0%} of the quotes are kinks. "
            "Check that each column is under its own heading."
        )
    for check in options.drop:
        notes.append(f"Quotes blanked as told, for failing the {check} check: {flags[check].sum()}.")
        quotes = replace(quotes, rates=np.where(flags[check], np.nan, quotes.rates))
    return quotes, found, counts


def _zero_yields(
    quotes: Quotes,
    market: Convention | None,
    options: IngestOptions,
    progress: bool,
    warnings: list[str],
    notes: list[str],
) -> tuple[Dates, Array, Array, list[FailedDate]]:
    if market is None:
        return quotes.dates, quotes.tenors, quotes.rates, []
    maturities = parse_maturities(options.maturities) if options.maturities else np.unique(quotes.tenors)
    yields, failed = bootstrap(quotes, maturities, market, options, progress, warnings, notes)
    if np.isnan(yields).all():
        cause = f"no curve fits on {listed(failed)}" if failed else "the quotes never reach these maturities"
        raise InputError(f"No date could be bootstrapped: {cause}.")
    if failed:
        warnings.append(f"Dates left out for want of a curve: {listed(failed)}.")
    keep = ~np.isin(quotes.dates, np.array([failure.date for failure in failed], dtype="M8[D]"))
    return quotes.dates[keep], maturities, yields[keep], failed


def _panel(
    files: list[File], convention: str | None, dates: Dates, maturities: Array, yields: Array
) -> YieldPanel:
    name = convention if convention and len(files) > 1 else Path(files[0].path.name.removesuffix(".gz")).stem
    if len(files) == 1 and (stamp := files[0].stamp):
        name = str(stamp.get("name") or name)
        # A label such as 3.6m gives back its maturity only to the last few bits.
        written = {maturity_label(years): years for years in stamp.get("maturities", [])}
        maturities = np.array([written.get(maturity_label(years), years) for years in maturities])
    return YieldPanel(dates, maturities, yields, name, any(file.simulated for file in files))


def _overlap(panel: YieldPanel) -> list[str]:
    """A note if over a tenth of the dates lie before some maturity begins or after one ends."""
    seen = ~np.isnan(panel.yields)
    running = (np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]).all(axis=1)
    if not 0 < running.mean() < 0.9:
        return []
    first, last = panel.dates[running][[0, -1]].date
    return [f"The maturities all overlap only from {first} to {last}; --start and --end select dates."]


def _sources(paths: Paths) -> list[Given]:
    items: Iterable[object] = [paths]
    if isinstance(paths, Iterable) and not isinstance(paths, _ONE | dict):
        items = paths
    sources: list[Given] = []
    for item in items:
        if not isinstance(item, _ONE):
            raise InputError(f"Expected a file's name or a DataFrame, not {type(item).__name__}.")
        sources.append(Path(item) if isinstance(item, str | os.PathLike) else item)
    if not sources:
        raise InputError("No files were given.")
    return sources


@rewording_errors()
def ingest(paths: Paths, options: IngestOptions | None = None, *, progress: bool = False) -> Ingested:
    """Read one or more files of zero yields or quotes into a panel, with an account of what was done.

    Args:
        paths: The files, as for `read_panel`.
        options: The keywords of `read_panel`.
        progress: Say at once that a bootstrap of many dates has begun, and not only after a few seconds.

    Returns:
        The panel and its account. Unlike `read_panel`, this issues no warnings: they are in the result.

    Example:
        >>> read = atsm.ingest.ingest("yields.csv", atsm.ingest.IngestOptions(start=2003))
        >>> read.panel, read.warnings
    """
    options = options or IngestOptions()
    sources = _sources(paths)
    names = [name_of(source) for source in sources]
    warnings: list[str] = []
    notes: list[str] = []
    files, curves = read_files(sources, options, warnings, archives=True)
    present = {name for file in files for name in file.table.names}
    if absent := [repr(name) for name in options.columns if name not in present]:
        raise InputError(f"{listed(names)}: no column is headed {listed(absent)}, as --column expects.")
    quotes, kind, market, treatment = join_files(files, options, warnings)
    convention = market.name if market else None
    exact = all(file.stamp for file in files)
    try:
        quotes = _selected(quotes, options, kind, exact, warnings, notes)
        quotes, findings, counts = _checked(quotes, options, [] if exact else warnings, notes)
        dates, maturities, yields, failed = _zero_yields(quotes, market, options, progress, warnings, notes)
    except InputError as error:
        raise InputError(f"{listed(names, most=3)}: {error}") from None
    panel = _panel(files, convention, dates, maturities, yields)
    notes += _overlap(panel)
    for publisher in curves:
        report_reach(publisher, panel, warnings, notes)
    # Folders differ from one machine to the next, and the account is kept under version control.
    for path in names:
        warnings = [
            text.replace(str(path), path.name, 1) if text.startswith(str(path)) else text for text in warnings
        ]
    accounts = [_account(file) for file in files]
    treatment, warnings, notes = reworded(treatment), [*map(reworded, warnings)], [*map(reworded, notes)]
    return Ingested(panel, accounts, kind, convention, treatment, failed, findings, counts, warnings, notes)


def read_panel(paths: Paths, **options: Unpack[Keywords]) -> YieldPanel:
    """Read zero yields from one or more files, bootstrapping them from par, swap or OIS quotes if need be.

    Files of Nelson-Siegel or Svensson parameters give yields at any `maturities`.
    An option that is left out is taken from the files. Where they leave doubt, an error names it.

    Args:
        paths: Text files, workbooks, Parquet, Stata or MATLAB files, archives of them, DataFrames or
            Series. Several are joined by date and maturity.
        kind: What the files hold: "zero", "par", "swap", "ois", or "discount" for discount factors and
            zero-coupon prices. Unlabelled rates are read as zero yields, with a warning.
        convention: The market of the quotes, such as "us-treasury" or "usd-sofr"; or its terms, as a
            mapping or a YAML file. Swaps and OIS that do not name their market need it.
        units: "percent", "decimal" or "bp". Needed if the values are near zero or above 30, or if they
            disagree with the title.
        compounding: Of zero yields: "continuous", "annual", "semiannual", "quarterly" or "simple".
        sample: The dates to keep: "all"; "wednesday", where one with no data is skipped; or "month-end",
            each month's last date with data if it falls in the month's last week.
        start: The first day, month or year to keep.
        end: The last day, month or year to keep.
        maturities: Those to keep, bootstrap or compute from parameters: years, or labels and ranges
            such as "3m,1y..10y". A range steps by its first unit.
        drop: Checks whose failing quotes are blanked: "unit" (about 100 times off the rest), "zero" (an
            exact 0 among other rates), "spike" (a large move and its reversal), "stale" (a repeated quote).
        method: Of bootstrapping: "quantlib", on the actual payment dates; or "textbook", which
            interpolates par rates and strips the coupons with no calendar.
        interpolation: Between QuantLib's quotes: "log-linear" or "log-cubic" in discount factors, or
            "linear-zero" or "cubic-zero" in zero yields.
        extrapolate: Whether to bootstrap maturities outside the quoted ones.
        sheet: One or more sheets, archived files or MATLAB variables: names, patterns such as `usd*`,
            or numbers from 1. Needed if several hold dates.
        curve: One of several curves in a file: its name, a part of it, or a pattern.
        as_of: The day of a file that holds one curve and does not date it.
        encoding: Of a text file, such as "cp1250" or "shift_jis".
        decimal: The decimal mark, "." or ",". Needed if 1,050 stands among values like 950.
        date_order: "dmy", "mdy" or "ymd". Needed if more than one fits every date.
        tenor_unit: Of headings that are bare numbers: "days", "business-days", "months" or "years".
        columns: From a heading to a tenor, such as "10y", "deposit 12m" or "swap 6m"; or to "date",
            "tenor", "rate" or "ignore".
        missing: Further marks for a missing rate, besides blanks, NA, ND, -999 and the like.

    Returns:
        The `YieldPanel`. Whatever was left out, assumed or looks wrong is reported as a `DataWarning`.

    Example:
        >>> panel = atsm.read_panel("yields.csv", sample="month-end", start=1990)
    """
    return _warned(ingest(paths, parse_options(**options)), stacklevel=3)


def as_panel(data: YieldPanel | Paths) -> YieldPanel:
    """`data` itself if it is a panel; otherwise what `read_panel` makes of it, with no options."""
    # The warnings point at whoever called the function that calls this one.
    return data if isinstance(data, YieldPanel) else _warned(ingest(data), stacklevel=4)


def _warned(result: Ingested, stacklevel: int) -> YieldPanel:
    for message in result.warnings:
        warn(message, DataWarning, stacklevel=stacklevel)
    return result.panel
