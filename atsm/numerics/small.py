"""Matrices that live in registers, for kernels whose factor count is fixed at compile time.

A kernel receives `shape`, a tuple with one entry per factor, whose length Numba knows when it
compiles. `load` turns an array view into a `Small` matrix (a vector is one column), on which
`+`, `-`, `*`, `@` and `.T` unroll into scalar instructions: no loop, allocation or BLAS call.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_getattr, models, register_model, type_callable

from atsm.numerics.jit import declare_attribute

_DOUBLE = ir.DoubleType()
_FUSE = ("contract",)
Grid = list[list[Any]]
# Numba's own annotations for it describe the compile-time signature, not the one that kernels call.
intrinsic: Any = extending.intrinsic


class Small(types.Type):
    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        super().__init__(name=f"Small({rows}, {columns})")


@register_model(Small)
class _SmallModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Small) -> None:
        super().__init__(manager, kind, ir.ArrayType(_DOUBLE, kind.rows * kind.columns))


def _grid(kind: Small, entry: Callable[[int, int], Any]) -> Grid:
    return [[entry(i, j) for j in range(kind.columns)] for i in range(kind.rows)]


def _unpack(builder: Any, kind: Small, value: Any) -> Grid:
    return _grid(kind, lambda i, j: builder.extract_value(value, i * kind.columns + j))


def _pack(builder: Any, grid: Grid) -> Any:
    return cgutils.pack_array(builder, [entry for row in grid for entry in row])


def _dot(builder: Any, left: list[Any], right: list[Any]) -> Any:
    products = [builder.fmul(a, b, flags=_FUSE) for a, b in zip(left, right, strict=True)]
    return reduce(lambda a, b: builder.fadd(a, b, flags=_FUSE), products, ir.Constant(_DOUBLE, -0.0))


def _pointers(context: Any, builder: Any, array_type: Any, value: Any, kind: Small) -> Grid:
    array = context.make_array(array_type)(context, builder, value)

    def pointer(*index: int) -> Any:
        position = [context.get_constant(types.intp, k) for k in index[: array_type.ndim]]
        return cgutils.get_item_pointer(context, builder, array_type, array, position)

    return _grid(kind, pointer)


def _elementwise(function: Any, instruction: str) -> None:
    """A scalar on the left, or a single column on either side, is repeated as in NumPy."""

    @type_callable(function)
    def infer(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Small | None:
            if isinstance(b, Small) and isinstance(a, types.Float):
                return b
            if isinstance(b, Small) and isinstance(a, Small) and a.rows == b.rows:
                return Small(a.rows, max(a.columns, b.columns))
            return None

        return typer

    @lower_builtin(function, types.Float, Small)
    @lower_builtin(function, Small, Small)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            _unpack(builder, kind, value) if isinstance(kind, Small) else [[value]]
            for kind, value in zip(signature.args, values, strict=True)
        )

        def entry(i: int, j: int) -> Any:
            return getattr(builder, instruction)(
                a[i % len(a)][j % len(a[0])], b[i][j % len(b[0])], flags=_FUSE
            )

        return _pack(builder, _grid(signature.return_type, entry))


_elementwise(operator.add, "fadd")
_elementwise(operator.iadd, "fadd")
_elementwise(operator.sub, "fsub")
_elementwise(operator.mul, "fmul")


@type_callable(operator.matmul)
def _infer_product(context: Any) -> Any:
    def typer(a: Any, b: Any) -> Small | None:
        fits = isinstance(a, Small) and isinstance(b, Small) and a.columns == b.rows
        return Small(a.rows, b.columns) if fits else None

    return typer


@lower_builtin(operator.matmul, Small, Small)
def _product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = (_unpack(builder, kind, value) for kind, value in zip(signature.args, values, strict=True))
    product = _grid(signature.return_type, lambda i, j: _dot(builder, a[i], [row[j] for row in b]))
    return _pack(builder, product)


declare_attribute(Small, "T", lambda matrix: Small(matrix.columns, matrix.rows))


@lower_getattr(Small, "T")
def _transpose(context: Any, builder: Any, kind: Small, value: Any) -> Any:
    return _pack(builder, [list(column) for column in zip(*_unpack(builder, kind, value), strict=True)])


@intrinsic
def load(typing: Any, view: Any, shape: Any) -> Any:
    """A one- or two-dimensional view as a vector or a square matrix."""
    kind = Small(len(shape), len(shape) if view.ndim == 2 else 1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, view, values[0], kind)
        return _pack(builder, _grid(kind, lambda i, j: builder.load(pointers[i][j])))

    return kind(view, shape), generate


@intrinsic
def store(typing: Any, view: Any, matrix: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, view, values[0], matrix)
        entries = _unpack(builder, matrix, values[1])
        _grid(matrix, lambda i, j: builder.store(entries[i][j], pointers[i][j]))
        return context.get_dummy_value()

    return types.none(view, matrix), generate


@intrinsic
def unit(typing: Any, index: Any, shape: Any) -> Any:
    """The vector with a one at `index`; all zeros if `index` is negative."""
    kind = Small(len(shape), 1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def entry(i: int, j: int) -> Any:
            return builder.uitofp(builder.icmp_signed("==", values[0], values[0].type(i)), _DOUBLE)

        return _pack(builder, _grid(kind, entry))

    return kind(types.intp, shape), generate


@intrinsic
def item(typing: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.extract_value(values[0], 0)
        for i in range(1, vector.rows):
            here = builder.icmp_signed("==", values[1], values[1].type(i))
            chosen = builder.select(here, builder.extract_value(values[0], i), chosen)
        return chosen

    return types.float64(vector, types.intp), generate


@intrinsic
def inner(typing: Any, a: Any, b: Any) -> Any:
    """The sum of the elementwise products."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _dot(builder, *(cgutils.unpack_tuple(builder, value) for value in values))

    return types.float64(a, a), generate


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """One where `a` exceeds `b`, zero elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, value) for value in values), strict=True)
        return _pack(builder, [[builder.uitofp(builder.fcmp_ordered(">", x, y), _DOUBLE) for x, y in pairs]])

    return a(a, a), generate


@intrinsic
def symmetric(typing: Any, matrix: Any) -> Any:
    """The lower triangle mirrored. The compiler then drops the work on the upper one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = _unpack(builder, matrix, values[0])
        return _pack(builder, _grid(matrix, lambda i, j: entries[max(i, j)][min(i, j)]))

    return matrix(matrix), generate


