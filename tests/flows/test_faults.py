"""After any fault the last good results remain, the message names the cause, and the next run recovers."""

import contextlib
import errno
import json
import os
import shutil
import signal
import threading
from pathlib import Path

import httpx
import psutil
import pytest

from atsm.flows.orchestration.dvc_internals import repair_dvc
from atsm.flows.orchestration.locks import exclusive
from atsm.flows.processes import is_alive
from atsm.flows.stages.prepare import prepare
from atsm.flows.stages.track import track
from atsm.support.parallel import Pool
from tests.flows.in_process import in_process
from tests.flows.support import (
    CIR,
    MINE,
    PATIENCE,
    family,
    kill,
    prefect,
    refusing_address,
    wait_for,
    weeks,
)

SECRET = "hunter2"


def test_kills_at_several_points_and_then_two_runs_together(site):
    old, cache = site.results(), site.root / ".atsm" / "cache"
    known = set(cache.glob("*.zip"))
    site.write(weeks(81))

    def kill_when(condition, *command, whole_family=True):
        with site.started(*command) as run:
            wait_for(lambda: condition(run) or not is_alive(run))
            processes = family(run)
            assert processes, run.log()
            kill(processes if whole_family else [run])
            wait_for(lambda: not any(map(is_alive, processes)))
            return run.log()

    with in_process(until="watch"):
        assert site.run().status == 0
    # Between two fits, and the main process alone: DVC and the workers must go by themselves.
    kill_when(lambda _: set(cache.glob("*.zip")) - known, "atsm", "run", whole_family=False)
    assert site.results() == old
    # DVC alone, with its outputs deleted and a stage under way.
    log = kill_when(lambda run: "diagnose: " in run.log(), "dvc", "repro", whole_family=False)
    assert site.results() == old and "estimate: 2 to compute" not in log
    with in_process(until="publish"):
        assert site.run().status == 0
    # Everything, half-way through logging to MLflow.
    logged = len(list(site.root.glob(".atsm/mlflow/artifacts/atsm/*")))
    kill_when(lambda _: len(list(site.root.glob(".atsm/mlflow/artifacts/atsm/*"))) > logged, "atsm", "run")
    new = site.results()
    assert new != old and [run.info.status for run in site.runs()] == ["FINISHED", "RUNNING"]
    # As if that kill had come while DVC was writing its own files.
    (site.root / ".dvc" / "tmp" / "rwlock").write_text('{"write": {')
    (site.root / "dvc.lock").write_text("schema: '2.0'\nstages:\n  ingest:\n    cm")

    with site.started("atsm", "run") as first, site.started("atsm", "run") as second:
        assert (first.wait(PATIENCE), second.wait(PATIENCE)) == (0, 0), first.log() + second.log()
        logs = first.log() + second.log()
    assert logs.count("Another run is using this workspace") == logs.count("Logged to MLflow") == 1
    assert "dvc.lock was damaged" in logs and "to compute" not in logs and site.results() == new
    _, parent = site.runs()
    assert [run.info.status for run in (parent, *parent.children.values())] == ["FINISHED"] * 3
    assert int(site.champion(CIR).version) == 2
    assert "CRASHED" in {run["state_type"] for run in site.flow_runs()}


@pytest.mark.parametrize("send", [os.killpg, os.kill], ids=["from a terminal", "to the run alone"])
def test_ctrl_c_ends_every_process_and_publishes_nothing(site, send):
    old = site.results()
    site.configure(estimate__starts=1000, estimate__grids__main__models="cir3")

    def workers(run):
        with contextlib.suppress(psutil.Error):
            stages = [process for process in family(run) if process.cmdline()[-2:] == ["stage", "estimate"]]
            return stages and stages[0].children()

    with site.started("atsm", "run") as run:
        wait_for(lambda: ("estimate: " in run.log() and workers(run)) or not is_alive(run))
        processes = family(run)
        send(run.pid, signal.SIGINT)
        assert run.wait(PATIENCE) == 130 and not any(map(is_alive, processes)), run.log()
    assert "Traceback" not in run.log() and "ERROR" not in run.log()
    assert site.results() == old and not (site.workspace.outputs / "fits").exists()
    assert [run["state_type"] for run in site.flow_runs()] == ["CANCELLED", "CRASHED"]


def deadly_cir1(pool, function, *arguments, submit=Pool.submit):
    doomed = any(isinstance(item, dict) and item.get("model") == "cir1" for item in arguments)
    return submit(pool, os._exit, 9) if doomed else submit(pool, function, *arguments)


def no_room_for_the_report(source, target, copy=shutil.copyfile, **options):
    if Path(target).is_relative_to(Path.cwd() / "results") and Path(target).name == "report.html":
        Path(target).write_bytes(b"half of it")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(target))
    return copy(source, target, **options)


