"""Fit every built-in model to real data with no starting values, and check that nesting holds.

python -m studies.families DATA_FOLDER
"""

import sys
import time
import warnings
from pathlib import Path

import atsm
from atsm.models import built_in_models
from studies.panels import diebold_li, usd_swaps


def main() -> None:
    warnings.simplefilter("ignore")
    folder, logliks = Path(sys.argv[1]), {}
    data = {"USD swaps": usd_swaps(folder), "Diebold-Li": diebold_li(folder)}
    print("| Model |", *(f"{name} | Seconds |" for name in data), "\n" + "|---" * 5 + "|")
    for model in built_in_models():
        cells = []
        for name, panel in data.items():
            began = time.process_time()
            fit = atsm.fit(panel, model)
            logliks[name, model.name] = fit.loglik
            marks = "b" * bool(fit.on_boundary) + "d" * (not fit.respects_domain) + "n" * (not fit.converged)
            cells.append(f"{fit.loglik:.2f} {marks}".strip() + f" | {time.process_time() - began:.1f} |")
        print(f"| `{model.name}` |", *cells, flush=True)
    print("\nb: on a boundary. d: outside its domain. n: not converged.")
    pairs = [(model.name, inner.name) for model in built_in_models() for inner in model.nested()]
    pairs += [("cir2", "longstaff-schwartz"), ("a2_3", "cir2"), ("a1_3", "vasicek2")]
    worse = [
        (name, *pair)
        for name in data
        for pair in pairs
        if logliks[name, pair[0]] < logliks[name, pair[1]] - 0.01
    ]
    sys.exit(f"Worse than a nested model: {worse}" if worse else 0)


if __name__ == "__main__":
    main()
