"""DVC, the stages and their jobs in the tests' own process.

Three quarters of a small run go on loading libraries into a dozen processes. A test that is about what
a run does, and not about its processes, can do without that.
"""

import logging
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, contextmanager, nullcontext
from types import SimpleNamespace
from unittest import mock

import pytest

from atsm.flows import cli
from atsm.flows.compute import workers
from atsm.flows.runner import run, stage


def _reopen_dvc_log():
    """DVC logs to the streams that it found on import, which may have been an earlier test's own."""
    for handler in logging.getLogger("dvc").handlers:
        if handler.stream.closed:
            handler.stream = sys.__stderr__


def dvc(root, *arguments):
    """A command of DVC that runs no stage."""
    from dvc.cli import main

    _reopen_dvc_log()
    # As in a process of its own, where DVC's use of its libraries is not ours to hear about.
    with chdir(root), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        assert main([*arguments, "--quiet"]) == 0


@contextmanager
def in_process(*, until=None, real_workers=False):
    """Within this block `Site.run` starts no process. With `until`, DVC stops after that stage."""
    # Importing DVC sets up logging, which the tests of the library are spared.
    from dvc.exceptions import ReproductionError
    from dvc.repo import Repo
    from dvc.stage.exceptions import StageCmdFailedError

    def call(_shell, command, *, env, **_):
        with mock.patch.dict(os.environ, env, clear=True), pytest.raises(SystemExit) as end:
            cli.main(command.split()[1:])
        if end.value.code:
            raise StageCmdFailedError(command, end.value.code)

    def repro(command, *, cwd, env, **_):
        _reopen_dvc_log()
        ended = mock.Mock(stderr=[], returncode=0)
        with chdir(cwd), mock.patch.dict(os.environ, env, clear=True), Repo() as repository:
            try:
                repository.reproduce(until, force="--force" in command)
            except ReproductionError as error:
                if not isinstance(error.__cause__, StageCmdFailedError):
                    raise
                ended.returncode = 1
        return ended

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": repro}))
        patch.setattr("dvc.stage.run._run", call)
        patch.setattr(stage, "exit_with_run", lambda: None)
        if not real_workers:
            patch.setattr(workers, "starting_early", lambda _: nullcontext())
            patch.setattr(workers, "executor", lambda *_: ThreadPoolExecutor(1))
        yield
