"""Whole `sml` fits and the papers' studies, against the release: python -m benchmarks.studies [--whole]

Each side runs `benchmarks/_studies_side.py` in a process of its own, and reports its CPU time.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path
from typing import Any

import atsm
from atsm.likelihoods.base import SAME
from benchmarks import release, sml
from benchmarks.pages import ROOT
from benchmarks.timing import Row

# Each design runs this share of its replications, unless it is run whole.
SHARE = 1 / 25
# One factor of the second panel is often near zero, as on market data, and there `sml` works hardest.
PANELS = {
    "far from zero": sml.PARAMS,
    "near zero": sml.PARAMS | {"theta_1": 0.01, "sigma_1": 0.1},
}
# Two simulated optima are the same within this many Monte Carlo errors.
_ERRORS = 2
# A study keeps no Monte Carlo errors. That of whole paths is at least 0.12 in its designs, but the default's
# only 0.013 (docs/evidence/accuracy.md), so all are held to twice that.
_ALLOWED = {"sml": _ERRORS * 0.013}
# The sides take turns at the single fits, and each keeps its best time.
_TURNS = 3


def _side(tree: Path, *arguments: object) -> Any:
    script = ROOT / "benchmarks" / "_studies_side.py"
    return json.loads(release.python(tree, "-P", str(script), *map(str, arguments)).printed)


def fit_rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.pickle") for k in range(len(PANELS))]
        for file, params in zip(files, PANELS.values(), strict=True):
            panel = atsm.simulate_panel("cir2", params, 666, sml.MATURITIES, step="weekly", seed=0)
            panel.to_frame().to_pickle(file)
        turns = [[_side(tree, "fits", *files) for tree in (ROOT, release.released())] for _ in range(_TURNS)]
    found = []
    for k, name in enumerate(PANELS):
        ours, theirs = (min((turn[side][k] for turn in turns), key=lambda f: f["seconds"]) for side in (0, 1))
        allowed = max(SAME, _ERRORS * theirs["mc_error"])
        if not (ours["converged"] and abs(ours["loglik"] - theirs["loglik"]) <= allowed):
            raise SystemExit(f"The sml optima {name} differ: {ours} and {theirs}.")
        work = f"Default `sml` fit of `cir2`, {name}"
        found.append(Row(work, release.NAME, ours["seconds"], theirs["seconds"], 3, 10))
    return found


def worse(ours: list[dict[str, Any]], theirs: list[dict[str, Any]]) -> list[str]:
    """The fits of one design that end below the release's. One may be higher, where that missed the top."""
    return [
        f"{old['estimator']}, replication {old['replication']}: {new['loglik']} against {old['loglik']}"
        for new, old in zip(ours, theirs, strict=True)
        if math.isfinite(old["loglik"])
        and not new["loglik"] >= old["loglik"] - _ALLOWED.get(old["estimator"], SAME)
    ]


def replication_row(share: float) -> Row:
    designs = ROOT / "studies" / "replicate" / "params.yaml"
    ours, theirs = (_side(tree, "studies", designs, share) for tree in (ROOT, release.released()))
    for name in ours:
        print(f"{name}: {ours[name]['seconds']:.1f} s against {theirs[name]['seconds']:.1f} s", flush=True)
    if lower := [f"{k}, {text}" for k in ours for text in worse(ours[k]["fits"], theirs[k]["fits"])]:
        raise SystemExit("\n".join(["These optima are below the release's:", *lower]))
    new, old = (sum(design["seconds"] for design in side.values()) for side in (ours, theirs))
    return Row(f"The studies of `make replicate`, {share:.0%} of each", release.NAME, new, old, 2, 3)


def rows(share: float = SHARE) -> list[Row]:
    return [*fit_rows(), replication_row(share)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--whole", action="store_true", help="run every replication: over half an hour")
    found = rows(1.0 if parser.parse_args().whole else SHARE)
    for row in found:
        print(f"{row.work}: {row.ours:.2f} s against {row.theirs:.2f} s, {row.ratio:.1f} times")
    raise SystemExit(any(row.ratio < (row.at_least or 0) for row in found))
