"""Running DVC's stages inside the process that started DVC.

A stage in a process of its own spends seconds importing Prefect and the library. So under
`atsm run`, the command `atsm stage NAME` only passes its name to the run, and waits for the answer.
DVC still decides what runs, and the stages become sub-flows of the run's flow.
"""

import json
import secrets
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener

from ..processes import DVC, tool_environment
from ..workspace import RunError, Workspace
from .handover import VARIABLE


@contextmanager
def reproducing(workspace: Workspace, *options: str) -> Iterator[Iterator[str]]:
    """Start `dvc repro` and yield the stages it wants run. Asking for the next says that the last is done."""
    key = secrets.token_hex()
    listener = Listener(("127.0.0.1", 0), authkey=key.encode())
    relay = json.dumps({"address": listener.address, "key": key, "root": str(workspace.root)})
    sys.stdout.flush()
    dvc = subprocess.Popen(
        [*DVC, "repro", *options],
        cwd=workspace.root,
        env=tool_environment(**{VARIABLE: relay}),
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    complaints: list[str] = []
    waiting: list[Connection] = []

    def announce_end(address: tuple[str, int]) -> None:
        complaints.append(dvc.communicate()[1].strip())
        with suppress(EOFError, OSError), Client(address, authkey=key.encode()) as run:
            run.send_bytes(b"")

    def stages() -> Iterator[str]:
        while True:
            with suppress(AuthenticationError, EOFError, ConnectionError):
                waiting[:] = [listener.accept()]
                if not (stage := waiting[0].recv_bytes().decode()):
                    break
                yield stage
                sys.stdout.flush()
                waiting[0].send_bytes(b"done")
        if dvc.returncode:
            raise RunError(f"DVC stopped: {complaints[0] or f'exit status {dvc.returncode}'}")
        if complaints[0]:
            print(complaints[0], file=sys.stderr)

    follower = threading.Thread(target=announce_end, args=(listener.address,), daemon=True)
    follower.start()
    try:
        yield stages()
    finally:
        # A stage that is hung up on fails, and DVC then ends in good order.
        for connection in waiting:
            connection.close()
        listener.close()
        follower.join()
