"""One file to quotes: which columns to use, what kind of rate they hold and in what units."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pyarrow.compute as pc

from atsm.exceptions import InputError
from atsm.ingest._conventions import CONVENTIONS, Kind
from atsm.ingest._formats import open_file
from atsm.ingest._grid import Grid
from atsm.ingest._layout import NoTable, Table, find_table
from atsm.ingest._numbers import PER_UNIT, parse_numbers
from atsm.ingest._options import ROLES, IngestOptions
from atsm.ingest._profiles import Meaning, describe, identify, says_simulated, treasury_layout
from atsm.ingest._quotes import Quotes, listed, merge_dates
from atsm.ingest._tenors import bare_number, bare_tenor, evident_unit, named_tenor
from atsm.ingest._units import check_not_discount_factors, evident_units
from atsm.panel import Array, maturity_label, parse_maturity

_KINDS = get_args(Kind)


@dataclass(frozen=True)
class File:
    """A file as read. `meaning` holds what the file itself says; `units` is how it was read."""

    path: Path
    table: Table
    quotes: Quotes
    meaning: Meaning
    units: str
    simulated: bool
    stamp: dict[str, Any] | None


def wanted_kind(options: IngestOptions) -> str | None:
    return CONVENTIONS[options.convention].kind if options.convention else options.kind


def _choose_table(path: Path, grids: list[Grid], options: IngestOptions) -> Table:
    if len(grids) == 1:
        return find_table(grids[0], options)
    tables, faults = {}, {}
    for grid in grids:
        try:
            tables[grid.sheet or ""] = find_table(grid, options)
        except NoTable:
            continue
        except InputError as error:
            faults[grid.sheet or ""] = error
    names = [*tables, *faults]
    if not names:
        raise InputError(f"{path}: no sheet has a column or row of dates with rates beside them.")
    # The Bank of England's workbooks hold spot and forward curves, each with a finer short end.
    chosen = (
        names if len(names) == 1 else [name for name in names if re.fullmatch(r"\d\. .*spot curve", name)]
    )
    if len(chosen) != 1:
        raise InputError(
            f"{path}: several sheets hold dates ({listed(names, most=20)}); name one with --sheet."
        )
    if chosen[0] in faults:
        raise faults[chosen[0]]
    return tables[chosen[0]]


def _identify(table: Table, options: IngestOptions, remarks: list[str]) -> dict[int, Meaning]:
    """The meaning of each column that is not to be ignored."""
    meanings, bare = {}, {}
    series_id = re.search(r"^Series ID:? +(\S+)", table.text, re.MULTILINE)
    for i, heading in enumerate(table.headings):
        mapped = options.columns.get(heading)
        if mapped in ROLES:
            continue
        meanings[i] = identify(series_id[1] if series_id and heading.upper() == "VALUE" else heading)
        if mapped:
            instrument, _, tenor = mapped.rpartition(" ") if mapped[0] in "ds" else ("", "", mapped)
            deposit = instrument.strip() == "deposit" if instrument else None
            given = Meaning(parse_maturity(maturity_label(parse_maturity(tenor))), deposit=deposit)
            meanings[i] = given.otherwise(meanings[i])
        elif meanings[i].tenor is None and meanings[i].publisher is None:
            if number := bare_number(heading, any_prefix=options.tenor_unit is not None):
                bare[i] = number
    if bare:
        headings = [table.headings[i] for i in bare]
        stated = re.search(r"(?<![a-z])(days|months|years)(?![a-z])", table.corner.lower()) or re.search(
            r"(?:maturit|tenor|term)\w*\W+(?:are )?(?:in )?(days|months|years)\b", table.text.lower()
        )
        unit = options.tenor_unit or (stated[1] if stated else evident_unit(headings))
        if unit is None:
            raise InputError(
                f"{table.grid.place}: the tenors {listed(headings)} have no unit; "
                "set --tenor-unit to days, months or years."
            )
        remarks.append(f"tenors read as {unit}")
        for i, number in bare.items():
            meanings[i] = replace(meanings[i], tenor=bare_tenor(number, unit))
    return meanings


def _choose_columns(
    table: Table,
    meanings: dict[int, Meaning],
    options: IngestOptions,
    remarks: list[str],
    warnings: list[str],
) -> dict[int, Meaning]:
    """The columns of one kind of rate, in the order of their tenors."""
    place = table.grid.place
    usable = {i: meaning for i, meaning in meanings.items() if meaning.tenor}
    if not usable:
        raise InputError(
            f"{place}: no heading is a tenor ({listed([repr(name[:40]) for name in table.headings]) or 'none'}); "
            "say what each column holds, as in --column 'NAME=10y'."
        )
    unknown = [
        repr(table.headings[i][:40])
        for i, meaning in meanings.items()
        if not meaning.tenor
        and not meaning.publisher
        and pc.any(pc.match_substring_regex(table.grid.take(table.cells[:, i]), r"\d")).as_py()
        and not _counts_rows(table, i)
    ]
    if unknown:
        warnings.append(
            f"{place}: left out {listed(unknown)}, for want of a tenor; use --column NAME=TENOR or NAME=ignore."
        )
    kinds = {meaning.kind for meaning in usable.values()}
    if len(kinds - {None}) > 1 or (len(kinds) > 1 and kinds - {None, *_KINDS}):
        usable_kinds = kinds & set(_KINDS)
        kind = wanted_kind(options) or ("zero" if "zero" in kinds or not usable_kinds else None)
        kind = kind or (usable_kinds.pop() if len(usable_kinds) == 1 else None)
        if not (chosen := {i: item for i, item in usable.items() if kind and item.kind in (kind, None)}):
            raise InputError(
                f"{place}: holds {' and '.join(sorted(filter(None, kinds)))} rates; choose with --kind."
            )
        others = [table.headings[i] for i in usable if i not in chosen]
        if all(item.publisher for item in usable.values()) and kind == "zero":
            remarks.append(f"left out {len(others)} columns that are not {kind} rates")
        else:
            warnings.append(f"{place}: left out {listed(others)}, which are not {kind} rates.")
        usable = chosen
    if len({bool(meaning.real) for meaning in usable.values()}) > 1:
        real = [table.headings[i] for i, meaning in usable.items() if meaning.real]
        raise InputError(
            f"{place}: mixes nominal yields with real (TIPS) ones ({listed(real)}); "
            "leave one sort out with --column NAME=ignore."
        )
    return dict(sorted(usable.items(), key=lambda item: item[1].tenor or 0))


def _counts_rows(table: Table, column: int) -> bool:
    """Whether this is the row number that pandas and R write."""
    cells = table.grid.take(table.cells[:3, column]).to_pylist()
    return table.headings[column] in ("", "rownames", "__index_level_0__") and all(map(str.isdigit, cells))


def _file_meaning(path: Path, table: Table, columns: dict[int, Meaning], values: Array) -> Meaning:
    """What the headings say, then the titles and footnotes. The file's name can only raise a doubt."""
    agreed: dict[str, Any] = {}
    for field in ("kind", "convention", "compounding", "real", "publisher"):
        said = sorted({getattr(meaning, field) for meaning in columns.values()} - {None})
        if len(said) > 1 and field in ("convention", "compounding") and said != ["eur-eonia", "eur-estr"]:
            raise InputError(f"{table.grid.place}: mixes {listed(said)} rates; use --column NAME=ignore.")
        agreed[field] = said[0] if said else None
    meaning = Meaning(**agreed)
    if meaning.publisher:
        return meaning
    meaning = meaning.otherwise(describe(table.text))
    headings = [table.headings[i] for i in columns]
    treasury = treasury_layout(headings)
    if treasury and meaning.kind in (None, "par") and not (np.abs(values - values.round(2)) > 1e-9).any():
        meaning = meaning.otherwise(treasury)
    named = describe(f"{path.stem} {table.grid.sheet or ''}", short=True)
    own_layout = table.corner == "date" and headings == [
        maturity_label(item.tenor or 0) for item in columns.values()
    ]
    if meaning.kind is None and named.kind not in (None, "zero"):
        if not (own_layout and np.nanmax(np.abs(values)) < 0.5):
            meaning = replace(meaning, kind=f"{named.kind} or zero")
    return meaning.otherwise(Meaning(convention=named.convention, real=named.real))


