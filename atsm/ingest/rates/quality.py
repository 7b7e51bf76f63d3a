"""The data-quality report. It points at suspect quotes; it changes none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from atsm.ingest.rates.quotes import Quotes
from atsm.numerics.arrays import Array

Mask = NDArray[np.bool_]

_MOST_PER_CHECK = 50
# Below half a percent, real rates do fall to zero and do change a hundredfold.
_CLEAR_OF_ZERO = 0.005
_WORDING = {
    "unit": "out of scale with its neighbours, as if in another unit",
    "zero": "exactly 0 amid rates far from it, as if missing",
    "spike": "a jump that is undone on the next date",
    "stale": "unchanged while other tenors move",
    "kink": "over 15 bp above or below both neighbouring tenors",
    "missing": "no quote",
}


@dataclass(frozen=True)
class Finding:
    """`count` successive dates, from `start` to `end`, on which a check fails."""

    check: str
    tenor: str | None
    start: str
    end: str
    count: int
    message: str


def _hundredfold(values: Array, reference: Array) -> NDArray[np.int_]:
    """1 where a value is about 100 times its reference, -1 where it is about a hundredth, else 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        powers = np.log10(values / reference)
    clear = np.fmax(np.abs(values), np.abs(reference)) > _CLEAR_OF_ZERO
    return np.where(clear & (np.abs(np.abs(powers) - 2) < 0.25), np.sign(powers), 0).astype(int)


def _off_scale(levels: Array, jumps: NDArray[np.int_]) -> Mask:
    """Of the stretches between hundredfold jumps, those on another scale than the one nearest to 3%."""
    scale = np.append(0, np.cumsum(jumps))
    if not jumps.any():
        return scale != 0
    usual = min(np.unique(scale), key=lambda k: abs(np.log((np.median(levels[scale == k]) + 1e-12) / 0.03)))
    return scale != usual


def _rescaled_blocks(rates: Array) -> Mask:
    """Whole dates, or whole tenors, in another unit than the rest."""
    known, size = ~np.isnan(rates), np.abs(rates)
    flagged = np.zeros(rates.shape, dtype=bool)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    if not rows.size:
        return flagged
    for lines, across, view in ((rows, size[rows], flagged), (columns, size.T[columns], flagged.T)):
        steps = _hundredfold(across[1:], across[:-1])
        pairs = np.maximum((~np.isnan(across[1:] + across[:-1])).sum(axis=1), 2)
        votes = steps.sum(axis=1)
        jumps = np.sign(votes) * (np.abs(votes) > 0.6 * pairs)
        view[lines[_off_scale(np.nanmean(across, axis=1), jumps)]] = True
    return flagged & known


def _runs(mask: Mask) -> tuple[np.ndarray, np.ndarray]:
    edges = np.diff(mask.astype(np.int8), prepend=0, append=0)
    return np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)


