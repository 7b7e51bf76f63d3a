"""The options by which `atsm scenarios` and `atsm price` match a curve."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.support.advice import advising, as_flags

if TYPE_CHECKING:
    from atsm.fitting.result import Fit
    from atsm.ingest.one_curve import Curve

MatchCurve = Annotated[
    bool,
    typer.Option(
        "--match-curve",
        help="Shift the short rate so as to reprice the last observed curve, free of arbitrage.",
    ),
]
CurveFile = Annotated[
    Path | None,
    typer.Option(metavar="CURVE.csv", help="Match the last curve in this file of yields, and not the fit's."),
]


def load_curve(fit: Fit, match: bool, path: Path | None, units: str) -> Curve | None:
    """The curve to match, if any."""
    from atsm.scenarios.start import curve_for

    with advising(as_flags({"--units"})):
        return curve_for(fit, path, units=units) if match or path else None
