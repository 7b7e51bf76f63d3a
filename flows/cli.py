"""The `atsm` console script: the library's commands and the workspace commands."""

from atsm.cli.app import build, run


def main() -> None:
    run(build())
