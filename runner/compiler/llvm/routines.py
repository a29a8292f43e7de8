"""Compiled matrix routines that generated code calls by address. Each is loaded when first needed."""

import ctypes
from functools import cache

from estiblocks.runner.compiler.llvm.assembly import Assembly
from estiblocks.runner.compiler.llvm.small_matrices import Sizes


def call_routine(code: Assembly, name: str, pointers: list[str], size: int, width: int) -> None:
    from estiblocks.runner.kernel.units import routine

    arguments = [f"ptr {pointer}" for pointer in pointers]
    code.call_address(routine(name).address, *arguments, f"i64 {size}", f"i64 {width}")


def call_in_each_lane(
    code: Assembly, name: str, pointers: list[str], singles: list[tuple[str, int]], shape: tuple[int, int]
) -> None:
    """A routine knows no lanes. So `singles` has a buffer and a size for one lane's two inputs and its result."""
    lanes, scalar = code.module.lanes, code.with_lanes(1)
    with code.loop(lanes) as lane:
        for source, (single, size) in zip(pointers, singles[:2], strict=False):
            with code.loop(size) as k:
                scalar.store(scalar.load(source, code.flat_index(k, lanes, lane)), single, k)
        call_routine(code, name, [*(single for single, _ in singles), pointers[3]], *shape)
        with code.loop(singles[2][1]) as k:
            scalar.store(scalar.load(singles[2][0], k), pointers[2], code.flat_index(k, lanes, lane))


@cache
def _blas(routine: str) -> int:
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__[routine]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


def call_product(
    code: Assembly, left: tuple[str, bool], right: tuple[str, bool], result: str, sizes: Sizes
) -> None:
    """Call BLAS for a matrix product. Each factor is a pointer, and whether it points to the factor's transpose.

    BLAS stores matrices by columns, so it is asked for resultᵀ = rightᵀ·leftᵀ.
    """
    code.module.calls_blas, table = True, code.module.table
    one, zero = table([1.0], "double"), table([0.0], "double")
    m, k, n, unit = (table([count], "i32") for count in (*sizes, 1))

    def way(turned: bool) -> str:
        return table([ord("T" if turned else "N")], "i8")

    def call(routine: str, *pointers: str) -> None:
        code.call_address(_blas(routine), *(f"ptr {each}" for each in pointers))

    def times_vector(matrix: str, turned: bool, vector: str, length: str) -> None:
        shape = (k, length) if turned else (length, k)
        call("dgemv", way(turned), *shape, one, matrix, shape[0], vector, unit, zero, result, unit)

    rows, _, columns = sizes
    if columns == 1:
        times_vector(left[0], not left[1], right[0], m)
    elif rows == 1:
        times_vector(*right, left[0], n)
    else:
        factors = right[0], k if right[1] else n, left[0], m if left[1] else k
        call("dgemm", way(right[1]), way(left[1]), n, m, k, one, *factors, zero, result, n)
