from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.errors import InputError
from appliance.storage.readers.stamps import StampReader

RATES_HZ = st.sampled_from([100, 128, 173.61, 250, 256, 512, 960, 1000, 2048])


def judge(times_s, expected_hz=None):
    """The rate, and the samples missing ahead of each row."""
    reader = StampReader(Path("table.csv"))
    for first in range(0, len(times_s), 5000):
        piece = times_s[first : first + 5000]
        reader.add(first + np.arange(len(piece), dtype=float), piece)
    rate_hz = reader.finish(expected_hz)
    return rate_hz, {row: round(jump_s * rate_hz) for row, jump_s in reader.jumps_s.items()}


def arrivals(count, rate_hz, burst, jitter_s, seed):
    """Each burst is stamped when it comes, which is late, and never before the one ahead of it."""
    rng = np.random.default_rng(seed)
    ready_s = np.arange(1, count // burst + 2) * burst / rate_hz
    late_s = rng.exponential(jitter_s, len(ready_s)) + 0.7 * (rng.random(len(ready_s)) < burst / 20_000)
    return 1.7e9 + np.maximum.accumulate(ready_s + late_s).repeat(burst)[:count]


@given(rate_hz=RATES_HZ, decimals=st.integers(2, 6), count=st.integers(20_000, 80_000))
def test_rounded_stamps_give_the_rate_and_no_gap(rate_hz, decimals, count):
    found_hz, gaps = judge((np.arange(count) / rate_hz).round(decimals))
    assert found_hz == (rate_hz if rate_hz % 1 == 0 else pytest.approx(rate_hz, rel=1e-4))
    assert gaps == {}


@given(
    rate_hz=st.sampled_from([100, 173.61, 250, 256]),
    gaps=st.dictionaries(st.integers(1, 69_999), st.sampled_from([1, 2, 12, 5000]), max_size=12),
)
def test_every_jump_in_steady_stamps_is_an_exact_gap(rate_hz, gaps):
    steps = np.ones(70_000)
    steps[list(gaps)] += list(gaps.values())
    assert judge((np.cumsum(steps) / rate_hz).round(3)) == (rate_hz, gaps)


@given(
    burst=st.sampled_from([1, 12, 120]), jitter_s=st.sampled_from([0.0005, 0.02]), seed=st.integers(0, 999)
)
def test_jitter_bursts_and_stalls_are_no_gap(burst, jitter_s, seed):
    assert judge(arrivals(50_000, 250, burst, jitter_s, seed)) == (250, {})


@given(burst=st.sampled_from([1, 12, 120]), at=st.integers(10, 390), seed=st.integers(0, 999))
def test_a_loss_among_bursts_is_a_gap(burst, at, seed):
    times_s = np.delete(arrivals(52_000, 250, burst, 0.005, seed), np.arange(1200) + at * 120)
    rate_hz, gaps = judge(times_s)
    assert rate_hz == 250
    assert gaps == {at * 120: pytest.approx(1200, abs=4)}


def test_stamps_in_whole_seconds_give_the_rate():
    assert judge(np.floor(0.3 + np.arange(20_000) / 256)) == (256, {})


@pytest.mark.parametrize(("true_hz", "found_hz"), [(256.026, 256), (249.5, 249.5)])
def test_only_a_crystals_error_is_rounded_away(true_hz, found_hz):
    assert judge((np.arange(30_000) / true_hz).round(3))[0] == found_hz


def test_an_unusual_rate_from_uneven_stamps_comes_with_a_warning(caplog):
    assert judge(arrivals(20_000, 243, 12, 0.005, seed=1))[0] == 243
    assert "uneven time stamps suggest 243.00 Hz" in caplog.text


@pytest.mark.parametrize("burst", [1, 12, 120])
@pytest.mark.parametrize("count", [250, 600, 1200, 2400])
def test_a_few_seconds_of_bursts_do_not_contradict_the_stated_rate(count, burst):
    times_s = arrivals(count, 250, burst, 0.002, seed=0)
    assert judge(times_s, expected_hz=250) == (250, {})


def test_a_few_seconds_of_bursts_still_show_a_wrong_rate_and_a_gap():
    times_s = arrivals(2400, 250, 12, 0.002, seed=1)
    assert judge(times_s, expected_hz=500) == (250, {})
    assert judge(np.delete(times_s, range(600, 720)), 250) == (250, {600: pytest.approx(120, abs=2)})


@pytest.mark.parametrize("jitter_s", [0.0004, 0.001])
@pytest.mark.parametrize("count", [256, 512, 1280, 2560])
def test_a_few_seconds_of_jitter_give_the_rate_and_no_gap(count, jitter_s):
    for seed in range(20):
        times_s = np.arange(count) / 256 + np.random.default_rng(seed).normal(0, jitter_s, count)
        assert judge(times_s.round(3)) == (256, {})


def test_a_rate_from_a_few_uneven_stamps_comes_with_a_warning(caplog):
    assert judge(arrivals(1000, 256, 12, 0.005, seed=1))[0] == 256
    assert "suggest 256.00 Hz. If you know the rate" in caplog.text


def test_stamps_too_few_to_choose_between_two_devices_advise_the_rate(caplog):
    reader = StampReader(Path("table.csv"), (256, 250))
    reader.add(np.arange(1000.0), arrivals(1000, 256, 12, 0.001, seed=1))
    assert reader.finish() == 256
    assert "suggest 256.00 Hz. If you know the rate" in caplog.text


@pytest.mark.parametrize("count", [3000, 60_000])
@pytest.mark.parametrize("second_hz", [200, 500])
def test_a_change_of_rate_is_refused(count, second_hz):
    with pytest.raises(InputError, match="one steady rate"):
        judge(np.cumsum(np.repeat([1 / 250, 1 / second_hz], count)))
