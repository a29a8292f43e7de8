"""Compiles a program's functions to machine code with LLVM, and lets that code call back into Python."""

import ctypes
import math
import os
import sys
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np

from estiblocks.blocks.symbolic.expression import ZERO, Array
from estiblocks.runner.compiler.calling import Failure, address_of, numbers_at
from estiblocks.runner.compiler.llvm.assembly import COSTLY, LIBM_PREFIX, Module
from estiblocks.runner.compiler.llvm.at_first import once_started
from estiblocks.runner.compiler.llvm.lowering import Lowering
from estiblocks.runner.compiler.memory_map import Assignments
from estiblocks.runner.kernel.constants import ABORT

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
# Beyond this, optimising takes longer than most runs.
_OPTIMISED_INSTRUCTIONS, _OPTIMISED_AT_FIRST = 400_000, 8000
_FEW_CELLS, _MANY_LOOPS = 4000, 30


@dataclass
class NativeCode:
    """A program's functions as machine code, which any number of runs may share."""

    memory_size: int
    addresses: dict[str, int] = field(default_factory=dict)
    callbacks: dict[Any, int] = field(default_factory=dict)
    _libraries: list[Any] = field(default_factory=list)

    def add(self, functions: dict[str, Assignments]) -> None:
        module = Module()
        for name, assignments in functions.items():
            later, is_starting = once_started(assignments) if name == "instant" else (assignments, ZERO)
            in_full = 0 if is_starting is ZERO else self._first_instants(assignments)
            # Each function gets scratch space of its own, so it can cache values there from one call to the next.
            lowering = Lowering(module, self.memory_size, self.callbacks)
            if in_full:
                lowering.hand_over_if(is_starting, in_full)
                assignments = later
            lowering.function(name, assignments, in_place=name == "instant")
            self.memory_size = lowering.scratch_end
        library = machine_code(module)
        self._libraries.append(library)
        self.addresses.update({name: library.get_function_address(name) for name in functions})

    def _first_instants(self, assignments: Assignments) -> int:
        """The address of the whole instant. It runs only a few times, so a large one is not worth optimising."""
        module = Module()
        lowering = Lowering(module, self.memory_size, self.callbacks)
        lowering.function("instant", assignments, in_place=True)
        self.memory_size = lowering.scratch_end
        self._libraries.append(machine_code(module, _OPTIMISED_AT_FIRST * (self.memory_size < _FEW_CELLS)))
        return int(self._libraries[-1].get_function_address("instant"))

    def dispatcher(self, memory: Array, failure: Failure) -> Any:
        """The C function through which this code calls Python."""
        signatures = list(self.callbacks)

        def dispatch(number: int, packed: int, out: int) -> None:
            function, shapes, size = signatures[number]
            result = numbers_at(out, size)
            try:
                result[:] = np.nan
                ends = np.cumsum([math.prod(shape) for shape in shapes])
                parts = np.split(numbers_at(packed, int(ends[-1])).copy(), ends[:-1])
                if not memory[ABORT]:
                    with np.errstate(all="ignore"):
                        result[:] = np.ravel(
                            function(*(p.reshape(s)[()] for p, s in zip(parts, shapes, strict=True)))
                        )
            except BaseException as error:
                failure.keep(error, function, memory)

        return _CALLBACK(dispatch)


def _has_glibc() -> bool:
    return "CS_GNU_LIBC_VERSION" in getattr(os, "confstr_names", {})


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    libm = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else "libm.so.6" if _has_glibc() else None)
    for name in COSTLY:
        binding.add_symbol(LIBM_PREFIX + name, address_of(getattr(libm, name)))
    return binding


def machine_code(module: Module, optimised_up_to: int = _OPTIMISED_INSTRUCTIONS) -> Any:
    return _compiled(module.text(), module.has_loops, module.instructions <= optimised_up_to)


@lru_cache(maxsize=128)
def _compiled(assembly: str, has_loops: bool, optimise: bool) -> Any:
    """Parameters are not in the assembly, so diagrams that differ only in them are compiled once."""
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=2 * optimise,
        jit=True,
    )
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The expression graph has no common subexpressions left, so only loops gain from LLVM's passes.
    if has_loops and optimise:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Hundreds of loops over matrices would each be copied many times over, for little gain.
        tuning.loop_unrolling = tuning.loop_interleaving = assembly.count(" = phi i64 [0,") < _MANY_LOOPS
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
    library = llvm.create_mcjit_compiler(module, machine)
    library.finalize_object()
    return library
