"""The decorator that every Numba kernel uses."""

import hashlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from atsm.support.progress import working


def _keep_interrupts() -> bool:
    """Stop Numba from turning Ctrl-C into SystemError, and return whether that was still possible.

    To return an array, compiled code calls a Python function that looks up its type. A pending
    Ctrl-C is raised in there, and the caller does not check for errors. Behind `cache`, which is
    written in C, no Python runs until the kernel has returned. Numba keeps the function that it
    finds on first use, so this comes too late in a program that has already run Numba code.
    """
    if getattr(serialize, "_unpickled_memo", True) or not hasattr(serialize, "_numba_unpickle"):
        return False
    serialize._numba_unpickle = cache(serialize._numba_unpickle)
    return True


_INTERRUPTS_KEPT = _keep_interrupts()


class _Unwrapping(CPUDispatcher):
    """A kernel that takes Ctrl-C back out of the SystemError, at the price of a Python call."""

    def __call__(self, *arguments: object, **keywords: object) -> object:
        try:
            return super().__call__(*arguments, **keywords)
        except SystemError as error:
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise


class _Wait:
    """Shows compilation as one piece of work, since no single kernel takes long."""

    def __init__(self) -> None:
        self._seconds, self._nested = 0.0, False

    @contextmanager
    def shown(self) -> Iterator[None]:
        if self._nested:
            yield
            return
        began, self._nested = time.monotonic(), True
        try:
            with working("Compiling, which is needed only once", seconds=self._seconds):
                yield
        finally:
            self._seconds, self._nested = self._seconds + time.monotonic() - began, False


_WAIT = _Wait()


@contextmanager
def _compiling() -> Iterator[None]:
    """Raise a Ctrl-C that lands in one of LLVM's callbacks, where Python would print and drop it."""
    with global_compiler_lock, _WAIT.shown():
        report, dropped = sys.unraisablehook, list[object]()
        sys.unraisablehook = lambda lost: (
            dropped.append(lost) if isinstance(lost.exc_value, KeyboardInterrupt) else report(lost)
        )
        try:
            yield
        finally:
            sys.unraisablehook = report
            if dropped:
                raise KeyboardInterrupt from None


@cache
def _source(module: str) -> bytes:
    """A module's file as it was when first asked for, which is while the kernels are imported."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_bytes() if file else b""


@cache
def _digest(module: str) -> str:
    """A hash of the files of its package from which `module` takes kernels or constants, at any remove."""
    statement = re.compile(rf"^from ({module.partition('.')[0]}\.[\w.]+) import".encode(), re.MULTILINE)
    found, waiting = {module, __name__}, [module]
    while waiting:
        new = {name.decode() for name in statement.findall(_source(waiting.pop()))} - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(map(_source, sorted(found - {module, __name__})))).hexdigest()


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file. This also watches the files that it imports from."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Not at compilation: by then a file may be newer than the code that was loaded from it.
        self._imports = _digest(function.__module__)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), self._imports)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, cached on disk. Division by zero gives inf or NaN, as in NumPy.

    Import other kernels and constants by name (`from module import f`), so that the cache sees them.
    """

    def compile_lazily(source: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**{"error_model": "numpy", "nogil": True, **options})(source)
        if isinstance(compiled, CPUDispatcher):
            vars(compiled)["compile"] = _compiling()(compiled.compile)
            if not _INTERRUPTS_KEPT:
                compiled.__class__ = _Unwrapping
        # If neither the install nor the home folder is writable, each process compiles for itself.
        with suppress(RuntimeError):
            compiled._cache = _Cache(source)
        return compiled

    return compile_lazily if function is None else compile_lazily(function)
