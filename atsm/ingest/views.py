"""A table of views: yields that are taken as given at future steps."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from atsm.data.series import maturity_label, parse_maturity
from atsm.data.tenors import only_tenor
from atsm.data.units import HIGH
from atsm.exceptions import InputError
from atsm.ingest.files.formats import open_file
from atsm.ingest.files.frames import frame_grid
from atsm.ingest.files.grid import Grid
from atsm.ingest.files.layout import header_row
from atsm.ingest.files.numbers import PER_UNIT, looks_like_number, parse_numbers
from atsm.ingest.options import IngestOptions
from atsm.numerics.arrays import Array, Indices
from atsm.support.files import PathLike
from atsm.support.limits import Limit
from atsm.support.wording import listed

ViewsLike: TypeAlias = (
    PathLike | pd.DataFrame | Mapping[tuple[int, str], float] | Mapping[tuple[int, float], float]
)

# Nothing else may follow a name, since a unit such as (months) would be lost.
_HEADINGS = {
    "step": r"steps?|horizon",
    "maturity": r"maturity(?: ?\(years\))?|tenor",
    "yield": r"(?:yield|rate)[ _,]*[(\[]?(?:in )?(?P<unit>%|percent|pct|bps?|decimals?)?[)\]]?",
}
_UNITS = {"%": "percent", "percent": "percent", "pct": "percent", "bp": "bp", "bps": "bp"}
_IN_MEMORY = "The views"
# Three yields for each month of 30 years. The work grows with their square.
_VIEWS = Limit(1080, "views")
_LONGEST_YEARS = 100


class Views(NamedTuple):
    """The zero yield of `years` is `yields` at `steps`. `places` says where each stands in `source`."""

    steps: Indices
    years: Array
    yields: Array
    places: list[str]
    source: str


def _named(cells: list[str]) -> dict[str, list[int]]:
    found = {
        name: [i for i, cell in enumerate(cells) if re.fullmatch(form, cell.strip(" \t\"'").lower())]
        for name, form in _HEADINGS.items()
    }
    return {name: columns for name, columns in found.items() if columns}


def _is_header(cells: list[str]) -> bool:
    return len(_named(cells)) == len(_HEADINGS)


def _grid(source: ViewsLike) -> tuple[Grid, int]:
    """The one sheet that holds views, and the row of its headings."""
    if isinstance(source, Mapping):
        if not all(isinstance(key, tuple) and len(key) == 2 for key in source):
            raise InputError("Views are yields by step and maturity, such as {(12, '3m'): 0.03}.")
        source = pd.DataFrame([(*key, rate) for key, rate in source.items()], columns=list(_HEADINGS))
    if isinstance(source, pd.DataFrame):
        name, grids = _IN_MEMORY, [frame_grid(_IN_MEMORY, source)]
    elif isinstance(source, str | os.PathLike):
        name, grids = str(source), open_file(Path(source), IngestOptions(), [], _is_header)[0]
    else:
        raise InputError(f"Views are a file, a DataFrame or yields by step and maturity, not {source!r}.")
    found = [(grid, top) for grid in grids if (top := header_row(grid, _is_header)) is not None]
    if len(found) > 1:
        raise InputError(
            f"{name}: several sheets hold views ({listed([g.part for g, _ in found])}); keep one."
        )
    if not found:
        nearest = max(
            (row for grid in grids for row in grid.head()), key=lambda row: len(_named(row)), default=[]
        )
        raise InputError(
            f"{name}: needs the columns step, maturity and yield, but has {listed(nearest) or 'none'}."
        )
    return found[0]


def _is_remark(cells: list[str]) -> bool:
    """A footnote, or the headings again. A row with a number or a term of its own is a view."""
    return cells[0].startswith("#") or not any(looks_like_number(x) or only_tenor(x) for x in cells)


def _rows(grid: Grid, top: int) -> tuple[list[str], list[list[str]]]:
    """Each view's place, and its step, maturity and yield as they are written."""
    header, places, rows = grid.row(top), [], []
    columns, width = _named(header), max(i for i, name in enumerate(header) if name) + 1
    if twice := [name for name, found in columns.items() if len(found) > 1]:
        raise InputError(f"{grid.place}: needs one column named {twice[0]}, but has {listed(header)}.")
    for row in range(top + 1, len(grid.lines)):
        cells, word = grid.row(row), "line" if grid.sheet is None else "row"
        if _is_remark(cells):
            continue
        places.append(f"{grid.place}, {word} {grid.lines[row]}")
        if len(cells) < width or (grid.sheet is None and any(cells[width:])):
            hint = " If the decimal mark is a comma, separate the columns with semicolons."
            raise InputError(
                f"{places[-1]}: has {len(cells)} cells under {width} headings.{hint * (len(cells) > width)}"
            )
        rows.append([cells[i] for (i,) in columns.values()])
    if not _VIEWS.check(len(rows), grid.place):
        raise InputError(f"{grid.place}: has no views below its headings.")
    return places, rows


