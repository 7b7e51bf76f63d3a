"""What a run of scenarios finds, worked out once for the command's text, its JSON and the report page."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from atsm.data.horizons import HorizonsLike
from atsm.exceptions import FitWarning, ModelError
from atsm.scenarios import _issuance, _martingale, _risk
from atsm.scenarios._portfolio import Reading as Reading
from atsm.scenarios.curves import Scenarios
from atsm.support.files import PathLike
from atsm.support.tables import Table

Mix = str | Mapping[str, float]


class Outcome(NamedTuple):
    """A portfolio's gains or a debt's costs: `by_path`, and their `summary`."""

    by_path: pd.DataFrame
    summary: pd.DataFrame


class Findings(NamedTuple):
    """Each is there if it was asked for. The `costs` are by mix, at the `level`."""

    martingale: pd.DataFrame | None
    risk: Outcome | None
    costs: dict[str, Outcome]
    level: float


def _named(mix: Mix) -> str:
    return mix if isinstance(mix, str) else ",".join(f"{term}={share}" for term, share in mix.items())


def _tested(scenarios: Scenarios) -> pd.DataFrame | None:
    """The test needs prices far beyond the paths, and a model that has none can still give the paths."""
    try:
        return None if _martingale.obstacle(scenarios) else scenarios.martingale_test()
    except ModelError as error:
        warnings.warn(f"There is no martingale test. {error}", FitWarning, stacklevel=4)
        return None


def findings(
    scenarios: Scenarios,
    portfolio: PathLike | pd.DataFrame | None,
    horizons: HorizonsLike,
    mixes: Iterable[Mix],
    levels: Sequence[float],
    reading: Reading,
) -> Findings:
    """The martingale test is made wherever it applies."""
    risk = (
        None if portfolio is None else Outcome(*_risk.risk(scenarios, portfolio, horizons, levels, reading))
    )
    costs = {_named(mix): Outcome(*_issuance.distribution(scenarios, mix, levels[0])) for mix in mixes}
    return Findings(_tested(scenarios), risk, costs, levels[0])


def martingale_table(tested: pd.DataFrame) -> Table:
    columns = {"step": "d", "date": "s", "bond left": "s", "today": ".6f", "simulated": ".6f"}
    columns |= {"standard error": ".6f", "z": ".2f", "passed": ""}
    rows = tested.astype({"date": str}).to_numpy().tolist()
    return Table("Martingale test of deflated bond prices", columns, rows)


def verdict(tested: pd.DataFrame) -> str:
    largest = f"the largest gap is {tested['z'].abs().max():.1f} standard errors"
    if tested["passed"].all():
        return f"The paths reprice today's bonds within Monte Carlo error: {largest}."
    share = (tested["simulated"] / tested["today"] - 1).abs()[~tested["passed"]].max()
    return f"The paths fail to reprice today's bonds, by up to {100 * share:.2g}% of the price: {largest}."
