import os
import socket
import subprocess
import sys
import textwrap
import threading
import time

import psutil
import pytest

from atsm.exceptions import InputError
from atsm.support import parallel as _parallel
from atsm.support.parallel import ONE_THREAD, WorkerDied, executor, run_jobs


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_failure_or_a_death_costs_one_job():
    class Awkward(Exception):
        def __init__(self, one, two):
            super().__init__(one + two)

    def job(number):
        print("noise on stdout")
        if number == 1:
            os._exit(7)
        if number == 2:
            raise Awkward("cannot be ", "unpickled")
        return threading.Lock() if number == 3 else bytes(300_000 // number)

    seen = []
    outcomes = run_jobs(job, range(6), workers=2, progress=lambda *counts: seen.append(counts))
    assert [type(o.error) for o in outcomes[:4]] == [ZeroDivisionError, WorkerDied, RuntimeError, TypeError]
    assert "status 7" in str(outcomes[1].error) and "cannot be unpickled" in str(outcomes[2].error)
    assert [o.value for o in outcomes[4:]] == [bytes(75_000), bytes(60_000)]
    assert seen == [(done, 6) for done in range(1, 7)]


def test_one_worker_is_this_process():
    outcomes = run_jobs(lambda number: (os.getpid(), 1 / number), [2, 0], workers=1)
    assert outcomes[0].value == (os.getpid(), 0.5)
    assert isinstance(outcomes[1].error, ZeroDivisionError)


def test_workers_start_bare_with_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with executor(1) as pool:
        threads, modules = pool.submit(
            lambda: (os.environ["OPENBLAS_NUM_THREADS"], set(sys.modules))
        ).result()
    assert threads == "1"
    assert not modules & {"pytest", "numpy", "prefect"}


def test_leaving_the_block_stops_running_jobs():
    with executor(1) as pool:
        pid = pool.submit(os.getpid).result()
        running, queued = pool.submit(time.sleep, 600), pool.submit(time.sleep, 600)
    assert gone(pid) and queued.cancelled() and running.done()


@pytest.mark.parametrize(
    "start",
    [
        "run_jobs(job, range(2), workers=2)",
        "(pool := Pool(2)).fork(2); list(pool.map(job, range(2)))",
    ],
    ids=["interpreters", "forks"],
)
def test_a_script_needs_no_main_guard_and_its_workers_die_with_it(tmp_path, start):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, time\nfrom atsm.support.parallel import Pool, run_jobs\n"
        "def job(_):\n    os.write(2, b'%d\\n' % os.getpid())\n    time.sleep(600)\n"
        f"{start}\n"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.PIPE) as parent:
        try:
            pids = [int(parent.stderr.readline()) for _ in range(2)]
        finally:
            parent.kill()
    assert len({*pids, parent.pid}) == 3
    deadline = time.monotonic() + 30
    while not all(map(gone, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert all(map(gone, pids))


FORKING = """
import os, signal, sys, time, numpy, psutil, threadpoolctl
from atsm.support.advice import advising, reworded
from atsm.support.parallel import Pool

def is_copy():
    return pool.submit(lambda: "numpy" in sys.modules).result()

pool = Pool(1)
"""


def forking(script):
    """In a process of its own, since this one has threads."""
    command = [sys.executable, "-c", FORKING + textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")


@on_linux
def test_a_fork_has_its_parents_modules_but_not_its_context_or_its_handlers():
    assert forking("""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with advising(str.upper):
            pool.fork(1)
        print(pool.submit(reworded, "--units").result(), pool.submit(os.getenv, "ATSM_PROGRESS").result())
        pool.submit(signal.raise_signal, signal.SIGINT).result()
        print(is_copy())
        print(pool.submit(signal.raise_signal, signal.SIGTERM).exception())
        print(is_copy())
    """) == ["`units` 0", "True", "The worker process died with status -15.", "False"]


@on_linux
def test_forks_end_with_the_pool_whether_busy_or_never_used():
    assert forking("""
        pool = Pool(3)
        pool.fork(3)
        print(len(psutil.Process().children()), is_copy())
        pool.submit(time.sleep, 600)
        pool.shutdown(cancel_futures=True)
        print(psutil.Process().children())
    """) == ["3 True", "[]"]


@pytest.mark.parametrize("setting", ["threadpoolctl.threadpool_limits(2)", "sys.platform = 'darwin'"])
def test_where_a_fork_would_differ_or_be_unsafe_there_is_none(setting):
    assert forking(f"{setting}; pool.fork(1); print(is_copy())") == ["False"]


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_a_bad_worker_count_is_refused(workers):
    with pytest.raises(InputError, match="workers must be"):
        run_jobs(abs, [1, 2], workers)


def test_a_silent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            run_jobs(abs, [1], address=address)
