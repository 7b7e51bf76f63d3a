"""The decorator that every Numba kernel uses, and all our use of Numba's private interfaces.

Numba treats each function as a program of its own: it optimises it three times over, makes machine code and
two wrappers of it, and repeats the first two steps in every caller. Here a kernel that is called by another
is only translated, and the one that Python calls is optimised once, with all that it calls.
"""

import hashlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from atsm.support.progress import working

Signature = tuple[types.Type, ...]

# A process that has held a kernel's lock for this long may be suspended, so we compile the kernel too.
_LOCK_SECONDS = 60
# What a kernel takes over from its caller, unless it has its own.
_INHERITED = ("fastmath", "forceinline", "nrt")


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


@contextmanager
def _raising_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C that lands in one of LLVM's callbacks, where Python would print and drop it."""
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


class _InnerLibrary(JITCodeLibrary):
    """The code of a kernel for other kernels to take in. It is tidied, and never runs by itself."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Reference counts that cancel must go first, since a loop that holds one is not vectorised."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, self._builder(llvm.create_pipeline_tuning_options(speed_level=0)))

    def _builder(self, tuning: llvm.PipelineTuningOptions) -> llvm.PassBuilder:
        return llvm.create_pass_builder(self._codegen._tm, tuning)

    def _finalize_final_module(self) -> None:
        """Numba goes on to store an address in the function's environment variable, so that must exist."""
        stub, pointer = self._codegen._create_empty_module(self.name), ir.IntType(8).as_pointer()
        for variable in self._final_module.global_variables:
            if variable.name.startswith("_ZN08NumbaEnv"):
                slot = ir.GlobalVariable(stub, pointer, variable.name)
                slot.linkage, slot.initializer = "common", pointer(None)
        self._codegen._add_module(llvm.parse_assembly(str(stub)))
        self._finalized = True


class _Library(_InnerLibrary):
    """The machine code of a kernel that Python calls."""

    vectorised: ClassVar[bool] = True
    _finalize_final_module = JITCodeLibrary._finalize_final_module

    def _optimize_final_module(self) -> None:
        # A private function with one caller moves into it, and no second copy is compiled.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and not function.name.startswith("NRT"):
                function.linkage = "internal"
        super()._optimize_final_module()
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.slp_vectorization = False
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = self.vectorised
        builder = self._builder(tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _ScalarLibrary(_Library):
    vectorised = False


@cache
def _pipeline(library: type[_InnerLibrary]) -> type[Compiler]:
    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return Pipeline


_call_types: dict[tuple[types.Type, Signature], object] = {}


@contextmanager
def _remembering_types() -> Iterator[None]:
    """For each `a[i]` or `a + b`, Numba tries dozens of definitions, several times. Keep what it finds.

    An operation that is itself compiled from Python depends on the caller's options, and is not kept.
    """
    search = types.BaseFunction.get_call_type

    def recall(function: Any, context: Any, arguments: Any, keywords: Any) -> object:
        key = (function, tuple(arguments))
        if not keywords and key in _call_types:
            return _call_types[key]
        found = search(function, context, arguments, keywords)
        if not keywords and found is not None and function.get_impl_key(found) is function.typing_key:
            _call_types[key] = found
        return found

    types.BaseFunction.get_call_type = recall  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = search  # type: ignore[method-assign]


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
    return hashlib.sha256(b"".join(map(_source, sorted(found - {module})))).hexdigest()


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file. This also watches the files that it imports from."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Not at compilation: by then a file may be newer than the code that was loaded from it.
        self._imports = _digest(function.__module__)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), self._imports)

    def holds(self, signature: Signature, context: Any) -> bool:
        with suppress(OSError):
            name = self._cache_file._load_index().get(self._index_key(signature, context.codegen()))
            return name is not None and Path(self.cache_path, name).exists()
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Without first importing all that the compiler knows, SciPy's linear algebra included."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def _save_overload(self, sig: Any, data: Any) -> None:
        # Numba writes the index first and reuses old names, so for a moment it would point at old code.
        if not self._cache_file._load_index():
            for old in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                old.unlink(missing_ok=True)
        super()._save_overload(sig, data)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Of processes that need the same kernel, one compiles it and the others wait to load it."""
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a timeout, or a file system without locks
                path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                stack.enter_context(FileLock(path).acquire(_LOCK_SECONDS, poll_interval=0.01))
            yield


_announce: ContextVar[list[Callable[[], None]]] = ContextVar("announce")


@contextmanager
def before_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Make `call` once, when the block first needs a kernel that is not in the cache."""
    token = _announce.set([call])
    try:
        yield
    finally:
        _announce.reset(token)


