"""All that the kernel knows about one pass. Python fills these structs, and the kernel works on them in place.

A field whose name ends in _at is the address of an array that Python owns.
"""

from ctypes import Structure

import numpy as np

from estiblocks.runner.kernel.constants import LANES
from estiblocks.runner.kernel.structs import struct


@struct
class Functions(Structure):
    """Addresses of the pass's generated functions, which compiler/program.py describes. 0 if it has none."""

    start: int
    instant: int
    refresh: int
    derivative: int
    observe: int
    changes: int
    tangent: int
    guard_rates: int
    unsolved: int
    rounding: int


@struct
class Units(Structure):
    """Addresses of the separately compiled parts of the kernel that this pass uses; see units.py."""

    begin: int
    event_loop: int  # or the fused loop that stands in for it
    step: int  # takes one step; 0 for the RK4 step that is inlined in the event loop
    attempt: int  # the adaptive or the stiff solver's trial step


@struct
class Memory(Structure):
    """The arrays that generated code works on, and the parts of them that the kernel reads or writes."""

    cells_at: int  # the array that generated code calls `memory`
    x_at: int  # the continuous states
    states: int  # how many there are
    counters_at: int  # each clock's tick count, then each clock's flag for this instant
    seen_at: int  # the recorded and then the taped values of the latest instant
    direction_at: int  # the vector that `tangent` multiplies by the Jacobian
    unclocked_at: int  # a flag for each trigger and timer that acted in this instant
    unclocked_events: int  # how many such flags there are


@struct
class Instants(Structure):
    """The calendar that the pass walks, and how far it has come. Instants are numbered in true time's order."""

    times_at: int
    fired_at: int  # a byte for each instant and clock: 1 if the clock ticks there
    marks_at: int  # a byte for each instant, of the bits IS_ROW and IS_EVENT
    clocks: int
    next: int  # the next instant to run
    last: int  # the instant after which to stop
    previous_time: float  # of the latest instant that was run, scheduled or not
    longest_gap: float  # between two instants so far; the only time scale that a run offers
    below_zero: float  # how far below 0 the run starts, since later times may carry that start's rounding


@struct
class Excursions(Structure):
    """For a pass that starts afresh at each instant of an outer calendar, the run's own."""

    span: float  # the lag or the horizon
    run_end: float  # a lag reaches no further; infinite while the end is unknown
    outer_times_at: int
    outer_marks_at: int
    outer_first: int  # the oldest outer instant that is still in memory
    outer_next: int  # the outer instant whose excursion comes next
    outer_last: int  # the last one whose excursion can be run yet
    known_first: int  # the range of the pass's own calendar that is in memory
    known_last: int
    counted: int  # the clocks' counters include just the instants before this one
    under_way: bool  # whether an excursion was paused in its middle
    repeat: int  # how many earlier outer instants have the same time as this one


@struct
class SlidingWindow(Structure):
    """For an excursion that is computed as a sliding product; sliding_window.py explains the method."""

    size: int  # the numbers in one factor; 0 if the pass does not slide
    state_offset: int  # where the Chain block's state lies in memory
    input_offset: int  # and where its input does
    listens_at: int  # a byte for each clock: 1 if the block ticks on it
    stack_at: int  # the partial products
    stacked: bool  # whether they are up to date
    split: int  # the instant at which the window is cut in two
    reached: int  # the last instant in the product of the later part


@struct
class Rows(Structure):
    """The table of results. Recorded number k of row r is entry k·stride + r."""

    at: int
    stride: int
    next: int  # the row to write next
    width: int  # the recorded numbers in a row


@struct
class Tapes(Structure):
    """The tapes that the pass writes, and its readers of tapes."""

    at: int  # an array of Tape
    count: int
    width: int  # the numbers that they take at an instant, all together
    readers_at: int  # an array of Reader
    readers: int
    smoothness_at: int  # a byte for each reader and tape: the orders that a jump gains on the way
    grid: float  # if not 0, delayed times are rounded to multiples of its reciprocal


@struct
class Log(Structure):
    """Events since Python last emptied the log, as pairs of a time and a code."""

    at: int
    size: int
    capacity: int  # 0 if no log is kept


@struct
class Crossings(Structure):
    """What is watched inside a step. A condition is a comparison or guard whose change is an event."""

    conditions: int
    changed_at: int  # for each condition, whether it differs from its value at the last instant
    history_at: int  # HISTORY numbers for each
    observed: int  # the numbers that `observe` gives: taped signals, then the conditions' margins; or 0
    observed_at: int  # OBSERVED_VECTORS vectors of them
    guards: int  # how many of the conditions, the last ones, are guards whose rates are known
    rates_at: int  # the guards' rates and values just before the latest crossing, and then at present
    just_crossed: bool  # whether the latest step ended at a crossing
    refining: int  # how many more steps aim just beyond a crossing that was found
    culprit: int  # after CHATTERING, the condition that chatters


