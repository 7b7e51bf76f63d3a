"""The work that goes to other processes or machines.

A job gets all its input as bytes or plain values, and returns files by their suffix. So it needs
no shared disk, and its arguments and code are all that its cache key has to hold. This module
loads the library alone, and not Prefect.
"""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import atsm
from atsm.data.calendars import future
from atsm.data.panel import YieldPanel
from atsm.data.panel_files import parquet_stamp
from atsm.data.surveys import Surveys
from atsm.exceptions import ModelError
from atsm.support.csv import to_csv
from atsm.support.files import Record, to_json
from atsm.support.memory import remembering

from .. import fingerprint
from ..workspace import RunError
from .cache import MEMORY
from .digits import FACTOR_FORMAT, rounded

Files = dict[str, bytes]
Arguments = tuple[object, ...]
Job = Callable[..., Files]
_FIT_ARGUMENTS = ("estimator", "errors", "fixed", "starts", "seed", "surveys")
# Whole weeks of weekdays, so that weekends count in the length of a step.
_WEEKDAYS = 20


def perform(stage: str, code: Record, job: Job, *arguments: object, memory: bytes = b"") -> Files:
    """Do a job in a scratch folder, if this process has the code that its result will be filed under.

    `memory` is the file of that name that the job returned when it last ran. It changes no result.
    """
    if differing := [part for part, value in fingerprint.code(stage).items() if value != code[part]]:
        raise RunError(
            f"A worker's {' and '.join(differing)} is not that of the run: atsm was changed while it ran, "
            "or the cluster has other versions installed."
        )
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(), remembering(memory) as steps:
        # They are stored with each fit, and shown from there.
        warnings.simplefilter("ignore", atsm.FitWarning)
        files = job(Path(scratch), *arguments)
    return files | ({MEMORY: steps.stored()} if steps.used else {})


def load_library() -> None:
    """What most jobs need, for a worker to load while it waits for its first."""
    for module in ("atsm.fitting.estimation", "scipy.linalg", "scipy.special"):
        import_module(module)


def _loaded(scratch: Path, saved: bytes) -> atsm.Fit:
    (scratch / "fit.json").write_bytes(saved)
    return atsm.load_fit(scratch / "fit.json")


def csv(table: pd.DataFrame, *, index: bool = False, floats: str = "%.10g") -> bytes:
    return to_csv(table, index=index, float_format=floats).encode()


def labelled(table: pd.DataFrame, simulated: bool) -> pd.DataFrame:
    return table.assign(simulated=True) if simulated else table


def frame(content: bytes) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content))


def yields(content: bytes) -> YieldPanel:
    """A panel of the ingest stage. `read_panel` would load every reader, and check the data again."""
    table = pq.read_table(io.BytesIO(content))
    stamp = parquet_stamp(Path("panel.parquet"), table.schema.metadata)
    assert stamp is not None
    dates, *columns = (column.to_numpy() for column in table.columns)
    return YieldPanel(dates, stamp["maturities"], np.transpose(columns), stamp["name"], stamp["simulated"])


def _revived(settings: Record) -> Record:
    """With the surveys and the short rate, which travel as plain values, as the library takes them."""
    if surveys := settings.get("surveys"):
        rows = pd.DataFrame(surveys["rows"])
        settings = settings | {"surveys": Surveys.from_frame(rows, simulated=surveys["simulated"])}
    if rates := settings.get("short_rate"):
        settings = settings | {"short_rate": pd.Series(rates["rates"], pd.DatetimeIndex(rates["dates"]))}
    return settings


def estimate(scratch: Path, panel: bytes, settings: Record, previous: dict[str, float] | None) -> Files:
    data, settings = yields(panel), _revived(settings)
    fit, to_beat = atsm.fit(data, **settings), None
    if previous and fit.evidence:
        fit, to_beat = _no_worse(fit, settings, previous)
    fields = ["loglik", "aic", "bic", "n_parameters", "converged", "respects_domain", "comparable"]
    fields += ["params", "std_errors", "warnings", "details"]
    row = {name: getattr(fit, name) for name in fields} | {
        "previous_loglik": to_beat,
        "rmse_bp": 1e4 * (fit.residuals.stack() ** 2).mean() ** 0.5,
    }
    fit.save(saved := scratch / "fit.json")
    return {"json": saved.read_bytes(), "row": to_json(row, sort_keys=False).encode()}


def _no_worse(fit: atsm.Fit, settings: Record, previous: dict[str, float]) -> tuple[atsm.Fit, float | None]:
    """The fit, climbed from the previous parameters if they beat it; and their likelihood on its data.

    They are a start only in that case, so that an estimate hardly ever depends on the history.
    """
    same_likelihood = settings | fit.options
    try:
        earlier = atsm.fit(fit.panel, **same_likelihood, at=previous)
    except ModelError:
        return fit, None
    # As among optima, a point where the factors leave their domain beats none where they do not.
    if earlier.respects_domain >= fit.respects_domain:
        for starts in (settings["starts"], 0):
            if fit.loglik < earlier.loglik:
                again: Record = same_likelihood | {"start": earlier, "starts": starts}
                fit = atsm.fit(fit.panel, **again)
    return fit, earlier.loglik


