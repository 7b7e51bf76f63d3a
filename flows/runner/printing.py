"""What a run prints at its end: the ranked fits, what to look at, and where the report is."""

import os
from collections.abc import Iterator
from functools import partial

from rich import box
from rich.console import Console
from rich.table import Table

from atsm.support.files import Record
from atsm.support.tables import WIDTH, without_digests

from ..workspace import RunError, Workspace, label, read_record

# More would squeeze the names. The report has them all.
_MOST_HORIZONS = 3
_WIDEST_NAME = 30


def conclude(workspace: Workspace, problems: list[str]) -> None:
    """Print the ranking and where the report is, then fail if anything went wrong."""
    summary = read_record(workspace.results / "summary.json")
    console = Console(markup=False, highlight=False)
    console.width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    # In a log, each message stays on one line, where a search finds it.
    say = partial(console.print, soft_wrap=not console.is_terminal)
    for name, dataset in summary["datasets"].items():
        heading = f"{name}{' (SIMULATED)' * dataset['simulated']}: {dataset['dates']} dates"
        say(f"\n{heading}, {dataset['start']} to {dataset['end']}", style="bold")
        fits = {
            key: fit for key, fit in summary["fits"].items() if fit["dataset"] == name and not fit["error"]
        }
        warnings = _numbered(fits)
        for group in dict.fromkeys(fit["comparable"] for fit in fits.values()):
            title = f"Ranked by BIC among likelihoods of one kind: {without_digests(group)}"
            say(title if group else "Not ranked, for want of a likelihood:")
            console.print(_table({k: fit for k, fit in fits.items() if fit["comparable"] == group}, warnings))
        for text, number in warnings.items():
            say(f"[{number}] {text}")
        for line in (*_premium(dataset, fits), *_blend(dataset.get("blend"))):
            say(line)
        for change in dataset["changes"]:
            say(f"! {change['kind']}, {label(change['fit'] or '') or name}: {change['message']}")
    say("\nRMSE and the last premium are in basis points.")
    say("h=N is the RMSE of forecasts N dates ahead, over the random walk's.")
    if (workspace.results / "tables").exists():
        print(f"Premia, factors and forecasts: {workspace.results / 'tables'}")
    print(f"Report: {workspace.results / 'report.html'}\nHistory: atsm ui", flush=True)
    # DVC throws away an experiment whose last stage fails, with the fits that did succeed.
    if problems and "DVC_EXP_NAME" in os.environ:
        print(*problems, sep="\n")
    elif problems:
        raise RunError("\n".join(problems))


def _numbered(fits: dict[str, Record]) -> dict[str, int]:
    """The fits' warnings, each with the number by which the tables refer to it."""
    texts = dict.fromkeys(text for fit in fits.values() for text in fit["warnings"])
    return {text: number for number, text in enumerate(texts, 1)}


def _premium(dataset: Record, fits: dict[str, Record]) -> Iterator[str]:
    """The best fit's last premium, or else the first fit's that has one, and how far to trust it."""
    premia = {name: fit["premium"] for name, fit in fits.items() if fit.get("premium")}
    spread = dataset.get("premium_range") or {"verdict": [], "warnings": []}
    known = [name for name, premium in premia.items() if premium["premium"] is not None]
    doubts = spread["warnings"]
    if known:
        name = dataset["best"] if dataset["best"] in known else known[0]
        own = premia[name]
        band = "no band" if own["lower"] is None else f"90% band {_band(own, 1e4, 0)}"
        size = f"{1e4 * own['premium']:z.0f} bp ({band})"
        yield f"The {own['maturity']} premium on {own['date']}: {size}, by {label(name)}."
        doubts = doubts or own["unanchored"]
    yield from spread["verdict"]
    yield from (f"! premium: {text}" for text in doubts)
    yield from (f"! {label(name)}: {text}" for name, premium in premia.items() for text in premium["tables"])


def _band(row: Record, scale: float, digits: int) -> str:
    return " to ".join(f"{scale * row[end]:z.{digits}f}" for end in ("lower", "upper"))


def _blend(blend: Record | None) -> Iterator[str]:
    if not blend:
        return
    rows, scores = blend["latest"], blend["metrics"]
    yields = [
        f"{row['maturity']} {100 * row['forecast']:z.2f}% (90% interval {_band(row, 100, 2)})"
        for row in rows
        if row["lower"] is not None
    ]
    dates = f"from {rows[0]['origin']} for {rows[0]['target']}"
    yield f"The blend's forecast {dates}: {', '.join(yields) or 'none'}."
    horizon = f"h{rows[0]['horizon']}"
    if (ratio := scores.get(f"forecast/ratio/{horizon}")) is not None:
        shares = {
            row["maturity"]: scores.get(f"forecast/coverage/{horizon}/{row['maturity']}") for row in rows
        }
        held = " and ".join(f"{x:.0%} at {key}" for key, x in shares.items() if x is not None)
        yield f"In the backtest its RMSE was {ratio:.2f} of the random walk's. The intervals covered {held}."


def _table(fits: dict[str, Record], warnings: dict[str, int]) -> Table:
    horizons = sorted({horizon for fit in fits.values() for horizon in fit["forecast_ratios"]}, key=int)
    if len(horizons) > _MOST_HORIZONS:
        horizons = [horizons[0], horizons[len(horizons) // 2], horizons[-1]]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("#", justify="right", no_wrap=True)
    # Notes wrap between words, so they give way first.
    table.add_column("Fit", overflow="fold", width=min(_WIDEST_NAME, max(len(label(name)) for name in fits)))
    for title in ("Loglik", "BIC", "RMSE", "Premium", *(f"h={horizon}" for horizon in horizons)):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("Notes", overflow="fold")
    for name, fit in sorted(fits.items(), key=lambda item: item[1]["rank"] or len(fits) + 1):
        ratios, marks = fit["forecast_ratios"], " ".join(f"[{warnings[text]}]" for text in fit["warnings"])
        notes = fit["failed_checks"] + [marks] * bool(marks)
        if "exact_loglik" in fit["metrics"]:
            notes = [f"quasi (exact: {fit['metrics']['exact_loglik']:.1f})", *notes]
        elif fit.get("quasi"):
            notes = ["quasi", *notes]
        premium = (fit.get("premium") or {}).get("premium")
        table.add_row(
            str(fit["rank"] or "-"),
            label(name),
            *(
                f"{fit['metrics'][k]:.1f}" if k in fit["metrics"] else "-"
                for k in ("loglik", "bic", "rmse_bp")
            ),
            "" if premium is None else f"{1e4 * premium:z.0f}",
            *(f"{ratios[horizon]:.2f}" if horizon in ratios else "" for horizon in horizons),
            ("\n" if fit["failed_checks"] else ", ").join(notes),
        )
    return table