@struct
class Solver(Structure):
    """The solver's settings, and what it remembers from step to step."""

    method: int  # RK4, ADAPTIVE or STIFF
    vectors_at: int  # VECTORS work vectors
    max_step: float  # the user's step, or the shortest delay if that is less
    tolerance: float
    absolute_tolerance: float  # negative for the default
    step: float  # the length that error control proposes; 0 before the first
    cap: float  # a passing limit on the step, near a crossing or after a reset
    step_end: float  # the time at which the step being tried ends
    error_ratio: float  # that step's error over what is allowed
    rounding_at: int  # for each slope and then each observed number, the size of the terms that it is made of
    culprit: int  # the state with the largest error in the latest step
    microscopic: bool  # whether that state moved by little more than its tolerance
    stuck: int  # the microscopic steps that were rejected since the last checkpoint
    checkpoint: float  # the time at which progress was last checked
    patience: float  # the most steps that a run which barely advances may still have ahead of it
    slope_known: bool  # whether the first stage already holds the derivative at the present state
    steps: int  # how many were tried
    longest: float  # the longest of them


@struct
class Stiffness(Structure):
    """Detection of stiffness by the adaptive solver, and the stiff solver's matrices."""

    may_switch: bool  # whether the adaptive solver may hand over to the stiff one
    stiff_votes: int  # steps that were held back by stability rather than by accuracy
    calm_votes: int  # steps in a row that were not
    matrices_at: int  # the Jacobian and the LU factors
    jacobian_known: bool
    factored_for: float  # the step length for which the factors hold


@struct
class Live(Structure):
    """For instants that are run straight from a live sample, without the calendar; see live_instant.py."""

    inbox_at: int  # for each clock, the stamp and then the values of its latest sample
    width: int  # the numbers in the inbox
    offsets_at: int  # where each clock's part of the inbox starts, and then each warning's cell in memory
    warnings: int  # how many such cells there are
    warned: float  # how many of them were set after the last instant
    needs_all: bool  # whether every clock must tick in each instant
    row_at: int  # where the next row goes: its time, the inbox, and the recorded numbers
    rows: int  # how many have been written
    room: int  # and how many may be


@struct
class Context(Structure):
    """One pass of one run. Kernel functions take it as `ctx`."""

    address: int  # of this struct, to pass to another unit
    kind: int  # FULL, LAG or HORIZON
    sign: int  # 1 forward, −1 in reverse
    flows: bool  # whether anything must be followed between instants
    jumps: bool  # whether a continuous state can be reset
    t: float  # the present time
    end: float  # the time at which to stop
    begun: bool  # whether the first instant has been run
    budget: int  # the steps and instants left before the kernel pauses
    functions: Functions
    units: Units
    memory: Memory
    instants: Instants
    excursions: Excursions
    window: SlidingWindow
    rows: Rows
    tapes: Tapes
    log: Log
    crossings: Crossings
    solver: Solver
    stiffness: Stiffness
    live: Live


@struct
class Tape(Structure):
    """Signals over time, a row for each instant and step. Rows are numbered in true time's order.

    A pass that writes in reverse therefore counts down from 0.
    """

    rows_at: int  # where row 0 would lie
    width: int  # the numbers in a row
    size: int  # the numbers in its signals
    flowing: int  # how many of those change between instants; they come first
    low: int  # the first and the last row that are written
    high: int
    floor: int  # the first and the last row that there is memory for
    ceiling: int
    offset: int  # where its signals start among all that the pass tapes
    is_delay: bool  # whether it is the past of a Delay, which the writing pass itself reads


@struct
class Reader(Structure):
    """A position on a tape. It lies between two stops: rows at which the reading pass must run an instant."""

    tape_at: int
    target_at: int  # where it loads to: a cell that is 1 once it has passed a stop, then the signals
    before: int  # the rows of the two stops
    after: int
    row: int  # the row that it read last, from which the next search starts
    fired: bool  # whether it passed a stop in this instant
    order: int  # the lowest order among the rows that it then passed
    passable: int  # rows of this order or higher are no stops
    is_delay: bool
    moves: bool  # False in a horizon, which holds its inputs
    shift: float  # the delay, negative in reverse


@struct
class SimdBatch(Structure):
    """A batch of an ensemble's runs. It has a Context for each group of LANES runs in each pass."""

    contexts_at: int  # in the order in which they run
    contexts: int
    done: int
    budget: int


# The same layouts, for numba and for arrays of structs.
CONTEXT, TAPE, READER, SIMD_BATCH = (np.dtype(each) for each in (Context, Tape, Reader, SimdBatch))
# For one recorded number of a SIMD group: where each run's path lies, and how many numbers apart its rows are.
PATHS = np.dtype([("at", np.int64, LANES), ("stride", np.int64)])
