"""Calls a compiled callback as PortAudio would."""

import ctypes

import numpy as np

POINTER, FLAGS = ctypes.c_void_p, ctypes.c_ulong
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, POINTER, POINTER, ctypes.c_ulong, POINTER, FLAGS, POINTER)


def call(callback, frames, flags=0, current_s=5.0, dac_s=5.02):
    """`frames` serves as the input and as the output."""
    times = np.array([0.0, current_s, dac_s])
    arguments = (frames.ctypes.data, frames.ctypes.data, len(frames), times.ctypes.data, flags)
    assert CALLBACK(callback.address)(*arguments, callback.state_address) == 0
    return frames
