"""Compiling on a second core: while a first fit compiles the likelihood, a process compiles its gradient.

The two meet only in the cache on disk. Whatever the second has not done, for any reason, the first does.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from numba import types

from atsm.numerics.jit import EXPECTED, Signature, before_compiling

_KINDS = {"f": types.float64, "i": types.int64, "u": types.uint64, "b": types.boolean}


def signature(words: str, factors: int) -> Signature:
    """The types that a kernel's `expects` names: `shape`, or a kind of number and its count of axes."""

    def kind(word: str) -> types.Type:
        if word == "shape":
            return types.UniTuple(types.int64, factors)
        number, axes = _KINDS[word[0]], int(word[1:])
        return types.Array(number, axes, "C") if axes else number

    return tuple(map(kind, words.split()))


@contextmanager
def compiling_ahead(factor_counts: Iterable[int]) -> Iterator[None]:
    """If the block has to compile, let another process see to the kernels that state what they expect."""
    with ExitStack() as stack, before_compiling(lambda: _start(stack, factor_counts)):
        yield


def _start(stack: ExitStack, factor_counts: Iterable[int]) -> None:
    from filelock import FileLock

    from atsm.support.parallel import ONE_THREAD, serving, worker_count

    missing = [
        (kernel, n)
        for n in dict.fromkeys(factor_counts)
        for kernel, words in EXPECTED.items()
        if kernel.has_cache and not kernel.is_ready(signature(words, n))
    ]
    if not missing or worker_count(None) == 1:
        return
    jobs = [(kernel.py_func.__module__, kernel.py_func.__name__, n) for kernel, n in missing]
    command = [*serving(__name__), json.dumps(jobs)]
    # One is enough, however many workers start with an empty cache.
    lock = FileLock(f"{next(iter(EXPECTED)).stats.cache_path}/ahead.lock")
    nothing = subprocess.DEVNULL
    with suppress(OSError, NotImplementedError):
        stack.enter_context(lock.acquire(timeout=0))
        process = subprocess.Popen(
            command, stdin=nothing, stdout=nothing, stderr=nothing, env=os.environ | ONE_THREAD
        )
        stack.callback(process.wait)
        stack.callback(process.kill)


def serve() -> None:
    gc.disable()  # The compiler makes millions of objects, and this process ends soon.
    for module, name, factors in json.loads(sys.argv[2]):
        kernel = getattr(import_module(module), name)
        kernel.compile(signature(EXPECTED[kernel], factors))
