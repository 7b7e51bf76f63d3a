"""Dates as people and spreadsheets write them. The order of day and month is settled per column."""

from __future__ import annotations

import calendar
import re
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from atsm.exceptions import InputError

Dates = NDArray[np.datetime64]
Fields = tuple[str, str, str]

# Beginnings of the names in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    *("jan|j\xe4n|ene|gen", "feb|f[e\xe9]v", "mar|m\xe4r|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei"),
    *(
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|ao[u\xfb]|ago",
        "sep|set",
        "o[ck]t|ott|out",
        "nov",
        "d[e\xe9][cz]|dic",
    ),
)
_TIME = re.compile(
    r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_YEAR, _NAME, _GAP = r"(?P<y>(?:1[89]|2\d)\d\d)", r"(?P<name>[^\W\d_]{3,10})", r"(?:[-/.] ?| )"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<y>(?:1[89]|[2-9]\d)\d\d)-(?P<m>\d\d)-(?P<d>\d\d)",
        rf"{_YEAR}{_GAP}(?P<m>\d\d?){_GAP}(?P<d>\d\d?)\.?",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)?(?:\.0+)?",
        rf"{_YEAR}(?:[-/:]|-?m)(?P<m>\d\d?)",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"{_YEAR}[\u5e74\ub144] ?(?P<m>\d\d?)[\u6708\uc6d4](?: ?(?P<d>\d\d?)[\u65e5\uc77c])?",
        rf"{_YEAR}{_GAP}?{_NAME}(?:{_GAP}?{_DAY})?",
        rf"{_DAY}{_GAP}?{_NAME}[-/.,]? ?(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME}{_GAP}{_DAY}(?:, ?|{_GAP})(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME}{_GAP}?(?P<y>\d{{4}}|\d\d)",
    )
]
# The year before each Japanese era's first, by its initial and its name.
_ERAS = {
    name: year
    for names, year in (
        (("m", "\u660e\u6cbb"), 1867),
        (("t", "\u5927\u6b63"), 1911),
        (("s", "\u662d\u548c"), 1925),
        (("h", "\u5e73\u6210"), 1988),
        (("r", "\u4ee4\u548c"), 2018),
    )
    for name in names
}
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?|\u5143)[./\u5e74] ?(\d\d?)[./\u6708] ?(\d\d?)\u65e5?")
_ANY_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?")
# Most cells are rates, and no form need be tried on them.
_RATE = re.compile(r"-?\d{1,3}[.,]\d+")
_EXCEL_EPOCH = date(1899, 12, 30)


def month_number(name: str) -> int:
    """Of a month's name in lower case, or 0."""
    return next((i for i, starts in enumerate(_MONTHS, 1) if re.match(starts, name)), 0)


def _date(year: str, month: int, day: str | None, last_year: int | None) -> date | None:
    """A month alone stands for its last day. A two-digit year is at most `last_year`, or next year."""
    number = int(year)
    if len(year) <= 2:
        latest = last_year or date.today().year + 1
        number = latest - (latest - number) % 100
    try:
        return date(number, month, int(day) if day else calendar.monthrange(number, month)[1])
    except ValueError:
        return None


def _read(text: str, last_year: int | None = None) -> date | Fields | None:
    """A date, three numbers whose order is open, or None."""
    if not 5 <= len(text) <= 50 or _RATE.fullmatch(text):
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower()))
    if match := _SERIAL.fullmatch(text):
        return _EXCEL_EPOCH + timedelta(int(match[1]))
    if match := _ERA.fullmatch(text):
        year = _ERAS[match[1]] + (int(match[2]) if match[2].isdecimal() else 1)
        return _date(str(year), int(match[3]), match[4], None)
    if match := _ANY_ORDER.fullmatch(text):
        return match[1], match[3], match[4]
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            if name := parts.get("name"):
                month = month_number(name)
            else:
                month = int(parts["m"]) if "m" in parts else 3 * int(parts["quarter"])
            return _date(parts["y"], month, parts.get("d"), last_year)
    return None


def looks_like_date(text: str) -> bool:
    return _read(text) is not None