def test_a_worker_that_keeps_dying_then_a_full_disk_then_no_mlflow(site, monkeypatch):
    old = site.results()
    site.write(weeks(81))
    with in_process(real_workers=True), monkeypatch.context() as patch:
        patch.setattr(Pool, "submit", deadly_cir1)
        done = site.run()
    assert done.status == 1 and f"{CIR}: The worker process died with status 9" in done.err
    assert MINE not in done.err and "once more" in done.out and site.results() == old
    estimate = {"id": {"any_": [site.flow_runs()[-1]["id"]]}}
    attempts = {f"estimate {CIR}": ("FAILED", 2), f"estimate {MINE}": ("COMPLETED", 1)}
    wait_for(lambda: sum(bool(task["end_time"]) for task in prefect("task_runs", flow_runs=estimate)) == 2)
    tasks = prefect("task_runs", flow_runs=estimate)
    assert {task["name"]: (task["state_type"], task["run_count"]) for task in tasks} == attempts

    with in_process(), monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", no_room_for_the_report)
        done = site.run()
    assert "estimate: 1 to compute, 1 from the cache" in done.out
    assert done.status == 1 and os.strerror(errno.ENOSPC) in done.err and site.results() == old

    with refusing_address() as address, in_process(), monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://me:{SECRET}@{address}")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        done = site.run()
    assert done.status == 1 and f"MLflow at http://***@{address} failed" in done.err
    assert SECRET not in done.text and "to compute" not in done.out
    assert site.read("summary.json")["datasets"]["us"]["dates"] == 81 and len(site.runs()) == 1

    # Those results are logged even if they have been replaced by the time that MLflow is back.
    shutil.rmtree(site.workspace.results)
    for name, content in old.items():
        (site.workspace.results / name).parent.mkdir(parents=True, exist_ok=True)
        (site.workspace.results / name).write_bytes(content)
    assert track(site.workspace) == []
    assert [run.data.params["us.dates"] for run in site.runs()] == ["80", "81"]


def test_results_queued_for_a_deleted_experiment_go_to_its_successor(site):
    with site.mlflow() as client:
        client.delete_experiment(client.get_experiment_by_name("atsm").experiment_id)
    shutil.rmtree(site.workspace.state / "mlflow" / "logged")
    (problem,) = track(site.workspace)
    assert "The experiment atsm was deleted; restore it, or change tracking.experiment" in problem
    site.configure(tracking__experiment="second")
    prepare(site.workspace)
    assert track(site.workspace) == []
    with site.mlflow() as client:
        runs = client.search_runs([client.get_experiment_by_name("second").experiment_id])
    assert [run.info.status for run in runs] == ["FINISHED"] * 3


def test_an_unreachable_prefect_server(site, monkeypatch):
    old = site.results()
    site.write(weeks(81))
    with refusing_address() as address:
        monkeypatch.setenv("PREFECT_API_AUTH_STRING", "")
        monkeypatch.setenv("PREFECT_API_URL", f"http://me:{SECRET}@{address}/api")
        done = site.run()
    assert done.status == 1 and f"The Prefect server at http://{address}/api does not answer" in done.err
    assert os.environ["PREFECT_API_AUTH_STRING"] == f"me:{SECRET}"
    assert SECRET not in done.text and "Traceback" not in done.text and site.results() == old


def test_a_server_that_fails_on_a_full_disk(site, monkeypatch):
    from prefect.client.orchestration import SyncPrefectClient

    def refuse(*_, **__):
        """Prefect answers 500 when it cannot write its database, and says no more."""
        request = httpx.Request("POST", os.environ["PREFECT_API_URL"])
        httpx.Response(500, request=request).raise_for_status()

    old, usage = site.results(), shutil.disk_usage(site.root)
    site.write(weeks(81))
    monkeypatch.setattr(SyncPrefectClient, "create_flow_run", refuse)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=0))
    with in_process():
        done = site.run()
    assert done.status == 1 and "is full (0 MB free). The Prefect server at" in done.err
    assert site.results() == old


def test_a_bad_data_file_is_named_and_the_results_stay(site):
    old, path = site.results(), site.root / "data" / "my yields.csv"
    content = path.read_text()
    path.write_text(content + content.splitlines()[5].replace("0.0", "0.1") + "\n")
    done = site.run()
    assert done.status == 2 and done.err.count("\n") == 1 and site.results() == old
    assert "datasets.us" in done.err and "my yields.csv" in done.err
    assert [run["state_type"] for run in site.flow_runs()] == ["FAILED", "FAILED"]
    logs = prefect("logs", logs={"flow_run_id": {"any_": [site.flow_runs()[1]["id"]]}})
    assert any("my yields.csv" in log["message"] for log in logs)


def test_a_run_waits_for_a_plain_dvc_repro_but_not_for_a_dead_one(site, capsys):
    claims, entered = site.root / ".dvc" / "tmp" / "rwlock", threading.Event()

    def enter():
        with exclusive(site.workspace):
            entered.set()

    with site.started("python", "-c", "import time; time.sleep(600)") as dvc:
        claims.write_text(json.dumps({"write": {"outputs": {"pid": dvc.pid, "cmd": "dvc repro"}}}))
        threading.Thread(target=enter, daemon=True).start()
        wait_for(lambda: "Another run" in capsys.readouterr().out)
        assert not entered.is_set()
    assert entered.wait(PATIENCE)
    # After a restart of the machine, the id in a claim may be any process's.
    claims.write_text(json.dumps({"write": {"outputs": {"pid": os.getpid(), "cmd": "dvc repro"}}}))
    os.utime(claims, (0, psutil.Process().create_time() - 60))
    repair_dvc(site.workspace)
    assert not claims.exists()


@pytest.mark.parametrize("ours", [True, False])
def test_gits_lock_is_removed_only_after_our_own_killed_commit(site, ours):
    from atsm.flows.versioning import commit
    from atsm.flows.workspace import RunError

    site.configure(estimate__seed=5)
    (site.root / ".git" / "index.lock").touch()
    if ours:
        (site.workspace.state / "committing").touch()
        assert (
            commit(site.workspace, ["params.yaml"], "Change") == site.call("git", "rev-parse", "HEAD").strip()
        )
    else:
        with pytest.raises(RunError, match=r"index\.lock"):
            commit(site.workspace, ["params.yaml"], "Change")