def _step(text: str, place: str, last: int) -> int:
    if not (match := re.fullmatch(r"\+?0*([1-9]\d{0,17})(?:[.,]0{0,2})?", text)):
        raise InputError(f"{place}: the step {text[:40]!r} is not a whole number from 1 up; step 0 is today.")
    if int(match[1]) > last:
        raise InputError(f"{place}: step {match[1]} is beyond the last that is asked for, {last}.")
    return int(match[1])


def _maturity(text: str, place: str) -> float:
    try:
        years = parse_maturity(text.replace(",", "."))
    except InputError:
        years = only_tenor(text) or 0.0
    if not 0 < years <= _LONGEST_YEARS:
        raise InputError(
            f"{place}: {text[:40]!r} is not a maturity up to {_LONGEST_YEARS}y, such as 3m or 10y."
        )
    return years


def _yields(texts: list[str], places: list[str], heading: str) -> Array:
    """A cell's own sign counts first, then the heading. Other numbers are decimals."""
    for text, place in zip(texts, places, strict=True):
        if not looks_like_number(text):
            raise InputError(
                f"{place}: the yield {f'{text[:40]!r} is not a number' if text else 'is missing'}."
            )
    cells = pa.array([text.replace(",", ".") for text in texts])
    values, per_unit = parse_numbers(cells, places.__getitem__, ".", missing=None)
    match = re.fullmatch(_HEADINGS["yield"], heading.lower())
    units, bare = _UNITS.get(match["unit"] if match else "", "decimal"), np.abs(values) * np.isnan(per_unit)
    text, place = texts[bare.argmax()], places[bare.argmax()]
    if units == "decimal" and bare.max() > HIGH:
        raise InputError(
            f"{place}: {text} would be a yield of {values[bare.argmax()]:.0%}; write decimals such as "
            "0.035, or add a sign as in 3.5%."
        )
    # A heading can mislead: a spreadsheet stores a cell that shows 3.5% as 0.035.
    if units != "decimal" and 0 < bare.max() < HIGH:
        raise InputError(
            f"{place}: {text} under {heading!r} may be a decimal; give each yield its sign, as in 3.5%."
        )
    rates = values / np.nan_to_num(per_unit, nan=PER_UNIT[units])
    if abs(rates[worst := np.abs(rates).argmax()]) >= 1:
        raise InputError(f"{places[worst]}: {texts[worst]} would be a yield of {rates[worst]:.0%}.")
    return rates


def read_views(source: ViewsLike, last: int) -> Views:
    """Views on steps from 1 to `last`, in order of step and maturity."""
    grid, top = _grid(source)
    places, rows = _rows(grid, top)
    steps = np.array([_step(row[0], place, last) for row, place in zip(rows, places, strict=True)], np.intp)
    years = np.array([_maturity(row[1], place) for row, place in zip(rows, places, strict=True)])
    header = grid.row(top)
    yields = _yields([row[2] for row in rows], places, header[_named(header)["yield"][0]])
    seen = set()
    for step, label, place in zip(steps, map(maturity_label, years), places, strict=True):
        if (step, label) in seen:
            raise InputError(f"{place}: the {label} yield at step {step} is given twice.")
        seen.add((step, label))
    order = np.lexsort((years, steps))
    return Views(steps[order], years[order], yields[order], [places[i] for i in order], grid.place)
