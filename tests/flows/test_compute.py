"""The digits that tables keep, and workers that start before their stage is ready."""

import os
import shutil
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from atsm.flows.compute import jobs
from atsm.flows.compute.cache import Cache
from atsm.flows.compute.digits import rounded, small_parquet
from atsm.flows.compute.workers import starting_early, workers
from atsm.flows.config import load_config
from atsm.flows.processes import is_alive
from atsm.flows.workspace import files_in
from tests.flows.support import PATIENCE, wait_for


def test_rates_lose_their_noise_and_nothing_else_changes():
    table = pd.DataFrame({"date": "2020-01-31", "n": 1234567, "rate": [0.05123456, -4e-7, np.nan, -0.0012]})
    lines = jobs.csv(rounded(table)).decode().splitlines()[1:]
    assert lines == [f"2020-01-31,1234567,{rate}" for rate in ("0.051235", "0", "", "-0.0012")]


def test_a_small_parquet_keeps_its_types_and_six_digits_at_any_scale():
    random = np.random.default_rng(0)
    values = [0.0, np.nan, np.inf, *random.normal(size=5000) * 10.0 ** random.integers(-9, 3, 5000)]
    days = pd.date_range("2000-01-01", periods=len(values))
    table = pd.DataFrame({"model": "a", "origin": days, "horizon": 12, "forecast": values})
    read = jobs.frame(stored := small_parquet(table))
    pd.testing.assert_frame_equal(read, table, rtol=1e-6, atol=0)
    assert len(stored) < 0.7 * len(table.to_parquet(index=False, compression="zstd"))


@pytest.mark.parametrize(("allowed", "early"), [(1, 1), (8, 2)])
def test_workers_start_early_for_the_fits_and_end_with_their_jobs(site, allowed, early):
    site.configure(compute__workers=allowed)
    before = set(psutil.Process().children())
    with starting_early(site.workspace):
        wait_for(lambda: len(set(psutil.Process().children()) - before) >= early)
        started = set(psutil.Process().children()) - before
        assert len(started) == early
        with workers(load_config(site.workspace).compute) as pool:
            if allowed == early:
                assert {pool.submit(os.getpid).result()} == {process.pid for process in started}
        assert not any(map(is_alive, started))


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_a_stages_workers_are_copies_of_it_and_write_what_others_do(site):
    def written():
        return {name: path.read_bytes() for name, path in files_in(site.root / "outputs/forecasts").items()}

    before = written()
    shutil.rmtree(Cache(site.workspace).home)
    site.configure(compute__workers=2)
    with site.started("atsm", "stage", "forecast") as stage:
        wait_for(lambda: not is_alive(stage) or len(stage.children()) == 2)
        assert [worker.cmdline() for worker in stage.children()] == [stage.cmdline()] * 2
        assert stage.wait(PATIENCE) == 0, stage.log()
    assert " 0 from the cache" in stage.log() and written() == before
