"""One side of `benchmarks/studies.py`. It uses only what the release has too, and prints JSON."""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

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


def studies(file: str, share: str) -> dict[str, Any]:
    return {
        f"{paper} {name}": study(designs["all"] | own, float(share))
        for paper, designs in yaml.safe_load(Path(file).read_bytes()).items()
        for name, own in designs.items()
        if name != "all"
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, *arguments = sys.argv[1:]
    print(json.dumps(studies(*arguments) if job == "studies" else [fit(file) for file in arguments]))
