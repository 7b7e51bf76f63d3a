"""One day's zero curve, from whatever holds yields."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from atsm.data.forwards import ForwardPanel
from atsm.data.panel import YieldPanel
from atsm.data.series import maturity_label, parse_maturities
from atsm.data.units import HIGH
from atsm.exceptions import InputError
from atsm.numerics.arrays import Array
from atsm.support.files import PathLike

# Stands for the day of a curve that needs none. Maturity dates lie before it, and so are refused.
_ANY_DAY = "2130-01-03"


class Curve(NamedTuple):
    """Continuously compounded `yields` at increasing `years`. `place` names it in a message."""

    years: Array
    yields: Array
    date: pd.Timestamp | None
    place: str


ByMaturity: TypeAlias = Mapping[str, float] | Mapping[float, float] | pd.Series
CurveLike: TypeAlias = YieldPanel | PathLike | pd.DataFrame | ByMaturity | Curve


def _last_of(panel: YieldPanel, place: str) -> Curve:
    if isinstance(panel, ForwardPanel):
        raise InputError(f"{place} holds forward rates, and so no zero curve to match; give a file with one.")
    seen, date = np.isfinite(panel.yields[-1]), panel.dates[-1]
    if not seen.any():
        raise InputError(f"{place} has no yield on its last date, {date.date()}, and so no curve to match.")
    return Curve(panel.maturities[seen], panel.yields[-1][seen], date, place)


def _by_maturity(given: ByMaturity) -> Curve:
    years = parse_maturities([maturity for maturity, _ in given.items()])
    yields = pd.to_numeric(pd.Series([rate for _, rate in given.items()]), errors="coerce").to_numpy(float)
    if (bad := np.flatnonzero(~np.isfinite(yields))).size:
        raise InputError(f"The curve's yield at {maturity_label(years[bad[0]])} is not a number.")
    if np.abs(yields).max() > HIGH:
        worst = np.abs(yields).argmax()
        raise InputError(
            f"The curve's yield at {maturity_label(years[worst])} would be {yields[worst]:.0%}; write "
            "decimals, such as 0.035 for 3.5%."
        )
    return Curve(np.sort(years), yields[np.argsort(years)], None, "The curve")


def read_curve(given: CurveLike, today: pd.Timestamp | None = None, **options: object) -> Curve:
    """The last date of a panel or a file, or decimal yields by maturity.

    A file that does not date its curve is taken to be of `today`. `options` are those of `read_panel`.
    """
    if isinstance(given, Curve):
        return given
    if isinstance(given, YieldPanel):
        return _last_of(given, "The panel")
    if isinstance(given, Mapping | pd.Series):
        return _by_maturity(given)
    if not isinstance(given, str | Path | pd.DataFrame):
        raise InputError(f"A curve is a panel, a file or yields by maturity, and not {given!r}.")
    from atsm.ingest import read_panel  # the readers load slowly
    from atsm.ingest.files.table import Undated

    place = "The curve" if isinstance(given, pd.DataFrame) else str(given)
    try:
        return _last_of(read_panel(given, **options), place)  # type: ignore[arg-type]
    except Undated as undated:
        try:
            panel = read_panel(given, **options, as_of=today or _ANY_DAY)  # type: ignore[arg-type]
        except InputError as error:
            raise (undated if _ANY_DAY in str(error) else error) from None
        return _last_of(panel, place)._replace(date=today)
