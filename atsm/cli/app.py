"""The command-line application, and the one place where bad input becomes exit status 2."""

import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

import typer

from atsm import __version__
from atsm.exceptions import InputError

# Each is a function of that name in the module of that name.
_COMMANDS = ("ingest", "fit", "models", "yields", "simulate", "backtest", "scenarios", "montecarlo", "report")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"atsm {__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def root(
        version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
    ) -> None:
        """Estimate affine term structure models from interest-rate data."""

    for name in _COMMANDS:
        if find_spec(f"atsm.cli.{name}"):
            app.command(name)(getattr(import_module(f"atsm.cli.{name}"), name))
    return app


def _show_warning(message: Warning | str, *place: object, **more: object) -> None:
    print(f"atsm: warning: {message}", file=sys.stderr)


def run(app: typer.Typer, arguments: list[str] | None = None) -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="atsm")
    except InputError as error:
        print(f"atsm: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"atsm: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
