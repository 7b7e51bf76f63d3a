"""CSV in which text stays text: a spreadsheet takes no cell for a formula."""

import re
from math import isnan
from typing import TypeVar

import pandas as pd

Cell = TypeVar("Cell")

# Text that already has quotes in front gets one more, so that `unescaped` can undo it exactly.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")


def escaped(value: Cell) -> Cell | str:
    """Text with a quote in front if it starts like a formula. Numbers, negative ones too, stay numbers."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_csv(
    table: pd.DataFrame,
    *,
    index: bool = False,
    float_format: str | None = None,
    date_format: str | None = None,
) -> str:
    """`table.to_csv`, with the text of its cells, headings and index `escaped`."""
    safe = table.rename(columns=escaped, index=escaped if index else None)
    safe.index = safe.index.set_names([escaped(name) for name in safe.index.names])
    for position, kind in enumerate(safe.dtypes):
        if kind.kind == "O":
            cells = [escaped(cell) for cell in safe.iloc[:, position].tolist()]
        elif float_format and kind == "float64":
            # pandas would write the same, in twice the time.
            cells = ["" if isnan(x) else float_format % x for x in safe.iloc[:, position].tolist()]
        else:
            continue
        safe.isetitem(position, pd.Series(cells, safe.index, dtype=object))
    # The writer quotes a carriage return, which would start a new row, only if lines end with one.
    text = safe.to_csv(index=index, lineterminator="\r\n", float_format=float_format, date_format=date_format)
    parts = text.split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)
