"""The public sources that atsm can download, and the requests that each one takes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal, Self
from urllib.parse import urlencode, urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from atsm.data.dates import DateLike, parse_date
from atsm.exceptions import InputError
from atsm.ingest.options import date_bound, split_commas

Preset = Literal[
    "fred", "fred-treasury", "fred-swaps", "us-treasury", "fed-zero", "ecb", "bank-of-canada", "spf"
]

_HOSTS = {
    "fred": "https://fred.stlouisfed.org",
    "us-treasury": "https://home.treasury.gov",
    "fed-zero": "https://www.federalreserve.gov",
    "ecb": "https://data-api.ecb.europa.eu",
    "bank-of-canada": "https://www.bankofcanada.ca",
    "spf": "https://www.philadelphiafed.org",
}
_SERIES = {
    "fred-treasury": ("DGS3MO", "DGS6MO", *(f"DGS{years}" for years in (1, 2, 3, 5, 7, 10, 20, 30))),
    "fred-swaps": ("DED3", "DED6", *(f"DSWP{years}" for years in (1, 2, 3, 4, 5, 7, 10, 30))),
    "ecb": ("SR_3M", "SR_6M", *(f"SR_{years}Y" for years in (1, 2, 3, 5, 7, 10, 20, 30))),
}

# The age in days that the last date reaches just before the next is out, holidays included. The Fed adds to
# its curve once a week, as does the Bank of Canada, two weeks late. The others publish each business day.
_LAGS = {"fred": 6, "us-treasury": 6, "ecb": 6, "fed-zero": 12, "bank-of-canada": 22}
_UNKNOWN_LAG = 14


@dataclass(frozen=True)
class Request:
    """One file to fetch. `expected` are words that its headings must hold."""

    name: str
    url: str
    expected: tuple[str, ...] = ()
    year: int | None = None
    surveys: bool = False
    series: str | None = None  # of FRED, if the file holds that alone


class Source(BaseModel):
    """A public source of rates or surveys.

    Args:
        preset: "fred" (the `series` that you name), "fred-treasury" or "us-treasury" (Treasury par
            yields), "fred-swaps" (USD swaps until 2016), "fed-zero" (Gürkaynak, Sack and Wright's curve),
            "ecb" (AAA zero yields), "bank-of-canada" (zero yields) or "spf" (forecasts of the bill rate).
        url: Any file of rates or surveys, in place of a preset.
        series: Of FRED, such as DGS10 or FEDFUNDS; or of the ECB, such as SR_1Y6M or BETA0.
        start: The first day, month or year to fetch. "us-treasury" comes in whole years, and "fed-zero",
            "bank-of-canada" and "spf" always with their whole history.
        end: The last day, month or year to fetch.
        base_url: A mirror to use in place of the preset's host.
        timeout: Seconds for which a transfer may stall. A large file may take longer.
        retries: Further attempts after a timeout, a broken connection, or status 408, 429 or 5xx.

    Example:
        >>> source = atsm.ingest.Source(preset="fred", series=["DGS2", "DGS10"], start=2015)
    """

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    preset: Preset | None = None
    url: str | None = Field(default=None, repr=False)
    series: tuple[str, ...] = ()
    start: str | None = None
    end: str | None = None
    base_url: str | None = Field(default=None, repr=False)
    timeout: float = Field(default=120, gt=0, le=3600)
    retries: int = Field(default=3, ge=0, le=10)

    if TYPE_CHECKING:
        # What is accepted is wider than what is kept.
        def __init__(
            self, *, preset: Preset | None = None, url: str | None = None, series: str | Iterable[str] = (),
            start: DateLike | None = None, end: DateLike | None = None, base_url: str | None = None,
            timeout: float = 120, retries: int = 3,
        ) -> None: ...  # fmt: skip

    _dates = field_validator("start", "end", mode="before")(date_bound)
    _lists = field_validator("series", mode="before")(split_commas)

    @field_validator("url", "base_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/]+\S*", url):
            raise InputError("An address must start with http:// or https:// and hold no spaces.")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.preset is None) == (self.url is None):
            raise InputError("Give either a preset or a url.")
        if self.url and (self.series or self.start or self.end or self.base_url):
            raise InputError("A url is fetched as it is; series, start, end and base_url go with a preset.")
        if self.preset == "fred" and not self.series:
            raise InputError("The preset fred needs series, such as [DGS1, DGS10].")
        if self.series and self._publisher not in ("fred", "ecb"):
            raise InputError(f"The preset {self.preset} takes no series.")
        if bad := [name for name in self.series if not re.fullmatch(r"\w{1,40}", name, re.ASCII)]:
            raise InputError(f"{bad[0]!r} is not the name of a series, such as DGS10 or SR_10Y.")
        if self._first and self._last and self._first > self._last:
            raise InputError(f"The start {self.start} is after the end {self.end}.")
        return self

    @property
    def _publisher(self) -> str:
        return "fred" if str(self.preset).startswith("fred") else str(self.preset)

    @property
    def _first(self) -> date | None:
        return parse_date(self.start, "start", last=False).date() if self.start else None

    @property
    def _last(self) -> date | None:
        return parse_date(self.end, "end", last=True).date() if self.end else None


def lag(source: Source) -> int | None:
    """How many days old the last date may be while all is well, if the source is still added to."""
    return None if source.end or source.preset == "fred-swaps" else _LAGS.get(source._publisher, _UNKNOWN_LAG)


def requests(source: Source) -> list[Request]:
    if source.url:
        name = re.sub(r"[^\w.-]", "_", source.url.partition("?")[0].rstrip("/").rpartition("/")[2])
        return [Request(name[-100:] if urlsplit(source.url).path.strip("./") else "download", source.url)]
    publisher, first, last = source._publisher, source._first, source._last
    series = tuple(dict.fromkeys(name.upper() for name in source.series)) or _SERIES.get(
        str(source.preset), ()
    )

    def address(path: str, **query: object) -> str:
        text = urlencode({key: value for key, value in query.items() if value is not None})
        return f"{(source.base_url or _HOSTS[publisher]).rstrip('/')}/{path}{'?' * bool(text)}{text}"

    if publisher == "fred":
        # One series a request: asked for several, FRED may send a zip file.
        urls = {name: address("graph/fredgraph.csv", id=name, cosd=first, coed=last) for name in series}
        return [Request(f"{name}.csv", url, (name,), series=name) for name, url in urls.items()]
    if publisher == "us-treasury":
        folder = "resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv"
        query = "type=daily_treasury_yield_curve&field_tdr_date_value={}&page&_format=csv"
        years = range(max(first.year if first else 0, 1990), min(last or date.max, date.today()).year + 1)
        return [
            Request(
                f"treasury-{year}.csv", address(f"{folder}/{year}/all?{query.format(year)}"), ("3 Mo",), year
            )
            for year in years
        ]
    if publisher == "fed-zero":
        return [Request("feds200628.csv", address("data/yield-curve-tables/feds200628.csv"), ("SVENY01",))]
    if publisher == "spf":
        folder = "-/media/frbp/assets/surveys-and-data/survey-of-professional-forecasters/data-files/files"
        files = {"mean_tbill_level.xlsx": ("tbill4", "tbill6"), "mean_bill10_level.xlsx": ("bill10",)}
        return [
            Request(name, address(f"{folder}/{name}"), held, surveys=True) for name, held in files.items()
        ]
    if publisher == "ecb":
        key = f"service/data/YC/B.U2.EUR.4F.G_N_A.SV_C_YM.{'+'.join(series)}"
        url = address(key, format="csvdata", startPeriod=first, endPeriod=last)
        return [Request("ecb.csv", url, ("OBS_VALUE", *series))]
    url = address(
        "stats/results/csv", lookupPage="lookup_yield_curve.php", startRange="1986-01-01", searchRange="all"
    )
    return [Request("bank-of-canada.csv", url, ("ZC025YR",))]
