"""Lets a user's function run on symbols, by giving a copy of it stand-ins for what it reads from outside.

`dx = np.zeros(2); dx[0] = x[1]` cannot work with the real np.zeros, whose array holds only numbers. The copy shares
the function's code, but finds stand-ins behind its global names, closure and `self`. Nothing real is changed.
"""

import builtins
import dis
import functools
import sys
from enum import EnumMeta
from functools import lru_cache
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from estiblocks.blocks.symbolic.expression import Expr
from estiblocks.blocks.user_code.ledger import refusal
from estiblocks.blocks.user_code.library_stand_ins import library_stand_in
from estiblocks.blocks.user_code.traced_array import Traced, as_traced, exposed, has_symbols

_LIBRARIES = sys.stdlib_module_names | {"estiblocks", "numpy", "scipy", "numba", "pandas"}
# An object with any of these is used as a number or a container, which a stand-in for it could not imitate.
_PROTOCOLS = (
    "__add__",
    "__mul__",
    "__matmul__",
    "__getitem__",
    "__iter__",
    "__len__",
    "__enter__",
    "__float__",
)
_LONGEST_COPIED = 1000


def is_users(module: str | None) -> bool:
    """Whether the module of this name is the user's own, or from a library that tracing knows nothing about."""
    return (module or "").partition(".")[0] not in _LIBRARIES


@lru_cache(maxsize=1024)
def _line_of_except(code: CodeType) -> int | None:
    """The line of the first `except` clause in the code or in a function inside it."""
    previous = ""
    for each in dis.get_instructions(code):
        if each.opname == "CHECK_EXC_MATCH" or (previous, each.opname) == ("PUSH_EXC_INFO", "POP_TOP"):
            return (each.positions and each.positions.lineno) or code.co_firstlineno
        previous = each.opname
    return next(
        filter(None, (_line_of_except(each) for each in code.co_consts if isinstance(each, CodeType))), None
    )


class StandIns:
    """Call it on an object to get its stand-in. Each object has one, so two names for one array stay one array."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}
        self._builtins = vars(builtins) | {
            **{
                name: library_stand_in(vars(builtins)[name])
                for name in ("float", "int", "bool", "min", "max")
            },
            "__import__": lambda *args, **options: self(builtins.__import__(*args, **options)),
            "super": self._super,
        }

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._made:
            # The real object is kept too, so that its id is not used again. It also ends any circle of references.
            self._made[id(value)] = value, value
            made = self._make(value)
            self._made[id(value)], self._made[id(made)] = (value, made), (made, made)
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if kind is Traced or isinstance(value, str | int | float | None):
            return value
        if kind in (list, tuple, dict) and len(value) <= _LONGEST_COPIED:
            if kind is dict:
                return {key: self(each) for key, each in value.items()}
            return (_List if kind is list else _Tuple)(map(self, value))
        if kind is FunctionType and is_users(value.__globals__.get("__name__")):
            return self._copied(value)
        if (
            kind is MethodType
            and type(value.__func__) is FunctionType
            and is_users(value.__func__.__module__)
        ):
            return MethodType(self(value.__func__), self(value.__self__))
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self(value.py_func)
        is_record = kind is SimpleNamespace or is_users(kind.__module__)
        if kind is ModuleType or (is_record and not isinstance(value, type) and _is_plain_object(kind)):
            return _Object(value, self)
        return exposed(value) if kind is Expr else library_stand_in(exposed(value))

    def _copied(self, function: Any) -> Any:
        code, names = function.__code__, _Globals(function.__globals__, self)
        names.update(__builtins__=self._builtins, __name__=function.__globals__.get("__name__"))
        if (line := _line_of_except(code)) is not None:
            return functools.partial(_refuse_except, code, line)
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, names, function.__name__, self(function.__defaults__), cells)
        self._made[id(function)] = function, copy
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        for cell, real in zip(cells, function.__closure__ or (), strict=True):
            if real != CellType():
                cell.cell_contents = self(real.cell_contents)
        return copy

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return _Object(super(*args), self)


def _is_plain_object(kind: type) -> bool:
    return not isinstance(kind, EnumMeta) and not any(hasattr(kind, name) for name in _PROTOCOLS)


def _refuse_except(code: CodeType, line: int, *args: Any, **options: Any) -> None:
    error = refusal(
        "it catches exceptions, which machine code does not raise; test with np.where(ok, a, b) instead"
    )
    error.place = code.co_filename, line
    raise error


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any], stand_ins: StandIns) -> None:
        super().__init__()
        self._real, self._stand_ins = real, stand_ins

    def __missing__(self, name: str) -> Any:
        return self._stand_ins(self._real[name])


class _Object:
    """The stand-in for a module or an object: each attribute is the stand-in for the real one's."""

    def __init__(self, real: Any, stand_ins: StandIns) -> None:
        vars(self).update(_Object__real=real, _Object__stand_ins=stand_ins)

    def __setattr__(self, name: str, value: Any) -> None:
        if getattr(getattr(self.__real, "__dataclass_params__", None), "frozen", False):
            # Let the real object refuse, in its own words.
            setattr(self.__real, name, value)
        vars(self)[name] = value

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.__real)

    def __getattr__(self, name: str) -> Any:
        declared = getattr(type(self.__real), name, None)
        if isinstance(declared, property):
            return self.__stand_ins(declared.fget)(self)
        return self.__stand_ins(getattr(self.__real, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.__getattr__("__call__")(*args, **options)


def _picked(items: Any, index: Any) -> Any:
    return as_traced(list(items))[index]


class _List(list[Any]):
    """A list that a signal can index."""

    def __getitem__(self, index: Any) -> Any:
        return _picked(self, index) if has_symbols(index) else super().__getitem__(index)


class _Tuple(tuple[Any, ...]):
    def __getitem__(self, index: Any) -> Any:
        return _picked(self, index) if has_symbols(index) else super().__getitem__(index)
