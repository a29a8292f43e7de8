"""The numbers that stay fixed for a run: parameters, the keys of its noise, and its clocks."""

import hashlib
import json
from collections.abc import Collection

import numpy as np

from estiblocks.blocks.symbolic.evaluate import evaluate
from estiblocks.blocks.symbolic.expression import Array, Expr, leaves
from estiblocks.graphs.flatten import Flat
from estiblocks.runner.calendar import Calendar, PeriodicTicks
from estiblocks.runner.settings import Settings


def fixed_values(
    wanted: Collection[Expr], flat: Flat, settings: Settings, calendar: Calendar, run_number: int
) -> list[Array]:
    known = {each: _leaf_value(each, flat, settings, calendar, run_number) for each in leaves(wanted)}
    return evaluate(wanted, known)


def _leaf_value(each: Expr, flat: Flat, settings: Settings, calendar: Calendar, run_number: int) -> Array:
    kind, *key = each.data
    if kind == "parameter":
        value = getattr(flat.parts[key[0]].block, key[1])
    elif kind == "named":
        value = flat.parts[key[0]].block._named[key[1]]
    elif kind == "key":
        identity = json.dumps([settings.seed, run_number, key[0]])
        # 53 bits, so that a float holds it exactly.
        value = int.from_bytes(hashlib.blake2b(identity.encode(), digest_size=8).digest(), "big") >> 11
    elif kind == "clock":
        ticks = calendar.ticks[key[0]]
        assert isinstance(ticks, PeriodicTicks)
        value = ticks.formula
    else:
        value = settings.start
    return np.asarray(value, dtype=float)