def _factors(fit: atsm.Fit) -> bytes:
    from atsm.forecast.tables import factors_table

    return csv(labelled(factors_table(fit), fit.panel.simulated), floats=FACTOR_FORMAT)


def diagnose(scratch: Path, saved: bytes) -> Files:
    fit = _loaded(scratch, saved)
    return {
        "json": to_json(atsm.inference.diagnose(fit), sort_keys=False).encode(),
        # The same bytes as among the fit's tables, unless those are on other dates, so DVC stores them once.
        "factors.csv": _factors(fit),
        "summary.txt": f"{fit.summary()}\n".encode(),
    }


def backtest(scratch: Path, panel: bytes, label: str, settings: Record, plan: Record) -> Files:
    data, settings = yields(panel), _revived(settings)
    own = {name: value for name, value in settings.items() if name in _FIT_ARGUMENTS}
    options = {name: value for name, value in settings.items() if name not in ("model", *own)}
    result = atsm.backtest(data, [settings["model"]], names=[label], options=options, **own, **plan)
    return {
        "parquet": result.forecasts.to_parquet(index=False),
        "unscored": result.unscored.to_parquet(index=False),
        "warnings": to_json(result.warnings).encode(),
    }


def project(scratch: Path, saved: bytes, horizons: list[int]) -> Files:
    """All that is asked of a fit whose tables are not published."""
    return _projected(_loaded(scratch, saved), horizons)


def _projected(fit: atsm.Fit, horizons: list[int]) -> Files:
    """The forecasts from the last date, and Brandt and He's in-sample table."""
    from atsm.forecast import in_sample_errors

    # Without `future_stack`, pandas 2 warns in every run.
    ahead = fit.forecast(max(horizons)).stack("maturity", future_stack=True)
    ahead = ahead.assign(warnings=" ".join(fit.warnings))
    files = {"latest": rounded(ahead.reset_index()).to_parquet()}
    if within := [horizon for horizon in horizons if horizon < len(fit.panel)]:
        files["in_sample"] = in_sample_errors(fit, within).to_parquet()
    return files


def tabulate(scratch: Path, saved: bytes, applied: bytes | None, plan: Record) -> Files:
    """A fit's tables, as `atsm premia`, `factors`, `forecast` and `shadow` write them.

    They are on the dates of `applied`, if that is given.
    """
    from atsm.forecast.tables import forecast_table, long

    own = _loaded(scratch, saved)
    fit = own.apply(yields(applied)) if applied else own
    # As far ahead in time as on the dates of the estimation.
    step, longest = future(fit.panel, _WEEKDAYS)[1][-1] / _WEEKDAYS, max(plan["ahead"])
    steps = round(future(own.panel, longest)[1][-1] / step) if applied else longest
    premia = cache(lambda: fit.term_premium(plan["maturities"]))
    tables = {
        "premia.csv": lambda: long(premia()),
        "short_rate.csv": lambda: long(fit.short_rate_path(plan["horizons"])),
        "forecast.csv": lambda: forecast_table(fit.forecast(max(steps, 1))),
    }
    if fit.model.has_lower_bound:
        tables["shadow_rate.csv"] = lambda: fit.shadow_rates().reset_index()
        tables["lift_off.csv"] = lambda: fit.lift_off().reset_index()
    files = {"factors.csv": _factors(fit)}
    notes = [note for note in fit.warnings if note not in own.warnings] if applied else []
    for name, table in tables.items():
        try:
            files[name] = csv(labelled(rounded(table()), fit.panel.simulated))
        except ModelError as error:
            notes.append(f"There is no {name}: {error}")
    made = dict(_by_maturity(premia())) if "premia.csv" in files else {}
    return files | _projected(own, plan["ahead"]) | _headline(fit, plan["maturity"], made, notes)


def _by_maturity(parts: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for label in parts["premium"]:
        yield label, parts.xs(label, axis=1, level=1, drop_level=False)


def _headline(fit: atsm.Fit, maturity: str, premia: dict[str, pd.DataFrame], notes: list[str]) -> Files:
    """The premium by which fits are compared, and the doubts. A band that `premia` has is not made again."""
    from atsm.forecast.premia import anchor_warnings, unanchored
    from atsm.studies.premium_range import from_first_dates

    doubts = anchor_warnings(fit, premia["10y"]) if "10y" in premia else unanchored(fit)
    return {
        "parquet": rounded(from_first_dates(fit, [], maturity, premia.get(maturity))).to_parquet(index=False),
        "notes": to_json({"tables": notes, "unanchored": doubts}).encode(),
    }


def refit(scratch: Path, saved: bytes, first_dates: list[str], maturity: str) -> Files:
    """A fit's premium when it is estimated from later first dates."""
    from atsm.studies.premium_range import from_first_dates

    table = from_first_dates(_loaded(scratch, saved), first_dates, maturity)
    return {"parquet": rounded(table).to_parquet(index=False)}


def draw(scratch: Path, saved: bytes) -> Files:
    from atsm.pages.page import LIBRARY, sharing

    with sharing(f"../{LIBRARY}"):
        atsm.report.write_figures(_loaded(scratch, saved), page := scratch / "figures.html")
    return {"html": page.read_bytes()}
