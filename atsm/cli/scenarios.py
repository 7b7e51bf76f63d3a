"""`atsm scenarios`."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.cli import _curve
from atsm.cli import _results as results
from atsm.cli import _shared as shared
from atsm.cli.ingest import DateOrder, Decimal, Encoding, Sheet
from atsm.exceptions import InputError
from atsm.support.files import Record, replacing, to_json

if TYPE_CHECKING:
    from atsm.scenarios.curves import Scenarios
    from atsm.scenarios.findings import Findings, Reading

_risk = partial(typer.Option, rich_help_panel="Risk and cost")


def _as_json(made: Scenarios, found: Findings) -> Record:
    content = made.describe()
    if found.martingale is not None:
        content["martingale"] = found.martingale.astype({"date": str}).to_dict("records")
    if found.risk:
        content["risk"] = found.risk.summary.astype({"date": str}).to_dict("records")
    if found.costs:
        content["issuance"] = [
            {"mix": mix, "level": found.level, "cost": cost.summary.to_dict("records")}
            for mix, cost in found.costs.items()
        ]
    return content


def _print(made: Scenarios, found: Findings, saved: list[Path]) -> None:
    from atsm.scenarios.findings import martingale_table, verdict

    extras = ", matched to the curve" * ("curve" in made.describe()) + ", antithetic" * made.antithetic
    print(
        f"{made.paths:,} simulated paths of {made.steps} {made.step} steps from {made.dates[0].date()}: "
        f"{made.fit.name}{', fitted to simulated data' * made.fit.panel.simulated}, {made.measure} measure"
        f"{extras}{', drawn parameters' * made.draw_parameters}, seed {made.seed}."
    )
    for path in saved:
        print(f"Saved to {path}.")
    if made.surprise:
        results.print_views(made.surprise)
    if found.martingale is not None:
        print(f"\n{martingale_table(found.martingale).text()}\n{verdict(found.martingale)}")
    elif made.surprise and made.measure == "risk-neutral":
        print("Paths that follow views do not reprice today's bonds, so there is no martingale test.")
    if found.risk:
        risk = found.risk.summary.astype({"date": str})
        money = dict.fromkeys(risk.columns[3:], "{:,.2f}".format)
        print(f"\nPortfolio, in units of its faces\n{risk.to_string(index=False, formatters=money)}")
    for mix, cost in found.costs.items():
        rates = cost.summary.to_string(index=False, float_format=lambda rate: f"{100 * rate:.3f}")
        print(f"\nInterest cost of {mix}, percent of the debt a year, at level {found.level:g}\n{rates}")


def scenarios(
    fit: results.FitFile,
    output: Annotated[
        Path | None,
        shared.saving(
            "--output",
            "-o",
            metavar="PATHS.parquet",
            help="Save the paths of zero yields, in decimals; or as .csv.",
        ),
    ] = None,
    paths: Annotated[int, typer.Option(min=1, metavar="N", help="The number of paths.")] = 10_000,
    steps: Annotated[int, typer.Option(min=1, metavar="N", help="The number of steps in each.")] = 120,
    step: shared.Step = "monthly",
    maturities: Annotated[
        str | None,
        shared.saving(metavar="LIST", help="Those to save, as in 3m,1y..10y; by default the fit's."),
    ] = None,
    measure: shared.Measure = "actual",
    on: results.On = None,
    match_curve: _curve.MatchCurve = False,
    curve_file: _curve.CurveFile = None,
    carry: Annotated[
        bool,
        typer.Option(
            "--carry",
            help="Add the last pricing errors to every curve. Paths start from the observed one, but allow "
            "arbitrage.",
        ),
    ] = False,
    given: results.Given = None,
    deflators: Annotated[
        bool, shared.saving("--deflators", help="Save each path's discount factor from step 0 too.")
    ] = False,
    antithetic: Annotated[
        bool,
        typer.Option(
            "--antithetic",
            help="Draw paths in pairs with opposite shocks. It does little for a factor that sits at zero.",
        ),
    ] = False,
    draw_parameters: Annotated[
        bool, typer.Option("--draw-parameters", help="Draw the parameters from their covariance too.")
    ] = False,
    portfolio: Annotated[
        Path | None,
        _risk(
            metavar="BONDS.csv",
            help="Measure these bonds' risk. The columns are face, coupon, maturity and, if not 2 a year, "
            "frequency.",
        ),
    ] = None,
    horizons: Annotated[str, _risk(metavar="LIST", help="The steps at which to value the portfolio.")] = "1",
    issuance: Annotated[
        list[str] | None,
        _risk(
            metavar="MIX",
            help="Measure the interest cost of a debt with these terms and shares, as in 3m=0.3,10y=0.7. "
            "Repeatable.",
        ),
    ] = None,
    level: Annotated[
        list[float] | None,
        _risk(
            metavar="P",
            help="Of value at risk, by default 0.95 and 0.99; the first is that of cost at risk. Repeatable.",
        ),
    ] = None,
    report: Annotated[
        Path | None, shared.saving(metavar="PAGE.html", help="Write a page of fans, tests and distributions.")
    ] = None,
    seed: shared.Seed = 0,
    json: shared.Json = False,
    units: Annotated[
        str,
        shared.doubt(metavar="UNITS", help="Of the yields of --on and --curve-file: percent, decimal or bp."),
    ] = "auto",
    coupon_units: Annotated[
        str | None, shared.doubt(metavar="UNITS", help="Of bare coupons: percent, decimal or bp.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
) -> None:
    """Simulate curve paths from a saved fit; measure a portfolio's risk or a debt's interest cost.

    A path stays the same when more paths or steps, or deflators, are asked for. acm and wu-xia move in
    months only. With --json, the object has the settings, warnings, given, martingale, risk and issuance,
    in decimals.

    Examples:
        atsm scenarios fit.json --measure risk-neutral --match-curve -o paths.parquet
        atsm scenarios fit.json --portfolio bonds.csv --horizons 1,12 --report risk.html
    """
    from atsm.scenarios.curves import Scenarios
    from atsm.scenarios.files import check_name
    from atsm.scenarios.findings import findings

    if not (output or portfolio or issuance or report or given or measure != "actual"):
        raise InputError("Nothing is asked for: give -o PATHS.parquet, --report, --portfolio or --issuance.")
    if deflators and not output:
        raise InputError("--deflators adds a column to the saved paths; give -o PATHS.parquet too.")
    if output:
        check_name(output)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: the report is a web page; end its name with .html.")
    for path in (saved := [path for path in (output, report) if path]):
        shared.check_output(path, fit, on, portfolio, curve_file, given)
    reading: Reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "date_order": date_order}
    # Warnings wait for the results, so that a refusal is one line.
    with warnings.catch_warnings(record=True) as raised, ExitStack() as unfinished:
        model = results.applied(fit, on, None, units)
        curve = _curve.load_curve(model, match_curve, curve_file, units)
        made = Scenarios(
            model, paths, steps, step=step, measure=measure, carry=carry, seed=seed,
            match_curve=curve or False, given=given, antithetic=antithetic, draw_parameters=draw_parameters,
        )  # fmt: skip
        reading["coupon_units"] = coupon_units
        found = findings(made, portfolio, horizons, issuance or [], level or [0.95, 0.99], reading)
        # The files come last, and the page waits for the paths, so that a mistake leaves both untouched.
        if report:
            from atsm.report.scenario_page import write_findings

            write_findings(unfinished.enter_context(replacing(report)), made, found, maturities)
        if output:
            made.save(output, maturities, deflators=deflators)
    for text in dict.fromkeys(str(warning.message) for warning in raised):
        shared.warn(text)
    if json:
        print(to_json(_as_json(made, found), sort_keys=False), end="")
    else:
        _print(made, found, saved)
