"""The event loop, solvers and tapes. They are the same for every diagram, so numba compiles them only once."""
