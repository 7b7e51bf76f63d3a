"""Zero yields from par, swap and OIS quotes, one date at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from atsm.data.series import maturity_label
from atsm.exceptions import InputError
from atsm.ingest.conventions import Convention
from atsm.ingest.curves import _textbook
from atsm.ingest.curves._failures import NoCurve
from atsm.ingest.options import IngestOptions
from atsm.ingest.rates.quotes import Quotes
from atsm.numerics.arrays import Array, Indices
from atsm.support.files import Record, plain
from atsm.support.memory import recall
from atsm.support.progress import tracked
from atsm.support.wording import listed

Curve = Callable[[Array], Array]
# Fewer take well under a second.
_MANY_DATES = 200

_PLAIN = "log-linear"
_SPLINES = ("cubic-zero", "log-cubic")
# A well-behaved spline and the log-linear curve differ by 10 or 15 bp between a steep curve's 10y and 30y.
_STRAY = 0.0025
# Quotes that end on the same day and differ by less than their usual rounding say the same.
_SAME_QUOTE = 0.0001


@dataclass(frozen=True)
class FailedDate:
    """A date with no curve, and either the quote at fault (decimal) or another `cause`."""

    date: str
    tenor: str | None = None
    quote: float | None = None
    cause: str | None = None

    def __str__(self) -> str:
        blamed = self.cause if self.quote is None else f"{self.tenor} quote of {100 * self.quote:.6g}%"
        return f"{self.date} ({blamed})"


@dataclass
class _Builder:
    """Builds each date's curve, and keeps what the user must hear of."""

    quotes: Quotes
    market: Convention
    method: str
    twins: Counter[tuple[int, int, bool]] = field(default_factory=Counter)
    replaced: list[str] = field(default_factory=list)
    strays: list[tuple[float, str]] = field(default_factory=list)

    def _build(self, t: int, used: Indices, method: str) -> tuple[Curve, list[tuple[int, int]]]:
        instruments = self.quotes.tenors[used], self.quotes.deposits[used], self.quotes.rates[t, used]
        if method == "textbook":
            return _textbook.discount_curve(*instruments, self.market), []
        from atsm.ingest.curves import _quantlib

        return _quantlib.discount_curve(self.quotes.dates[t].item(), *instruments, self.market, method)

    def _solve(self, t: int, used: Indices, years: Array) -> Record:
        """Raises ArithmeticError only if the log-linear curve fails, which exists whenever any curve does."""
        method, gaps = self.method, np.zeros(1)
        try:
            curve, twins = self._build(t, used, method)
        except ArithmeticError:
            if method == _PLAIN:
                raise
            method = _PLAIN
            curve, twins = self._build(t, used, method)
        yields = -np.log(curve(years)) / years
        if method in _SPLINES and years.size:
            with suppress(ArithmeticError):
                gaps = np.abs(yields + np.log(self._build(t, used, _PLAIN)[0](years)) / years)
        stray = [float(gaps.max()), int(gaps.argmax())]
        return {"yields": yields.tolist(), "method": method, "twins": plain(twins), "stray": stray}

    def yields(self, t: int, used: Indices, years: Array) -> list[float]:
        """A date's curve is solved once, however often later dates are added."""
        quotes, date = self.quotes, str(self.quotes.dates[t])

        def inputs() -> object:
            given = (quotes.tenors[used], quotes.deposits[used], quotes.rates[t, used], years)
            return date, self.market.model_dump_json(), self.method, [part.tobytes() for part in given]

        found = recall(lambda: self._solve(t, used, years), inputs)
        if found["method"] != self.method:
            self.replaced.append(date)
        for left, kept in (used[pair].tolist() for pair in found["twins"]):
            differ = abs(quotes.rates[t, left] - quotes.rates[t, kept]) > _SAME_QUOTE
            self.twins[left, kept, bool(differ)] += 1
        gap, place = found["stray"]
        if gap > _STRAY:
            self.strays.append((gap, f"{maturity_label(years[place])} on {date}"))
        return found["yields"]

    def failure(self, t: int, used: Indices, error: ArithmeticError) -> FailedDate:
        """A quote is blamed only if no curve exists with it, and one does without it."""
        date, rates = str(self.quotes.dates[t]), self.quotes.rates[t]
        if not isinstance(error, NoCurve):
            return FailedDate(date, cause=f"the solver failed: {error}")
        oddest_first = used[np.argsort(-np.abs(rates[used] - np.median(rates[used])), kind="stable")]
        for suspect in oddest_first[:5]:
            with suppress(ArithmeticError):
                if len(used) > 1:
                    self._build(t, used[used != suspect], _PLAIN)
                return FailedDate(date, self.quotes.labels[suspect], float(rates[suspect]))
        return FailedDate(date, cause="several quotes are at odds with the rest")

    def report(self, warnings: list[str], notes: list[str]) -> None:
        labels = self.quotes.labels
        for (left, kept, differ), count in self.twins.items():
            (warnings if differ else notes).append(
                f"The {labels[left]} and {labels[kept]} quotes {'differ, but ' * differ}end on the same "
                f"day, so the curve has one pillar there, from the {labels[kept]} quote. Dates: {count}."
            )
        if self.replaced:
            warnings.append(
                f"The {self.method} interpolation fails on {listed(self.replaced)}, though a curve fits the "
                f"quotes; QuantLib's {_PLAIN} curve is used there."
            )
        if self.strays:
            gap, place = max(self.strays)
            warnings.append(
                f"The {self.method} spline strays up to {1e4 * gap:.0f} bp from the {_PLAIN} curve, at "
                f"{place}. Dates with over {1e4 * _STRAY:.0f} bp: {len(self.strays)}. See --interpolation."
            )