@intrinsic
def decorrelate(typing: Any, matrix: Any) -> Any:
    """For F = L diag(d) L' with L unit lower triangular: the inverse of L, 1 / d, and det F.

    The determinant is NaN unless F is positive definite.
    """
    n = matrix.rows
    result = types.Tuple((matrix, Small(n, 1), types.float64))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = _unpack(builder, matrix, values[0])
        inverse = _grid(matrix, lambda i, j: _DOUBLE(float(i == j)))
        precisions, determinant = [], _DOUBLE(1.0)
        for k in range(n):
            pivot = rest[k][k]
            positive = builder.fcmp_ordered(">", pivot, _DOUBLE(0.0))
            determinant = builder.select(positive, builder.fmul(determinant, pivot), _DOUBLE(float("nan")))
            precisions.append([builder.fdiv(_DOUBLE(1.0), pivot)])
            for i in range(k + 1, n):
                ratio = builder.fmul(rest[i][k], precisions[k][0])
                for j in range(i + 1):
                    row, source = (rest[i], rest[j][k]) if j > k else (inverse[i], inverse[k][j])
                    row[j] = builder.fsub(row[j], builder.fmul(ratio, source, flags=_FUSE), flags=_FUSE)
        parts = (_pack(builder, inverse), _pack(builder, precisions), determinant)
        return context.make_tuple(builder, result, parts)

    return result(matrix), generate
