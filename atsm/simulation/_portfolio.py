"""A portfolio of fixed-coupon bonds, from a CSV file or a table, as its payments."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atsm._files import PathLike
from atsm.exceptions import InputError
from atsm.panel import Array, parse_date, parse_maturity

_REQUIRED = ("face", "coupon", "maturity")
_LONGEST = 100


def coupon_times(years: float, frequency: int) -> Array:
    """The years to each coupon still to come, counted back from maturity."""
    return years - np.arange(max(1, math.ceil(years * frequency - 1e-9)))[::-1] / frequency


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a number." if text else "it is empty.")


def _coupon(text: str) -> float:
    if text.endswith("%"):
        return _number(text[:-1]) / 100
    if abs(rate := _number(text)) >= 0.25:
        raise InputError(f"{text} would be {rate:.0%} a year; write {text}% or {rate / 100:g}.")
    return rate


def _frequency(text: str) -> int:
    if (count := _number(text or "2")) not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"{text} coupons a year is none of 1, 2, 3, 4, 6 and 12.")
    return int(count)


def _schedule(text: str, frequency: int, today: pd.Timestamp) -> Array:
    """The years to each payment of a bond whose maturity is a date or a term."""
    if not re.match(r"\d{4}-", text):
        years, end = parse_maturity(text), None
    elif (end := parse_date(text.removesuffix(" 00:00:00"), "The maturity", last=True).normalize()) <= today:
        raise InputError(f"the bond has matured by {today.date()}, the fit's last date.")
    else:
        years = (end.date() - today.date()).days / 365.25
    if years > _LONGEST:
        raise InputError(f"{text} is over {_LONGEST} years away; write a term such as 10y, or YYYY-MM-DD.")
    if end is None:
        return coupon_times(years, frequency)
    months = np.arange(math.ceil(years * frequency) + 1)[::-1] * (12 // frequency)
    days = np.array([(end - pd.DateOffset(months=int(back)) - today).days for back in months])
    return days[days > 0] / 365.25


def _lines(source: PathLike | pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    """The header and then each bond, as its place and its cells."""
    if isinstance(source, pd.DataFrame):
        yield "The portfolio", [str(name) for name in source.columns]
        for label, *cells in source.itertuples():
            yield f"The portfolio's row {label}", ["" if pd.isna(cell) else str(cell) for cell in cells]
        return
    try:
        with Path(source).open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            yield from (
                (f"{source}: line {reader.line_num}", cells) for cells in reader if "".join(cells).strip()
            )
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}.") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{source}: not a CSV file in UTF-8: {error}.") from error


def _cell(place: str, bond: dict[str, str], name: str, parse: Callable[..., Any], *extra: Any) -> Any:
    try:
        return parse(bond.get(name, "").strip(), *extra)
    except InputError as error:
        raise InputError(f"{place}, column {name}: {error}") from None


def payments(source: PathLike | pd.DataFrame, today: pd.Timestamp) -> tuple[Array, Array]:
    """Increasing years from `today`, and the amount that the portfolio receives at each."""
    lines = list(_lines(source))
    if len(lines) < 2:
        name = "The portfolio" if isinstance(source, pd.DataFrame) else source
        raise InputError(
            f"{name}: no bonds; it needs the columns {', '.join(_REQUIRED)} and a row for each bond."
        )
    place, header = lines[0][0], [name.strip().lower() for name in lines[0][1]]
    for name in (*_REQUIRED, "frequency"):
        if header.count(name) > 1 or (name in _REQUIRED and name not in header):
            raise InputError(f"{place}: needs one column named {name}, but has {', '.join(header)}.")
    times, amounts = [], []
    for place, cells in lines[1:]:
        if len(cells) != len(header):
            raise InputError(f"{place}: {len(cells)} values under {len(header)} column names.")
        bond = dict(zip(header, cells, strict=True))
        face, coupon = _cell(place, bond, "face", _number), _cell(place, bond, "coupon", _coupon)
        frequency = _cell(place, bond, "frequency", _frequency)
        times.append(due := _cell(place, bond, "maturity", _schedule, frequency, today))
        amounts.append(face * (coupon / frequency + (due == due[-1])))
    years, index = np.unique(np.round(np.concatenate(times), 12), return_inverse=True)
    total = np.bincount(index, np.concatenate(amounts))
    return years[total != 0], total[total != 0]
