"""One side of `benchmarks/studies.py`. It uses only what the release has too, and speaks JSON."""

import json
import sys
import time
import warnings
from typing import Any

import pandas as pd

import atsm


def fit(file: str) -> dict[str, Any]:
    panel = atsm.YieldPanel.from_frame(pd.read_pickle(file))
    atsm.fit(panel, "cir2", "sml", draws=8)  # to compile
    began = time.process_time()
    found = atsm.fit(panel, "cir2", "sml")
    seconds = time.process_time() - began
    return {"seconds": seconds, "loglik": found.loglik, "converged": found.converged, **found.details}


def study(design: dict[str, Any], share: float) -> dict[str, Any]:
    """After one replication with another seed, to compile."""
    other: dict[str, Any] = {"replications": 1, "seed": design.get("seed", 0) + 100}
    atsm.monte_carlo(**design | other, workers=1)
    began = time.process_time()
    done = atsm.monte_carlo(**design | {"replications": round(share * design["replications"])}, workers=1)
    seconds = time.process_time() - began
    return {"seconds": seconds, "fits": done.fits[["estimator", "replication", "loglik"]].to_dict("records")}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # A job a line, so that the two sides can take turns without loading everything anew.
    for line in sys.stdin:
        job, *arguments = json.loads(line)
        print(json.dumps(fit(*arguments) if job == "fit" else study(*arguments)), flush=True)
