"""One Prefect server and one finished workspace, which the tests copy, serve the whole folder."""

import os
import shutil
from pathlib import Path

import pytest

from atsm.flows.orchestration.prefect_server import LocalServer
from atsm.flows.processes import _DEFAULTS
from atsm.flows.workspace import Workspace
from tests.flows.in_process import in_process
from tests.flows.support import Site


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("flows"))


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """Keep the user's servers, profiles and git settings out of the tests."""
    home = tmp_path_factory.mktemp("settings")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_", "DVC_", "GIT_"))]:
            patch.delenv(name)
        # The tests start hundreds of processes, and each would compile the source again.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        for name, value in _DEFAULTS.items():
            patch.setenv(name, value)
        for name in ("PREFECT_HOME", "DVC_SITE_CACHE_DIR", "DVC_GLOBAL_CONFIG_DIR", "GIT_CONFIG_GLOBAL"):
            patch.setenv(name, str(home / name))
        yield


@pytest.fixture(scope="session", autouse=True)
def _starting_server(_own_settings, request, tmp_path_factory):
    """If any test needs the server, it starts while the others run."""
    local = LocalServer(Workspace(tmp_path_factory.mktemp("server")))
    if any("server" in item.fixturenames for item in request.session.items):
        local.hold()
    yield local
    local.release()


@pytest.fixture(scope="session")
def server(_starting_server):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", _starting_server.hold())
        _starting_server.wait_until_ready()
        yield _starting_server


@pytest.fixture(scope="session")
def finished(server, tmp_path_factory):
    """A workspace after its first run, committed. Tests only read it."""
    site = Site.create(tmp_path_factory.mktemp("first") / "a workspace")
    with in_process():
        site.first = site.run("--commit")
    assert site.first.status == 0, site.first.text
    return site


@pytest.fixture
def site(finished, tmp_path):
    """That workspace, moved to another path with spaces."""
    return Site(shutil.copytree(finished.root, tmp_path / "moved here"))
