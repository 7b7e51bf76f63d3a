"""What the report knows about one panel."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.exceptions import InputError, unknown
from atsm.forecast import score
from atsm.inference import diagnose, rank
from atsm.report._words import RANDOM_WALK, named, title_of
from atsm.studies.premium_range import FirstDates, premium_range
from atsm.studies.premium_spread import PremiumRange
from atsm.support.files import Record
from atsm.support.names import by_name, unused

if TYPE_CHECKING:
    from atsm.fitting.result import Fit

# Yields that differ by less are the same ones, rounded in a file.
_SAME_YIELD = 1e-7


@dataclass(frozen=True, eq=False)
class Dataset:
    """What a report says of one panel of yields. All but the name is optional.

    Args:
        name: The heading of its part of the report.
        fits: Fits of the panel, by identifiers of your choice. The other mappings have the same keys.
        panel: The yields, if there is no fit to take them from.
        quality: How the yields were read, from `atsm.ingest.ingest(...).to_dict()`.
        diagnostics: Results of `atsm.inference.diagnose` that are at hand, to save computing them again.
        forecasts: A backtest's `forecasts`.
        failed: The message of each fit that failed.
        warnings: Anything else to be wary of.
        changes: What differs from earlier estimates, as mappings of `fit`, `kind` and `message`.
        moves: For each fit, mappings of `parameter`, `previous`, `current` and `move` in standard errors.
        premium_range: The `table` of `atsm.forecast.premium_range`. By default the range is that across
            `fits`; an empty table leaves it out.
        history: What each run said, as in the pipeline's results/history: oldest first, and this run last.
        headline: The key of the fit that the report opens with. By default, of the fits that converged, the
            best with surveys, or else the best.
        applied: The same yields on later or more frequent dates. The headline fit is applied to them.
        latest: A backtest's `latest()`. If it has the blend's forecast, the opening shows that.

    Example:
        >>> dataset = atsm.report.Dataset("US", {"two factors": fit}, warnings=["The last quote is late."])
        >>> atsm.report.write_report("report.html", dataset)
    """

    name: str
    fits: Mapping[str, Fit] = field(default_factory=dict)
    panel: YieldPanel | None = None
    quality: Mapping[str, Any] | None = None
    diagnostics: Mapping[str, Record] = field(default_factory=dict)
    forecasts: pd.DataFrame | None = None
    failed: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    changes: Sequence[Mapping[str, Any]] = ()
    moves: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    premium_range: pd.DataFrame | None = None
    history: Sequence[Record] = ()
    headline: str | None = None
    applied: YieldPanel | None = None
    latest: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self.headline is not None and self.headline not in self.fits:
            raise unknown("headline fit", self.headline, self.fits)

    def _named(self, key: str) -> str:
        """A fit or a forecaster by its plain name and identifier; also after such as "backtest of"."""
        titles = {name: fit.title for name, fit in self.fits.items()}
        job, of, identifier = ("", "", key) if key in titles else key.rpartition(" of ")
        return job + of + named(title_of(identifier, titles), identifier)

    @cached_property
    def _data(self) -> YieldPanel | None:
        return self.panel if self.panel is not None else next((f.panel for f in self.fits.values()), None)

    @cached_property
    def _simulated(self) -> bool:
        panels = [self._data, *(fit.panel for fit in self.fits.values())]
        told = (self.quality or {}).get("panel", {}).get("simulated", False)
        return told or any(panel is not None and panel.simulated for panel in panels)

    @cached_property
    def _checks(self) -> dict[str, Record]:
        return {key: self.diagnostics.get(key) or diagnose(fit) for key, fit in self.fits.items()}

    @cached_property
    def _groups(self) -> list[pd.DataFrame]:
        """The ranking of each group of comparable fits, the largest group first."""
        groups = [group for name, group in rank(self.fits).groupby("group", sort=False) if name]
        return sorted(groups, key=lambda group: group["rank"].count(), reverse=True)

    @cached_property
    def _unranked(self) -> list[str]:
        """The fits that have no likelihood."""
        return [key for key, fit in self.fits.items() if fit.evidence is None]

    @cached_property
    def _best_first(self) -> list[str]:
        return [*(key for group in self._groups for key in group.index), *self._unranked]

    @cached_property
    def _preferred(self) -> str | None:
        """The fit to open with, unless `headline` names another."""

        def flaws(key: str) -> tuple[bool, ...]:
            fit = self.fits[key]
            return is_unconverged(fit), not fit.respects_domain, not fit.surveys

        return min(self._best_first, key=flaws, default=None)

    @cached_property
    def _headline(self) -> str | None:
        return self.headline or self._preferred

    @cached_property
    def _premia(self) -> PremiumRange | str | None:
        """The range of the premium, or why there can be none."""
        try:
            if self.premium_range is not None:
                return None if self.premium_range.empty else PremiumRange(self.premium_range)
            return _range(self.fits, ()) if self.fits else None
        except InputError as error:
            return f"There is no range of the term premium: {error}"

    @cached_property
    def _scores(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """By maturity, and with the maturities pooled."""
        if self.forecasts is None or self.forecasts.empty:
            return None
        table = _complete(self.forecasts, self._data)
        return score(table), score(table, pooled=True)

    @cached_property
    def _order(self) -> list[str]:
        """A model has one colour and shape throughout, by its place here."""
        forecasters = [] if self._scores is None else self._scores[1]["model"].tolist()
        return [name for name in dict.fromkeys([*self.fits, *forecasters]) if name != RANDOM_WALK]


def is_unconverged(fit: Fit) -> bool:
    """Parameters that were given were not searched for, so did not fail to converge."""
    return fit.search is not None and not fit.converged


def _range(fits: Mapping[str, Fit], first_dates: FirstDates) -> PremiumRange:
    """At ten years, or at the longest maturity that every panel reaches."""
    reach = min(10.0, *(fit.panel.maturities[-1] for fit in fits.values()))
    return premium_range({named(fit.title, key): fit for key, fit in fits.items()}, first_dates, reach)


def _complete(forecasts: pd.DataFrame, panel: YieldPanel | None) -> pd.DataFrame:
    """A forecasts file has no intervals, and holds the random walk only if that was among its models."""
    table = forecasts.assign(**{k: x for k, x in (("sd", np.nan), ("skew", 0.0)) if k not in forecasts})
    if "current" in table:
        return table
    walk = table[table["model"] == RANDOM_WALK]
    known = [
        walk.set_index(["origin", "maturity"])["forecast"],
        table.set_index(["target", "maturity"])["actual"],
    ]
    if panel is not None:
        known.append(panel.to_frame().stack())
    values = pd.concat([series.rename_axis(["date", "maturity"]) for series in known]).dropna()
    wanted = pd.MultiIndex.from_frame(table[["origin", "maturity"]])
    return table.assign(current=values[~values.index.duplicated()].reindex(wanted).to_numpy())


def is_about(forecasts: pd.DataFrame, panel: YieldPanel) -> bool:
    """Whether the outcomes in the table are this panel's yields, wherever the two overlap."""
    places = pd.MultiIndex.from_frame(forecasts[["target", "maturity"]])
    gaps = (panel.to_frame().stack().reindex(places) - forecasts["actual"].to_numpy()).dropna()
    return bool(len(gaps) and gaps.abs().max() < _SAME_YIELD)


