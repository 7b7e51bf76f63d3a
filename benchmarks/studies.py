"""Whole `sml` fits and the papers' studies, against the release: python -m benchmarks.studies [--whole]

Each side runs `benchmarks/_studies_side.py` in a process of its own, and reports its CPU time.
"""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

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

Ask = Callable[..., tuple[Any, Any]]


@contextmanager
def _sides() -> Iterator[Ask]:
    """A call that puts one job to our code and then to the release, and returns both answers."""
    script = ROOT / "benchmarks" / "_studies_side.py"
    with release.serving(ROOT, script) as ours, release.serving(release.released(), script) as theirs:
        yield lambda *job: (ours(*job), theirs(*job))


def fit_row(ask: Ask, name: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        panel = atsm.simulate_panel("cir2", PANELS[name], 666, sml.MATURITIES, step="weekly", seed=0)
        panel.to_frame().to_pickle(file := str(Path(folder, "panel.pickle")))
        turns = [ask("fit", file) for _ in range(_TURNS)]
    ours, theirs = (min(side, key=lambda fit: fit["seconds"]) for side in zip(*turns, strict=True))
    allowed = max(SAME, _ERRORS * theirs["mc_error"])
    if not (ours["converged"] and abs(ours["loglik"] - theirs["loglik"]) <= allowed):
        raise SystemExit(f"The sml optima {name} differ: {ours} and {theirs}.")
    return Row(
        f"Default `sml` fit of `cir2`, {name}", release.NAME, ours["seconds"], theirs["seconds"], 3, 10
    )


def worse(ours: list[dict[str, Any]], theirs: list[dict[str, Any]]) -> list[str]:
    """The fits of one design that end below the release's. One may be higher, where that missed the top."""
    return [
        f"{old['estimator']}, replication {old['replication']}: {new['loglik']} against {old['loglik']}"
        for new, old in zip(ours, theirs, strict=True)
        if math.isfinite(old["loglik"])
        and not new["loglik"] >= old["loglik"] - _ALLOWED.get(old["estimator"], SAME)
    ]


def designs() -> dict[str, dict[str, Any]]:
    papers = yaml.safe_load((ROOT / "studies" / "replicate" / "params.yaml").read_bytes())
    return {
        f"{paper} {name}": own["all"] | own[name]
        for paper, own in papers.items()
        for name in own
        if name != "all"
    }


def replication_row(ask: Ask, share: float) -> Row:
    """The sides take turns design by design, and each one's times are added up."""
    new, old, lower = 0.0, 0.0, []
    for name, design in designs().items():
        ours, theirs = ask("study", design, share)
        print(f"{name}: {ours['seconds']:.1f} s against {theirs['seconds']:.1f} s", flush=True)
        new, old = new + ours["seconds"], old + theirs["seconds"]
        lower += [f"{name}, {text}" for text in worse(ours["fits"], theirs["fits"])]
    if lower:
        raise SystemExit("\n".join(["These optima are below the release's:", *lower]))
    return Row(f"The studies of `make replicate`, {share:.0%} of each", release.NAME, new, old, 2, 3)


def rows(share: float = SHARE) -> list[Row]:
    with _sides() as ask:
        return [*(fit_row(ask, name) for name in PANELS), replication_row(ask, share)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--whole", action="store_true", help="run every replication: about 20 minutes")
    found = rows(1.0 if parser.parse_args().whole else SHARE)
    for row in found:
        print(f"{row.work}: {row.ours:.2f} s against {row.theirs:.2f} s, {row.ratio:.1f} times")
    raise SystemExit(any(row.ratio < (row.at_least or 0) for row in found))
