"""A link is made up here: when each sample is taken, whether it is lost, and when it comes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.errors import RunError
from appliance.runtime.clock import SampleClock
from appliance.sources.indexer import SampleIndexer

RATE_HZ, LENGTH = 250, 3600
few = settings(max_examples=12)
seeds = st.integers(0, 2**32 - 1)
drifts = st.floats(-0.005, 0.005)
bursts = st.sampled_from([4, 12, 15, 120])


def link(seed, burst, drift=0.0, jitter_s=0.004, stall_s=0.0, speed=20):
    """When each sample is taken, and when it comes. From sample 1300 the link stalls, and then catches up."""
    taken_s = 1000 + np.arange(LENGTH) / RATE_HZ / (1 + drift)
    last = np.minimum((np.arange(LENGTH) // burst + 1) * burst - 1, LENGTH - 1)
    came_s = taken_s[last] + np.random.default_rng(seed).uniform(0, jitter_s, LENGTH)[last]
    came_s[1300:] = np.maximum(
        came_s[1300:], taken_s[1300] + stall_s + (last[1300:] - 1300) / RATE_HZ / speed
    )
    return taken_s, np.maximum.accumulate(came_s)


def placed(indexer, numbers, came_s, times_s, counts=None, each=lambda now_s, block: None):
    """For each sample that was given, its true number and its index."""
    blocks = []
    for part in np.split(numbers, np.flatnonzero(np.diff(came_s[numbers])) + 1):
        for block in indexer.add(part[None] * 1.0, times_s[part], None if counts is None else counts[part]):
            each(came_s[part[0]], block)
            blocks.append(block)
    indices = np.concatenate([block.start + np.arange(block.samples_uv.shape[1]) for block in blocks])
    assert (np.diff(indices) > 0).all()
    return np.concatenate([block.samples_uv[0] for block in blocks]), indices


@few
@given(seeds, bursts, drifts, st.floats(0, 2.5), st.sampled_from([None, 256]), st.sampled_from([3, 20, 1e6]))
def test_bursts_drift_and_a_backlog_make_no_gap(seed, burst, drift, stall_s, period, speed):
    _, came_s = link(seed, burst, drift, stall_s=stall_s, speed=speed)
    numbers = np.arange(LENGTH)
    got, indices = placed(SampleIndexer(RATE_HZ, 1, period), numbers, came_s, came_s, numbers % 256)
    assert len(got) > LENGTH - 250
    assert (got == indices).all()


@few
@given(seeds, bursts, drifts, st.one_of(st.integers(1, 700), st.sampled_from([255, 256, 257, 258, 512])))
def test_with_a_counter_a_gap_is_exact_even_past_its_period(seed, burst, drift, lost):
    _, came_s = link(seed, burst, drift)
    numbers = np.delete(np.arange(LENGTH), np.r_[1200 : 1200 + lost, 2700:2703])
    got, indices = placed(
        SampleIndexer(RATE_HZ, 1, 256), numbers, came_s, came_s, (np.arange(LENGTH) + seed) % 256
    )
    assert np.array_equal(got, numbers)
    assert (got == indices).all()


@few
@given(seeds, bursts, st.floats(-1e-4, 1e-4), st.integers(1, 700), st.floats(0, 2.5))
def test_with_true_stamps_a_gap_is_exact_however_the_samples_come(seed, burst, drift, lost, stall_s):
    taken_s, came_s = link(seed, burst, drift, stall_s=stall_s)
    numbers = np.delete(np.arange(LENGTH), np.r_[1200 : 1200 + lost, 1950:1951])
    got, indices = placed(SampleIndexer(RATE_HZ, 1, None), numbers, came_s, taken_s)
    assert np.array_equal(got, numbers)
    assert (got == indices).all()


@few
@given(seeds, st.sampled_from([4, 12]), st.integers(3, 50))
def test_with_stamps_of_arrival_a_gap_is_right_to_their_jitter(seed, burst, dozens):
    _, came_s = link(seed, burst)
    numbers = np.delete(np.arange(LENGTH), np.r_[1200 : 1200 + 12 * dozens])
    got, indices = placed(SampleIndexer(RATE_HZ, 1, None), numbers, came_s, came_s)
    assert np.abs(got - indices).max() <= 1


@few
@given(seeds, bursts, st.integers(1, 2000), st.sampled_from([None, 256]))
def test_after_a_broken_link_time_has_gone_on_and_the_gap_is_as_long(seed, burst, lost, period):
    _, came_s = link(seed, burst)
    indexer, back = SampleIndexer(RATE_HZ, 1, period), 1200 + lost
    placed(indexer, np.arange(1200), came_s, came_s, np.arange(LENGTH) % 256)
    indexer.break_off()
    gap = indexer.gap_until(came_s[back])
    assert np.isnan(gap.samples_uv).all()
    assert gap.start + gap.samples_uv.shape[1] >= back - 252
    got, indices = placed(indexer, np.arange(back, LENGTH), came_s, came_s, (np.arange(LENGTH) - back) % 256)
    assert got[0] == back
    assert np.abs(got - indices).max() <= 1


def test_a_loss_that_is_too_early_to_see_hides_no_later_one():
    indexer, blocks = SampleIndexer(200, 1, None), []
    for first in range(0, 1200, 10):
        if first % 400 not in (100, 110):
            numbers = first + np.arange(10.0)
            blocks += indexer.add(numbers[None], numbers / 200)
    assert {block.samples_uv[0, 0] - block.start for block in blocks if block.start > 100} == {20}


def test_the_losses_in_a_first_backlog_are_seen():
    numbers = np.array([number for number in range(1600) if not 300 <= number % 400 < 320], float)
    indexer, blocks = SampleIndexer(200, 1, None), []
    for part in np.split(numbers, range(900, len(numbers), 10)):
        blocks += indexer.add(part[None], part / 200)
    assert {block.samples_uv[0, 0] - block.start for block in blocks} == {0}


def test_a_counter_that_is_reset_makes_no_gap_of_an_hour():
    _, came_s = link(0, 12)
    counts = np.arange(LENGTH) % 1200
    got, indices = placed(SampleIndexer(RATE_HZ, 1, 12 * 2**16), np.arange(LENGTH), came_s, came_s, counts)
    assert np.abs(got - indices).max() <= 1


def clocked(indexer, came_s, times_s, counts):
    """The run's clock after a link, and by how many samples it put each moment wrong."""
    now_s, errors = [0.0], []
    clock = SampleClock(RATE_HZ, lambda: now_s[0])

    def arrive(at_s, block):
        now_s[0] = at_s
        clock.arrived(block.start + block.samples_uv.shape[1], indexer.origin_s)
        errors.append(clock.index_at(at_s) - (at_s - 1000) * RATE_HZ)

    placed(indexer, np.arange(LENGTH), came_s, times_s, counts, arrive)
    return clock, np.array(errors)


