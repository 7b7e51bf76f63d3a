"""The workspace's own Prefect server: on loopback, started on demand, ended when nobody holds it.

A holder is a process with a file of its identity in `holders/`. The server watches them, so it
does not outlive a run that was killed. Run as a module, this file is that server.
"""

import os
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil
from filelock import FileLock

from atsm.support.files import write_text

from ..processes import becomes_healthy, identity, is_alive, listen, living, run_owner, spare_collector
from ..workspace import RunError, Workspace, folder
from .prefect_internals import server_app, stored_task_states

_STOP_SECONDS = 15


class LocalServer:
    def __init__(self, workspace: Workspace) -> None:
        self.home = folder(workspace.history / "prefect")
        self._holders = folder(self.home / "holders")
        self._address = self.home / "address"
        self._gate = FileLock(self.home / "gate.lock")
        self._log, self._database = self.home / "server.log", self.home / "prefect.db"
        self._stop: Callable[[], None] | None = None

    def hold(self, port: int = 0) -> str:
        """Keep the server up while this run lasts. Returns its API address, which may not answer yet."""
        with self._gate:
            (self._holders / identity(run_owner())).touch()
            return (self._running() or self._start(port))[1]

    def release(self) -> None:
        """Let go, and return once the server has ended, unless someone else holds it."""
        with self._gate:
            (self._holders / identity(run_owner())).unlink(missing_ok=True)
            if not self._is_held() and (running := self._running()):
                deadline = time.monotonic() + 2 * _STOP_SECONDS + 5
                self._address.unlink()
                while is_alive(running[0]) and time.monotonic() < deadline:
                    time.sleep(0.05)
                with suppress(psutil.Error):
                    running[0].wait(timeout=0)

    def wait_until_ready(self) -> None:
        if not ((running := self._running()) and becomes_healthy(*running)):
            raise self._failure()

    def _failure(self) -> RunError:
        last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return RunError(f"The Prefect server did not start: {last or 'no message'} (see {self._log}).")

    def _is_held(self) -> bool:
        for holder in self._holders.iterdir():
            if living(holder.name):
                return True
            holder.unlink(missing_ok=True)
        return False

    def _running(self) -> tuple[psutil.Process, str] | None:
        try:
            name, url, home = self._address.read_text(encoding="utf-8").split(" ", 2)
        except (OSError, ValueError):
            return None
        # A copied workspace has the address of the original's server.
        process = living(name) if home == str(self.home) else None
        return (process, url) if process else None

    def _start(self, port: int) -> tuple[psutil.Process, str]:
        with self._log.open("wb") as log:
            child = subprocess.Popen(
                [sys.executable, "-m", __name__, str(self.home.parents[1]), str(port)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.home,
                # Ctrl-C must reach the run first, so that it can still record its end.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        threading.Thread(target=child.wait, daemon=True).start()
        while not (running := self._running()):
            if child.returncode is not None:
                raise self._failure()
            time.sleep(0.05)
        return running

    def _serve(self, port: int) -> None:
        listener = listen(port)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        write_text(self._address, f"{identity(psutil.Process())} {url} {self.home}")
        threading.Thread(target=self._end_when_idle, daemon=True).start()
        os.environ.update(
            PREFECT_HOME=str(self.home),
            PREFECT_API_URL=url,
            PREFECT_SERVER_UI_API_URL=url,
            PREFECT_UI_STATIC_DIRECTORY=str(folder(self.home / "ui")),
            PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="WARNING",
            # No blocks are used, and registering them is much of a first start.
            PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
            # `server_app` has migrated by then.
            PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
            PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL="1",
        )
        # Its feed of events only repeats the states of the runs, and is three quarters of what a run stores.
        os.environ.setdefault("PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED", "false")
        import asyncio

        import uvicorn

        async def serve() -> None:
            # An earlier server may still be closing the database.
            with FileLock(self.home / "database.lock"):
                server = uvicorn.Server(uvicorn.Config(await server_app(self._database), log_level="warning"))
                self._stop = lambda: setattr(server, "should_exit", True)
                await server.serve([listener])

        asyncio.run(serve())

    def _end_when_idle(self) -> None:
        try:
            while (running := self._running()) and running[0].pid == os.getpid():
                time.sleep(0.2)
                with suppress(TimeoutError), self._gate.acquire(timeout=0):
                    if not self._is_held():
                        self._address.unlink(missing_ok=True)
        finally:
            if self._stop:
                self._let_events_settle()
                self._stop()
                time.sleep(_STOP_SECONDS)
            os._exit(0)

    def _let_events_settle(self) -> None:
        seen = None
        with suppress(sqlite3.Error):
            for _ in range(2 * _STOP_SECONDS):
                before, seen = seen, stored_task_states(self._database)
                if seen == before:
                    return
                time.sleep(0.5)


if __name__ == "__main__":
    spare_collector()
    LocalServer(Workspace(Path(sys.argv[1])))._serve(int(sys.argv[2]))
    # The database is closed by now; unloading Prefect would only keep the run waiting.
    os._exit(0)
