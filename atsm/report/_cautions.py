"""What to be wary of in the report's opening figures, the most serious first."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from atsm.exceptions import InputError
from atsm.forecast.premia import unanchored
from atsm.inference.uncertainty import SERIAL
from atsm.report._dataset import Dataset, is_unconverged
from atsm.report._market import Market
from atsm.report._words import SIGNIFICANT, chance, counted, in_prose
from atsm.studies.premium_spread import ALL
from atsm.support.files import Record

_FAILURES = {
    "serial_correlation": "serially correlated",
    "heteroskedasticity": "heteroskedastic",
    "normality": "not normal",
}
# Of a fit's own warnings, these say that its figures may be wrong, and not merely uncertain.
# They are known by their words, which is all that a saved fit holds of them.
_GRAVE = re.compile("did not converge|Do not rely|A square-root factor is clearly negative|domain|unbounded")
# More names than this are counted, and left to the sections below.
_MOST_NAMED = 2


def is_stale(change: Mapping[str, object]) -> bool:
    return str(change["kind"]).startswith("stale")


def cautions(market: Market) -> list[str]:
    datasets, own = market.datasets, [f"Headline fit: {text}" for text in _of_the_fit(market)]
    texts = ["These yields are simulated: they say nothing about any market."] * market.simulated
    texts += [change["message"] for each in datasets for change in each.changes if is_stale(change)]
    texts += filter(_GRAVE.search, own)
    texts += _failures(datasets)
    texts += _premium(market)
    texts += own
    texts += [text for each in datasets for text in _of_the_data(each)]
    texts += [_with_plain_name(each, text) for each in datasets for text in each.warnings]
    texts += _other_fits(market)
    return list(dict.fromkeys(texts))


def _with_plain_name(dataset: Dataset, text: str) -> str:
    """A backtest's warning starts with its model."""
    name, colon, rest = text.partition(": ")
    return f"Backtest of {dataset._named(name)}: {rest}" if colon and name in dataset._order else text


def _failures(datasets: list[Dataset]) -> list[str]:
    texts = [f"Failed: {x._named(key)}. {cause}" for x in datasets for key, cause in x.failed.items()]
    if len(texts) > _MOST_NAMED:
        return [f"There were {len(texts)} failures; Model comparison gives their causes."]
    return texts


def _premium(market: Market) -> Iterator[str]:
    """A wide range; the headline's own wide band, unless that says the same; estimates that are left out."""
    yield from (each._premia for each in market.datasets if isinstance(each._premia, str))
    found = market.range
    if found:
        yield from (text for text in found.verdict if text in found.warnings)
    if not (found and found.spreads["wide"].get(ALL[False])):
        with suppress(InputError):
            yield from unanchored(market.fit)
    if found and (count := len(found.left_out())):
        yield f"The premium's range leaves out {counted(count, 'estimate')}; Term premium says why."


def _of_the_fit(market: Market) -> Iterator[str]:
    if market.key is None:
        return
    fit, checks = market.lead.fits[market.key], market.lead._checks[market.key]
    with suppress(InputError):
        fit = market.fit
    # The bands of the opening allow for serial correlation, and the next line tells of it.
    yield from (text for text in fit.warnings if not text.startswith(SERIAL))
    if rejections := list(_rejections(checks)):
        yield f"Tests find that {'; '.join(rejections)}. Its bands may be too narrow."
    if broken := [name for name, x in checks["square_root_factors"].items() if x["feller_holds"] is False]:
        yield f"The Feller condition fails for {in_prose(broken)}, which can therefore reach zero."
    search = checks["search"]
    if search and search["reached_best"] == 1 < search["starts"]:
        yield f"Only one of {search['starts']} starts reached this optimum; more may find a better."


def _rejections(checks: Record) -> Iterator[str]:
    def rejected(test: str) -> bool:
        return bool(checks[test]) and checks[test]["p_value"] < SIGNIFICANT

    if rejected("lm_test"):
        yield f"the data reject its pricing restrictions ({chance(checks['lm_test']['p_value'])})"
    if failures := [text for test, text in _FAILURES.items() if rejected(test)]:
        yield f"its innovations are {in_prose(failures)}"
    if rejected("stability"):
        yield f"its parameters differ before and after {checks['stability']['split']}"


def _of_the_data(dataset: Dataset) -> Iterator[str]:
    quality = dataset.quality or {}
    yield from quality.get("warnings", [])
    if counts := quality.get("finding_counts"):
        found = ", ".join(f"{check} ({count})" for check, count in counts.items())
        yield f"The data checks of {dataset.name} found: {found}."


def _other_fits(market: Market) -> Iterator[str]:
    others = [(each, key) for each in market.datasets for key in each.fits]
    others = [(each, key) for each, key in others if (each, key) != (market.lead, market.key)]
    if stopped := [each._named(key) for each, key in others if is_unconverged(each.fits[key])]:
        names = in_prose(stopped) if len(stopped) <= _MOST_NAMED else f"{len(stopped)} fits"
        yield f"{names} did not converge."
    converged = [each.fits[key] for each, key in others if not is_unconverged(each.fits[key])]
    if count := sum(any(map(_GRAVE.search, fit.warnings)) for fit in converged):
        yield f"There are serious warnings for {counted(count, 'other fit')}; see Fits."
