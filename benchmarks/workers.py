"""Two workers against one on a Monte Carlo study. Run it on an idle machine: python -m benchmarks.workers

The study is Duan and Simonato's design 4A with 400 dates: 500 default fits, each with standard errors
and the LM test. Throughput is fits per second from the first result to the last; the whole call also
holds the start of the workers. A machine's speed drifts, so the sides take turns and the medians count.
"""

import statistics
import sys
import time
from typing import NamedTuple

import atsm
from atsm.simulation import Study

PARAMS = {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.07, "lambda_1": -0.1, "h": 0.001}


class Timed(NamedTuple):
    study: Study
    seconds: float
    throughput: float


def timed(replications: int, workers: int) -> Timed:
    began, ends = time.perf_counter(), []
    study = atsm.monte_carlo(
        "cir1", PARAMS, dates=400, maturities="3m,6m,1y,5y", errors="per-maturity", state=0.06,
        replications=replications, workers=workers, progress=lambda *_: ends.append(time.perf_counter()),
    )  # fmt: skip
    # Each worker's first fit was under way before the first result.
    return Timed(study, time.perf_counter() - began, (replications - workers) / (ends[-1] - ends[0]))


def main(replications: int = 500, rounds: int = 9) -> None:
    timed(2, 1)  # so that neither side compiles
    whole, throughput = [], []
    print("| One worker, s | Two workers, s | Ratio, whole call | Ratio, throughput |\n|---|---|---|---|")
    for _ in range(rounds):
        one, two = timed(replications, 1), timed(replications, 2)
        if two.study.fits["error"].notna().any() or not one.study.estimates.equals(two.study.estimates):
            raise SystemExit("A fit failed, or two workers did not give the results of one.")
        whole.append(one.seconds / two.seconds)
        throughput.append(two.throughput / one.throughput)
        print(f"| {one.seconds:.1f} | {two.seconds:.1f} | {whole[-1]:.2f} | {throughput[-1]:.2f} |")
    print(f"| Median | | {statistics.median(whole):.2f} | {statistics.median(throughput):.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
