"""How often the tests reject a true model, how often the intervals cover, and what both cost.

The designs are Duan and Simonato's (1999) 3A and 4A. Run: python -m studies.inference [REPLICATIONS]
"""

import sys
import time
import warnings
from typing import Any

import pandas as pd
from scipy.stats import chi2

import atsm
from atsm.inference import lm_test, stability_test, standard_errors
from atsm.inference._errors import METHODS
from atsm.inference._innovations import innovation_tests

DESIGNS = {
    "vasicek1": {"kappa_1": 0.1, "theta_1": 0.06, "sigma_1": 0.02, "lambda_1": -0.3},
    "cir1": {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.07, "lambda_1": -0.1},
}


def replicate(model: str, dates: int, seed: int) -> dict[str, float]:
    truth = DESIGNS[model]
    panel = atsm.simulate_panel(model, truth | {"h": 0.001}, dates, "3m,6m,1y,5y", seed=seed, state=[0.06])
    fit = atsm.fit(panel, model, errors="per-maturity", starts=0)
    began = time.process_time()
    errors = standard_errors(fit)
    tests: dict[str, Any] = {"lm_test": lm_test(fit)}
    row = {"milliseconds for the sandwich and lm_test": 1e3 * (time.process_time() - began)}
    tests |= innovation_tests(fit) | {"stability": stability_test(fit)}
    row |= {f"{name} rejects at 5%": test["p_value"] < 0.05 for name, test in tests.items() if test}
    row["the robust LM statistic alone rejects at 5%"] = chi2.sf(tests["lm_test"]["robust"], 5) < 0.05
    row["some parameter is not identified"] = bool(errors.unidentified)
    for method in METHODS:
        table = standard_errors(fit, method).intervals()
        for name in ("kappa_1", "sigma_1"):
            row[f"{method} covers {name}"] = table["lower"][name] <= truth[name] <= table["upper"][name]
    return row


def main(replications: int = 500) -> None:
    warnings.simplefilter("ignore")
    replicate("cir1", 150, 0)
    columns = {
        f"{model}, {dates}": pd.DataFrame(
            replicate(model, dates, seed) for seed in range(replications)
        ).mean()
        for model in DESIGNS
        for dates in (150, 400)
    }
    print(f"Simulated data, {replications} replications\n{pd.DataFrame(columns).round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
