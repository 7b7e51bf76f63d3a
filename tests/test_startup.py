"""What a new process loads and compiles."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import atsm
from tests.plain import simulated_panel

HEAVY = {"prefect", "mlflow", "dvc", "QuantLib", "plotly"}
FIT = """
import sys
from numba.core.event import install_recorder
from atsm.cli.app import build, run
with install_recorder("numba:compile") as recorder:
    try:
        run(build(), ["fit", "panel.csv", "--model", "vasicek1"])
    except SystemExit as stop:
        assert not stop.code
assert not {"scipy.linalg", "scipy.optimize", "scipy.special"} & set(sys.modules) or recorder.buffer
print(len(recorder.buffer))
"""
KERNELS = {
    "inner": "from atsm.numerics.jit import kernel\n@kernel\ndef one():\n    return {value}\n",
    "outer": "from atsm.numerics.jit import kernel\nfrom atsm.inner import one\n"
    "@kernel\ndef two():\n    return 2 * one()\n",
}
CALL = "from atsm.outer import two; print(two(), sum(two.stats.cache_hits.values()))"


def python(*arguments, **settings):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("code", ["import atsm", "from atsm.flows.cli import main; main()"])
def test_import_and_help_load_nothing_heavy(code):
    report = python("-X", "importtime", "-c", code, "--help").stderr
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}
    assert "atsm" in loaded and not loaded & HEAVY


def test_every_public_name_exists():
    assert all(getattr(atsm, name) for name in atsm.__all__)


def test_a_second_fit_compiles_nothing_and_loads_little_of_scipy(tmp_path):
    model = atsm.get_model("vasicek1")
    simulated_panel(model.at(model.example())).save(tmp_path / "panel.csv")
    python("-c", FIT, cwd=tmp_path)
    assert python("-c", FIT, cwd=tmp_path).stdout.split()[-1] == "0"


@pytest.fixture
def install(tmp_path):
    """A package with the real `kernel` decorator and two tiny kernels, one of which calls the other."""
    package = tmp_path / "atsm"
    package.mkdir()
    (package / "__init__.py").touch()
    for file in ("numerics/jit.py", "support/progress.py"):
        (package / file).parent.mkdir(exist_ok=True)
        shutil.copy(Path(atsm.__file__).parent / file, package / file)
    for name, source in KERNELS.items():
        (package / f"{name}.py").write_text(source.format(value=1))
    return package


def test_editing_a_kernel_recompiles_its_callers(install):
    assert [python("-B", "-c", CALL, cwd=install.parent).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (install / "inner.py").write_text(KERNELS["inner"].format(value=21))
    assert python("-B", "-c", CALL, cwd=install.parent).stdout == "42 0\n"


def test_a_read_only_install_caches_in_the_home_folder(install, tmp_path):
    # A file in the cache folder's place stops even root from writing there.
    (install / "__pycache__").touch()
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | home
    assert [python("-c", CALL, cwd=tmp_path, env=environment).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
