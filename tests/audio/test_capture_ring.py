import os
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.audio.capture_ring import CaptureRing
from tests.audio.calling import call

OVERFLOW = 2


def numbered(first, count, channels=2):
    return (10 * np.arange(first, first + count)[:, None] + np.arange(channels)).astype(np.int32)


def taken(ring):
    return list(iter(lambda: ring.take(0), None))


@given(
    steps=st.lists(st.tuples(st.integers(1, 150), st.integers(0, 9), st.integers(0, 9)), max_size=200),
    channels=st.sampled_from([2, 4]),
)
def test_every_frame_comes_in_its_place_or_is_counted_and_no_chunk_has_a_loss_inside(steps, channels):
    ring = CaptureRing(64, 333)
    callback, sent, overruns, chunks = ring.callback(channels), 0, set(), []
    for count, overflows, reads in [*steps, (1, 0, 9), (64, 0, 9)]:
        overruns |= {sent} if overflows == 9 else set()
        call(callback, numbered(sent, count, channels), OVERFLOW * (overflows == 9))
        sent += count
        chunks += taken(ring) if reads == 9 else []
    place = 0
    for chunk in chunks:
        first = place + chunk.dropped
        assert chunk.overrun == any(place <= at <= first for at in overruns)
        place = first + len(chunk.frames)
        assert not any(first < at < place for at in overruns)
        assert np.array_equal(chunk.frames, numbered(first, len(chunk.frames)))
    assert place == sent


def test_a_full_ring_drops_the_newest_frames_and_counts_them():
    ring = CaptureRing(100, 300)
    callback = ring.callback(2)
    for first in range(0, 500, 100):
        call(callback, numbered(first, 100))
    assert [chunk.dropped for chunk in taken(ring)] == [0, 0, 0]
    call(callback, numbered(500, 100))
    assert [(chunk.dropped, chunk.frames[0, 0]) for chunk in taken(ring)] == [(200, 5000)]


@pytest.mark.parametrize(("period", "periods"), [(9600, 1), (9000, 1), (16_384, 1), (4800, 2), (768, 12)])
def test_whatever_the_cards_period_a_chunk_is_about_a_block_and_comes_with_its_last_frame(period, periods):
    ring = CaptureRing(9600, 48_000)
    callback = ring.callback(2)
    for _ in range(periods):
        assert ring.take(0) is None
        before_s = time.monotonic()
        call(callback, numbered(0, period))
    (chunk,) = taken(ring)
    assert len(chunk.frames) == period * periods
    assert before_s <= chunk.arrived_s <= time.monotonic()


def test_the_callback_keeps_its_descriptor_open_for_as_long_as_it_lives():
    ring = CaptureRing(1, 1)
    callback, descriptor = ring.callback(2), ring._wake_fd
    del ring
    call(callback, numbered(0, 1))
    assert os.eventfd_read(descriptor) == 1
    del callback
    with pytest.raises(OSError, match="Bad file"):
        os.fstat(descriptor)
