"""Whole logs whose stamps tell when samples arrived, and the order in which rates are believed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.storage.readers.reading import read

BURSTS = st.sampled_from([1, 2, 12, 30, 120])
SEEDS = st.integers(0, 9999)


def delivered(rng, kept, rate_hz, burst, within_s, stall_s=0.0):
    """When each kept sample arrives: with its burst, after any stall, and never before the one ahead."""
    number = (kept + rng.integers(burst)) // burst
    ready_s = (number + 1) * burst / rate_hz + rng.exponential(0.001, number[-1] + 1)[number]
    stalled = rng.integers(len(kept) // 4, len(kept) // 2)
    ready_s[stalled:] = np.maximum(ready_s[stalled:], ready_s[stalled] + stall_s)
    queue_s = np.arange(len(kept)) * within_s
    return 1.7e9 + np.maximum.accumulate(ready_s - queue_s) + queue_s


def write(path, head, row, *columns):
    path.write_text(head + "".join(row.format(*cells) + "\n" for cells in zip(*columns, strict=True)))
    return path


@settings(max_examples=40)
@given(
    is_gui=st.booleans(),
    burst=BURSTS,
    seconds=st.sampled_from([3, 4, 6, 12]),
    stall_share=st.sampled_from([0, 0.2]),
    lost=st.sampled_from([0, 1, 7, 120, 254]),
    back_s=st.sampled_from([0, 0.3]),
    seed=SEEDS,
)
def test_a_cyton_log_has_its_rate_and_exact_gaps(
    tmp_path, is_gui, burst, seconds, stall_share, lost, back_s, seed
):
    rng = np.random.default_rng(seed)
    eeg = rng.normal(0, 20, seconds * 250 + lost).round(2)
    gap = rng.integers(100, seconds * 250 - 100) + np.arange(lost)
    kept = np.delete(np.arange(len(eeg)), gap)
    times_s = delivered(rng, kept, 250.03, burst, 12e-6, stall_share * seconds)
    times_s[rng.integers(1, len(kept)) :] -= back_s
    head = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Timestamp\n" * is_gui
    row = "{}, {}, {:.6f}" if is_gui else "{}\t{}" + "\t0" * 20 + "\t{:.6f}\t0"
    signal, samples, _ = read(write(tmp_path / "log", head, row, kept % 256, eeg[kept], times_s))
    eeg[gap] = np.nan
    assert signal.rate_hz == 250
    assert_array_equal(samples, [eeg])


@given(burst=BURSTS, lost=st.integers(256, 2000) | st.sampled_from([255, 511]), seed=SEEDS)
def test_the_stamps_add_the_turns_that_a_counter_misses(tmp_path, burst, lost, seed):
    rng = np.random.default_rng(seed)
    kept = np.delete(np.arange(3000 + lost), rng.integers(500, 2500) + np.arange(lost))
    times_s = delivered(rng, kept, 250, burst, 12e-6)
    path = write(tmp_path / "log", "#fs=250\nindex,Oz,time\n", "{},{},{:.6f}", kept % 256, kept % 9, times_s)
    signal, samples, _ = read(path)
    assert signal.length == 3000 + lost
    if lost % 256:  # A loss of whole turns leaves no trace of its place within a burst.
        assert_array_equal(np.flatnonzero(~np.isnan(samples[0])), kept)


@settings(max_examples=60)
@given(
    burst=BURSTS,
    within_s=st.sampled_from([12e-6, 0.001]),
    seconds=st.sampled_from([3, 5, 12, 30]),
    stall_share=st.sampled_from([0, 0.2]),
    seed=SEEDS,
)
def test_bursts_and_stalls_with_no_counter_are_no_gap(tmp_path, burst, within_s, seconds, stall_share, seed):
    kept = np.arange(seconds * 256)
    times_s = delivered(np.random.default_rng(seed), kept, 256, burst, within_s, stall_share * seconds)
    signal = read(write(tmp_path / "log", "TimeStamp,RAW_TP9\n", "{:.6f},{}", times_s, kept % 9))[0]
    assert (signal.rate_hz, signal.length) == (256, len(kept))


@given(burst=BURSTS, seconds=st.sampled_from([12, 30]), lost=st.sampled_from([0, 120, 600]), seed=SEEDS)
def test_stamps_alone_give_the_rate_and_the_size_of_a_loss(tmp_path, burst, seconds, lost, seed):
    kept = np.delete(np.arange(seconds * 250 + lost), 1200 + np.arange(lost))
    times_s = delivered(np.random.default_rng(seed), kept, 250, burst, 12e-6)
    signal = read(write(tmp_path / "log", "time,Oz\n", "{:.6f},{}", times_s, kept % 9))[0]
    assert (signal.rate_hz, signal.length) == (250, pytest.approx(len(kept) + lost, abs=2 * bool(lost)))


@pytest.mark.parametrize("rows_after", [300, 900, 4000])
def test_a_backlog_is_no_gap_even_if_the_log_ends_in_it(tmp_path, rows_after):
    steps_s = np.tile([0.036] + [0.001] * 11, 300) * 12 / 256 / 0.047
    times_s = np.cumsum([*steps_s, 0.036, *[2 / 256] * 700, *[0.0008] * 891, *steps_s])[: 4300 + rows_after]
    path = write(tmp_path / "log", "TimeStamp,RAW_TP9\n", "{:.4f},{}", times_s, np.arange(len(times_s)) % 9)
    signal = read(path)[0]
    assert (signal.rate_hz, signal.length) == (256, len(times_s))


@pytest.mark.parametrize(
    ("head", "given_hz", "rate_hz", "warning"),
    [
        ("", None, 250, ""),
        ("", 256, 256, "read at 256 Hz, though its time stamps run at 250 Hz"),
        ("# fs = 500\n", None, 500, "read at 500 Hz, though its time stamps run at 250 Hz"),
        ("# fs = 500\n", 250, 250, "read at 250 Hz, though it states 500 Hz"),
        ("# fs = 250\n", 250.5, 250.5, ""),
    ],
)
def test_the_given_rate_comes_first_and_the_stamps_last(tmp_path, caplog, head, given_hz, rate_hz, warning):
    rows = np.arange(500)
    signal = read(
        write(tmp_path / "log", f"{head}t,Oz (uV)\n", "{},{}", rows / 250, rows % 9), rate_hz=given_hz
    )[0]
    assert (signal.rate_hz, signal.length, len(caplog.records)) == (rate_hz, 500, bool(warning))
    assert warning in caplog.text


def test_even_stamps_overrule_a_devices_rate(tmp_path):
    rows = np.arange(500)
    assert (
        read(write(tmp_path / "log", "TimeStamp,RAW_TP9\n", "{},{}", rows / 250, rows % 9))[0].rate_hz == 250
    )


def test_a_known_device_survives_the_end_of_summer_time(tmp_path, caplog):
    rows = np.arange(3000)
    times_s = delivered(np.random.default_rng(0), rows, 256, 12, 0.001) - 3600 * (rows > 1000)
    signal = read(write(tmp_path / "log", "TimeStamp,RAW_TP9\n", "{:.3f},{}", times_s, rows % 9))[0]
    assert (signal.rate_hz, signal.length) == (256, 3000)
    assert "the time goes back" in caplog.text
