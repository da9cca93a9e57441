"""Compiling with numba, and what this project adds to it and to LLVM."""
