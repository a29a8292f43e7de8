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
from estiblocks.runner.compiler.pass_keys import ClockKey, RunStartKey
from estiblocks.runner.driver.calendar import Calendar, PeriodicTicks
from estiblocks.runner.settings import Settings


def fixed_values(
    wanted: Collection[Expr], flat: Flat, settings: Settings, calendar: Calendar, run_number: int
) -> list[Array]:
    known = {
        each: np.asarray(_leaf_value(each.data, flat, settings, calendar, run_number), dtype=float)
        for each in leaves(wanted)
    }
    return evaluate(wanted, known)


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
