"""`atsm backtest`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError
from atsm.support.files import to_json, write_text

if TYPE_CHECKING:
    from atsm.forecast import Backtest

_forecasts = partial(typer.Option, rich_help_panel="Further forecasts")


def backtest(
    panel: shared.PanelFile,
    model: Annotated[
        list[str],
        typer.Option(
            metavar="MODEL",
            help="An affine model, or a benchmark: random-walk, ar1 or diebold-li. Repeatable.",
        ),
    ],
    first_target: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The first date to forecast, at all horizons; by default the last quarter of the dates are.",
        ),
    ] = None,
    horizons: Annotated[
        str, typer.Option(metavar="LIST", help="How many dates of the panel ahead.")
    ] = "1,6,12",
    output: Annotated[
        Path | None,
        shared.saving("--output", "-o", metavar="FORECASTS.csv", help="Save every forecast, in decimals."),
    ] = None,
    window: Annotated[
        int | None,
        typer.Option(
            min=3,
            metavar="N",
            help="Estimate on the last N dates at each origin; by default on all until then.",
        ),
    ] = None,
    refit_every: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Dates between estimations, each from the last estimate; by default a year's worth.",
        ),
    ] = None,
    search_every: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Also try fresh starting points at every Nth estimation."),
    ] = None,
    carry: Annotated[
        str,
        _forecasts(
            metavar="LIST",
            help="Add today's pricing error: none, full, fading (at its past autocorrelation), or several "
            "of these.",
        ),
    ] = "none",
    combine: Annotated[
        bool,
        _forecasts(
            "--combine", help="Add the model `combination`, the equal-weight mean of the other forecasts."
        ),
    ] = False,
    blend: Annotated[
        bool,
        _forecasts(
            "--blend",
            help="Add the model `blend`, which leaves the random walk as far as the models' record "
            "justifies.",
        ),
    ] = False,
    record_years: Annotated[
        float | None,
        _forecasts(
            min=0,
            metavar="YEARS",
            help="Of unscored forecasts before --from, for the blend to learn from; by default 10 with "
            "--blend.",
        ),
    ] = None,
    latest: Annotated[
        Path | None,
        shared.saving(metavar="LATEST.csv", help="Save every model's forecasts from the last date."),
    ] = None,
    surveys: Annotated[
        list[Path] | None,
        shared.selection(
            metavar="FILE",
            help="Survey forecasts for the affine models but acm, each used once published. Repeatable.",
        ),
    ] = None,
    estimator: shared.Estimator = "kalman",
    errors: shared.Errors = "common",
    exact: shared.Exact = None,
    draws: shared.Draws = None,
    noise: shared.Noise = None,
    dt: shared.Dt = None,
    option: shared.Options = None,
    fix: shared.Fix = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    level: Annotated[
        float, typer.Option(metavar="P", help="The probability of the intervals that are scored.")
    ] = 0.9,
    workers: Annotated[
        int, typer.Option(min=1, metavar="N", help="Processes, each taking a model at a time.")
    ] = 1,
    json: shared.Json = False,
    start: shared.Start = None,
    end: shared.End = None,
    maturities: shared.Maturities = None,
    units: shared.Units = "auto",
) -> None:
    """Forecast out of sample, and score the forecasts against the random walk.

    With --json, the object has scores, pooled, refits, latest and warnings, in decimals.

    Examples:
        atsm backtest yields.csv --model afns --model diebold-li --from 2008 --blend -o forecasts.csv
    """
    from atsm import forecast
    from atsm.support.csv import to_csv
    from atsm.support.limits import check_level

    check_level(level)
    for path in (output, latest):
        shared.check_output(path, panel, *model, *surveys or ())
    if output and latest and output.resolve() == latest.resolve():
        raise InputError(f"{latest}: --output and --latest need a file each.")
    options = shared.estimator_options(option, exact=exact, draws=draws, noise=noise, dt=dt)
    fixed = shared.fixed_values(fix)
    result = forecast.backtest(
        shared.load_panel(panel, start, end, maturities, units), model, first_target,
        estimator=estimator, errors=errors, fixed=fixed, options=options, starts=starts, seed=seed,
        combine=combine, workers=workers, horizons=horizons, window=window,
        refit_every=refit_every, search_every=search_every, carry=carry, blend=blend,
        record_years=record_years, surveys=shared.load_surveys(surveys),
    )  # fmt: skip
    text = _as_json(result, level) if json else _as_text(result, level)
    if output:
        result.save(output)
    if latest:
        write_text(latest, to_csv(result.latest(level=level), date_format="%Y-%m-%d"))
    print(text, end="")
    for warning in result.warnings:
        shared.warn(warning)


def _as_json(result: "Backtest", level: float) -> str:
    content = {
        "scores": result.scores(level=level).to_dict("records"),
        "pooled": result.scores(level=level, pooled=True).to_dict("records"),
        "refits": result.refits.astype({"origin": str}).to_dict("records"),
        "latest": result.latest(level=level).astype({"origin": str, "target": str}).to_dict("records"),
    }
    about = {"level": level, "simulated": result.simulated, "warnings": result.warnings}
    return to_json(content | about, sort_keys=False)


def _as_text(result: "Backtest", level: float) -> str:
    targets = result.forecasts["target"]
    text = (
        f"Targets {targets.min().date()} to {targets.max().date()}{', simulated data' * result.simulated}. "
        "Bias, RMSE and CRPS are in basis points.\nA ratio below 1 beats the random walk; dm and p_value "
        f"test that (Diebold-Mariano). Coverage is of {level * 100:g}% intervals.\n"
    )
    for title, pooled in (("By maturity", False), ("All maturities", True)):
        table = result.scores(level=level, pooled=pooled).drop(columns=["missed", "rmse_random_walk"])
        table[["bias", "rmse", "crps"]] *= 1e4
        table = table.round(
            {"bias": 1, "rmse": 1, "crps": 1, "ratio": 3, "coverage": 2, "dm": 2, "p_value": 3}
        )
        text += f"\n{title}\n{table.to_string(index=False, na_rep='-')}\n"
    return text + _blend_as_text(result, level)


def _blend_as_text(result: "Backtest", level: float) -> str:
    rows = result.latest(level=level).query("model == 'blend'")
    if rows.empty:
        return ""
    yields = ["current", "forecast", "lower", "upper"]
    table = rows[["horizon", "target", "maturity"]].join(100 * rows[yields]).join(rows["weight"])
    return (
        f"\nThe blend from {rows['origin'].iloc[0].date()}, in percent. At weight 0 it is the random walk, "
        f"and at 1 the models' mean.\n{table.to_string(index=False, na_rep='-', float_format='%.2f')}\n"
    )
