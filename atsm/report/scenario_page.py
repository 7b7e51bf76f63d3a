"""The page of a run of scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Unpack

import pandas as pd

from atsm.data.horizons import HorizonsLike
from atsm.data.series import Maturities
from atsm.pages.page import Block, Facts, Section, Warnings, write_page
from atsm.report import _scenario_figures as figures
from atsm.report._words import named
from atsm.scenarios.curves import Scenarios
from atsm.scenarios.findings import Findings, Mix, Outcome, Reading, findings, martingale_table, verdict
from atsm.simulation.views.surprise import as_table, in_words
from atsm.support.files import PathLike, check_writable
from atsm.support.progress import working
from atsm.support.tables import Table


def _facts(scenarios: Scenarios) -> Facts:
    fit = scenarios.fit
    start = "the observed curve, with its errors carried" if scenarios.carry else "the model's own curve"
    return Facts(
        [
            ("Fit", named(fit.title, fit.name) + ", to simulated data" * fit.panel.simulated),
            ("From", str(scenarios.dates[0].date())),
            ("Start", "a curve matched by a shift" if "curve" in scenarios.describe() else start),
            ("Measure", scenarios.measure),
            ("Paths", f"{scenarios.paths:,}" + ", antithetic" * scenarios.antithetic),
            ("Steps", f"{scenarios.steps:,} {scenarios.step}"),
            ("Parameters", "drawn" if scenarios.draw_parameters else "the estimates"),
            ("Seed", str(scenarios.seed)),
        ]
    )


def _yields(scenarios: Scenarios, maturities: Maturities | None) -> Iterator[Block]:
    sample = figures.sample(scenarios, maturities)
    some = f"the first {len(sample.yields):,}" if len(sample.yields) < scenarios.paths else "all"
    yield f"The bands hold 50% and 90% of {some} paths at each date. The thin lines are the first few paths."
    yield from figures.fans(sample, scenarios.surprise)


def _risk(risk: Outcome) -> Iterator[Block]:
    money = dict.fromkeys(["value today", "mean gain", "sd", "value at risk", "expected shortfall"], ",.2f")
    rows = risk.summary.astype({"date": str}).to_numpy().tolist()
    yield Table("In units of the bonds' faces", {"horizon": "d", "date": "s", "level": "g"} | money, rows)
    yield from figures.gains(risk)


def _costs(found: Findings) -> Iterator[Block]:
    yield figures.costs(found.costs)
    rates = dict.fromkeys(["mean", "sd", "lower", "median", "cost at risk", "tail mean"], ".3%")
    rows = {mix: cost.summary.to_numpy().tolist() for mix, cost in found.costs.items()}
    overall = [[mix, *years[-1][1:]] for mix, years in rows.items()]
    yield Table(f"Over all years, at level {found.level:g}", {"mix": ""} | rates, overall)
    for mix, years in rows.items():
        yield Section(f"{mix}, by year", [Table("", {"year": ""} | rates, years[:-1])], True)


def _blocks(scenarios: Scenarios, found: Findings, maturities: Maturities | None) -> Iterator[Block]:
    yield _facts(scenarios)
    if texts := scenarios.describe()["warnings"]:
        yield Warnings(texts)
    if scenarios.surprise:
        yield Section("Views", [in_words(scenarios.surprise), as_table(scenarios.surprise)], False)
    yield Section("Yields", [*_yields(scenarios, maturities)], False)
    if (tested := found.martingale) is not None:
        blocks: list[Block] = [verdict(tested), figures.martingale(tested), martingale_table(tested)]
        yield Section("Martingale test", blocks, False, "passed" if tested["passed"].all() else "failed")
    if found.risk:
        yield Section("Profit and loss", [*_risk(found.risk)], False)
    if found.costs:
        yield Section("Interest cost", [*_costs(found)], False)


@working("Writing the page")
def write_findings(
    path: PathLike, scenarios: Scenarios, found: Findings, maturities: Maturities | None
) -> None:
    write_page(path, "Yield curve scenarios", _blocks(scenarios, found, maturities), simulated=True)


def write_scenarios(
    path: PathLike,
    scenarios: Scenarios,
    *,
    maturities: Maturities | None = None,
    portfolio: PathLike | pd.DataFrame | None = None,
    horizons: HorizonsLike = 1,
    issuance: Mix | Iterable[Mix] = (),
    levels: Sequence[float] = (0.95, 0.99),
    **reading: Unpack[Reading],
) -> None:
    """Write one HTML page of fans and paths, any views and martingale test, and profit or cost.

    Args:
        path: The file to write. It needs no network to open.
        scenarios: The paths.
        maturities: Those to draw, by default the fit's. Of more than six, six are chosen.
        portfolio, horizons, reading: Bonds whose profit is shown, as in `Scenarios.profit_and_loss`.
        issuance: One or more mixes whose interest cost is shown, as in `Scenarios.interest_costs`.
        levels: Of value at risk. The first is also that of cost at risk.

    Example:
        >>> scenarios = atsm.simulation.Scenarios(fit, 1000, 60)
        >>> atsm.report.write_scenarios("scenarios.html", scenarios, issuance="3m=0.3,10y=0.7")
    """
    check_writable(path)
    mixes = [issuance] if isinstance(issuance, str | Mapping) else issuance
    write_findings(
        path, scenarios, findings(scenarios, portfolio, horizons, mixes, levels, reading), maturities
    )
