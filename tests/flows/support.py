"""Driving a workspace as a user does, and asking MLflow and Prefect what they saw."""

import contextlib
import io
import json
import os
import signal
import socket
import tempfile
import time
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml

import atsm
from atsm.flows import cli
from atsm.flows.commands.scaffold import create
from atsm.flows.processes import is_alive, tool_environment
from atsm.flows.tracking.store import Store
from atsm.flows.workspace import Workspace, files_in

TRUTH = {"kappa_1": 0.3, "theta_1": 0.05, "sigma_1": 0.06, "lambda_1": -0.1, "h": 0.001}
MODEL = "delta: [1]\nkappa: [[speed]]\ntheta: [level]\nsigma: [[0.015]]\nalpha: [1]\nlambda: [risk]\n"
PARAMS = {
    "datasets": {"us": {"files": "data/my yields.csv"}},
    "estimate": {"grids": {"main": {"models": ["cir1", "mine.yaml"]}}},
    "forecast": {"horizons": [1, 4], "benchmarks": []},
    "compute": {"workers": 1},
}
CIR, MINE, VASICEK = (f"us.{model}.kalman.common" for model in ("cir1", "mine", "vasicek1"))
PATIENCE = 900


def weeks(count=80):
    """The first weeks of one simulated history."""
    panel = atsm.simulate_panel("cir1", TRUTH, dates=90, maturities="3m,1y,5y", step="weekly", seed=1)
    return panel.rows(slice(count))


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


@contextlib.contextmanager
def refusing_address():
    """A loopback port that is ours and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def prefect(kind, **filters):
    # It is plain HTTP, and loading certificates would cost more than the request.
    answer = httpx.post(
        f"{os.environ['PREFECT_API_URL']}/{kind}/filter", json=filters, timeout=60, verify=False
    )
    return answer.raise_for_status().json()


class Site:
    def __init__(self, root):
        self.root, self.workspace = root, Workspace(root)
        self.environment = {}

    @classmethod
    def create(cls, root):
        site = cls(create(root).root)
        (root / "params.yaml").write_text(yaml.safe_dump(PARAMS, sort_keys=False))
        (root / "mine.yaml").write_text(MODEL)
        site.write(weeks())
        site.call("git", "add", "data")
        return site

    def write(self, panel):
        panel.save(self.root / "data" / "my yields.csv")

    def configure(self, **values):
        """Set keys of params.yaml, written with __ for each level."""
        params = yaml.safe_load(self.workspace.params.read_text())
        for key, value in values.items():
            *parents, last = key.split("__")
            section = params
            for parent in parents:
                section = section.setdefault(parent, {})
            section[last] = value
        self.workspace.params.write_text(yaml.safe_dump(params, sort_keys=False))

    def run(self, *options, command="run"):
        """A command in this process, which spares it the imports. Its stages are processes of their own."""
        handler, descriptor = signal.getsignal(signal.SIGTERM), os.dup(1)
        with (
            tempfile.TemporaryFile("a+", 1, "utf-8") as printed,
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(io.StringIO()) as errors,
        ):
            os.dup2(printed.fileno(), 1)
            try:
                with pytest.raises(SystemExit) as end:
                    cli.main([command, "-C", str(self.root), *map(str, options)])
            finally:
                os.dup2(descriptor, 1)
                os.close(descriptor)
                signal.signal(signal.SIGTERM, handler)
            printed.seek(0)
            out, err = printed.read(), errors.getvalue()
        return SimpleNamespace(status=end.value.code, out=out, err=err, text=out + err)

    @contextlib.contextmanager
    def started(self, *command):
        """A process of its own, with its output in `.log`; it and its descendants end with the block."""
        log = self.root.parent / f"{time.time_ns()}.log"
        environment = {k: v for k, v in tool_environment(**self.environment).items() if v is not None}
        with log.open("wb") as file:
            process = psutil.Popen(
                command, cwd=self.root, env=environment, stdout=file, stderr=file, process_group=0
            )
        process.log = lambda: log.read_text(encoding="utf-8")
        try:
            yield process
        finally:
            kill(family(process))

    def call(self, *command):
        with self.started(*command) as process:
            assert process.wait(PATIENCE) == 0, process.log()
            return process.log()

    def read(self, name):
        return json.loads((self.root / "results" / name).read_text())

    def results(self):
        return {name: path.read_bytes() for name, path in files_in(self.root / "results").items()}

    def mlflow(self):
        return Store(self.workspace).connect()

    def runs(self):
        """MLflow's parent runs, oldest first, each with `.children` by name."""
        with self.mlflow() as client:
            experiment = client.get_experiment_by_name("atsm").experiment_id
            runs = client.search_runs([experiment], order_by=["start_time"])
        parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
        for parent in parents:
            own = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
            parent.children = {run.info.run_name: run for run in own}
            assert len(parent.children) == len(own)
        return parents

    def champion(self, name):
        with self.mlflow() as client:
            return client.get_model_version_by_alias(f"atsm.{name}", "champion")

    def flow_runs(self):
        """This workspace's flow runs, oldest first, each with the name of its `flow`."""
        names = {flow["id"]: flow["name"] for flow in prefect("flows")}
        runs = prefect("flow_runs", sort="START_TIME_DESC", flow_runs={"start_time": {"is_null_": False}})
        own = [run for run in reversed(runs) if run["parameters"].get("root") == str(self.root)]
        return [run | {"flow": names.get(run["flow_id"])} for run in own]


def family(process):
    try:
        return [process, *process.children(recursive=True)] if is_alive(process) else []
    except psutil.NoSuchProcess:
        return []


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not any(map(is_alive, processes)))


def children_of(run):
    """The ids of a flow run's sub-flows."""
    tasks = prefect("task_runs", flow_runs={"id": {"any_": [run["id"]]}})
    wanted = {"parent_task_run_id": {"any_": [task["id"] for task in tasks]}}
    return {child["id"] for child in prefect("flow_runs", flow_runs=wanted)} if tasks else set()
