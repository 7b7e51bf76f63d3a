"""Sources that are downloaded, on a schedule and by hand."""

import threading
import time
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pytest
import yaml

from atsm.flows.commands.serve import deployment_name
from atsm.flows.config import Schedule, load_config
from atsm.flows.stages import FLOWS
from atsm.flows.stages.prepare import prepare
from atsm.flows.stages.sources import source_key
from atsm.flows.stages.watch import watch
from atsm.flows.workspace import RunError, Workspace, files_in, write_record
from tests.flows.support import CIR, PATIENCE, Site, children_of, family, is_alive, prefect, wait_for, weeks

SECRET = "hunter2"


def table(count):
    return weeks(count).to_frame().to_csv().encode()


def bare(root, **dataset):
    """A workspace of one dataset, without git or DVC."""
    params = {"datasets": {"us": dataset}, "estimate": {"grids": {"main": {"models": "cir1"}}}}
    (root / "params.yaml").write_text(yaml.safe_dump(params))
    return Workspace(root)


@pytest.fixture
def source():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(200)
            self.end_headers()
            self.wfile.write(self.server.first.pop() if self.server.first else self.server.body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.first, server.requests = table(80), [], 0
        server.url = f"http://me:{SECRET}@127.0.0.1:{server.server_port}/yields.csv?api_key={SECRET}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_schedule_picks_up_a_new_week_and_logs_nothing_without_one(site, source, tmp_path):
    site.configure(
        datasets__us={"download": source.url, "stale_after_days": 100_000},
        schedule={
            "cron": "* * * * * */3",
            "timezone": "Asia/Tokyo",
            "name": "weekly",
            "commit": True,
            "push": True,
        },
    )
    site.call("dvc", "remote", "add", "-d", "store", str(tmp_path / "remote"))
    site.environment = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PYTHONUNBUFFERED": "1"}
    source.body = table(81)

    def firings():
        time.sleep(1)
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return prefect(
            "flow_runs", sort="START_TIME_ASC", deployments={"name": {"any_": ["weekly"]}}, flow_runs=ended
        )

    with site.started("atsm", "serve") as serve:
        wait_for(lambda: len(firings()) >= 2 or not is_alive(serve))
        processes, ended = family(serve), firings()
        serve.terminate()
        serve.wait(PATIENCE)
        wait_for(lambda: not any(map(is_alive, processes)))
        log = serve.log()
    assert [run["state_type"] for run in ended[:2]] == ["COMPLETED"] * 2, log
    first, second = ended[:2]
    assert first["auto_scheduled"] and first["end_time"] <= second["start_time"] and source.requests >= 2
    stages = {run["id"]: run["flow"] for run in site.flow_runs()}
    assert {stages[child] for child in children_of(first)} == {"download", *FLOWS}
    assert [stages[child] for child in children_of(second)] == ["download"]
    assert first["name"].startswith("update moved here, due 20")
    deployment = {"id": {"any_": [first["deployment_id"]]}}
    (served,) = prefect("deployments", deployments=deployment)
    assert served["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo" and served["paused"]
    cancelled = prefect(
        "flow_runs", deployments=deployment, flow_runs={"state": {"type": {"any_": ["CANCELLED"]}}}
    )
    assert any("concurrency limit" in run["state"]["message"] for run in cancelled)

    _, parent = site.runs()
    assert parent.children[CIR].data.params["data.end"] == str(weeks(81).dates[-1].date())
    assert "previous_loglik" in parent.children[CIR].data.metrics and int(site.champion("us").version) == 2
    head = site.call("git", "log", "-1", "--format=%H %b")
    assert parent.data.tags["mlflow.source.git.commit"] in head and parent.data.tags["atsm.results"] in head
    assert table(81) in {path.read_bytes() for path in files_in(tmp_path / "remote").values()}
    kept = [site.root / name for name in (".atsm", "outputs", "results", "data")]
    files = [site.root / "dvc.lock", *(path for folder in kept for path in files_in(folder).values())]
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == []
    assert SECRET not in log + str(prefect("logs"))


def test_a_bad_download_never_replaces_the_stored_file(server, tmp_path, source):
    site = Site.create(tmp_path / "workspace")
    site.configure(datasets__us={"download": {"url": source.url, "retries": 0}})
    stored = site.root / "data" / "downloads" / "us" / "yields.csv"
    source.body = page = b"<!DOCTYPE html><html><body>Down for maintenance</body></html>"
    with pytest.raises(RunError, match="us could not be downloaded"):
        prepare(site.workspace)

    source.body = table(80)
    assert prepare(site.workspace) == [] and stored.read_bytes() == table(80)
    plan, source.body = site.workspace.plan("ingest"), page
    (problem,) = prepare(site.workspace, refresh=True)
    assert "stored copy was used" in problem and "HTML" in problem and SECRET not in problem
    assert stored.read_bytes() == table(80) and site.workspace.plan("ingest") == plan

    # Without a refresh the network is not touched, which is how an old commit reproduces.
    source.body, before = table(81), source.requests
    assert prepare(site.workspace) == [] and source.requests == before
    assert prepare(site.workspace, refresh=True) == [] and stored.read_bytes() == table(81)
    assert site.workspace.plan("ingest") != plan

    # With retries, Prefect outlasts the page.
    site.configure(datasets__us__download__retries=1)
    source.body, source.first = table(82), [page]
    assert prepare(site.workspace, refresh=True) == [] and stored.read_bytes() == table(82)
    last = {"id": {"any_": [site.flow_runs()[-1]["id"]]}}
    (task,) = wait_for(lambda: [task for task in prefect("task_runs", flow_runs=last) if task["end_time"]])
    assert (task["name"], task["state_type"], task["run_count"]) == ("download us", "COMPLETED", 2)


def test_a_blank_series_is_named_in_each_run_unless_it_had_values(server, tmp_path, source, capsys):
    def series(name, value):
        return f"observation_date,{name}\n1990-01-02,{value}\n".encode()

    fred = {
        "preset": "fred",
        "series": "DGS10,DGS20",
        "base_url": source.url.split("/yields")[0],
        "retries": 0,
    }
    workspace = bare(tmp_path, download=fred)
    full, blank = ([series("DGS20", value), series("DGS10", 7.94)] for value in (7.99, ""))
    source.first = [*blank]
    assert prepare(workspace) == prepare(workspace) == []
    assert capsys.readouterr().out.count("! us: FRED's DGS20 has no value") == 2
    source.first = [*blank, *full]
    assert prepare(workspace, refresh=True) == [] and "DGS20" not in capsys.readouterr().out
    (problem,) = prepare(workspace, refresh=True)
    assert "DGS20.csv had values the last time" in problem
    assert len(workspace.plan("ingest")["datasets"]["us"]["files"]) == 2


@pytest.mark.parametrize(
    ("keys", "step", "limit"),
    [
        ({"download": "us-treasury"}, "B", 13),
        ({"download": "fed-zero", "sample": "month-end", "apply_to": "all"}, "ME", 19),
        ({"download": "bank-of-canada"}, "B", 29),
        ({"download": "bank-of-canada", "sample": "wednesday"}, "W", 36),
        ({"download": "bank-of-canada", "sample": "month-end"}, "ME", 60),
        ({"download": {"preset": "fred", "series": "GS10"}}, "MS", 75),
        ({"download": {"preset": "fred", "series": "GS10"}, "stale_after_days": 5}, "MS", 5),
        ({"download": "fred-swaps"}, "B", None),
        ({"download": "ecb", "end": 2020}, "B", None),
    ],
)
def test_data_is_stale_once_it_is_later_than_its_publisher_usually_is(tmp_path, keys, step, limit):
    workspace = bare(tmp_path, **keys)
    source = load_config(workspace).datasets["us"].download
    write_record(
        workspace.downloads / "us" / "index.json", {"source": source_key(source), "files": ["index.json"]}
    )
    prepare(workspace)
    first, last = (str(day.date()) for day in pd.date_range("2020-01-01", periods=20, freq=step)[[0, -1]])
    panel = {"start": first, "end": last, "dates": 20}
    for age, flagged in ((limit or 5000, False), ((limit or 5000) + 1, bool(limit))):
        panel["last"] = str(date.today() - timedelta(age))
        write_record(workspace.outputs / "panels" / "index.json", {"datasets": {"us": panel}})
        watch(workspace)
        assert bool(workspace.index("stale")["datasets"]) == flagged


@pytest.mark.parametrize(
    ("folder", "name"), [("my rates", "my rates"), ("R&D", "R_D"), ("rates.py", "rates_py")]
)
def test_prefect_takes_any_folders_name_for_the_deployment(tmp_path, folder, name):
    from atsm.flows.schedule import pipeline

    assert pipeline.to_deployment(deployment_name(Workspace(tmp_path / folder), Schedule())).name == name


def test_the_work_pool_deployment_names_the_scheduled_flow():
    from prefect.flows import load_flow_from_entrypoint

    from atsm.flows.schedule import pipeline

    (deployment,) = yaml.safe_load((Path(__file__).parents[2] / "prefect.yaml").read_text())["deployments"]
    assert load_flow_from_entrypoint(deployment["entrypoint"]) is pipeline
