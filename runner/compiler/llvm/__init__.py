"""The native back end: from a program's functions to LLVM assembly and machine code."""
