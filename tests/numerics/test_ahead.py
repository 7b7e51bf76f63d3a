"""Compiling on a second core."""

import os
import subprocess
import sys

import atsm
from atsm.numerics.ahead import signature
from atsm.numerics.jit import EXPECTED
from tests.plain import simulated_panel

KERNELS = """
from atsm.numerics.jit import kernel
@kernel
def first():
    return 1
@kernel(expects="shape f1 i0")
def later(shape, values, index):
    return len(shape) * values[index]
"""
FIT = """
import time, numpy, psutil
from atsm.numerics.ahead import compiling_ahead, signature
from atsm.support import parallel
from kernels import first, later
parallel.worker_count = lambda _: 2
with compiling_ahead([2]):
    first()
    started, deadline = len(psutil.Process().children()), time.monotonic() + 100
    while not later.is_ready(signature("shape f1 i0", 2)) and time.monotonic() < deadline:
        time.sleep(0.05)
    print(started, later((0, 0), numpy.arange(5.0), 3), len(later.stats.cache_misses))
print(len(psutil.Process().children()))
"""


def test_a_fit_calls_each_kernel_with_the_types_that_it_expects():
    model = atsm.get_model("vasicek1")
    atsm.fit(simulated_panel(model.at(model.example())), model)
    assert len(EXPECTED) > 5
    assert not [kernel for kernel, words in EXPECTED.items() if signature(words, 1) not in kernel.signatures]


def test_a_second_process_compiles_only_when_the_first_has_to_and_ends_with_it(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for started in "10":
        done = subprocess.run(
            [sys.executable, "-c", FIT], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.stdout.split() == [started, "6.0", "0", "0"], done.stderr
