"""Default three-factor `sml` fits to real data: python -m studies.sml_three_factors FOLDER

FOLDER is laid out as for `ATSM_TEST_DATA`. The table is for docs/evidence/accuracy.md.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import atsm
from studies.panels import diebold_li, usd_swaps

# The spread of the log-likelihood over this many other seeds is a check on `mc_error`.
SEEDS = 20


def row(name: str, panel: atsm.YieldPanel, model: str) -> str:
    quasi = atsm.fit(panel, model)
    began = time.process_time()
    fit = atsm.fit(panel, model, "sml")
    seconds = time.process_time() - began
    others = [atsm.likelihood(panel, model, "sml", seed=k + 1).value(fit.params) for k in range(SEEDS)]
    cells = [name, f"`{model}`", f"{quasi.loglik:,.1f}", f"{fit.loglik:,.1f}" + " n" * (not fit.converged)]
    cells += [f"{fit.details['mc_error']:.2f}", f"{np.std(others, ddof=1):.2f}", f"{seconds:.0f}"]
    return f"| {' | '.join(cells)} |"


def main(folder: Path) -> None:
    swaps = usd_swaps(folder)
    panels = {
        "Diebold and Li's 372 months": diebold_li(folder),
        "USD swaps, 360 weeks to 2007-06": swaps.select(end="2007-06-30"),
        "USD swaps, 839 weeks to 2016-10": swaps,
    }
    atsm.fit(swaps.select(end="2001-06-30"), "cir3", "sml", draws=8, starts=1)  # to compile
    print("| Data | Model | QML | SML | `mc_error` | Spread over seeds | Seconds |")
    for name, panel in panels.items():
        for model in ("cir3", "a1_3"):
            print(row(name, panel, model), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(Path(sys.argv[1]))
