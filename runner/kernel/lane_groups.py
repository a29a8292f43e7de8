"""Takes a batch through its passes, one group of runs after another. It can stop and go on as a sweep can."""

import math

from estiblocks.runner.kernel.native import enter, floats, hot, record_viewer
from estiblocks.runner.kernel.structures import DONE, LANES, MACHINE, NOT_FINITE, TRANSFER, Batch, Transfer

_machine_at, _transfer_at = record_viewer(MACHINE), record_viewer(TRANSFER)
_MACHINE_BYTES, _TRANSFER_BYTES = MACHINE.itemsize, TRANSFER.itemsize


@hot
def _load(each: Transfer, first: int, last: int) -> bool:
    """Returns whether no sample is infinite. Spare lanes repeat the `last` run."""
    lanes, runs, apart, stride = floats(each.lanes_at), floats(each.runs_at), each.apart, each.stride
    infinite = False
    for k in range(each.count):
        for lane in range(LANES):
            lanes[k * LANES + lane] = sample = runs[min(first + lane, last) * apart + k * stride]
            infinite |= abs(sample) == math.inf
    return not infinite


@hot
def _store(each: Transfer, first: int, last: int) -> None:
    lanes, runs, apart, stride = floats(each.lanes_at), floats(each.runs_at), each.apart, each.stride
    for k in range(each.count):
        for lane in range(LANES):
            runs[min(first + lane, last) * apart + k * stride] = lanes[k * LANES + lane]


def lane_groups(b: Batch) -> int:
    while b.group * LANES < b.runs:
        address = b.machines_at + (b.group * b.passes + b.stage) * _MACHINE_BYTES
        m = _machine_at(address)
        for k in range(0 if b.stage or m.begun else b.loads):
            if not _load(_transfer_at(b.loads_at + k * _TRANSFER_BYTES), b.group * LANES, b.runs - 1):
                return NOT_FINITE
        m.budget = b.budget
        status = enter(m.sweep, address)
        b.budget = m.budget
        if status != DONE:
            return status
        b.stage += 1
        if b.stage == b.passes:
            for k in range(b.stores):
                _store(_transfer_at(b.stores_at + k * _TRANSFER_BYTES), b.group * LANES, b.runs - 1)
            b.group, b.stage = b.group + 1, 0
    return DONE
