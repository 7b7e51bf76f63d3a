"""One run at a time, and clearing what a killed run left in DVC's way."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from ..processes import is_alive, run_owner
from ..workspace import Workspace


@contextmanager
def exclusive(workspace: Workspace) -> Iterator[None]:
    """Wait for any other run to end, then hold the workspace. The system frees the lock of a killed run."""
    lock = FileLock(workspace.state / "run.lock")
    told = False
    while not _acquire(lock, workspace):
        if not told:
            print("Another run is using this workspace; waiting for it to end.", flush=True)
            told = True
        time.sleep(0.5)
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: FileLock, workspace: Workspace) -> bool:
    try:
        lock.acquire(timeout=0)
    except Timeout:
        return False
    # A plain `dvc repro` holds our lock only during its stages, and must be able to take it again.
    if _running_dvc(workspace) - {run_owner().pid}:
        lock.release()
        return False
    return True


def _claims(workspace: Workspace) -> Path:
    return workspace.root / ".dvc" / "tmp" / "rwlock"


def _running_dvc(workspace: Workspace) -> set[int]:
    """The living processes that DVC lists as reading or writing this workspace's outputs."""
    try:
        written = _claims(workspace).stat().st_mtime
        claims = json.loads(_claims(workspace).read_bytes())
    except (OSError, ValueError):
        return set()
    readers = (claim for group in claims.get("read", {}).values() for claim in group)
    found = set()
    for pid in {claim["pid"] for claim in (*claims.get("write", {}).values(), *readers)}:
        try:
            process = psutil.Process(pid)
            # One that started after the claim was written merely has the same id.
            if is_alive(process) and process.create_time() <= written + 2:
                found.add(pid)
        except psutil.Error:
            continue
    return found


def repair_dvc(workspace: Workspace) -> None:
    """DVC rewrites two files in place, and refuses to start if a kill or a full disk cut one short."""
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from ruamel.yaml import YAML

    if not _running_dvc(workspace):
        _claims(workspace).unlink(missing_ok=True)
    lockfile = workspace.root / "dvc.lock"
    if not lockfile.exists():
        return
    content = lockfile.read_bytes()
    try:
        COMPILED_LOCKFILE_SCHEMA(YAML(typ="safe").load(content))
    except Exception:
        lockfile.replace(workspace.state / "dvc.lock.damaged")
        print("dvc.lock was damaged; it is now .atsm/dvc.lock.damaged, and DVC will write a new one.")
