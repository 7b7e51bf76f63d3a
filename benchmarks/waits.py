"""What the user of `atsm fit` waits for, from the start of the process to its end, on simulated panels."""

import compileall
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import atsm
from benchmarks import release
from benchmarks.likelihood import MATURITIES, SAME_OPTIMUM, simulated
from benchmarks.pages import ROOT
from benchmarks.timing import Row

AFNS = {
    "decay": 0.5, "kappa_1": 0.1, "kappa_2": 0.3, "kappa_3": 0.8, "sigma_1": 0.005, "sigma_2": 0.01,
    "sigma_3": 0.02, "theta_1": 0.06, "theta_2": -0.02, "theta_3": -0.01, "h": 0.0005,
}  # fmt: skip
_MONTHS, _MOST_MEGABYTES = 720, 1000
_FIRST_ROUNDS, _LATER_ROUNDS = 2, 7
# Not `atsm.flows`, which the environment maps to today's files whichever tree is on the path.
_ATSM = "from flows.cli import main; main()"
_WITH_PEAK = (
    "import atexit; from benchmarks.timing import peak_megabytes; "
    f"atexit.register(lambda: print(peak_megabytes())); {_ATSM}"
)


def ragged(panel: atsm.YieldPanel) -> atsm.YieldPanel:
    """As if ever longer bonds were issued: the longest grows from 7 to 30 years in the first half."""
    longest = np.interp(range(len(panel)), [0, len(panel) / 2], [7.0, 30.0])
    return replace(panel, yields=np.where(panel.maturities <= longest[:, None], panel.yields, np.nan))


def _fit(tree: Path, panel: Path, cache: Path, code: str = _ATSM) -> release.Spent:
    arguments = ("-c", code, "fit", str(panel), "--model", "afns")
    return release.python(tree, *arguments, variables={"NUMBA_CACHE_DIR": str(cache)})


def _optimum(run: release.Spent) -> float:
    return float(re.findall(r"Log-likelihood: (\S+)", run.printed)[0])


def _check(what: str, ours: float, theirs: float) -> None:
    if abs(ours - theirs) > SAME_OPTIMUM:
        raise SystemExit(f"{what}: we reach {ours}, and {release.NAME} {theirs}.")


def _best(runs: list[release.Spent]) -> float:
    return min(run.seconds for run in runs)


def _against_release(panel: Path, folder: Path) -> list[Row]:
    """The first two rows. They leave each side's kernels in `folder`, under ours-0 and theirs-0."""
    trees = {"ours": ROOT, "theirs": release.released()}
    first: dict[str, list[release.Spent]] = {name: [] for name in trees}
    later: dict[str, list[release.Spent]] = {name: [] for name in trees}
    for tree in trees.values():
        for package in ("atsm", "flows"):
            compileall.compile_dir(tree / package, quiet=1)  # as an installer does
    for turn in range(_FIRST_ROUNDS):
        for name, tree in trees.items():
            first[name].append(_fit(tree, panel, folder / f"{name}-{turn}"))
    for _ in range(_LATER_ROUNDS):
        for name, tree in trees.items():
            later[name].append(_fit(tree, panel, folder / f"{name}-0"))
    _check("12 maturities", _optimum(first["ours"][0]), _optimum(first["theirs"][0]))
    if len({run.printed for run in [*first["ours"], *later["ours"]]}) > 1:
        raise SystemExit("A first and a later fit print different summaries.")
    return [
        Row(work, release.NAME, _best(runs["ours"]), _best(runs["theirs"]), at_least, aim)
        for work, runs, at_least, aim in (
            ("First `atsm fit`, with an empty kernel cache", first, 2, 4),
            ("A later `atsm fit`", later, 1 / 0.7, 2),
        )
    ]


def _wide(narrow: Path, wide: Path, folder: Path) -> Row:
    cache, theirs = folder / "ours-0", {"NUMBA_CACHE_DIR": str(folder / "theirs-0")}
    turns = [(_fit(ROOT, wide, cache, _WITH_PEAK), _fit(ROOT, narrow, cache)) for _ in range(_LATER_ROUNDS)]
    many, few = ([turn[side] for turn in turns] for side in (0, 1))
    if (peak := max(float(run.printed.split()[-1]) for run in many)) >= _MOST_MEGABYTES:
        raise SystemExit(f"The fit of 360 maturities peaks at {peak:.0f} MB.")
    # The release's summary of this panel would take minutes and gigabytes, so it only fits.
    _check("360 maturities", _optimum(many[0]), release.optimum(wide, "afns", theirs))
    work = f"`atsm fit` on 360 ragged maturities ({peak:.0f} MB)"
    return Row(work, "the same on 12 of them", _best(many), _best(few), 1 / 10, 1 / 3)


def rows() -> list[Row]:
    panel = ragged(simulated("afns", AFNS, _MONTHS, step="monthly", maturities=np.arange(1, 361) / 12))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel.save(wide := folder / "wide.csv")
        panel.select(maturities=MATURITIES).save(narrow := folder / "narrow.csv")
        return [*_against_release(narrow, folder), _wide(narrow, wide, folder)]


if __name__ == "__main__":
    for row in rows():
        print(f"{row.work}: {row.ours:.2f} s; {row.peer}: {row.theirs:.2f} s; ratio {row.ratio:.2f}")