def _running_median(values: Array, width: int, places: np.ndarray | slice) -> Array:
    """`scipy.ndimage.median_filter` with mirrored ends, whose import would take longer than the reading."""
    width = min(width, len(values))
    padded = np.pad(values, (width // 2, (width - 1) // 2), mode="reflect")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, width)[places])[:, width // 2]


def _check_series(values: Array, others_moved: np.ndarray, patience: int) -> dict[str, Mask]:
    """The checks along time, on one tenor's observed values."""
    nonzero = np.flatnonzero(values)
    zero = np.zeros(len(values), dtype=bool)
    if nonzero.size:
        after = np.searchsorted(nonzero, np.arange(len(values)))
        sides = np.abs(values[nonzero[np.clip([after - 1, after], 0, len(nonzero) - 1)]])
        zero = (values == 0) & (sides.min(axis=0) > _CLEAR_OF_ZERO)
    unit = _hundredfold(values, _running_median(values, 7, slice(None))) != 0
    moves = np.diff(values)
    spike = np.zeros(len(values), dtype=bool)
    if len(moves) > 2:
        height = np.minimum(np.abs(moves[1:]), np.abs(moves[:-1]))
        turns = np.flatnonzero((moves[1:] * moves[:-1] < 0) & (height > 0.0025))
        spike[turns + 1] = height[turns] > 10 * _running_median(np.abs(moves), 41, turns + 1)
    stale = np.zeros(len(values), dtype=bool)
    starts, ends = _runs(moves == 0)
    long = (ends - starts >= patience) & (others_moved[ends] > others_moved[starts])
    for start, end in zip(starts[long], ends[long], strict=True):
        stale[start + 1 : end + 1] = True
    return {"unit": unit, "zero": zero, "spike": spike, "stale": stale}


def _kinks(quotes: Quotes) -> Mask:
    """Peaks and troughs across close tenors; between distant ones a hump is an ordinary curve."""
    rates, kinks = quotes.rates, np.zeros(quotes.rates.shape, dtype=bool)
    left, right = rates[:, 1:-1] - rates[:, :-2], rates[:, 1:-1] - rates[:, 2:]
    close = quotes.tenors[2:] <= 4.01 * quotes.tenors[:-2]
    kinks[:, 1:-1] = close & (left * right > 0) & (np.minimum(np.abs(left), np.abs(right)) > 0.0015)
    return kinks


def flag(quotes: Quotes) -> dict[str, Mask]:
    """For each check, the quotes that fail it. A quote is blamed for its gravest fault only."""
    known = ~np.isnan(quotes.rates)
    flags = {check: np.zeros(known.shape, dtype=bool) for check in _WORDING}
    moved = np.append(0, (np.abs(np.diff(quotes.rates, axis=0)) > 0).any(axis=1).cumsum())
    if known.shape[1] == 1:
        moved = np.arange(len(known))
    patience = 10 if quotes.frequency == "daily" else 4
    for i in np.flatnonzero(known.any(axis=0)):
        rows = np.flatnonzero(known[:, i])
        for check, failed in _check_series(quotes.rates[rows, i], moved[rows], patience).items():
            flags[check][rows, i] = failed
    flags["unit"] |= _rescaled_blocks(quotes.rates) | (np.abs(quotes.rates) > 1)
    wrong = flags["unit"] | flags["zero"]
    flags["spike"] &= ~wrong
    flags["stale"] &= ~wrong
    sound = np.where(wrong | flags["spike"], np.nan, quotes.rates)
    flags["kink"] = _kinks(Quotes(quotes.dates, quotes.tenors, quotes.deposits, sound))
    flags["missing"] = ~known
    return flags


def _gaps(quotes: Quotes) -> list[Finding]:
    days = np.diff(quotes.dates).astype(int)
    # Holidays explain up to five days in daily data.
    return [
        Finding("gap", None, str(start), str(end), 0, f"no dates for {end - start}, from {start} to {end}")
        for t in np.flatnonzero(days > max(5, 1.6 * quotes.step))
        for start, end in [quotes.dates[t : t + 2]]
    ]


def findings(quotes: Quotes, flags: dict[str, Mask]) -> tuple[list[Finding], dict[str, int]]:
    """The longest runs of each check, by date, and how many runs each check has in all."""
    found, counts, labels = [], {}, quotes.labels
    for check, mask in flags.items():
        # A blank row keeps a run from passing from one tenor into the next.
        starts, ends = _runs(np.pad(mask, ((0, 1), (0, 0))).T.ravel())
        counts[check] = len(starts)
        longest = np.argsort(starts - ends, kind="stable")[:_MOST_PER_CHECK]
        columns, rows = np.divmod(starts[longest], len(mask) + 1)
        for t, i, count in sorted(zip(rows, columns, (ends - starts)[longest].tolist(), strict=True)):
            start, end = str(quotes.dates[t]), str(quotes.dates[t + count - 1])
            when = f"on {start}" if count == 1 else f"from {start} to {end}"
            value = "" if check == "missing" else f" ({100 * quotes.rates[t, i]:.6g}%)"
            found.append(
                Finding(check, labels[i], start, end, count, f"{labels[i]} {when}{value}: {_WORDING[check]}")
            )
    gaps = _gaps(quotes)
    counts["gap"] = len(gaps)
    gaps.sort(key=lambda gap: np.datetime64(gap.start) - np.datetime64(gap.end))
    found += sorted(gaps[:_MOST_PER_CHECK], key=lambda gap: gap.start)
    return found, {check: count for check, count in counts.items() if count}
