from datetime import datetime

import numpy as np
import pytest

from appliance.errors import RunError
from appliance.runtime.clock import SampleClock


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