def _in_decimals(
    table: Table, values: Array, per_unit: Array, said: list[str | None], option: str, warnings: list[str]
) -> tuple[Array, str]:
    """A cell's own sign counts first, then the option, the file's words and the size of the numbers."""
    place = table.grid.place
    open_ = np.isnan(per_unit) & ~np.isnan(values) & (values != 0)
    how = ["as marked in the cells"] if not np.isnan(per_unit).all() else []
    for stated in dict.fromkeys(said):
        cells = open_ & np.array([units == stated for units in said])
        if not cells.any():
            continue
        order = np.argsort(table.dates, kind="stable")
        numbers = np.where(cells | (values == 0), values, np.nan)[order]
        if option != "auto":
            units, basis = option, "as told"
            if stated not in (None, option):
                warnings.append(
                    f"{place}: is in {stated} by its own account, but is read in {option} as told."
                )
        else:
            evident = evident_units(table.dates[order], numbers)
            # A spreadsheet stores a cell that shows 3.5% as 0.035, whatever the title says.
            if stated == "percent" and evident == "decimal" and table.grid.sheet:
                stated = evident = None
            if (found := stated or evident) is None:
                raise InputError(
                    f"{place}: rates from {np.nanmin(numbers):.6g} to {np.nanmax(numbers):.6g} could be in more "
                    "than one unit; set --units to percent, decimal or bp."
                )
            units, basis = found, "as the file says" if stated else "by the size of the numbers"
            if not stated:
                check_not_discount_factors(place, numbers)
        if (level := np.median(np.abs(values[cells])) / PER_UNIT[units]) > 1:
            raise InputError(
                f"{place}: in {units} units, the typical rate would be {level:.0%}; check --units."
            )
        per_unit = np.where(cells, PER_UNIT[units], per_unit)
        how.append(f"{units}, {basis}")
    return values / np.nan_to_num(per_unit, nan=1.0), "; ".join(how) or "no unit needed"


