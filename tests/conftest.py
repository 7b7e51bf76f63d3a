import gc
import os
import signal
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Progress depends on the machine's speed, and tests read stderr.
os.environ["ATSM_PROGRESS"] = "0"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    lines = Path(__file__).with_name("lengthy.txt").read_text().splitlines()
    listed = {line for line in lines if not line.startswith("#")}
    for item in items:
        if listed & {item.nodeid.partition("::")[0], item.nodeid.partition("[")[0]}:
            item.add_marker(pytest.mark.lengthy)


def pytest_collection_finish():
    """What was imported stays alive, so the collector need not scan it again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _heeding_ctrl_c():
    """A shell's background job ignores it, and so would every process that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market data, which cannot be shipped with the project."""
    folder = Path(os.environ.get("ATSM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real market data is absent: set ATSM_TEST_DATA to its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def fama_bliss(market_data):
    """Duan and Simonato's sample: 3m, 6m, 1y and 5y, monthly, 1964-04 to 1997-12."""
    import atsm

    return atsm.read_panel(market_data / "fama-bliss" / "monthly-1964-1997.csv")


@pytest.fixture(scope="session")
def fb_fitted(market_data):
    """Diebold and Li's yields, 3m to 10y, monthly, 1970 to 2000."""
    import atsm

    panel = atsm.read_panel(market_data / "fama-bliss" / "FBFitted.txt")
    return panel.select(maturities=panel.labels[1:])


@pytest.fixture(scope="session")
def usd_swaps(market_data):
    """Zero yields from USD LIBOR and swaps: the 839 complete Wednesdays, 3m, 6m and 1y to 10y."""
    import atsm

    files = sorted((market_data / "usd-libor-swaps").glob("*.txt"))
    maturities = ["3m", "6m", *(f"{year}y" for year in range(1, 11))]
    panel = atsm.read_panel(files, sample="wednesday", maturities=maturities)
    return panel.rows(panel.to_frame().notna().all(axis=1).to_numpy())


@pytest.fixture
def cli(capsys):
    """Run a library command in this process; returns its status, stdout and stderr."""
    from types import SimpleNamespace

    from atsm.cli.app import build, run

    def invoke(*arguments):
        with pytest.raises(SystemExit) as exit_:
            run(build(), [str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=exit_.value.code, out=out, err=err)

    return invoke
