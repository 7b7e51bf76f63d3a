"""The command line: the library's commands and the workspace commands. Each imports what it uses."""

import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import app as library
from atsm.cli.help import Command

from ..environment import adapt
from ..failures import describe
from ..processes import apply_defaults, spare_collector
from ..workspace import RunError, Workspace

Folder = Annotated[
    Path, typer.Option("--workspace", "-C", metavar="DIR", help="The workspace's folder, or one inside it.")
]
PrefectPort = Annotated[
    int, typer.Option(min=0, max=65535, metavar="PORT", help="Prefect's port; any free one if taken.")
]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show DVC's own messages too.")]


def _enter(folder: Path) -> Workspace:
    apply_defaults()
    # A service manager's request to stop gets the same orderly end as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    adapt(workspace := Workspace.find(folder))
    return workspace


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to make or to use.")] = Path(),
    params: Annotated[Path | None, typer.Option(metavar="FILE", help="Start from this params.yaml.")] = None,
    template: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Start from a ready one: us-premia, for US term premia."),
    ] = None,
) -> None:
    """Make a workspace: git, DVC, params.yaml and dvc.yaml.

    Examples:
        atsm init rates
        atsm init us --template us-premia
    """
    from .scaffold import create

    apply_defaults()
    root = create(directory, params, template).root
    print(f"Made a workspace in {root}. Its data and models are set in params.yaml. To run it:")
    print(f"  cd {shlex.quote(str(directory))}\n  atsm run")


def run(
    folder: Folder = Path(),
    refresh: Annotated[
        bool | None,
        typer.Option(
            help="Download the sources again, or use the stored copies. By default it downloads, unless an "
            "old commit is checked out."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Run every stage. Fits still come from .atsm/cache; delete that to fit again."
        ),
    ] = False,
    commit: Annotated[
        bool, typer.Option("--commit", help="Commit dvc.lock, with the files that define the run.")
    ] = False,
    push: Annotated[bool, typer.Option("--push", help="Push the results to the DVC remote.")] = False,
    verbose: Verbose = False,
) -> None:
    """Run the pipeline, redoing only what has changed.

    Examples:
        atsm run
        atsm run -C rates --no-refresh --commit
    """
    workspace = _enter(folder)
    from ..runner.run import run

    run(workspace, refresh=refresh, force=force, commit=commit, push=push, verbose=verbose)


def reproduce(
    revision: Annotated[str, typer.Argument(metavar="COMMIT", help="A commit, or a DVC experiment's name.")],
    results: Annotated[
        str | None, typer.Option(metavar="KEY", help="Refuse any other results than those of this key.")
    ] = None,
    folder: Folder = Path(),
    verbose: Verbose = False,
) -> None:
    """Restore an earlier run's exact inputs and run on them, or say why that cannot be done.

    Examples:
        atsm reproduce HEAD~3
    """
    workspace = _enter(folder)
    from ..runner.run import run
    from .reproduce import restore

    restore(workspace, revision, results)
    run(workspace, refresh=False, commit=False, push=False, verbose=verbose)


def prune(
    folder: Folder = Path(),
    days: Annotated[int, typer.Option(min=0, metavar="N", help="Keep all of the last N days.")] = 365,
    keep: Annotated[int, typer.Option(min=1, metavar="N", help="Keep the last N runs, however old.")] = 3,
    yes: Annotated[bool, typer.Option("--yes", help="Delete without asking.")] = False,
) -> None:
    """Show the old results, runs and caches that can go, and then delete them. Champions stay.

    Examples:
        atsm prune --days 90
    """
    workspace = _enter(folder)
    from .prune import prune

    prune(workspace, days, keep, lambda: yes or (sys.stdin.isatty() and typer.confirm("Delete these?")))


def ui(
    folder: Folder = Path(),
    mlflow_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="PORT", help="MLflow's port; any if taken.")
    ] = 5000,
    prefect_port: PrefectPort = 4200,
    browser: Annotated[bool, typer.Option(help="Open both in a browser, if run from a terminal.")] = True,
) -> None:
    """Open MLflow and Prefect on the workspace's history.

    Examples:
        atsm ui --no-browser
    """
    workspace = _enter(folder)
    from .ui import show

    show(workspace, mlflow_port, prefect_port, browser and sys.stdout.isatty())


def serve(folder: Folder = Path(), prefect_port: PrefectPort = 4200, verbose: Verbose = False) -> None:
    """Re-estimate on the schedule of params.yaml, until stopped.

    Examples:
        atsm serve -C rates
    """
    workspace = _enter(folder)
    from .serve import serve

    serve(workspace, prefect_port, verbose)


def study(
    design: Annotated[Path, typer.Argument(metavar="DESIGN.yaml", help="As for `atsm montecarlo`.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Keep and resume here.")],
    folder: Folder = Path(),
) -> None:
    """Run a Monte Carlo study as a Prefect flow, on the workers of params.yaml.

    Examples:
        atsm study design.yaml -o study
    """
    workspace = _enter(folder)
    from ..orchestration.session import connected

    with connected(workspace):
        from .study import montecarlo

        montecarlo(workspace.root, design.resolve(), output.resolve())


def schema(folder: Folder = Path()) -> None:
    """Let editors complete and check params.yaml.

    It writes params.schema.json, and names it in a comment at the top of params.yaml. `atsm init` does so
    too; run this in an older workspace, or after an upgrade. No stage has to run again for it.

    Examples:
        atsm schema -C rates
    """
    from .scaffold import SCHEMA, add_schema

    add_schema(workspace := Workspace.find(folder))
    print(f"Wrote {workspace.root / SCHEMA}. An editor with the YAML language server now checks params.yaml.")


def stage(name: Annotated[str, typer.Argument(help="As in dvc.yaml.")]) -> None:
    """Run one stage. DVC calls this.

    Examples:
        atsm stage ingest
    """
    workspace = _enter(Path())
    from ..runner.stage import run_stage

    run_stage(name, workspace)


def build() -> typer.Typer:
    app = library.build()
    for command in (init, run, reproduce, prune, ui, serve, study, schema):
        app.command(cls=Command, rich_help_panel="Workspace commands")(command)
    app.command(cls=Command, hidden=True)(stage)
    return app


def main(arguments: list[str] | None) -> None:
    spare_collector()
    try:
        library.run(build(), arguments)
    except RunError as error:
        print(f"atsm: {describe(error)}", file=sys.stderr)
        sys.exit(1)