@few
@given(seeds, bursts, st.floats(0, 2.5))
def test_bursts_and_a_stall_move_no_marker(seed, burst, stall_s):
    _, came_s = link(seed, burst, stall_s=stall_s)
    clock, errors = clocked(SampleIndexer(RATE_HZ, 1, 256), came_s, came_s, np.arange(LENGTH) % 256)
    assert np.abs(errors).max() <= 1.5
    assert clock.measured_rate_hz == pytest.approx(RATE_HZ, abs=0.1)


def test_a_network_that_falls_ever_further_behind_is_no_wrong_rate():
    taken_s, _ = link(0, 4)
    _, errors = clocked(SampleIndexer(RATE_HZ, 1, None), 1000 + 1.3 * (taken_s - 1000), taken_s, None)
    assert np.abs(errors).max() <= 0.501


@pytest.mark.parametrize("drift", [-0.5, -0.2, 0.2])
def test_a_rate_that_is_not_as_stated_is_an_error_and_no_row_of_gaps(drift):
    taken_s, came_s = link(0, 4, drift)
    with pytest.raises(RunError, match=f"delivers {RATE_HZ * (1 + drift):.0f} samples/s, not 250"):
        clocked(SampleIndexer(RATE_HZ, 1, None), came_s, taken_s, None)


@pytest.mark.parametrize("first_loss", range(10, 400, 20))
def test_a_loss_at_any_time_in_the_first_seconds_hides_no_later_one(first_loss):
    numbers = np.arange(3000)
    sent = numbers[(numbers < first_loss) | ((numbers - first_loss) % 400 >= 20)]
    indexer, found = SampleIndexer(200, 1, None), np.full(3000, np.nan)
    for chunk in sent.reshape(-1, 10):
        for block in indexer.add(chunk[None].astype(float), chunk / 200):
            found[block.start : block.start + block.samples_uv.shape[1]] = block.samples_uv[0]
    shifts = (found - numbers)[240:]
    assert set(shifts[~np.isnan(shifts)]) in ({0}, {20})
