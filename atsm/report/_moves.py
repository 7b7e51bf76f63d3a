"""What changed since the last run, or in the last month where there was no run before."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from atsm.exceptions import InputError
from atsm.pages.page import Notes
from atsm.report._cautions import is_stale
from atsm.report._market import Market
from atsm.report._words import basis_points, in_prose, percent

# More changes than this are counted, and left to their own section.
_MOST_LISTED = 3


def moves(market: Market) -> Notes:
    since, run, texts = market.since, market.last_run, list[str]()
    if since is not None:
        texts += _yields(market, since)
        for part in (_premium, _forecast):
            # The cards say why there is no such figure.
            with suppress(InputError):
                texts += part(market, since)
    texts += _flagged(market)
    title = "What changed" + (f" since {since.date()}" if since is not None else "")
    if run:
        title = f"What changed since the last run ({run['date']})"
    return Notes(title, texts or ["There is no earlier date to compare with."])


def _signed(change: float) -> str:
    return basis_points(change, sign="+")


def _yields(market: Market, since: pd.Timestamp) -> Iterator[str]:
    if len(changes := (market.curves.iloc[-1] - market.curves.loc[since])[market.quoted].dropna()):
        yield f"The curve: {', '.join(f'{label} {_signed(x)}' for label, x in changes.items())}."


def _premium(market: Market, since: pd.Timestamp) -> Iterator[str]:
    maturity, table = market.premium
    if since not in table.index:
        return
    change = table.iloc[-1] - table.loc[since]
    parts = [
        f"expected short rates {_signed(change['expected'])}",
        f"the premium {_signed(change['premium'])}",
    ]
    parts += [f"convexity {_signed(change['convexity'])}"] * bool(round(1e4 * change["convexity"]))
    yield f"The fitted {maturity} yield: {_signed(change['yield'])}, of which {in_prose(parts)}."
    said = (market.last_run or {}).get("premium")
    if said and said["maturity"] == maturity:
        other = f", by {market.lead._named(said['fit'])}" * (said["fit"] != market.key)
        yield (
            f"The last run's premium was {basis_points(said['premium'])}{other}. "
            f"For that date it is now estimated at {basis_points(table['premium'][since])}."
        )


def _forecast(market: Market, _: pd.Timestamp) -> Iterator[str]:
    said = (market.last_run or {}).get("forecast")
    if said and market.outlook.is_blend:
        now, table = market.outlook.table.iloc[-1], pd.DataFrame(said).dropna(subset="forecast")
        same = table[(table["maturity"] == now["maturity"]) & (table["horizon"] == now["horizon"])]
        for then in same.itertuples():
            # On daily dates, the runs within a month repeat one forecast.
            if pd.Timestamp(then.origin) != market.outlook.origin:
                target = f"{pd.Timestamp(then.target):%b %Y}"
                yield f"The last run's {then.maturity} forecast was {percent(then.forecast)}, for {target}."


def _flagged(market: Market) -> list[str]:
    """Revised yields, and estimates that moved far. Datasets of one curve have the same revisions."""
    kinds = {
        ": ".join(filter(None, [each._named(x.get("fit") or ""), x["message"]])): x["kind"]
        for each in market.datasets
        for x in each.changes
        if not is_stale(x)
    }
    if len(kinds) > _MOST_LISTED:
        counts = ", ".join(f"{kind} ({count})" for kind, count in Counter(kinds.values()).items())
        return [f"Flagged, and listed under Changes: {counts}."]
    if not kinds and any(market.lead.moves.values()):
        return ["No past yield was revised, and no estimate moved far."]
    return list(kinds)
