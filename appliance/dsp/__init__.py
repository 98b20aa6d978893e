"""Streaming numba kernels and their designs. Arrays in, arrays out; no I/O, no clock."""
