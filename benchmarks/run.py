"""`make bench`: every ratio against a peer, then how cost grows with the panel.

With --update, the figures also replace those in README.md and docs/evidence/speed.md.
"""

import argparse
import sys
from collections.abc import Callable, Iterable

from benchmarks import acm, daily, likelihood, scaling, scenarios, shadow, sml, studies, waits
from benchmarks.pages import ROOT, update
from benchmarks.timing import Row

LOCAL = "One local optimisation"
# The README's words for the first row of each of these works, which is against statsmodels at its best.
HEADLINES = {
    likelihood.DEFAULT_FIT: ('`atsm.fit(panel, "vasicek3")`: all starts, none given', LOCAL),
    likelihood.ONE_CLIMB: (f"{LOCAL} (`start=..., starts=0`)", LOCAL),
    likelihood.LIKELIHOOD: ("Likelihood", "`loglike`"),
    likelihood.GRADIENT: ("Likelihood and exact gradient", "`score`"),
}


def _rounded(value: float) -> str:
    """Two digits, or all those before the point: runs differ by more than that."""
    return f"{value:.0f}" if value >= 9.95 else f"{value:#.2g}"


def _cells(row: Row) -> list[str]:
    return [_rounded(value) for value in (1e3 * row.ours, 1e3 * row.theirs, row.ratio)]


def _table(headings: list[str], rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(cells)} |" for cells in [headings, *rows])
    return "\n".join([head, "|---" * len(headings) + "|", *body])


def _target(row: Row, target: float | None) -> str:
    return "" if target is None else f"{target:.3g}" + ", missed" * (row.ratio < target)


def ratios(rows: list[Row]) -> str:
    return _table(
        ["Work", "Against", "Ours, ms", "Theirs, ms", "Ratio", "At least", "Aim"],
        [[r.work, r.peer, *_cells(r), _target(r, r.at_least), _target(r, r.aim)] for r in rows],
    )


def headlines(rows: list[Row]) -> str:
    first = {row.work: row for row in reversed(rows)}
    return _table(
        ["atsm", "statsmodels", "atsm, ms", "statsmodels, ms", "Ratio"],
        [[*words, *_cells(first[work])] for work, words in HEADLINES.items()],
    )


def measured(parts: Iterable[Callable[[], list[Row]]]) -> tuple[list[Row], list[str]]:
    """The rows, and why any part has none. Answers that differ in one part do not stop the others."""
    rows, differing = [], []
    for part in parts:
        try:
            rows += part()
        except SystemExit as stop:
            differing.append(str(stop))
    return rows, differing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", action="store_true")
    given = parser.parse_args()
    parts = (likelihood, daily, sml, acm, shadow, scenarios, waits, studies)
    rows, differing = measured(part.rows for part in parts)
    print(ratios(rows), flush=True)
    steps, too_fast = scaling.steps()
    growth = "\n".join([*scaling.growth(), "", *steps, "", scaling.large_fit()])
    print(f"\n{growth}")
    if given.update and not differing:
        update(ROOT / "README.md", "speed", headlines(rows))
        update(ROOT / "docs" / "evidence" / "speed.md", "ratios", ratios(rows))
        update(ROOT / "docs" / "evidence" / "speed.md", "growth", growth)
    short = [row.work for row in rows if row.ratio < (row.at_least or 0)]
    failures = {"Not timed": differing, "Below the least ratio": short, "Growing too fast": too_fast}
    sys.exit("\n".join(f"{what}: {', '.join(works)}" for what, works in failures.items() if works) or 0)


if __name__ == "__main__":
    main()
