"""C structs that are declared as annotated classes, so that Python, numba and generated code share one layout."""

import ctypes
import inspect
from typing import Any, TypeVar

_Struct = TypeVar("_Struct", bound=type[ctypes.Structure])
_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}


def struct(cls: _Struct) -> _Struct:
    """Give a ctypes Structure a field for each annotation. Numbers take eight bytes; other structs are nested."""
    fields: Any = [(name, _C_TYPES.get(kind, kind)) for name, kind in inspect.get_annotations(cls).items()]
    cls._fields_ = fields
    return cls
