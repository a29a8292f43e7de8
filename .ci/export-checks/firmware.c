/* The least that a firmware needs of the filter, to measure its flash and RAM. */
#include "tilt.h"

static tilt_state state;
static tilt_inputs inputs;
static tilt_outputs outputs;

void reset(void)
{
    tilt_init(&state, NULL);
    for (tilt_time t = 0;; t++) tilt_step(&state, t, &inputs, &outputs);
}
