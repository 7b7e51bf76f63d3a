"""Progress, with its waits shortened from seconds to milliseconds."""

import io
import os
import sys
import time

import pytest

import atsm
from atsm.numerics.jit import kernel
from atsm.support import progress
from atsm.support.parallel import run_jobs
from atsm.support.progress import count, erase, silenced, tracked, working


class Stream(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 20
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.002)


@pytest.fixture
def listen(monkeypatch):
    """Called within the test, since pytest replaces stderr after the fixtures."""

    def start(terminal=False, **waits):
        monkeypatch.delenv("ATSM_PROGRESS")
        monkeypatch.setattr(progress, "_display", progress._Display())
        short = {"_TERMINAL_DELAY": 0, "_LOG_DELAY": 0, "_LOG_SECONDS": 0, "_INNER_DELAY": 0, "_LOG_SHARE": 0}
        for name, seconds in ({"_TICK_SECONDS": 0.002} | short | waits).items():
            monkeypatch.setattr(progress, name, seconds)
        monkeypatch.setattr(sys, "stderr", stream := Stream())
        stream.terminal = terminal
        return stream

    return start


def test_a_log_gets_plain_lines_with_the_inner_work_and_the_time_left(listen):
    log = listen()
    with working("Study", 10, "fits", done=4, seconds=600) as work, working("Fitting", unit="starts"):
        count("starts"), count("starts"), count("nothing")
        work.done += 2
        log.wait_for("Study: 6 of 10 fits (10 min, about 20 min left) | Fitting: 2 starts\n")
    assert "\r" not in log.getvalue()


def test_a_log_gets_few_lines(listen):
    log = listen(_LOG_SECONDS=600)
    with working("Slow"):
        log.wait_for("Slow")
        time.sleep(0.05)
    assert log.getvalue().count("\n") == 1


def test_a_terminals_line_fits_and_is_erased_even_after_an_error(listen, monkeypatch):
    screen = listen(terminal=True)
    monkeypatch.setenv("COLUMNS", "21")
    with pytest.raises(ZeroDivisionError):
        for step in tracked([1, 0], "A title longer than the line", 2):
            screen.wait_for("A title longer than \r")
            erase()
            assert f"{' ' * 20}\r" in screen.getvalue()
            1 / step
    time.sleep(0.02)
    assert screen.getvalue().endswith(f"{' ' * 20}\r") and "\n" not in screen.getvalue()


def test_quick_silenced_and_switched_off_work_prints_nothing(listen, monkeypatch):
    log = listen(_LOG_DELAY=600)
    with working("Quick"):
        time.sleep(0.02)
    with silenced(), silenced(False), working("Silenced", at_once=True):
        pass
    monkeypatch.setenv("ATSM_PROGRESS", "0")
    with working("Off", at_once=True):
        pass
    assert log.getvalue() == ""


def test_a_closed_stderr_does_not_stop_the_work(listen):
    listen().close()
    assert list(tracked("ab", "Letters", 2, at_once=True)) == ["a", "b"]


def test_workers_are_silent_and_their_parent_counts(listen):
    log = listen()
    outcomes = run_jobs(os.getenv, ["ATSM_PROGRESS"] * 2, 2, title="Asking")
    assert [outcome.value for outcome in outcomes] == ["0", "0"]
    assert "Asking: 0 of 2" in log.getvalue()


def test_compilation_a_fit_and_scenarios_say_what_they_are(listen, monkeypatch):
    listen()
    ended, add = [], progress._display.add
    monkeypatch.setattr(progress._display, "add", lambda work: ended.append(work) or add(work))
    assert kernel(eval("lambda: 1"))() == 1
    assert ended[0].title.startswith("Compiling")
    params = {"kappa_1": 0.2, "theta_1": 0.04, "sigma_1": 0.01, "lambda_1": -0.1, "h": 0.001}
    fit = atsm.fit(atsm.simulate_panel("vasicek1", params, dates=60, maturities=[1, 5], seed=0), "vasicek1")
    atsm.simulation.Scenarios(fit, paths=2500, steps=2).interest_costs("1y=1")
    said = [work.describe() for work in ended]
    assert f"Fitting vasicek1: {fit.n_starts} starts" in said and "Scenarios: 2500 of 2500 paths" in said
