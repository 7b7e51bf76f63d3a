"""Is the default fit as good as the best of many random starts?

    python -m studies.optima DATA_FOLDER [--starts 200] [--keep FILE]

For Vasicek and CIR models with 1 to 3 factors, and common and per-maturity errors, on each real
zero-yield panel. Both sides are ranked alike. `--keep` stores what the random starts reached, so
that a change to the default search can be judged without repeating them.
"""

import argparse
import json
import time
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from atsm.estimators import check
from atsm.estimators.base import Likelihood
from atsm.estimators.coordinates import Coordinates
from atsm.estimators.optimisation.optima import Optima
from atsm.estimators.optimisation.search import GlobalSearch
from studies.panels import zero_panels

MODELS = [f"{family}{n}" for family in ("vasicek", "cir") for n in (1, 2, 3)]


def random_starts(likelihood: Likelihood, count: int) -> list[tuple[float, bool]]:
    """Each optimum's log-likelihood and whether it respects its domain, from unusually wide draws."""
    rng = np.random.default_rng(2026)
    optima, search = (
        Optima(likelihood, Coordinates(likelihood.parameters)),
        GlobalSearch(likelihood.panel, likelihood.options, 0),
    )
    while optima.tried < count:
        optima.climb(search.draw(likelihood, rng, 1.5))
    return [(optimum.loglik, optimum.respects_domain) for optimum in optima.ranked()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--starts", type=int, default=200)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--models", nargs="+", default=MODELS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    kept = json.loads(arguments.keep.read_text()) if arguments.keep and arguments.keep.exists() else {}
    print("| Panel | Model | Errors | Default | Random starts | Shortfall | Seconds |\n" + "|---" * 7 + "|")
    for (name, panel), errors in product(zero_panels(arguments.data).items(), ("common", "per-maturity")):
        for model in arguments.models:
            began = time.process_time()
            kalman = check(model, errors=errors)
            default = GlobalSearch(panel, kalman.options, seed=0).run(kalman.model, kalman.errors, {})
            fit = default.ranked()[0]
            seconds, key = time.process_time() - began, f"{name} {model} {errors} {arguments.starts}"
            if key not in kept:
                kept[key] = random_starts(default.likelihood, arguments.starts)
                if arguments.keep:
                    arguments.keep.write_text(json.dumps(kept))
            found = (replace(fit, loglik=loglik, outside=float(not inside)) for loglik, inside in kept[key])
            best = min(found, key=default.rank)
            ahead = default.rank(replace(fit, loglik=fit.loglik + 0.05)) <= default.rank(best)
            cells = [f"{o.loglik:.2f}" + "*" * (not o.respects_domain) for o in (fit, best)]
            shortfall = "" if ahead else f"{best.loglik - fit.loglik:.2f}"
            print(
                "|", " | ".join([name, model, errors, *cells, shortfall, f"{seconds:.1f}"]), "|", flush=True
            )
    print("\n* A square-root factor is clearly negative on more than 5% of dates.")


if __name__ == "__main__":
    main()
