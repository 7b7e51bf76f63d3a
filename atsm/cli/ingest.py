"""`atsm ingest`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from atsm.cli._shared import End, Json, Maturities, Start, Units, doubt, saving, selection, warn
from atsm.exceptions import InputError
from atsm.support.files import check_writable, to_json, write_text

_bootstrapping = partial(typer.Option, rich_help_panel="Bootstrapping")

Sheet = Annotated[str | None, doubt(metavar="NAME", help="A sheet's name, or its number from 1.")]
Encoding = Annotated[str | None, doubt(metavar="NAME", help="Of a text file, such as cp1250 or shift_jis.")]
Decimal = Annotated[str | None, doubt(metavar="MARK", help="The decimal mark: '.' or ','.")]
DateOrder = Annotated[
    str | None, doubt(metavar="ORDER", help="dmy, mdy or ymd, if more than one fits every date.")
]


def _mapping(pairs: list[str]) -> dict[str, str]:
    if bad := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--column {bad[0]!r}: write NAME=MEANING, as in 'Long bond=30y'.")
    return {name.strip(): meaning.strip() for name, _, meaning in (pair.rpartition("=") for pair in pairs)}


def ingest(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Zero yields, quotes or a curve's parameters.")
    ],
    output: Annotated[
        Path | None,
        saving(
            "--output",
            "-o",
            metavar="PANEL",
            help="Write the zero yields, as continuously compounded decimals, to a .csv or .parquet file.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="The rates in the files: zero, par, swap, ois or discount (factors or prices). Unlabelled "
            "ones are read as zero yields.",
        ),
    ] = None,
    units: Units = "auto",
    sample: Annotated[
        str,
        selection(
            metavar="DATES",
            help="all; wednesday, skipping one with no data; or month-end, a month's last date if it is in "
            "its last week.",
        ),
    ] = "all",
    start: Start = None,
    end: End = None,
    maturities: Maturities = None,
    drop: Annotated[
        str | None,
        selection(metavar="LIST", help="Blank the quotes that fail these checks: unit, zero, spike, stale."),
    ] = None,
    report: Annotated[
        Path | None, saving(metavar="FILE.json", help="Write what was read and the quality findings.")
    ] = None,
    as_json: Json = False,
    convention: Annotated[
        str | None,
        _bootstrapping(
            metavar="MARKET",
            help="Of the quotes, such as us-treasury, usd-sofr, eur-euribor or jpy-tona; or a .yaml file "
            "of your own.",
        ),
    ] = None,
    method: Annotated[
        str,
        _bootstrapping(
            metavar="NAME",
            help="quantlib, on the actual payment dates; or textbook, which interpolates par rates and "
            "strips the coupons.",
        ),
    ] = "quantlib",
    interpolation: Annotated[
        str,
        _bootstrapping(
            metavar="NAME",
            help="log-linear or log-cubic in discount factors; linear-zero or cubic-zero in yields.",
        ),
    ] = "log-linear",
    extrapolate: Annotated[bool, _bootstrapping(help="Allow maturities outside the quoted ones.")] = False,
    compounding: Annotated[
        str | None,
        doubt(metavar="NAME", help="Of zero yields: continuous, annual, semiannual, quarterly or simple."),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        doubt(
            metavar="NAME",
            help="A sheet, archived file or MATLAB variable: its name, number or a pattern. Repeatable.",
        ),
    ] = None,
    curve: Annotated[
        str | None, doubt(metavar="NAME", help="One of several curves: its name, a part of it, or a pattern.")
    ] = None,
    as_of: Annotated[
        str | None, doubt(metavar="DATE", help="The day of a file that holds one curve.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    tenor_unit: Annotated[
        str | None,
        doubt(
            metavar="UNIT", help="Of headings that are bare numbers: days, business-days, months or years."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        doubt(
            metavar="NAME=MEANING",
            help="What a heading means: a tenor such as 10y or 'swap 6m'; or date, tenor, rate or ignore. "
            "Repeatable.",
        ),
    ] = None,
    missing: Annotated[
        list[str] | None, doubt(metavar="MARK", help="A further mark for a missing rate. Repeatable.")
    ] = None,
) -> None:
    """Turn files of yields or quotes into a panel of zero yields, and check their quality.

    Examples:
        atsm ingest rates.xlsx --sample month-end -o yields.csv
        atsm ingest swaps.csv --convention usd-sofr --maturities 3m,1y..10y -o yields.csv
    """
    from atsm.data.panel_files import check_destination
    from atsm.ingest import ingest as read
    from atsm.ingest import write_panel
    from atsm.ingest.options import parse_options

    options = parse_options(
        kind=kind,
        convention=convention,
        units=units,
        compounding=compounding,
        sample=sample,
        start=start,
        end=end,
        maturities=maturities,
        drop=drop or (),
        method=method,
        interpolation=interpolation,
        extrapolate=extrapolate,
        sheet=sheet or None,
        curve=curve,
        as_of=as_of,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        tenor_unit=tenor_unit,
        columns=_mapping(column or []),
        missing=missing or (),
    )
    if output:
        check_destination(output)
    if report:
        check_writable(report)
    taken = [file.resolve() for file in files]
    for target in filter(None, (output, report)):
        if target.resolve() in taken:
            raise InputError(f"{target}: is also an input or another output; choose another name.")
        taken.append(target.resolve())

    result = read(files, options, progress=True)
    if output:
        write_panel(result.panel, output)
    if report:
        write_text(report, to_json(result.to_dict()))
    if as_json:
        print(to_json(result.to_dict()), end="")
    else:
        print(result.summary())
        print(f"Wrote {output}" if output else "No panel was written; name one with -o.")
    for message in result.warnings:
        warn(message)
