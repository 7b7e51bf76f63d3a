"""What a user can tell the reader, on the command line, in Python or in params.yaml."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self, TypedDict, Unpack

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from atsm.data.dates import DateLike, parse_date
from atsm.data.series import Maturities, maturity_label, parse_maturities, parse_maturity
from atsm.exceptions import InputError, unknown
from atsm.ingest.conventions import CONVENTIONS, Convention, parse_convention
from atsm.support.advice import reworded

Kind = Literal["zero", "par", "swap", "ois", "discount"]
TenorUnit = Literal["days", "business-days", "months", "years"]
Units = Literal["percent", "decimal", "bp"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]
Check = Literal["unit", "zero", "spike", "stale"]
Sample = Literal["all", "wednesday", "month-end"]
Method = Literal["quantlib", "textbook"]
Interpolation = Literal["log-linear", "linear-zero", "cubic-zero", "log-cubic"]
ROLES = ("date", "tenor", "rate", "ignore")


def date_bound(value: object) -> str | None:
    """The text of a start or end, which YAML may have turned into a date or a number."""
    if value is None:
        return None
    stamp = parse_date(value, "The value", last=False)
    return str(value if isinstance(value, str | int) else stamp.date())


def split_commas(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


class Keywords(TypedDict, total=False):
    """The fields of `IngestOptions` as they may be given, which is wider than what is kept."""

    kind: Kind | None
    convention: str | Path | Mapping[str, object] | None
    units: Literal["auto"] | Units
    compounding: Compounding | None
    sample: Sample
    start: DateLike | None
    end: DateLike | None
    maturities: Maturities | None
    drop: str | Iterable[str]
    method: Method
    interpolation: Interpolation
    extrapolate: bool
    sheet: str | int | Iterable[str | int] | None
    curve: str | None
    as_of: DateLike | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    tenor_unit: TenorUnit | None
    columns: Mapping[str, str | float]
    missing: str | Iterable[str | float]


class IngestOptions(BaseModel):
    """The keywords of `read_panel`, which explains them, as one object for `ingest` and `download`.

    Example:
        >>> options = atsm.ingest.IngestOptions(convention="usd-sofr", sample="wednesday")
    """

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    kind: Kind | None = None
    convention: str | Convention | None = None
    units: Literal["auto"] | Units = "auto"
    compounding: Compounding | None = None

    sample: Sample = "all"
    start: str | None = None
    end: str | None = None
    maturities: tuple[str, ...] | None = None
    drop: tuple[Check, ...] = ()

    method: Method = "quantlib"
    interpolation: Interpolation = "log-linear"
    extrapolate: bool = False

    sheet: str | tuple[str, ...] | None = None
    curve: str | None = None
    as_of: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    tenor_unit: TenorUnit | None = None
    columns: dict[str, str] = {}
    missing: tuple[str, ...] = ()

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[Keywords]) -> None: ...

    _dates = field_validator("start", "end", mode="before")(date_bound)
    _lists = field_validator("drop", "missing", mode="before")(split_commas)

    @field_validator("convention", mode="before")
    @classmethod
    def _known_convention(cls, given: object, info: ValidationInfo) -> str | Convention | None:
        """A file is read at once, so that its terms, and not its name, are part of the options."""
        return None if given is None else parse_convention(given, (info.context or {}).get("folder", Path()))

    @field_validator("maturities", mode="before")
    @classmethod
    def _labels(cls, value: Maturities | None) -> tuple[str, ...] | None:
        if value is None:
            return None
        return tuple(maturity_label(tau) for tau in sorted(parse_maturities(value)))

    @field_validator("as_of", mode="before")
    @classmethod
    def _day(cls, value: object) -> str | None:
        return None if value is None else str(parse_date(value, "The value", last=True).date())

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)
        except LookupError:
            raise InputError(f"{name!r} is not a text encoding; try utf-8, cp1252 or shift_jis.") from None
        return name

    @field_validator("columns")
    @classmethod
    def _known_meanings(cls, columns: dict[str, str]) -> dict[str, str]:
        for name, meaning in columns.items():
            try:
                if meaning not in ROLES:
                    parse_maturity(meaning.removeprefix("deposit ").removeprefix("swap "))
            except InputError:
                raise InputError(
                    f"{name!r} is mapped to {meaning!r}; write a tenor such as 3m, 'deposit 12m' "
                    f"or 'swap 6m', or one of {', '.join(ROLES)}."
                ) from None
        return columns

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (market := self.market) and self.kind not in (None, market.kind):
            raise InputError(
                f"The convention {market.name} is for {market.kind} rates, not {self.kind} rates."
            )
        if self.method == "textbook" and self.interpolation != "log-linear":
            raise InputError("The textbook method interpolates par rates; it takes no other interpolation.")
        return self

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets asked for, be they none, one or several."""
        return (self.sheet,) if isinstance(self.sheet, str) else self.sheet or ()

    @property
    def market(self) -> Convention | None:
        """The terms of the convention, if one is given."""
        return CONVENTIONS[self.convention] if isinstance(self.convention, str) else self.convention

    @property
    def stated_kind(self) -> str | None:
        """The kind of rate that `kind` or the convention states."""
        return self.market.kind if self.market else self.kind


def parse_options(**options: object) -> IngestOptions:
    """Validate keyword options, with a mistake reported as one InputError."""
    if extra := [name for name in options if name not in IngestOptions.model_fields]:
        raise unknown("option", extra[0], IngestOptions.model_fields)
    try:
        return IngestOptions.model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or f"{first['msg']}, not {first['input']!r}."
        place = f"--{str(first['loc'][0]).replace('_', '-')}: " if first["loc"] else ""
        raise InputError(f"{reworded(place)}{cause}") from None
