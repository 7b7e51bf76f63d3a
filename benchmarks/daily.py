"""A default fit to 7,000 simulated days, against the same on those years' month ends."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import atsm
from benchmarks import release
from benchmarks.likelihood import SAME_OPTIMUM, VASICEK, simulated
from benchmarks.timing import Row, race

MODEL = "a0_3-essential"


def _check(panel: atsm.YieldPanel) -> None:
    """The release climbs on all dates from every start, so it shows whether thinning has lost an optimum."""
    with tempfile.TemporaryDirectory() as folder:
        panel.save(path := Path(folder) / "simulated.parquet")
        theirs = release.optimum(path, MODEL)
    if (ours := atsm.fit(panel, MODEL).loglik) < theirs - SAME_OPTIMUM:
        raise SystemExit(f"On {len(panel)} dates {MODEL} reaches {ours}, and {release.NAME} {theirs}.")


def rows() -> list[Row]:
    warnings.simplefilter("ignore")
    days = simulated("vasicek3", VASICEK, dates=7000, step="daily")
    panels = {"days": days, "months": days.rows(np.append(np.diff(days.dates.month) != 0, True))}
    for panel in panels.values():
        _check(panel)
    times = race({name: partial(atsm.fit, panel, MODEL) for name, panel in panels.items()}, rounds=3)
    work = f"Default `{MODEL}` fit on 7,000 days"
    return [Row(work, "the same on month ends", times["days"], times["months"], 1 / 4, 1 / 2)]
