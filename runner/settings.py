"""How one run is to go, with every option checked and every default settled."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from estiblocks.blocks.core.parameters import checked, require, require_choice, require_positive
from estiblocks.blocks.errors import ParameterError, suggest
from estiblocks.blocks.symbolic.expression import Array
from estiblocks.runner.memory_limit import default_memory_limit

DEFAULT_TOLERANCE = 1e-9
SOLVERS = ("rk4", "adaptive", "stiff")


@dataclass
class Settings:
    """The options of `run` that concern time, the solver and the noise."""

    start: Any = None
    until: Any = None
    step: Any = None
    every: Any = None
    at: Array | None = None
    decimate: int = 1
    solver: Any = None
    tolerance: float = DEFAULT_TOLERANCE
    absolute_tolerance: float | None = None
    seed: int = 0
    run_number: int = 0
    memory_limit: Any = None

    @classmethod
    def of(cls, **options: Any) -> "Settings":
        known = [each.name for each in fields(cls)]
        for name in options:
            if name not in known:
                raise ParameterError(f"A run has no option {name!r}. {suggest(name, known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for name in ("start", "until", "step", "every", "tolerance", "absolute_tolerance", "memory_limit"):
            if getattr(self, name) is not None:
                value = checked(name, "float", getattr(self, name))
                require(math.isfinite(value), f"{name} is {value}. Give a finite number.")
                setattr(self, name, value)
        for name in ("decimate", "seed", "run_number"):
            setattr(self, name, checked(name, "int", getattr(self, name)))
        for name in ("step", "every", "decimate", "memory_limit"):
            require_positive(name, getattr(self, name))
        require_positive("absolute_tolerance", self.absolute_tolerance, or_zero=True)
        require(1e-13 <= self.tolerance <= 0.1, f"tolerance is {self.tolerance}. Give one from 1e-13 to 0.1.")
        self.solver = self.solver or ("adaptive" if self.step is None else "rk4")
        require_choice("solver", self.solver, SOLVERS)
        self.memory_limit = self.memory_limit or default_memory_limit()
        if self.at is not None:
            require(self.every is None, "Both `every` and `at` say when to record. Give one.")
            self.at = at = np.atleast_1d(checked("at", "Table", self.at))
            in_order = at.ndim == 1 and at.size and np.isfinite(at).all() and (at[1:] > at[:-1]).all()
            require(in_order, "`at` must be a list of finite times, each later than the one before.")

    def settle_span(self, records: list[Array]) -> None:
        """Without `start` and `until`, a run covers its records."""
        if self.start is None:
            self.start = min((float(times[0]) for times in records), default=0.0)
        if self.until is None:
            known = records if self.at is None else [*records, self.at]
            if not known:
                raise ParameterError("The run has no end. Give until, or on the command line --until T.")
            self.until = max(float(times[-1]) for times in known)
        require(
            self.until >= self.start,
            f"until is {self.until}, before the start at {self.start}. Give a later one.",
        )
        if self.at is not None:
            inside = self.start <= self.at[0] and self.at[-1] <= self.until
            require(inside, f"`at` has times outside the run. Keep them from {self.start} to {self.until}.")


def round_down(span: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not above `span`."""
    power = math.floor(math.log10(span) + 1e-12)
    return next(size for digit in (5, 2, 1) if (size := float(f"{digit}e{power}")) <= span * (1 + 1e-9))
