"""What atsm uses of DVC, Prefect and MLflow beyond their public interfaces, against the real thing."""

import shutil
import sqlite3
from contextlib import closing

from atsm.flows.orchestration.dvc_internals import repair_dvc, running_dvc
from atsm.flows.orchestration.prefect_internals import stored_task_states
from atsm.flows.orchestration.session import connected
from atsm.flows.processes import is_alive
from atsm.flows.tracking.mlflow_internals import readdress
from atsm.flows.tracking.store import Store
from atsm.flows.workspace import Workspace
from tests.flows.support import prefect, wait_for


def test_dvc_lists_its_process_while_a_stage_runs(site):
    (site.root / "dvc.yaml").write_text("stages: {slow: {cmd: touch begun && sleep 600, outs: [never]}}")
    with site.started("dvc", "repro") as dvc:
        wait_for(lambda: (site.root / "begun").exists() or not is_alive(dvc))
        assert running_dvc(site.workspace) == {dvc.pid}
    assert running_dvc(site.workspace) == set()


def test_dvcs_schema_tells_its_own_lockfile_from_one_cut_short(site):
    lockfile = site.root / "dvc.lock"
    repair_dvc(site.workspace)
    lockfile.write_text(lockfile.read_text().partition("cmd:")[0])
    repair_dvc(site.workspace)
    assert not lockfile.exists()


def test_prefects_queues_are_emptied_and_its_task_states_counted(server, tmp_path):
    from prefect import flow, get_run_logger, task
    from prefect.events.worker import EventsWorker
    from prefect.runtime import flow_run

    @flow
    def greet():
        task(lambda: get_run_logger().info("hello"), name="hello")()
        return flow_run.id, EventsWorker.instance()

    before = stored_task_states(server.home / "prefect.db")
    with connected(Workspace(tmp_path)):
        run, worker = greet()
    assert "hello" in [log["message"] for log in prefect("logs", logs={"flow_run_id": {"any_": [run]}})]
    assert worker._stopped
    wait_for(lambda: stored_task_states(server.home / "prefect.db") > before)
    with closing(sqlite3.connect(server.home / "prefect.db")) as connection:
        assert connection.execute("SELECT count(*) FROM events").fetchone() == (0,)


def test_no_table_of_mlflow_keeps_the_old_address(finished, tmp_path):
    store = Store(finished.workspace)
    database = shutil.copy(store.database, tmp_path)

    def mentions():
        with closing(sqlite3.connect(database)) as connection:
            return sum(store.artifacts in line for line in connection.iterdump())

    assert mentions()
    readdress(database, store.artifacts, "file:///elsewhere")
    assert not mentions()
