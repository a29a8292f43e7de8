"""The C back end: a diagram as C99 source that needs no heap, no globals and no library but libm."""
