"""What PortAudio's thread runs to capture, and the ring through which its frames reach one reader.

That thread never takes the GIL, allocates or waits. Each shared field has one writer.
"""

import os
import select
import weakref
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from appliance.audio.native import (
    CFunction,
    Record,
    frames_at,
    load_acquire,
    monotonic_s,
    record,
    store_release,
)
from appliance.audio.portaudio import CONTINUE, INPUT_OVERFLOW, c_callback
from appliance.dsp.bind import bind
from appliance.dsp.decimate import Frames
from appliance.dsp.kernel import kernel

_HEADER = np.dtype([("frames", "i8"), ("arrived_s", "f8"), ("dropped", "i8"), ("overrun", "i8")])

_eventfd_write = types.ExternalFunction("eventfd_write", types.intc(types.intc, types.uint64))


class Chunk(NamedTuple):
    frames: Frames
    arrived_s: float
    """When its last frame came."""
    dropped: int = 0
    """This many frames before it found the ring full."""
    overrun: bool = False
    """The card lost frames before it, and does not say how many."""


class CaptureRing:
    """Gathers what the card gives into chunks of about `block_frames`. No chunk has a loss inside it."""

    def __init__(self, block_frames: int, ring_frames: int) -> None:
        self._shared = record(
            # From the callback.
            chunks_written=int,
            frames_written=int,
            # From the reader.
            chunks_read=int,
            frames_read=int,
            # Fixed while a stream runs.
            block_frames=int,
            channels=int,
            wake_fd=int,
        )
        self._frames = np.full((ring_frames, 2), 0, np.int32)  # Not `zeros`, whose pages come at first use.
        self._headers = np.zeros(2 * (ring_frames // block_frames), _HEADER)
        self._wake_fd = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK | os.EFD_SEMAPHORE)
        weakref.finalize(self._shared, os.close, self._wake_fd).atexit = False
        self._shared[["block_frames", "wake_fd"]] = (block_frames, self._wake_fd)
        self._poll = select.poll()
        self._poll.register(self._wake_fd, select.POLLIN)
        self._next_header = bind(_next_header, (self._shared, self._headers))
        self._read = bind(_read, (self._shared, self._frames), self._frames)

    def callback(self, channels: int) -> CFunction:
        """It keeps the first two channels."""
        self._shared["channels"] = channels
        return c_callback(_capture, (self._shared, self._headers, self._frames, np.zeros(1, _HEADER)))

    def take(self, timeout_s: float) -> Chunk | None:
        """The next chunk, as soon as it is whole."""
        if not self._poll.poll(1000 * timeout_s):
            return None
        os.eventfd_read(self._wake_fd)
        count, arrived_s, dropped, overrun = self._next_header()
        frames = np.empty((count, 2), np.int32)
        self._read(frames)
        return Chunk(frames, arrived_s, dropped, overrun)


@kernel
def _capture(given: Any, _output: Any, count: int, _times: Any, flags: int, state: Any) -> int:
    shared_record, headers, ring, gathering = state[0]
    shared, chunk = shared_record[0], gathering[0]
    if flags & INPUT_OVERFLOW:
        _hand_over(shared, headers, chunk)
        chunk["overrun"] = True
    # A chunk that has frames always has a header waiting for it.
    is_full = shared["chunks_written"] - load_acquire(shared, "chunks_read") == len(headers)
    if is_full or shared["frames_written"] + count - load_acquire(shared, "frames_read") > len(ring):
        _hand_over(shared, headers, chunk)
        chunk["dropped"] += count
        return CONTINUE
    frames, place = frames_at(given, count, shared["channels"]), shared["frames_written"] % len(ring)
    _copy(ring[place:], frames)
    _copy(ring, frames[len(ring) - place :])
    shared["frames_written"] += count
    chunk["frames"] += count
    chunk["arrived_s"] = monotonic_s()
    # A card's period may differ from the block, and waiting for another could only make this one late.
    if chunk["frames"] + count // 2 >= shared["block_frames"]:
        _hand_over(shared, headers, chunk)
    return CONTINUE


@kernel
def _hand_over(shared: np.void, headers: NDArray[np.void], chunk: np.void) -> None:
    if chunk["frames"]:
        headers[shared["chunks_written"] % len(headers)] = chunk
        chunk["frames"] = chunk["dropped"] = chunk["overrun"] = 0
        store_release(shared, "chunks_written", shared["chunks_written"] + 1)
        _eventfd_write(shared["wake_fd"], 1)


@kernel
def _next_header(shared_record: Record, headers: NDArray[np.void]) -> tuple[int, float, int, bool]:
    shared = shared_record[0]
    load_acquire(shared, "chunks_written")  # Makes the chunk's header and frames visible.
    header = headers[shared["chunks_read"] % len(headers)]
    return header["frames"], header["arrived_s"], header["dropped"], header["overrun"] != 0


@kernel
def _read(shared_record: Record, ring: Frames, out: Frames) -> None:
    shared = shared_record[0]
    place = shared["frames_read"] % len(ring)
    _copy(out, ring[place:])
    _copy(out[len(ring) - place :], ring)
    store_release(shared, "frames_read", shared["frames_read"] + len(out))
    store_release(shared, "chunks_read", shared["chunks_read"] + 1)


@kernel
def _copy(out: Frames, frames: Frames) -> None:
    """As many frames as both have."""
    for n in range(min(len(out), len(frames))):
        out[n, 0], out[n, 1] = frames[n, 0], frames[n, 1]