def _deposits(table: Table, columns: dict[int, Meaning], kind: str | None) -> list[bool]:
    """Unless a heading says otherwise, deposits run for under a year, or for `12M` beside swaps in years."""
    if kind not in ("swap", "par"):
        return [False] * len(columns)
    in_months = {
        i
        for i in columns
        if re.search(r"\d\W?m", table.headings[i].lower()) and named_tenor(table.headings[i])
    }
    mixed = kind == "swap" and any(i not in in_months for i in columns)
    limit = 1 if kind == "swap" else 0.51
    return [
        item.deposit
        if item.deposit is not None and kind == "swap"
        else (item.tenor or 0) < limit or (item.tenor == 1 and mixed and i in in_months)
        for i, item in columns.items()
    ]


def read_file(path: Path, options: IngestOptions, warnings: list[str]) -> File:
    grids, stamp = open_file(path, options, warnings)
    table = _choose_table(path, grids, options)
    warnings += table.warnings
    grid = table.grid
    columns = _choose_columns(
        table, _identify(table, options, table.remarks), options, table.remarks, warnings
    )
    cells = table.cells[:, list(columns)]
    parsed = parse_numbers(
        grid.take(cells), lambda k: grid.where(cells.flat[k]), options.decimal, options.missing
    )
    values, per_unit = (array.reshape(cells.shape) for array in parsed)
    if stamp:
        meaning = Meaning(kind="zero", units="decimal", compounding="continuous", publisher="atsm")
    elif np.isnan(values).all():
        raise InputError(f"{grid.place}: every rate is missing.")
    else:
        meaning = _file_meaning(path, table, columns, values)
    said = [column.units or meaning.units for column in columns.values()]
    rates, units = _in_decimals(table, values, per_unit, said, options.units, warnings)

    def conflict(row: int, other: int, column: int) -> str:
        first, second = cells[row, column], cells[other, column]
        return (
            f"{grid.where(second)}: {table.dates[row]} is a duplicate date with another rate, {grid.cells[second]} "
            f"against {grid.cells[first]} at {grid.where(first).removeprefix(f'{grid.place}, ')}."
        )

    dates, rates = merge_dates(table.dates, rates, conflict)
    if len(dates) < len(table.dates):
        table.remarks.append(f"{len(table.dates) - len(dates)} repeated dates merged")
    tenors = np.array([column.tenor for column in columns.values()])
    deposits = _deposits(table, columns, wanted_kind(options) or meaning.kind)
    seen: dict[tuple[float, bool], str] = {}
    for i, key in zip(columns, zip(tenors, deposits, strict=True), strict=True):
        if key in seen:
            raise InputError(
                f"{grid.place}: {seen[key]!r} and {table.headings[i]!r} are both the tenor {maturity_label(key[0])}; "
                "leave one out with --column NAME=ignore."
            )
        seen[key] = table.headings[i]
    simulated = bool(stamp.get("simulated")) if stamp else says_simulated(table.text)
    return File(
        path, table, Quotes(dates, tenors, np.array(deposits), rates), meaning, units, simulated, stamp
    )
