"""Two workers against one on a Monte Carlo study. Run it on an idle machine: python -m benchmarks.workers

The study is Duan and Simonato's design 4A with 400 dates: 500 default fits, each with standard errors
and the LM test. The times are by the wall clock, and include the start of the workers. A machine's speed
drifts, so the sides take turns for five rounds and the median ratio counts.
"""

import statistics
import sys
import time

import atsm
from atsm.simulation import Study
from benchmarks.timing import Row

PARAMS = {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.07, "lambda_1": -0.1, "h": 0.001}


def study(replications: int, workers: int) -> tuple[float, Study]:
    began = time.perf_counter()
    result = atsm.monte_carlo(
        "cir1", PARAMS, dates=400, maturities="3m,6m,1y,5y", errors="per-maturity", state=0.06,
        replications=replications, workers=workers,
    )  # fmt: skip
    return time.perf_counter() - began, result


def one_round(replications: int) -> Row:
    (one, alone), (two, together) = study(replications, 1), study(replications, 2)
    if together.fits["error"].notna().any() or not alone.estimates.equals(together.estimates):
        raise SystemExit("A fit failed, or two workers did not give the results of one.")
    return Row(f"Monte Carlo study of {replications} fits, two workers", "one worker", two, one, at_least=1.7)


def main(replications: int = 500, rounds: int = 5) -> None:
    study(1, 1)  # so that neither side compiles
    rows = [one_round(replications) for _ in range(rounds)]
    for row in rows:
        print(f"{row.work}: {row.ours:.1f} s; {row.peer}: {row.theirs:.1f} s; ratio {row.ratio:.2f}")
    print(f"Median ratio {statistics.median(row.ratio for row in rows):.2f}; at least {rows[0].at_least}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
