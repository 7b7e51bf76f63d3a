"""The options by which `atsm scenarios` and `atsm price` match a curve."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from atsm.fitting.result import Fit
    from atsm.ingest.one_curve import Curve

MatchCurve = Annotated[
    bool,
    typer.Option("--match-curve", help="Shift the short rate so as to reprice the last observed curve."),
]
CurveFile = Annotated[
    Path | None,
    typer.Option(metavar="CURVE.csv", help="Match the last curve in this file of yields, and not the fit's."),
]


def load_curve(fit: Fit, match: bool, path: Path | None, **reading: str | None) -> Curve | None:
    """The curve to match, if any. `reading` answers what its file leaves in doubt."""
    from atsm.scenarios.start import curve_for

    return curve_for(fit, path, **reading) if match or path else None
