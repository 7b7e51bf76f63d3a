"""What we use of Numba beyond its public interface. If one of these fails, Numba has changed."""

import ast
import subprocess
import sys
from pathlib import Path

import atsm

# Numba's guide to extensions uses cgutils, and there is no other way to an array's elements.
DOCUMENTED = ("numba.extending", "numba.types", "numba.core.cgutils")
PROBE = """
from atsm.numerics import jit
import numpy as np
from numba.core import serialize
@jit.kernel
def zeros():
    return np.zeros(1)
assert jit._INTERRUPTS_KEPT, "serialize no longer has what _keep_interrupts replaces"
keys, key = [], jit._Cache._index_key
jit._Cache._index_key = lambda *arguments: keys.append(arguments) or key(*arguments)
zeros(), zeros()
assert serialize._numba_unpickle.cache_info().hits, "arrays no longer return through _numba_unpickle"
assert keys, "the cache no longer asks _index_key"
assert type(zeros) is jit.Kernel and type(zeros.overloads[()].library) is jit._Library
outer = jit.kernel(lambda: zeros()[0] + 1)
assert outer() == 1 and jit._call_types, "types are no longer found by get_call_type"
(twin,) = zeros.twins.values()
assert type(twin.overloads[()].library) is jit._InnerLibrary, "kernels no longer call the twin"
"""
UPGRADED = """
from pathlib import Path
from demo import one, two
for file in Path("demo/callee.py"), Path("demo/constant.py"):
    file.write_text(file.read_text().replace("1", "2"))
print(one.f(), two.f())
"""


def test_numba_still_calls_what_we_replace(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    done = subprocess.run([sys.executable, tmp_path / "probe.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_files_that_change_between_import_and_compilation_leave_no_old_code_behind(tmp_path):
    head, package = "from atsm.numerics.jit import kernel\n", tmp_path / "demo"
    package.mkdir()
    (package / "constant.py").write_text("TENS = 10\n")
    (package / "callee.py").write_text(f"{head}@kernel\ndef units():\n    return 1\n")
    (package / "one.py").write_text(f"{head}from demo.callee import units\nf = kernel(lambda: units())\n")
    (package / "two.py").write_text(f"{head}from demo.constant import TENS\nf = kernel(lambda: TENS)\n")

    def run():
        done = subprocess.run([sys.executable, "-Bc", UPGRADED], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    assert run() == ["1", "10"]
    assert run() == ["2", "20"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_one_module_touches_numbas_internals():
    touching = {
        path.name
        for path in Path(atsm.__file__).parent.rglob("*.py")
        if any(name.startswith("numba.") and not name.startswith(DOCUMENTED) for name in imported(path))
    }
    assert touching == {"jit.py"}
