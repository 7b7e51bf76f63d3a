"""Is the default fit as good as the best of many random starts?

    python -m studies.optima DATA_FOLDER [--starts 50] [--seeds 3] [--keep FOLDER] [--workers N]

For models of every family on each real panel. The best optimum is that of the random starts and of all
seeds' default fits, ranked alike. `--keep` stores what the random starts reached, so that a change to the
default search can be judged without repeating them.
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from atsm import YieldPanel
from atsm.estimators import check
from atsm.estimators.maximum_likelihood._optima import Optima
from atsm.estimators.maximum_likelihood._search import GlobalSearch
from atsm.likelihoods.kalman.likelihood import KalmanOptions
from atsm.models.coordinates import Coordinates
from atsm.support.files import read_json, to_json, write_text
from atsm.support.parallel import completed
from studies.panels import zero_panels

INDEPENDENT = [f"{family}{n}" for family in ("vasicek", "cir") for n in (1, 2, 3)]
MODELS = {
    "common": [
        *INDEPENDENT, "vasicek2-correlated", "vasicek3-correlated", "afns", "afns-correlated",
        "a0_3-essential", "a1_2", "a1_3", "a2_3", "shadow-afns", "shadow-vasicek3",
    ],
    "per-maturity": [*INDEPENDENT, "afns"],
}  # fmt: skip
# A default fit this close to the best is as good. Under a lower bound, it is the likelihood's own resolution.
CLOSE = 0.05


def random_starts(panel: YieldPanel, model: str, errors: str, count: int) -> list[tuple[float, bool]]:
    """Each optimum's log-likelihood and whether it respects its domain, from unusually wide draws."""
    likelihood, rng = check(model, errors=errors).on(panel), np.random.default_rng(2026)
    optima = Optima(likelihood, Coordinates(likelihood.parameters))
    search = GlobalSearch(panel, likelihood.options, 0)
    while optima.tried < count:
        optima.climb(search.draw(likelihood, rng, 1.5))
    return [(optimum.loglik, optimum.respects_domain) for optimum in optima.ranked()]


def compare(given: argparse.Namespace, case: tuple[tuple[str, YieldPanel], str, str]) -> list[str]:
    (name, panel), errors, model = case
    warnings.simplefilter("ignore")
    path = given.keep and given.keep / f"{name}-{model}-{errors}-{given.starts}.json"
    if path and path.exists():
        reached = read_json(path)
    else:
        reached = random_starts(panel, model, errors, given.starts)
        if path:
            write_text(path, to_json(reached))
    choice, began = check(model, errors=errors), time.process_time()
    searches = [
        GlobalSearch(panel, KalmanOptions(), seed).run(choice.model, choice.errors, {})
        for seed in range(given.seeds)
    ]
    seconds, fits = (time.process_time() - began) / given.seeds, [search.ranked()[0] for search in searches]
    rank, close = searches[0].rank, max(CLOSE, searches[0].likelihood.resolution)
    randomly = min((replace(fits[0], loglik=x, outside=float(not inside)) for x, inside in reached), key=rank)
    best = min(randomly, *fits, key=rank)
    shortfalls = [
        ""
        if rank(replace(fit, loglik=fit.loglik + close)) <= rank(best)
        else f"{best.loglik - fit.loglik:.2f}"
        for fit in fits
    ]
    logliks = [f"{o.loglik:.2f}" + "*" * (not o.respects_domain) for o in (best, randomly)]
    return [name, model, errors, *logliks, f"{seconds:.1f}", *shortfalls]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--starts", type=int, default=50)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--models", nargs="+", help="Only these.")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.keep:
        given.keep.mkdir(parents=True, exist_ok=True)
    header = ["Panel", "Model", "Errors", "Best", "Random starts", "Seconds"]
    header += [f"Shortfall, seed {seed}" for seed in range(given.seeds)]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    panels = zero_panels(given.data).items()
    cases = [
        (panel, errors, model)
        for errors, models in MODELS.items()
        for model, panel in product(models, panels)
        if model in (given.models or models)
    ]
    for _, row, error in completed(partial(compare, given), cases, given.workers):
        if error:
            raise error
        print(f"| {' | '.join(row)} |", flush=True)
    print("\n* A square-root factor is clearly negative on more than 5% of dates.")


if __name__ == "__main__":
    main()
