"""Plain words for the built-in families and their parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

from atsm.models.base import Parameter
from atsm.support.tables import Unit

# By a parameter's name up to its indices: its meaning, and the unit to show it in. In a meaning, {0} and {1}
# are the factors that the indices count. A matrix's diagonal may have an entry of its own, such as kappa_ii.
Glossary = dict[str, tuple[str, Unit]]

_USUAL: Glossary = {
    "kappa_i": ("{0}: mean reversion, a year", ""),
    "kappa_ii": ("{0}: mean reversion, a year", ""),
    "kappa_ij": ("{0}: pull from {1}", ""),
    "theta_i": ("{0}: long-run mean", "%"),
    "sigma_i": ("{0}: volatility, a year", "bp"),
    "sigma_ii": ("{0}: own shock, a year", "bp"),
    "sigma_ij": ("{0}: shock shared with {1}", "bp"),
    "lambda_i": ("{0}: price of risk", ""),
    "delta_0": ("short rate: constant", "%"),
}
MONTHLY: Glossary = {
    "mu_i": ("{0}: constant, a month", ""),
    "sigma_ii": ("{0}: own shock, a month", ""),
    "sigma_ij": ("{0}: shock shared with {1}", ""),
}


def factors(n: int, kind: str = "") -> str:
    """Such as "1 factor", or "3 correlated factors"."""
    return " ".join(filter(None, (str(n), kind, "factor" if n == 1 else "factors")))


def explained(
    parameters: Iterable[Parameter], glossary: Glossary, named: int | Sequence[str]
) -> list[Parameter]:
    """With their meanings, by `glossary` or else the usual. `named` is the factors' names, or their count."""
    names = [f"factor {i + 1}" for i in range(named)] if isinstance(named, int) else named
    known, places = _USUAL | glossary, {}
    for (i, own), (j, other) in product(enumerate(names, 1), repeat=2):
        places[f"{i}"] = ["i"], [own]
        places[f"{i}{j}"] = ["ii", "ij"] if i == j else ["ij"], [own, other]

    def one(parameter: Parameter) -> Parameter:
        stem, _, indices = parameter.name.rpartition("_")
        shapes, who = places.get(indices, ([], []))
        keys = [parameter.name, *(f"{stem}_{shape}" for shape in shapes)]
        meaning, unit = next(known[key] for key in keys if key in known)
        return replace(parameter, meaning=meaning.format(*who), unit=unit)

    return [one(parameter) for parameter in parameters]
