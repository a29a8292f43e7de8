"""The records that Python fills and the kernel works on. Fields that end in _at are addresses."""

from typing import Any

import numpy as np

Machine = Any
Tape = Any
Reader = Any
Batch = Any

# Why the kernel came back.
DONE, PAUSED, NOT_FINITE, CHATTERING, ENDLESS_INSTANT, STEP_UNDERFLOW, TURNED_STIFF, ABORTED, CROSSED = range(
    9
)
RK4, ADAPTIVE, STIFF = range(3)
WHOLE, LAG, HORIZON = range(3)

# Bits of an agenda instant's mark.
IS_ROW, IS_EVENT = 1, 2

# A tape's row holds its time, its order, every signal's value, and for each flowing signal its values
# at these shares of the span up to the next later row: Lobatto's points, for a cubic.
ROW_HEAD = 2
SPAN_POINTS = (0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1.0)
# A row's order is that of the lowest derivative that may jump there. No solver feels QUIET and above.
QUIET, SMOOTH = 5, 6

# The solvers' vectors. Stages come first.
STAGES = 7
TRIAL, NEW, SIZE, PEAK, ROUGHNESS, DENSE = range(STAGES, STAGES + 6)
VECTORS = DENSE + 4
# The vectors of observed values: one for each span point, the midpoint, and the fading size.
MIDDLE, OBSERVED_SIZE = 4, 5
OBSERVED_VECTORS = 6

# How many runs share the vector instructions.
LANES = 8

EPSILON = float(np.finfo(float).eps)
# Times closer than this share of their size are one instant.
COINCIDENCE = 4 * EPSILON


def _record(whole: str, real: str) -> np.dtype[Any]:
    return np.dtype(
        [(n, np.int64) for n in whole.split()] + [(n, np.float64) for n in real.split()], align=True
    )


# Rows are numbered in true time, from `low` to `high`; a reverse pass counts down from 0. `rows_at` is
# where row 0 would lie, and there is room from `floor` to `ceiling`.
TAPE = _record("rows_at width size flowing low high floor ceiling offset is_delay", "")

# A reader is between the stops `before` and `after`, the rows whose order is below `passable`.
READER = _record("tape_at target_at before after row fired order passable is_delay moves", "shift")

MACHINE = _record(
    # What the pass is.
    "address kind sign flows jumps solver states clocks "
    "start instant refresh derivative observe changes tangent "
    "begin sweep stepping attempt "
    "memory_at x_at vectors_at counters_at seen_at direction_at "
    # The agenda that it sweeps, and for an excursion the one whose instants start it.
    "times_at fired_at marks_at next last begun "
    "outer_times_at outer_marks_at outer_first outer_next outer_last known_first known_last counted under_way repeat "
    # A sliding window's two stacks.
    "chain element chain_size listens_at stack_at stacked split reached "
    # Where its results go.
    "rows_at row_stride row recorded tapes_at tapes readers_at readers costs_at "
    "log_at log_size log_capacity happened_at happenings "
    # Conditions and the observed vector.
    "conditions changed_at crossed_at taped observed observed_at refining culprit "
    # The solver's notes.
    "budget steps slope_known stiff_at jacobian_known stiff_votes calm_votes may_switch",
    "t end span run_end last_instant gap longest step max_step cap tolerance floor grid factored_for step_end ratio",
)

# Where each lane's run keeps the path of one recorded number, and how many numbers apart its rows are.
PATHS = np.dtype([("at", np.int64, LANES), ("stride", np.int64)])

# It has a machine for each group of runs in each pass, in the order of their turns.
BATCH = _record("machines_at machines done budget", "")
