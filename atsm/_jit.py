"""The decorator that every Numba kernel uses."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


def _callees(module: str) -> set[str]:
    """The atsm modules whose compiled functions `module` has imported."""
    found = set()
    for value in vars(sys.modules[module]).values():
        if type(value).__module__.startswith("numba."):
            home = getattr(value, "__module__", "")
            if home.startswith("atsm.") and home != module:
                found |= {home, *_callees(home)}
    return found


@cache
def _digest(module: str) -> str:
    sources = (Path(str(sys.modules[name].__file__)).read_bytes() for name in sorted(_callees(module)))
    return hashlib.sha256(b"".join(sources)).hexdigest()


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file. This also watches the files of what it calls."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _digest(self._py_func.__module__))


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, cached on disk. Division by zero gives inf or NaN, as in NumPy.

    Import other kernels by name (`from module import f`), so that the cache sees them.
    """

    def compile_lazily(source: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**{"error_model": "numpy", "nogil": True, **options})(source)
        try:
            compiled._cache = _Cache(source)
        except RuntimeError:
            # Neither the install nor the home folder is writable: compile in each process.
            return compiled
        return compiled

    return compile_lazily if function is None else compile_lazily(function)