def datasets_of(
    fits: Iterable[Fit], forecasts: pd.DataFrame | None = None, latest: pd.DataFrame | None = None
) -> list[Dataset]:
    """One for each panel among the fits. The forecasts join the panel that they are about."""
    groups: dict[str, list[Fit]] = {}
    for fit in fits:
        groups.setdefault(fit.panel.digest, []).append(fit)
    datasets: dict[str, Dataset] = {}
    for group in groups.values():
        panel = group[0].panel
        own = forecasts if forecasts is not None and is_about(forecasts, panel) else None
        name = unused(panel.name or "Yields", datasets)
        datasets[name] = Dataset(name, by_name(group), forecasts=own, latest=None if own is None else latest)
        forecasts = forecasts if own is None else None
    if forecasts is not None:
        notes = ["These forecasts are of other yields than those of the fits."] if datasets else []
        return [*datasets.values(), Dataset("Forecasts", forecasts=forecasts, warnings=notes)]
    if not datasets:
        raise InputError("A report needs at least one fit or a table of forecasts.")
    return list(datasets.values())


def same_curve(one: YieldPanel | None, other: YieldPanel | None) -> bool:
    """Whether they overlap, and have the same yields wherever they do."""
    if one is None or other is None:
        return False
    return bool((one.to_frame() - other.to_frame()).abs().max().max() < _SAME_YIELD)


def _share_a_range(one: YieldPanel | None, other: YieldPanel | None) -> bool:
    return bool(one and other and one.dates[-1] == other.dates[-1] and same_curve(one, other))


def with_ranges(datasets: Sequence[Dataset], first_dates: FirstDates) -> list[Dataset]:
    """Fits of one curve at other maturities or from other dates share a range, shown with the first."""
    curves: dict[Dataset, list[Fit]] = {}
    for dataset in datasets:
        first = next((other for other in curves if _share_a_range(other._data, dataset._data)), dataset)
        curves.setdefault(first, []).extend(dataset.fits.values())
    tables = {first: _range(by_name(fits), first_dates).table for first, fits in curves.items() if fits}
    return [replace(dataset, premium_range=tables.get(dataset, pd.DataFrame())) for dataset in datasets]


def with_plain_names(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Name the fits in each range. One that spans datasets calls them DATASET.KEY, as the pipeline does."""
    everywhere = {f"{x.name}.{key}": fit.title for x in datasets for key, fit in x.fits.items()}

    def renamed(dataset: Dataset) -> Dataset:
        if (table := dataset.premium_range) is None or "model" not in table:
            return dataset
        titles = everywhere | {key: fit.title for key, fit in dataset.fits.items()}
        names = {key: named(title, key) for key, title in titles.items()}
        return replace(dataset, premium_range=table.replace({"model": names}))

    return [renamed(dataset) for dataset in datasets]
