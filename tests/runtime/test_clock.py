from datetime import datetime

import numpy as np
import pytest

from appliance import moment
from appliance.errors import RunError
from appliance.runtime.clock import MAX_ANCHORS, SampleClock


class Bench:
    """A converter and two clocks, in simulated time."""

    def __init__(self, true_rate_hz):
        self.true_rate_hz = true_rate_hz
        self.now_s = 0.0
        self.wall_offset_s = 1.8e9
        self.samples = 0
        self.clock = SampleClock(250, lambda: self.now_s, lambda: self.now_s + self.wall_offset_s)
        self.rng = np.random.default_rng(0)

    def run(self, seconds, block=25, burst=1):
        for late_s in self.rng.exponential(
            0.002, round(seconds * self.true_rate_hz / block / burst)
        ).tolist():
            self.now_s = max(self.now_s, (self.samples + block * burst) / self.true_rate_hz + late_s)
            for _ in range(burst):
                self.samples += block
                self.clock.arrived(self.samples)


@pytest.mark.parametrize("error", [100e-6, -0.005, 0.005])
def test_markers_stay_on_their_samples_through_a_night_of_a_wrong_adc_clock(error):
    bench = Bench(250 * (1 + error))
    for _ in range(8):
        bench.run(3600)
        moment_s = bench.now_s + 0.05
        assert bench.clock.index_at(moment_s) == pytest.approx(moment_s * bench.true_rate_hz, abs=1)
    figures = bench.clock.figures()
    assert figures["measured_rate_hz"] == pytest.approx(bench.true_rate_hz, rel=1e-6)
    assert len(figures["clock_anchors"]) < 60


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_wall_clock_is_noted_and_moves_no_sample(step_s):
    bench = Bench(250)
    bench.run(30)
    bench.wall_offset_s += step_s
    bench.run(30)
    assert bench.clock.index_at(bench.now_s) == pytest.approx(60 * 250, abs=2)
    anchors = bench.clock.figures()["clock_anchors"]
    offsets_s = [datetime.fromisoformat(a["wall"]).timestamp() - a["sample"] / 250 - 1.8e9 for a in anchors]
    assert offsets_s == pytest.approx([0, step_s, step_s], abs=0.01)


@pytest.mark.parametrize("burst", [7, 10, 33])
def test_bursts_are_no_wrong_rate(burst):
    bench = Bench(250)
    bench.run(300, burst=burst)
    assert bench.clock.measured_rate_hz == pytest.approx(250, rel=1e-4)
    assert bench.clock.index_at(bench.now_s) == pytest.approx(bench.now_s * 250, abs=2)


@pytest.mark.parametrize("true_rate_hz", [60, 500])
def test_a_wrong_rate_is_a_loud_error_within_seconds(true_rate_hz):
    with pytest.raises(RunError, match=r"delivers (59|60|61|499|500|501) samples/s, not 250"):
        Bench(true_rate_hz).run(12, block=4)


def times_and_offsets_s(bench):
    anchors = bench.clock.figures()["clock_anchors"]
    times_s = np.array([anchor["monotonic_s"] for anchor in anchors])
    return times_s, [datetime.fromisoformat(a["wall"]).timestamp() - 1.8e9 for a in anchors] - times_s


def test_a_month_keeps_few_anchors_evenly_spread_with_both_ends_and_every_step():
    bench = Bench(250)
    for day in range(30):
        bench.wall_offset_s += 2 * (day > 0)
        bench.run(86400, block=25_000)
    times_s, offsets_s = times_and_offsets_s(bench)
    assert len(times_s) == MAX_ANCHORS
    assert (times_s[0], times_s[-1]) == pytest.approx((100, bench.now_s - 100), abs=1)
    assert times_s[1:][np.diff(offsets_s) > 1] == pytest.approx(86400 * np.arange(1, 30) + 100, abs=1)
    assert np.diff(times_s).max() < 3 * bench.now_s / MAX_ANCHORS


def test_a_wall_clock_that_steps_all_the_time_leaves_room_for_its_largest_step_and_for_calm_days():
    bench = Bench(250)
    for number in range(2000):
        bench.wall_offset_s += 86400 if number == 700 else bench.rng.choice([-1, 1])
        bench.run(4, block=1000)
    bench.run(10 * 86400, block=25_000)
    times_s, offsets_s = times_and_offsets_s(bench)
    assert len(times_s) == MAX_ANCHORS
    assert times_s[1:][np.diff(offsets_s) > 3600] == pytest.approx([4 * 701], abs=1)
    assert np.diff(times_s).max() < 6 * bench.now_s / MAX_ANCHORS


def test_a_later_folder_gets_its_own_anchors_counted_from_its_first_sample():
    bench = Bench(250)
    bench.run(2000)
    whole, later = (bench.clock.figures(first)["clock_anchors"] for first in (0, 250_000))
    assert later == [anchor | {"sample": anchor["sample"] - 250_000} for anchor in whole[2:]]
    assert len(later) == 3
    assert bench.clock.figures(bench.samples + 1)["clock_anchors"] == []


def test_the_clock_counts_as_synchronised_once_the_last_anchor_shows_the_new_time(tmp_path, monkeypatch):
    monkeypatch.setattr(moment, "SYNCHRONISED", tmp_path / "synchronized")
    bench = Bench(250)
    bench.run(10)
    assert bench.clock.figures()["boot_id"] == moment.now().boot_id
    assert bench.clock.figures()["clock_synchronised"] is False
    bench.wall_offset_s += 3600
    moment.SYNCHRONISED.touch()
    assert bench.clock.figures()["clock_synchronised"] is False
    bench.run(5)
    assert bench.clock.figures()["clock_synchronised"] is True
