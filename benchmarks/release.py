"""An earlier release beside today's code, each in a process of its own with the same libraries."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.pages import ROOT

COMMIT = "671d8cc"
NAME = f"release {COMMIT}"


class Spent(NamedTuple):
    """What a process printed, and how long it took."""

    printed: str
    seconds: float


@cache
def released() -> Path:
    """The release's files, from git. They stay in the environment, so that its kernels compile once."""
    tree = Path(sys.prefix) / f"atsm-{COMMIT}"
    if not tree.exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=False)
        if archive.returncode:
            raise SystemExit(f"This clone lacks commit {COMMIT}: {archive.stderr.decode().strip()}")
        partial = tempfile.mkdtemp(dir=tree.parent)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(partial, filter="data")
        Path(partial).rename(tree)
    return tree


def python(tree: Path, *arguments: str, variables: Mapping[str, str] | None = None) -> Spent:
    """Run Python on the atsm in `tree`: `ROOT` or `released()`. Give files by absolute paths."""
    environment = {**os.environ, "PYTHONPATH": str(tree), **(variables or {})}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=tree, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed in {tree}:\n{done.stderr}")
    return Spent(done.stdout, time.perf_counter() - began)


@contextmanager
def serving(tree: Path, script: Path) -> Iterator[Callable[..., Any]]:
    """A call to a script that stays running on the atsm in `tree`, and answers each line of JSON with one."""
    command, pipe = [sys.executable, "-P", str(script)], subprocess.PIPE
    environment = {**os.environ, "PYTHONPATH": str(tree)}
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def ask(*job: object) -> Any:
            assert process.stdin and process.stdout
            print(json.dumps(job), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{script.name} failed in {tree}.")
            return json.loads(answer)

        yield ask


def optimum(panel: Path, model: str, variables: Mapping[str, str] | None = None) -> float:
    """The log-likelihood of the release's default fit to the panel in this file."""
    code = "import atsm, sys; print(atsm.fit(atsm.read_panel(sys.argv[1]), sys.argv[2]).loglik)"
    return float(python(released(), "-c", code, str(panel), model, variables=variables).printed)
