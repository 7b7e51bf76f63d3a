"""`atsm price`."""

from __future__ import annotations

import re
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.cli import _curve
from atsm.cli import _results as results
from atsm.cli import _shared as shared
from atsm.exceptions import InputError, unknown
from atsm.support.files import Record, to_json, write_text

if TYPE_CHECKING:
    from collections.abc import Callable

    from atsm.pricing import Price

# For each instrument: its function in `atsm.pricing`, and the argument that picks its side.
_INSTRUMENTS = {
    "call": ("bond_option", {"put": False}),
    "put": ("bond_option", {"put": True}),
    "cap": ("cap", {"floor": False}),
    "floor": ("cap", {"floor": True}),
    "payer": ("swaption", {"payer": True}),
    "receiver": ("swaption", {"payer": False}),
}
# The terms that each function takes, with a default or else None.
_TERMS: dict[str, dict[str, str | None]] = {
    "bond_option": {"expiry": None, "maturity": None},
    "cap": {"maturity": None, "tenor": "3m"},
    "swaption": {"expiry": None, "tenor": None, "frequency": "1"},
}
_STRIKE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?) ?(%|bp)?")
_PER_UNIT = {None: 1, "%": 100, "bp": 10_000}

_terms = partial(typer.Option, rich_help_panel="The contract")


def _strike(text: str) -> float | None:
    if text == "atm":
        return None
    if not (match := _STRIKE.fullmatch(text)):
        raise InputError(f"--strike takes values such as 0.035, 3.5% or atm, not {text!r}.")
    return float(match[1]) / _PER_UNIT[match[2]]


def _contracts(instrument: str, given: dict[str, str | None], strikes: str) -> list[Record]:
    """Every combination of the terms and strikes."""
    from atsm.data.series import maturity_label, parse_maturities

    terms, choices = _TERMS[_INSTRUMENTS[instrument][0]], dict[str, list]()
    if extra := [name for name, text in given.items() if text is not None and name not in terms]:
        raise InputError(f"A {instrument} takes no --{extra[0]}; its terms are --{', --'.join(terms)}.")
    for name, usual in terms.items():
        if (text := usual if given[name] is None else given[name]) is None:
            raise InputError(f"A {instrument} needs --{name}, such as --{name} 5y.")
        try:
            choices[name] = (
                [int(text)] if name == "frequency" else [*map(maturity_label, parse_maturities(text))]
            )
        except InputError as error:
            raise InputError(f"--{name}: {error}") from None
    choices["strike"] = [_strike(text.strip()) for text in strikes.lower().split(",")]
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _row(instrument: str, contract: Record, found: Price) -> Record:
    outcome = {"strike": found.strike, "forward": found.forward, "price": float(found), "error": found.error}
    quoted = {"normal_volatility": found.normal_volatility, "method": found.method}
    return {"instrument": instrument} | contract | outcome | quoted


def price(
    fit: results.FitFile,
    instrument: Annotated[
        str,
        typer.Argument(
            metavar="INSTRUMENT",
            help="call or put on a zero-coupon bond; cap or floor; payer or receiver swaption.",
        ),
    ],
    expiry: Annotated[
        str | None, _terms(metavar="LIST", help="Of a bond option or swaption, as in 1y,5y.")
    ] = None,
    maturity: Annotated[
        str | None, _terms(metavar="LIST", help="Of the bond, cap or floor, from today.")
    ] = None,
    tenor: Annotated[
        str | None,
        _terms(metavar="LIST", help="The swap's length; or a cap's period, 3m by default."),
    ] = None,
    strike: Annotated[
        str,
        _terms(
            metavar="LIST",
            help="Rates such as 3.5% or 0.035; a bond's prices for 1 of face; or atm, at the money.",
        ),
    ] = "atm",
    frequency: Annotated[
        int | None, _terms(min=1, metavar="N", help="The swap's fixed payments a year, 1 by default.")
    ] = None,
    match_curve: _curve.MatchCurve = False,
    curve_file: _curve.CurveFile = None,
    on: results.On = None,
    units: shared.Units = "auto",
    paths: Annotated[
        int, typer.Option(metavar="N", help="Of the simulation, for a shadow-rate model.")
    ] = 20_000,
    seed: shared.Seed = 0,
    output: Annotated[
        Path | None,
        shared.saving("--output", "-o", metavar="PRICES.csv", help="Save the table, in decimals."),
    ] = None,
    json: shared.Json = False,
) -> None:
    """Price bond options, caps, floors or swaptions on a saved fit's last date. Lists make a grid.

    A cap's or floor's first period is left out, since its rate is known.

    Examples:
        atsm price fit.json cap --maturity 5y,10y --strike 3.5%,atm
        atsm price fit.json payer --expiry 1y --tenor 10y --match-curve
    """
    import pandas as pd

    from atsm import pricing
    from atsm.scenarios.start import last_state
    from atsm.support.csv import to_csv

    if instrument not in _INSTRUMENTS:
        raise unknown("instrument", instrument, _INSTRUMENTS)
    name, side = _INSTRUMENTS[instrument]
    function: Callable[..., Price] = getattr(pricing, name)
    given = {
        "expiry": expiry,
        "maturity": maturity,
        "tenor": tenor,
        "frequency": frequency and str(frequency),
    }
    contracts = _contracts(instrument, given, strike)  # type: ignore[arg-type]
    shared.check_output(output, curve_file)
    with results.opened(fit, on, None, units, output) as model:
        # Warnings wait for the results, so that a refusal is one line.
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as raised:
            curve = _curve.load_curve(model, match_curve, curve_file, units)
            affine, state = last_state(model)
            settings = side | {"curve": curve, "paths": paths, "seed": seed}
            rows = [
                _row(instrument, terms, function(affine, state, **terms, **settings)) for terms in contracts
            ]
        doubts = list(dict.fromkeys(str(warning.message) for warning in raised))
        if output:
            write_text(output, to_csv(pd.DataFrame(rows)))
        for text in doubts:
            shared.warn(text)
    date, simulated = str(model.panel.dates[-1].date()), model.panel.simulated
    if json:
        about = {"fit": model.name, "date": date, "simulated_data": simulated, "match_curve": bool(curve)}
        print(to_json(about | {"warnings": model.warnings + doubts, "prices": rows}, sort_keys=False), end="")
        return
    basis = f"shifted to {curve_file or 'the observed curve'}" if curve else "on the model's own curve"
    print(f"{model.name}{', on simulated data' * simulated}: prices on {date}, {basis}")
    print("Prices and errors in bp of notional; normal volatilities in bp a year.")
    level = "{:.5f}".format if name == "bond_option" else "{:.3%}".format
    formats = {
        "strike": level,
        "forward": level,
        "price": lambda value: f"{1e4 * value:.2f}",
        "error": lambda value: f"{1e4 * value:.2g}",
        "normal_volatility": lambda value: f"{1e4 * value:.1f}",
    }
    print(pd.DataFrame(rows).to_string(index=False, formatters=formats, na_rep="-"))
    if output:
        print(f"Wrote {output}, in decimals.")
