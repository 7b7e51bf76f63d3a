"""The accuracy tables of docs/evidence/accuracy.md, on simulated data: python -m studies.sml_accuracy"""

import numpy as np

import atsm
from tests.fourier import coupled, density_errors
from tests.quadrature import DESIGNS, design_panel, exact_filter

SEEDS = 50


def likelihood_errors() -> None:
    print("| Design | Kalman | Method | Mean error | Spread | Worst | `mc_error` | `ess` |")
    for name, (params, _) in DESIGNS.items():
        panel = design_panel(name)
        exact = exact_filter(panel, "cir1", params)[0].sum()
        quasi = atsm.likelihood(panel, "cir1").value(params) - exact
        for method in ("auto", "paths"):
            details = atsm.fit(panel, "cir1", "sml", at=params, method=method).details
            if method == "paths" and details["method"] != method:
                print("| | | paths | all died | | | | |")
                continue
            seeded = (atsm.likelihood(panel, "cir1", "sml", method=method, seed=k + 1) for k in range(SEEDS))
            errors = np.array([likelihood.value(params) for likelihood in seeded]) - exact
            figures = (errors.mean(), errors.std(ddof=1), np.abs(errors).max(), details["mc_error"])
            first = f"{name} | {quasi:.2f}" if method == "auto" else "|"
            cells = " | ".join(f"{figure:.3f}" for figure in figures)
            print(f"| {first} | {details['method']} | {cells} | {details['ess']:.0f} |")


def approximation_errors() -> None:
    print("| Model | Weekly | Weekly, normal | Monthly | Monthly, normal |")
    for name in ("a1_2", "a2_2", "a1_3", "a2_3", "a3_3"):
        errors = [e for dt in (1 / 52, 1 / 12) for e in density_errors(name, *coupled(name), dt, count=300)]
        print(f"| `{name}` | {' | '.join(f'{np.sqrt(np.mean(e**2)):.4f}' for e in errors)} |")


if __name__ == "__main__":
    likelihood_errors()
    approximation_errors()
