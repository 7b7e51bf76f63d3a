"""Market conventions, built in or stated by the user. QuantLib loads only when one is checked or used."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from atsm.data.series import maturity_label, parse_maturity
from atsm.exceptions import InputError, unknown
from atsm.support.yaml import read_yaml

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT"]
Frequency = Literal[1, 2, 4, 12]

_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class Convention(BaseModel):
    """The terms of a market's quotes.

    Args:
        name: What messages call it.
        kind: Of the quotes: "par", "swap" or "ois".
        currency: Picks columns and sheets from a file of several currencies.
        calendar: Such as "TARGET" or "London"; a QuantLib calendar, such as "Norway" or
            "UnitedStates.GovernmentBond"; or several joined by "and".
        spot_lag: Business days from a quote to its start, 0 to 10.
        fixing_calendar: The days that the spot lag counts; by default those of `calendar`.
        day_count: Of coupons: "ACT/360", "ACT/365F", "30/360", "30E/360" or "ACT/ACT".
        frequency: Of coupons: "annual", "semiannual", "quarterly", "monthly", or how many a year.
        deposit_day_count: Of deposits and bills; by default `day_count`.
        short_frequency: Another frequency, for tenors up to `short_until`.
        short_until: The longest tenor that pays at `short_frequency`.
        month_end: Whether a start on a month's last business day pays on such days.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    name: str = "your convention"
    kind: Literal["par", "swap", "ois"]
    currency: str | None = None
    calendar: str
    spot_lag: Annotated[int, Field(ge=0, le=10)]
    fixing_calendar: str | None = None
    day_count: DayCount
    frequency: Frequency
    deposit_day_count: DayCount | None = None
    short_frequency: Frequency | None = None
    short_until: str = "1y"
    month_end: bool = True

    @field_validator("frequency", "short_frequency", mode="before")
    @classmethod
    def _in_words(cls, value: object) -> object:
        return _FREQUENCIES.get(value.lower().replace("-", ""), value) if isinstance(value, str) else value

    @field_validator("day_count", "deposit_day_count", "currency", mode="before")
    @classmethod
    def _in_capitals(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        text = value.upper().replace("ACTUAL", "ACT")
        return "ACT/365F" if text == "ACT/365" else text

    @field_validator("short_until")
    @classmethod
    def _a_tenor(cls, tenor: str) -> str:
        return maturity_label(parse_maturity(tenor))

    @property
    def deposit_days(self) -> DayCount:
        return self.deposit_day_count or self.day_count

    def coupons(self, years: float) -> int:
        """How many a year a quote of this tenor pays."""
        if self.short_frequency and years <= parse_maturity(self.short_until):
            return self.short_frequency
        return self.frequency

    def agrees_with(self, other: Convention) -> bool:
        return self == other.model_copy(update={"name": self.name})


def _market(name: str, *terms: object, **further: object) -> tuple[str, Convention]:
    keys = ("kind", "calendar", "spot_lag", "deposit_day_count", "day_count", "frequency")
    currency = {"us": "USD", "government": None}.get(prefix := name.partition("-")[0], prefix)
    given = dict(zip(keys, terms, strict=True), name=name, currency=currency, **further)
    return name, Convention.model_validate(given)


# LIBOR's spot date is two London days on, and only then moves past the other centre's holidays.
_LIBOR = {"fixing_calendar": "London"}
CONVENTIONS = dict(
    [
        _market("us-treasury", "par", "none", 0, "ACT/365F", "ACT/ACT", 2),
        _market("government-semiannual", "par", "none", 0, "ACT/365F", "ACT/ACT", 2),
        _market("government-annual", "par", "none", 0, "ACT/365F", "ACT/ACT", 1),
        _market("usd-libor", "swap", "New York and London", 2, "ACT/360", "30/360", 2, **_LIBOR),
        _market("usd-libor-annual", "swap", "New York and London", 2, "ACT/360", "ACT/360", 1, **_LIBOR),
        _market("eur-euribor", "swap", "TARGET", 2, "ACT/360", "30/360", 1),
        _market("gbp-libor", "swap", "London", 0, "ACT/365F", "ACT/365F", 2, short_frequency=1),
        _market("jpy-libor", "swap", "Tokyo and London", 2, "ACT/360", "ACT/365F", 2, **_LIBOR),
        _market("chf-libor", "swap", "Zurich and London", 2, "ACT/360", "30/360", 1, **_LIBOR),
        _market("cad-cdor", "swap", "Toronto", 0, None, "ACT/365F", 2, short_frequency=1, month_end=False),
        _market("aud-bbsw", "swap", "Sydney", 1, None, "ACT/365F", 2, short_frequency=4, short_until="3y"),
        _market("sek-stibor", "swap", "Stockholm", 2, "ACT/360", "30/360", 1),
        _market("usd-sofr", "ois", "SOFR", 2, None, "ACT/360", 1),
        _market("usd-fedfunds", "ois", "UnitedStates.FederalReserve", 2, None, "ACT/360", 1),
        _market("eur-estr", "ois", "TARGET", 2, None, "ACT/360", 1),
        _market("eur-eonia", "ois", "TARGET", 2, None, "ACT/360", 1),
        _market("gbp-sonia", "ois", "London", 0, None, "ACT/365F", 1),
        _market("jpy-tona", "ois", "Tokyo", 2, None, "ACT/365F", 1),
        _market("chf-saron", "ois", "Zurich", 2, None, "ACT/360", 1),
        _market("cad-corra", "ois", "Toronto", 1, None, "ACT/365F", 1),
        _market("aud-aonia", "ois", "Sydney", 1, None, "ACT/365F", 1),
        _market("sek-swestr", "ois", "Stockholm", 2, None, "ACT/360", 1),
    ]
)


def _stated(terms: Mapping[str, object]) -> Convention:
    from atsm.ingest.holidays import calendar

    given = dict(terms)
    if extra := [key for key in given if key not in (*Convention.model_fields, "like")]:
        raise unknown("key", extra[0], [*Convention.model_fields, "like"])
    if (like := given.pop("like", None)) is not None:
        if str(like) not in CONVENTIONS:
            raise unknown("convention", like, CONVENTIONS)
        replaced = {"name", "fixing_calendar"} if "calendar" in given else {"name"}
        given = CONVENTIONS[str(like)].model_dump(exclude=replaced) | given
    try:
        market = Convention.model_validate(given)
    except ValidationError as error:
        if absent := [str(item["loc"][0]) for item in error.errors() if item["type"] == "missing"]:
            raise InputError(f"The convention lacks {', '.join(absent)}.") from None
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or f"{first['msg']}, not {first['input']!r}."
        raise InputError(f"{first['loc'][0]}: {cause}") from None
    calendar(market.calendar), calendar(market.fixing_calendar or market.calendar)
    return market


def parse_convention(given: object, folder: Path) -> str | Convention:
    """A built-in name as it is; otherwise the terms in a mapping, or in a YAML file relative to `folder`."""
    if isinstance(given, Convention) or (isinstance(given, str) and given in CONVENTIONS):
        return given
    if isinstance(given, Mapping):
        return _stated(given)
    if not isinstance(given, str | Path) or Path(given).suffix.lower() not in (".yaml", ".yml", ".json"):
        raise InputError(
            f"{unknown('convention', given, CONVENTIONS)} Any other can be stated in a .yaml file."
        )
    terms = read_yaml(folder / Path(given).expanduser())
    try:
        if not isinstance(terms, dict):
            raise InputError("Expected keys such as kind, calendar and spot_lag.")
        return _stated({"name": Path(given).stem} | terms)
    except InputError as error:
        raise InputError(f"{given}: {error}") from None
