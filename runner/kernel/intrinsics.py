"""The numba tools that kernel code is written with: decorators, pointer casts, and calls by address.

Kernel code holds no arrays, only addresses, so it pays for no reference counting. Python owns all the memory and
keeps it alive.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
Pointer = Any
OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    compiled: _Function = register_jitable(no_cfunc_wrapper=True, **OPTIONS)(function)
    return compiled


def inlined(function: _Function) -> _Function:
    """A kernel function that LLVM always inlines, because it runs so often that a call would cost measurably."""
    compiled: _Function = register_jitable(no_cfunc_wrapper=True, forceinline=True, **OPTIONS)(function)
    return compiled


def inlined_by_numba(function: _Function) -> _Function:
    """A large kernel function with one caller. numba compiles it only as part of that caller, which saves time."""
    compiled: _Function = numba.njit(inline="always")(function)
    return compiled


def _pointer_cast(result: Any) -> Callable[[Any], Any]:
    def typer(context: Any, address: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], target.get_value_type(result))

        return result(types.int64), generate

    return intrinsic(typer)  # type: ignore[no-any-return]


def struct_at(dtype: np.dtype[Any]) -> Callable[[Any], Any]:
    """A function that casts an address to a struct of this dtype."""
    return _pointer_cast(numba.from_dtype(dtype))


floats = _pointer_cast(types.CPointer(types.float64))
bytes_at = _pointer_cast(types.CPointer(types.uint8))


def _call(context: Any, function: Any, memory: Any, t: Any, x: Any, out: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return target.get_dummy_value()

    return types.void(types.int64, types.int64, types.float64, types.int64, types.int64), generate


# call(function, memory, t, x, out) runs a generated function; all but t are addresses.
call: Callable[..., None] = intrinsic(_call)


def _enter(context: Any, function: Any, address: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[1].type, [args[1].type])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int64(types.int64, types.int64), generate


# enter(unit, context) runs another unit of the kernel, and returns its status. Both are addresses.
enter: Callable[[int, int], int] = intrinsic(_enter)
