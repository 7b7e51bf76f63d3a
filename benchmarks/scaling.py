"""How time and memory grow with the panel, on simulated data."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import atsm
from benchmarks.likelihood import CIR, VASICEK, simulated
from benchmarks.timing import peak_megabytes, race
from benchmarks.waits import AFNS, ragged

# Ten times the data may cost this much more: ten, and half as much again for caches and noise.
_MOST_GROWTH = 15
# As many in every panel, since a longer backtest is a larger job.
_TARGETS = 26


def _peak(call: partial) -> int:
    """Bytes. Numba allocates through Python's allocator, so tracemalloc sees the kernels too."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> list[str]:
    """A Markdown table."""
    lines = ["| Model | Ten times the | Time | Memory |", "|---" * 4 + "|"]
    for model, params in (("vasicek3", VASICEK), ("cir3", CIR)):
        panels = {
            "base": simulated(model, params),
            "dates": simulated(model, params, dates=6660),
            "maturities": simulated(model, params, maturities=np.arange(1, 121) / 12),
        }
        calls = {k: partial(atsm.likelihood(p, model).value_and_gradient, params) for k, p in panels.items()}
        times, peaks = race(calls), {name: _peak(call) for name, call in calls.items()}
        for name in ("dates", "maturities"):
            slower, larger = times[name] / times["base"], peaks[name] / peaks["base"]
            lines.append(f"| `{model}` | {name} | {slower:.1f} x | {larger:.1f} x |")
    return lines


def _steps(panel: atsm.YieldPanel, folder: Path) -> Iterator[str]:
    """Do what the default commands and stages do, and name each step when it is done."""
    panel.save(folder / "panel.csv")
    atsm.read_panel(folder / "panel.csv")
    yield "Write and read a panel"
    fit = atsm.fit(panel, "afns")
    yield "Default `afns` fit"
    _ = fit.std_errors
    yield "Standard errors"
    atsm.inference.lm_test(fit)
    yield "LM test"
    fit.summary()
    yield "The summary, with all its tests"
    fit.term_premium()
    yield "Premia with bands"
    fit.short_rate_path(), fit.excess_returns()
    yield "Expected rates and returns with bands"
    fit.forecast(12)
    yield "Forecast"
    fit.save(folder / "fit.json")
    atsm.load_fit(folder / "fit.json")
    yield "Save and load a fit"
    models = ["afns", "random-walk", "ar1", "diebold-li"]
    backtest = atsm.backtest(panel, models, panel.dates[-_TARGETS], blend=True, record_years=1)
    yield f"Backtest of the last {_TARGETS} dates"
    atsm.report.write_figures(fit, folder / "figures.html")
    yield "Figures"
    atsm.report.write_report(folder / "report.html", fit, forecasts=backtest.forecasts)
    yield "Report"


def _costs(panel: atsm.YieldPanel, *, memory: bool) -> dict[str, float]:
    """By step: its CPU seconds, or the most bytes that it adds."""
    costs = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if memory:
            tracemalloc.start()
        began = time.process_time()
        for step in _steps(panel, Path(folder)):
            costs[step] = tracemalloc.get_traced_memory()[1] if memory else time.process_time() - began
            tracemalloc.clear_traces()
            began = time.process_time()
        tracemalloc.stop()
    return costs


def steps(rounds: int = 3) -> tuple[list[str], list[str]]:
    """A Markdown table of each step's growth from 600 weeks x 36 maturities, and those that grow too fast."""
    panels = [
        ragged(simulated("afns", AFNS, dates, maturities=np.arange(1, count + 1) * (360 // count) / 12))
        for dates, count in ((600, 36), (6000, 36), (600, 360))
    ]
    turns = [[_costs(panel, memory=False) for panel in panels] for _ in range(rounds)]
    peaks = [_costs(panel, memory=True) for panel in panels]
    headings = ["Step", "ms", "Dates: time", "memory", "Maturities: time", "memory"]
    lines, too_fast = [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"], []
    for step in peaks[0]:
        times = [min(turn[k][step] for turn in turns) for k in range(len(panels))]
        ratios = [x for k in (1, 2) for x in (times[k] / times[0], peaks[k][step] / peaks[0][step])]
        lines.append(f"| {step} | {1e3 * times[0]:.0f} | {' | '.join(f'{x:.1f} x' for x in ratios)} |")
        too_fast += [step] * (max(ratios) > _MOST_GROWTH)
    return lines, too_fast


def large_fit() -> str:
    """In a process of its own, so that the peak is this fit's."""
    command = [sys.executable, "-c", "from benchmarks.scaling import _large_fit; _large_fit()"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def _large_fit() -> None:
    panel = simulated("vasicek3", VASICEK, dates=15_000, step="daily", maturities=np.arange(1.0, 31))
    began = time.perf_counter()
    fit = atsm.fit(panel, "vasicek3")
    fit.summary()
    seconds, megabytes = time.perf_counter() - began, peak_megabytes()
    if not fit.converged:
        raise SystemExit("The fit of the large panel did not converge.")
    print(
        "A default `vasicek3` fit with its summary, on a simulated daily panel of 15,000 dates x 30 "
        f"maturities,\ntakes {seconds:.0f} s and peaks at {megabytes:.0f} MB."
    )
