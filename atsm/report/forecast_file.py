"""Reading the files that `atsm backtest` writes."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd

from atsm.exceptions import InputError
from atsm.forecast.scores import PUBLISHED
from atsm.report._market import LATEST_COLUMNS
from atsm.support.csv import unescaped
from atsm.support.files import PathLike, read_bytes


def read_forecasts(path: PathLike) -> pd.DataFrame:
    """A backtest's file of scored forecasts."""
    return _read(path, PUBLISHED, "what `atsm backtest` writes")


def read_latest(path: PathLike) -> pd.DataFrame:
    """A backtest's file of forecasts from the last date."""
    return _read(path, LATEST_COLUMNS, "the latest forecasts of `atsm backtest`")


def _read(path: PathLike, columns: list[str], expected: str) -> pd.DataFrame:
    """The first five `columns` say what a forecast is of, and the others hold rates."""
    content = io.BytesIO(read_bytes(path))
    try:
        text = pd.read_csv(content, dtype=str, keep_default_na=False, skip_blank_lines=False)
    except ValueError as error:
        raise InputError(f"{path}: not a CSV file: {str(error).strip()}.") from None
    if absent := [name for name in columns if name not in text.columns]:
        raise InputError(f"{path}: no column {', '.join(absent)}; expected {expected}.")
    text = text[columns].fillna("")
    text = text[(text != "").any(axis=1)]
    if text.empty:
        raise InputError(f"{path}: holds no forecasts.")
    table = text.assign(model=text["model"].map(unescaped))

    def refuse(name: str, wrong: pd.Series, wanted: str) -> None:
        if wrong.any():
            row = wrong.idxmax()
            raise InputError(f"{path}, line {row + 2}: {name} is {text[name][row]!r}, but must be {wanted}.")

    for name in ("origin", "target"):
        refuse(name, ~text[name].str.fullmatch(r"\d{4}-\d\d-\d\d"), "a date, YYYY-MM-DD")
        table[name] = pd.to_datetime(text[name], format="%Y-%m-%d", errors="coerce")
        refuse(name, table[name].isna(), "a date of the calendar")
    refuse("target", table["target"] <= table["origin"], "after the origin")
    refuse("horizon", ~text["horizon"].str.fullmatch(r"[1-9][0-9]{0,8}"), "a whole number, 1 or more")
    table["horizon"] = text["horizon"].astype(int)
    for name in columns[5:]:
        table[name] = pd.to_numeric(text[name], errors="coerce")
        refuse(name, ~np.isfinite(table[name]) & (text[name] != ""), "a number, or empty")
    refuse("model", table.duplicated(columns[:5]), "one that has not made this forecast on an earlier line")
    return table
