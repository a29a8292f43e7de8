"""Evaluates what stays fixed for a whole run: parameters, the seeds of its noise, and its clocks."""

import hashlib
import json
from collections.abc import Collection
from typing import Any

import numpy as np

from estiblocks.blocks.core.keys import BlockPath, NamedKey, ParameterKey, SeedKey
from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, Expr, leaves
from estiblocks.graphs.analysis.flatten import Flat
from estiblocks.runner.compiler.memory_map import span_of
from estiblocks.runner.compiler.pass_keys import ClockKey, RunStartKey
from estiblocks.runner.compiler.program import Program
from estiblocks.runner.driver.calendar import Calendar, PeriodicTicks
from estiblocks.runner.settings import Settings


def initial_memory(program: Program, flat: Flat, settings: Settings, calendar: Calendar) -> Array:
    """A pass's memory with its fixed values in place. It is shared with later runs that have the same parameters."""
    known = leaf_values(program.fixed_leaves, flat, settings, calendar, settings.run_number)
    key, latest = b"".join(each.tobytes() for each in known.values()), program.latest_memory
    if latest is None or latest[0] != key:
        memory = np.zeros(program.memory.size)
        for place, value in zip(program.fixed.values(), evaluate(program.fixed, known), strict=True):
            memory[span_of(place)] = value.ravel()
        latest = program.latest_memory = key, memory
    return latest[1]


def fixed_values(
    wanted: Collection[Expr], flat: Flat, settings: Settings, calendar: Calendar, run_number: int
) -> list[Array]:
    return evaluate(wanted, leaf_values(leaves(wanted), flat, settings, calendar, run_number))


def leaf_values(
    wanted: list[Expr], flat: Flat, settings: Settings, calendar: Calendar, run_number: int
) -> dict[Expr, Array]:
    return {
        each: np.asarray(_leaf_value(each.data, flat, settings, calendar, run_number), float)
        for each in wanted
    }


def seed_of(path: BlockPath, seed: int, run_number: int) -> int:
    """The key of a block's noise. It has 53 bits, so that a float holds it exactly."""
    identity = json.dumps([seed, run_number, path])
    return int.from_bytes(hashlib.blake2b(identity.encode(), digest_size=8).digest(), "big") >> 11


def _leaf_value(key: object, flat: Flat, settings: Settings, calendar: Calendar, run_number: int) -> Any:
    match key:
        case ParameterKey(path, name):
            return getattr(flat.parts[path].block, name)
        case NamedKey(path, name):
            return flat.parts[path].block._named[name]
        case SeedKey(path):
            return seed_of(path, settings.seed, run_number)
        case ClockKey(clock):
            ticks = calendar.ticks[clock]
            assert isinstance(ticks, PeriodicTicks)
            return ticks.formula
    assert isinstance(key, RunStartKey)
    return settings.start