def dates_in(text: str) -> list[str]:
    """The days that a title or a file's name spells out."""
    words, found = re.findall(r"[^\s_():;=]+", text[:5000]), []
    for start in range(len(words)):
        for length in (3, 2, 1):
            phrase = " ".join(words[start : start + length]).strip(".,")
            if length == 1:
                phrase = re.sub(r"^[a-zA-Z-]{2,}(?=\d{4})|\.[a-z]+$", "", phrase)
            numbers = re.findall(r"\d+", phrase)
            has_day = len(numbers) + any(map(month_number, re.findall("[a-z]+", phrase.lower()))) > 2
            if (has_day or re.fullmatch(r"\d{8}", phrase)) and looks_like_date(phrase):
                found.append(phrase)
                break
    return found


def _arranged(fields: Fields, order: str, last_year: int | None) -> date | None:
    parts = dict(zip(order, fields, strict=True))
    return _date(parts["y"], int(parts["m"]), parts["d"], last_year)


def _is_sorted(dates: list[date]) -> bool:
    return dates in (sorted(dates), sorted(dates, reverse=True))


def _settle(
    fields: dict[int, Fields],
    order: str | None,
    usual: str | None,
    where: Callable[[int], str],
    last_year: int | None,
) -> tuple[list[date], str]:
    """The one reading under which every date exists. `usual` is the publisher's, and breaks a tie."""
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    tried = {name: [_arranged(item, name, last_year) for item in fields.values()] for name in orders}
    valid = {name: list(filter(None, dates)) for name, dates in tried.items() if all(dates)}
    if not valid:
        best = min(tried, key=lambda name: tried[name].count(None))
        position = list(fields)[tried[best].index(None)]
        reason = "as --date-order says" if order else "like the other dates"
        raise InputError(f"{where(position)} is not a date when read in the order {best}, {reason}.")
    # Two-digit years can often be read as days; that scatters the dates, which gives it away.
    if (first := valid.get("ymd")) and any(
        _is_sorted(dates)
        and (not _is_sorted(first) or abs(dates[-1] - dates[0]) * 2 < abs(first[-1] - first[0]))
        for dates in valid.values()
    ):
        del valid["ymd"]
    if usual in valid:
        return valid[usual], usual
    (name, dates), *others = valid.items()
    for other, rivals in others:
        for position, one, rival in zip(fields, dates, rivals, strict=True):
            if one != rival:
                raise InputError(
                    f"{where(position)} can be {one} or {rival}; set --date-order {name} or {other}."
                )
    return dates, name


def parse_dates(
    texts: list[str],
    where: Callable[[int], str],
    order: str | None = None,
    usual: str | None = None,
    last_year: int | None = None,
) -> tuple[Dates, str | None]:
    """The dates, NaT for a text that is none, and a remark on how they were read if one is due."""

    def cell(position: int) -> str:
        return f"{where(position)}: {texts[position]!r}"

    read = [_read(text, last_year) for text in texts]
    dates = np.array([item if isinstance(item, date) else None for item in read], dtype="M8[D]")
    remark = None
    if fields := {i: item for i, item in enumerate(read) if isinstance(item, tuple)}:
        fixed = [item for item in read if isinstance(item, date)]
        if (
            len(fixed) > 2
            and all(item.day <= 12 for item in fixed)
            and all(max(int(first), int(second)) > 12 for first, second, _ in fields.values())
        ):
            raise InputError(
                f"{cell(next(iter(fields)))} is text, while dates up to the 12th were converted: a "
                "spreadsheet has probably exchanged their days and months. Import the original again."
            )
        dates[list(fields)], order = _settle(fields, order, usual, cell, last_year)
        remark = f"dates read in the order {order}"
    elif any(_SERIAL.fullmatch(text) for text in texts):
        remark = "dates read as Excel serial numbers"
    short = [i for i, item in enumerate(read) if item and not re.search(r"\d{4}", texts[i])]
    if len(short) > 1 and np.diff(np.sort(dates[short])).max() > np.timedelta64(40 * 365, "D"):
        raise InputError(f"{cell(short[0])}: the century of these dates is unclear; write four-digit years.")
    return dates, remark
