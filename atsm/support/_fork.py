"""A worker of `parallel.Pool` that starts as a copy of this process, and so has nothing to load."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Iterable, Mapping
from contextlib import suppress
from contextvars import Context
from typing import NoReturn, Self

from atsm.support._worker import serve


class Fork:
    """As much of `subprocess.Popen` as the pool uses. `others` are the forks that were made before it."""

    def __init__(self, environment: Mapping[str, str], others: Iterable[Self]) -> None:
        (calls, ask), (hear, answers) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(ask, "wb"), os.fdopen(hear, "rb")
        self._status: int | None = None
        sys.stdout.flush()
        # Or the copy's collector would scan, and so duplicate, all the memory that the two share.
        gc.freeze()
        # A signal's handler must not send the copy back into its parent's code.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            self.pid = os.fork()
            if not self.pid:
                _become_worker(calls, answers, environment, [self, *others])
        finally:
            os.close(calls)
            os.close(answers)
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def _reap(self, flags: int) -> int | None:
        try:
            if self._status is None:
                ended, status = os.waitpid(self.pid, flags)
                self._status = os.waitstatus_to_exitcode(status) if ended else None
        except ChildProcessError:
            # Where SIGCHLD is ignored, the system keeps no status.
            self._status = 0
        return self._status

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int:
        return self._reap(0) or 0

    def kill(self) -> None:
        # The thread that serves it may be reaping it just now.
        with suppress(ProcessLookupError):
            if self._status is None:
                os.kill(self.pid, signal.SIGKILL)


def _become_worker(calls: int, answers: int, environment: Mapping[str, str], forks: list[Fork]) -> NoReturn:
    try:
        # A worker ends when its pipe closes, so only the parent may hold the other end.
        for fork in forks:
            fork.stdin.close()
            fork.stdout.close()
        os.dup2(calls, 0)
        os.dup2(answers, 1)
        os.environ.update(environment)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        # The parent's context would change what jobs say, such as the wording of their advice.
        Context().run(serve)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
