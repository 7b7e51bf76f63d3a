"""`make bench`: every ratio against a peer, then how cost grows with the panel."""

import sys

from benchmarks import likelihood, scaling, sml


def main() -> None:
    print("| Work | Against | Ours, ms | Theirs, ms | Ratio | At least | Aim |\n" + "|---" * 7 + "|")
    short = []
    for source in (likelihood, sml):
        for row in source.rows():
            times = f"{1e3 * row.ours:.3g} | {1e3 * row.theirs:.4g} | {row.ratio:.0f}"
            print(
                f"| {row.work} | {row.peer} | {times} | {row.at_least or ''} | {row.aim or ''} |", flush=True
            )
            short += [row.work] if row.ratio < (row.at_least or 0) else []
    print("", *scaling.growth(), scaling.large_fit(), sep="\n")
    sys.exit(f"Below the least ratio: {', '.join(short)}" if short else 0)


if __name__ == "__main__":
    main()
