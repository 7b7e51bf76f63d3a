"""Does every built-in model recover its parameters from a long simulated panel, with no start given?

    python -m studies.recovery [MODEL ...] [--dates N] [--seed S] [--workers N]

A model passes if its fit converges, is at least as likely as the truth, and has every free parameter
within a limit of standard errors of its true value. The limit is the one that all the parameters of
a correct run would keep to 99 times in 100. Near a bound a standard error shrinks with the estimate,
so a parameter that is on one, or over 3 errors off, is listed and judged by the root of its
likelihood ratio instead.
"""

import argparse
import sys
import time
import warnings
from functools import partial
from statistics import NormalDist
from typing import Any

import atsm
from atsm._parallel import run_jobs
from atsm.inference._tables import Table
from atsm.models import built_in_models

MATURITIES, NOISE = "3m,6m,1y,2y,3y,5y,7y,10y,20y", 0.0005
RATES = (0.15, 0.6, 2.0)
LONGSTAFF_SCHWARTZ = {
    "alpha": 0.002,
    "beta": 0.01,
    "gamma": 2,
    "delta": 0.15,
    "eta": 2,
    "xi": 1,
    "lambda": -0.3,
}


def true_value(family: str, parameter: atsm.Parameter, square_roots: int) -> float:
    """Ordinary values off every bound, with factors that differ enough in speed to be told apart."""
    field, _, place = parameter.name.partition("_")
    if family == "longstaff-schwartz":
        return LONGSTAFF_SCHWARTZ[parameter.name]
    if parameter.fixed is not None:
        return parameter.fixed
    if parameter.name in ("decay", "delta_0"):
        return 0.6 if field == "decay" else 0.01
    i, j = int(place[0]) - 1, int(place[-1]) - 1
    if field in ("kappa", "kappaq"):
        speed = RATES[i] if i == j else -0.03 if i < square_roots or i < j else 0.1
        return speed * (0.8 if field == "kappaq" else 1.0)
    if family.startswith("vasicek"):
        return {"theta": 0.05, "sigma": 0.01 + 0.004 * i, "lambda": -0.2, "rho": -0.5 + 0.2 * (i + j)}[field]
    if family.startswith("cir"):
        return {"theta": 0.03 - 0.005 * i, "sigma": 0.04 + 0.03 * i, "lambda": -0.1 * (1 + i)}[field]
    if family.startswith("afns"):
        return {"theta": (0.06, -0.02, 0.01)[i], "sigma": 0.006 * (1 + i) if i == j else -0.003}[field]
    if i < square_roots:
        return {"theta": 12.0 / (1 + i), "delta": 0.002 * (1 + i), "lambda": -0.05 * (1 + i)}[field]
    return {"beta": 0.05 + 0.3 * (i - square_roots) + 0.1 * j, "delta": 0.007, "lambda": -0.1}[field]


def truth(model: atsm.Model) -> dict[str, float]:
    square_roots = int(model.at(model.example()).square_root.sum())
    return model.normalise({p.name: true_value(model.name, p, square_roots) for p in model.parameters})


def recover(name: str, dates: int = 1200, seed: int = 0) -> dict[str, Any]:
    """The fit's distances `z` from the truth in standard errors (NaN without one), and its gain over it."""
    params, began = truth(atsm.get_model(name)) | {"h": NOISE}, time.process_time()
    panel = atsm.simulate_panel(name, params, dates, MATURITIES, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = atsm.fit(panel, name)
        z = ((fit.params - fit.params.index.map(params)) / fit.std_errors).drop(list(fit.fixed))
        profiled = {}
        for doubt in (*z.index[z.abs() > 3], *fit.on_boundary):
            held = atsm.fit(panel, name, fixed={doubt: params[doubt]}, start=params, starts=0)
            profiled[doubt] = max(2 * (fit.loglik - held.loglik), 0.0) ** 0.5
    gain, seconds = fit.loglik - fit.likelihood.value(params), time.process_time() - began
    return {"z": z, "profiled": profiled, "gain": gain, "converged": fit.converged, "seconds": seconds}


def limit(count: int) -> float:
    return NormalDist().inv_cdf(1 - 0.005 / count)


def faults(result: dict[str, Any], largest: float) -> list[str]:
    found = [] if result["converged"] else ["not converged"]
    found += ["less likely than the truth"] * (result["gain"] < 0)
    distances = result["z"].to_dict() | result["profiled"]
    return found + [f"{name} (z = {z:.1f})" for name, z in distances.items() if not abs(z) <= largest]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[model.name for model in built_in_models()])
    parser.add_argument("--dates", type=int, default=1200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    outcomes = run_jobs(partial(recover, dates=given.dates, seed=given.seed), given.models, given.workers)
    scores = [abs(z) for _, result, error in outcomes if not error for z in result["z"]]
    largest, rows = limit(max(1, len(scores))), []
    for name, (_, result, error) in zip(given.models, outcomes, strict=True):
        if error:
            rows.append([name, None, None, None, None, "", repr(error)])
        else:
            z, verdict = result["z"], ", ".join(faults(result, largest)) or "ok"
            roots = ", ".join(f"{doubt} {root:.1f}" for doubt, root in result["profiled"].items())
            rows.append([name, len(z), z.abs().max(), 2 * result["gain"], result["seconds"], roots, verdict])
    columns = {
        "model": "",
        "free": "d",
        "largest |z|": ".2f",
        "LR of truth": ".1f",
        "CPU s": ".1f",
        "root LR": "",
        "verdict": "",
    }
    print(Table(f"Recovery from {given.dates} simulated months; limit {largest:.2f}", columns, rows).text())
    print(f"{sum(z <= 1.96 for z in scores)} of {len(scores)} 95% intervals hold the true value.")
    return any(row[-1] != "ok" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
