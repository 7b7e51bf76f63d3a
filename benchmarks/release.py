"""An earlier release beside today's code, each in a process of its own with the same libraries."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.pages import ROOT

COMMIT = "671d8cc"
NAME = f"release {COMMIT}"


class Spent(NamedTuple):
    """What a process printed and took. `cpu` includes the processes that it started and waited for."""

    printed: str
    seconds: float
    cpu: float
    megabytes: float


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
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=tree, env=environment, stdout=printed, stderr=errors
        )
        _, status, used = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        printed.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(arguments)} failed in {tree}:\n{errors.read()}")
        megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Spent(printed.read(), seconds, used.ru_utime + used.ru_stime, megabytes)