class Kernel(CPUDispatcher):
    """What Python calls. Other kernels see a twin, which has neither wrappers nor machine code."""

    _seconds_compiling: ClassVar[float] = 0.0
    _cache: _Cache
    settings: dict[str, Any]
    twins: dict[str, CPUDispatcher]

    @property
    def _numba_type_(self) -> Any:
        # One for each kind of caller, or the code would depend on which of them was compiled first.
        caller = ConfigStack.top_or_none()
        inherited = repr([getattr(caller, name, None) for name in _INHERITED])
        if inherited not in self.twins:
            inner: dict[str, Any] = {"pipeline_class": _pipeline(_InnerLibrary), "no_cpython_wrapper": True}
            self.twins[inherited] = numba.njit(**self.settings | inner)(self.py_func)
        return self.twins[inherited]._numba_type_

    @property
    def has_cache(self) -> bool:
        return isinstance(self._cache, _Cache)

    def is_ready(self, signature: Signature) -> bool:
        """Whether it is in memory or on disk for these arguments."""
        return signature in self.overloads or (
            self.has_cache and self._cache.holds(signature, self.targetctx)
        )

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, _raising_interrupts():
            if self.is_ready(sig):
                return super().compile(sig)
            if calls := _announce.get(None):
                calls.pop()()
            began = time.monotonic()
            # No single kernel takes long, so they are shown as one piece of work.
            shown = working("Compiling, which is needed only once", seconds=Kernel._seconds_compiling)
            with shown, _remembering_types(), self._cache.locked() if self.has_cache else ExitStack():
                compiled = super().compile(sig)
            Kernel._seconds_compiling += time.monotonic() - began
            return compiled


class _Unwrapping(Kernel):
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


EXPECTED: dict[Kernel, str] = {}


def declare_attribute(kind: type[types.Type], name: str, result: Callable[[Any], types.Type]) -> None:
    """Give an attribute its type. The public `overload_attribute` would compile a function at each use."""
    members = {"key": kind, f"resolve_{name}": lambda _, owner: result(owner)}
    infer_getattr(type(name, (AttributeTemplate,), members))


def kernel(
    function: Callable[..., Any] | None = None, *, scalar: bool = False, expects: str = "", **options: Any
) -> Any:
    """`numba.njit`, cached on disk. Division by zero gives inf or NaN, as in NumPy.

    Import other kernels and constants by name (`from module import f`), so that the cache sees them.
    With `scalar`, no loop of the kernel or of what it calls is vectorised or unrolled. That suits loops
    that are short or sequential, and compiles much sooner. `expects` names the arguments' types, such as
    "shape f2 i0", for a kernel that every fit needs but not at once: see `ahead.py`.
    """

    def compile_lazily(source: Callable[..., Any]) -> Any:
        settings = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
        pipeline = _pipeline(_ScalarLibrary if scalar else _Library)
        compiled: Any = numba.njit(pipeline_class=pipeline, **settings)(source)
        if compiled is not source:  # NUMBA_DISABLE_JIT leaves it as it is
            vars(compiled).update(settings=settings, twins={})
            compiled.__class__ = Kernel if _INTERRUPTS_KEPT else _Unwrapping
            if expects:
                EXPECTED[compiled] = expects
        # If neither the install nor the home folder is writable, each process compiles for itself.
        with suppress(RuntimeError):
            compiled._cache = _Cache(source)
        return compiled

    return compile_lazily if function is None else compile_lazily(function)
