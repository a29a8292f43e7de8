"""The numbers on whose meaning Python, the kernel and generated code agree."""

import numpy as np

# Why the kernel returned.
DONE = 0
PAUSED = 1  # its budget is spent, or a tape or the event log is full
NOT_FINITE = 2
CHATTERING = 3  # a condition changes ever faster
ENDLESS_INSTANT = 4  # jumps keep triggering each other
STEP_UNDERFLOW = 5
TURNED_STIFF = 6  # the adaptive solver asks to be replaced by the stiff one
ABORTED = 7  # a Python callback failed
CROSSED = 8  # a step ended at a zero crossing; this one never reaches Python
STALLED = 9  # the steps stay microscopic, as they do at a switch that is not located
NEEDS_ROUNDING = 10  # the pass's `rounding` function must be compiled and linked before the kernel can go on
REFUSED = 11  # a live sample needs the general path: it is not the newest, or not finite, or others must come with it
WARNED = 12  # a live instant is done, and a block has a new warning

# The solvers, in the order of `settings.SOLVERS`.
RK4, ADAPTIVE, STIFF = range(3)
# The kinds of pass: one over the whole run, or an excursion over a lag or a horizon.
FULL, LAG, HORIZON = range(3)
# Bits of the mark on a calendar's instant: whether a row is recorded there, and whether a clock ticks.
IS_ROW, IS_EVENT = 1, 2

# The first cells of a pass's memory, through which the kernel and generated code signal to each other.
FIRST = 0  # 1 during an instant's first microstep
AGAIN = 1  # not 0 if a state jumped, so that the instant needs another microstep
TIMER = 2  # when the next jump that a block scheduled for itself is due
BROKEN = 3  # not 0 if a discrete state is no longer finite
UNLATCHED = 4  # 1 while comparisons must be computed rather than held
ABORT = 5  # 1 if a Python callback failed, or a signal's handler raised an exception
CALLBACK = 6  # the address of the function that runs callbacks
LISTEN = 7  # the address of a function that lets Python hear signals and returns ABORT, or 0
CONTROL_CELLS = 8

# A tape's row starts with its time and its order, and then holds every signal's value. For each continuous
# signal there follow four values, which define a cubic over the span up to the next later row.
ROW_HEADER = 2
# Where those four values lie, as shares of the span: the Lobatto points.
SPAN_POINTS = (0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1.0)
# A row's order is that of the lowest derivative that may jump there. A jump of order QUIET or higher is
# beyond every solver's order, so it needs no event. SMOOTH marks the end of a solver's step, with no jump.
QUIET, SMOOTH = 5, 6

# The solvers' work vectors, each with an entry for every continuous state. The stages' slopes come first.
STAGES = 7
TRIAL = STAGES  # the state at which a stage is evaluated
NEW = STAGES + 1  # the state at the step's end
SIZE = STAGES + 2  # a fading maximum of the state's size
PEAK = STAGES + 3  # under RK4, the largest size so far
ROUGHNESS = STAGES + 4  # under RK4, the largest third difference so far, which shows a step that is too long
LOWEST, HIGHEST = STAGES + 5, STAGES + 6  # the range that the state has covered
GROUP = STAGES + 7  # the number of the first state among those that are coupled to this one
GROUP_RANGE = STAGES + 8  # at that number, the largest range in the group
DENSE = STAGES + 9  # the first of the dense output's four coefficients
VECTORS = DENSE + 4

# The vectors of observed values: one for each of SPAN_POINTS, then the step's midpoint, then a fading maximum.
MIDDLE, OBSERVED_SIZE = 4, 5
OBSERVED_VECTORS = 6

# What is remembered of each condition. A streak is a series of its changes that follow each other very fast.
CHANGED_AT = 0  # the time of its last change
FIRST_GAP = 1  # the time between two changes early in the streak
STREAK = 2  # the changes in the streak
MARGIN_PEAK = 3  # how far it has been from switching during the latest changes
FIRST_PEAK = 4  # the same, early in the streak
REBOUND = 5  # for a guard that a jump has just turned back, the sign of its rate before; else 0
HISTORY = 6

# How many runs of an ensemble share each SIMD instruction.
LANES = 8

EPSILON = float(np.finfo(float).eps)
# Times closer than this share of their size are one instant.
COINCIDENCE = 4 * EPSILON
# Jumps that set each other off more often than this in one instant are taken to be endless.
MAX_MICROSTEPS = 1000
