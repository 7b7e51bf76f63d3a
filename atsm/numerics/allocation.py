"""New arrays in kernels. For NumPy's, Numba compiles two or three functions for each kind of array."""

from typing import Any

from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic


def _allocator(kind: types.Type, *, cleared: bool = False) -> Any:
    """A function of a size, or of a tuple of sizes. They must not be negative, and that is not checked."""

    def allocate(typing: Any, shape: Any) -> Any:
        several = isinstance(shape, types.BaseTuple)
        result = types.Array(kind, len(shape) if several else 1, "C")

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), shape, strict=True) if several else None
            sizes = [context.cast(builder, *pair, types.intp) for pair in given or [(values[0], shape)]]
            steps = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind)))]
            for size in reversed(sizes):
                steps.insert(0, builder.mul(steps[0], size))
            total, *strides = steps
            memory = context.nrt.meminfo_alloc_aligned(
                builder, total, context.get_preferred_array_alignment(kind)
            )
            data = context.nrt.meminfo_data(builder, memory)
            if cleared:
                cgutils.memset(builder, data, total, 0)
            array = context.make_array(result)(context, builder)
            data = builder.bitcast(data, array.data.type)
            context.populate_array(
                array, data=data, shape=sizes, strides=strides, itemsize=steps[-1], meminfo=memory
            )
            return array._getvalue()

        return result(shape), generate

    return intrinsic(allocate)


empty, zeros = _allocator(types.float64), _allocator(types.float64, cleared=True)
empty_indices, empty_mask = _allocator(types.int64), _allocator(types.boolean)
