"""Takes a batch through its passes, one group of runs after another. It can stop and go on as a sweep can."""

from estiblocks.runner.kernel.native import enter, record_viewer
from estiblocks.runner.kernel.structures import DONE, MACHINE, Batch

_machine_at, _MACHINE_BYTES = record_viewer(MACHINE), MACHINE.itemsize


def lane_groups(b: Batch) -> int:
    while b.done < b.machines:
        address = b.machines_at + b.done * _MACHINE_BYTES
        m = _machine_at(address)
        m.budget = b.budget
        status = enter(m.sweep, address)
        b.budget = m.budget
        if status != DONE:
            return status
        b.done += 1
    return DONE
