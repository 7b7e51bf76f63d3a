"""The command-line application, and the one place where bad input becomes exit status 2."""

import sys
import warnings
from importlib import import_module
from typing import cast

import typer
from typer.core import TyperGroup

from atsm.cli._shared import warn
from atsm.cli.help import Command, Group
from atsm.exceptions import InputError
from atsm.support.advice import advising, as_flags
from atsm.support.interrupts import exiting_on_interrupt
from atsm.support.version import __version__

# Each is a function of that name in the module of that name.
_COMMANDS = (
    "ingest",
    "fit",
    "premia",
    "compare",
    "factors",
    "shadow",
    "forecast",
    "models",
    "yields",
    "simulate",
    "backtest",
    "scenarios",
    "price",
    "montecarlo",
    "report",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"atsm {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def root(
        context: typer.Context,
        version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
    ) -> None:
        """Estimate affine term structure models from interest-rate data.

        Each command explains itself with --help. Bad input ends with exit status 2 and one message.

        Examples:
            atsm fit yields.csv --model afns -o fit.json
            atsm premia fit.json -o premia.csv
        """
        command = cast(TyperGroup, context.command).commands[str(context.invoked_subcommand)]
        context.with_resource(advising(as_flags({flag for option in command.params for flag in option.opts})))

    for name in _COMMANDS:
        app.command(name, cls=Command)(getattr(import_module(f"atsm.cli.{name}"), name))
    return app


def run(app: typer.Typer, arguments: list[str] | None = None) -> None:
    try:
        with exiting_on_interrupt(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *place, **more: warn(message)
            app(arguments, prog_name="atsm")
    except InputError as error:
        print(f"atsm: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"atsm: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