def _without_overlap(quotes: Quotes, warnings: list[str]) -> Quotes:
    """Deposits give way to swaps, on the dates that have a swap as short as they are."""
    known = ~np.isnan(quotes.rates)
    shortest_swap = np.where(known & ~quotes.deposits, quotes.tenors, np.inf).min(axis=1, keepdims=True)
    overlap = known & quotes.deposits & (quotes.tenors >= shortest_swap)
    if overlap.any():
        names = [label for label, hit in zip(quotes.labels, overlap.any(axis=0), strict=True) if hit]
        warnings.append(f"Left out the {listed(names)} deposit wherever a swap is as short.")
    return Quotes(quotes.dates, quotes.tenors, quotes.deposits, np.where(overlap, np.nan, quotes.rates))


def bootstrap(
    quotes: Quotes,
    maturities: Array,
    market: Convention,
    options: IngestOptions,
    progress: bool,
    warnings: list[str],
    notes: list[str],
) -> tuple[Array, list[FailedDate]]:
    """Continuously compounded yields, NaN on a failed date and wherever a maturity's own quote is missing."""
    outside = (maturities < quotes.tenors[0]) | (maturities > quotes.tenors[-1])
    if outside.any() and not options.extrapolate:
        raise InputError(
            f"The quotes run from {quotes.labels[0]} to {quotes.labels[-1]}, so "
            f"{listed([maturity_label(tau) for tau in maturities[outside]])} would be extrapolated; "
            "choose other --maturities, or allow it with --extrapolate."
        )
    if quotes.tenors[0] > 2:
        warnings.append(
            f"The shortest quote is {quotes.labels[0]}, so the curve is taken as flat up to there."
        )
    quotes = _without_overlap(quotes, warnings)
    builder = _Builder(quotes, market, "textbook" if options.method == "textbook" else options.interpolation)
    quoted = np.isin(maturities, quotes.tenors)
    yields = np.full((len(quotes.dates), len(maturities)), np.nan)
    failed = []
    at_once = progress and len(yields) >= _MANY_DATES
    for t in tracked(range(len(yields)), "Bootstrapping", len(yields), "dates", at_once=at_once):
        if not (used := np.flatnonzero(~np.isnan(quotes.rates[t]))).size:
            continue
        tenors = quotes.tenors[used]
        inside = options.extrapolate | ((maturities >= tenors[0]) & (maturities <= tenors[-1]))
        wanted = np.where(quoted, (maturities[:, None] == tenors).any(axis=1), inside)
        try:
            yields[t, wanted] = builder.yields(t, used, maturities[wanted])
        except ArithmeticError as error:
            failed.append(builder.failure(t, used, error))
    builder.report(warnings, notes)
    return yields, failed
