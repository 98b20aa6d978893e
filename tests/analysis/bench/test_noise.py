import math

import numpy as np
import pytest
from scipy import signal

from appliance.analysis.bench.noise import noise
from appliance.analysis.bench.trace import flat_gain, make_trace, sensor_gains
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from tests.analysis.bench.rig import BARE_PLATE, board, trace, traces, white
from tests.signals import sine

FOUR_KT = 4 * 1.380649e-23 * 300.15


def measured(config, seconds, rate_hz, contact=None):
    gain = sensor_gains(config, contact or FRONT_ENDS[config.run.sensor].usual_contact)[0]
    return noise(traces(config, np.zeros(seconds * rate_hz), rate_hz)[0], gain)


def test_it_finds_the_non_contact_floor_and_corner():
    found = measured(board("non-contact", *BARE_PLATE), 30, 16000).figures
    assert [found["floor_nv"], found["corner_hz"]] == pytest.approx([122.5, 1665], rel=0.05)
    assert [found["density_nv"]["1"], found["density_nv"]["1000"]] == pytest.approx([5000, 200], rel=0.05)


def test_a_corner_above_the_band_is_not_guessed():
    found = measured(board("non-contact", *BARE_PLATE), 60, 250)
    assert found.figures["corner_hz"] is found.figures["floor_nv"] is None
    assert found.figures["density_nv"]["10"] == pytest.approx(122.5 * math.sqrt(167.5), rel=0.05)
    assert "higher rate" in found.notes[0]


def test_the_eps_corner_is_where_its_bias_resistor_meets_its_floor():
    found = measured(board("eps"), 60, 1000).figures
    at_1_hz_nv = 1e9 * math.sqrt(FOUR_KT / 1e9) / (2 * math.pi * 1e-9)
    assert [found["floor_nv"], found["corner_hz"]] == pytest.approx([30, at_1_hz_nv / 30], rel=0.05)


def test_the_ina333_is_white_through_its_notch():
    found = measured(board("ina333"), 60, 500).figures
    floor_nv = math.sqrt(50**2 + 2 * FOUR_KT * 10e3 * 1e18)
    assert [found["floor_nv"], found["rms_uv"]] == pytest.approx(
        [floor_nv, floor_nv * 29**0.5 / 1e3], rel=0.05
    )
    assert found["corner_hz"] is None


def test_the_two_part_floor_is_its_input_resistor():
    found = measured(board("two-part", contact="100k,100n"), 60, 250, (100e3, 100e-9)).figures
    assert found["floor_nv"] == pytest.approx(1e9 * math.sqrt(FOUR_KT * 18e6), rel=0.05)


def test_the_easyeeg_electrode_shows_beside_its_pilot():
    found = measured(board("easyeeg"), 60, 1000).figures
    assert found["density_nv"]["10"] == pytest.approx(1000 / (0.5 * 11.4 / 22), rel=0.05)


def test_hum_is_not_counted_in_the_floor():
    found = noise(trace(white(60, rms=10) + sine(50.02, 300, 60)), flat_gain(10)).figures
    assert found["floor_nv"] == pytest.approx(1000 / math.sqrt(125), rel=0.02)


def test_a_converter_that_droops_does_not_lower_the_floor():
    drooping_uv = signal.lfilter([0.25, 0.5, 0.25], 1, white(60, 1000))
    assert noise(trace(drooping_uv, 1000), flat_gain(1)).figures["floor_nv"] == pytest.approx(44.7, rel=0.05)


def test_a_rhythm_gives_no_floor():
    rhythm_uv = signal.sosfilt(signal.butter(2, (4, 8), "bandpass", fs=250, output="sos"), white(60, rms=30))
    found = noise(trace(rhythm_uv + white(60, seed=2)), flat_gain(1))
    assert found.figures["floor_nv"] is None
    assert "Take any signal off" in found.notes[0]


@pytest.mark.parametrize(
    ("samples_uv", "cause"),
    [
        (white(5), "10 s or more"),
        (np.clip(sine(1, 9, 20), -5, 5), "clips"),
        (np.ones(5000), "is flat"),
        (np.where(np.arange(9000) % 200, 1.0, np.nan), "with no gap"),
    ],
)
def test_it_refuses_with_the_cause(samples_uv, cause):
    with pytest.raises(InputError, match=cause):
        noise(make_trace("a", 250, samples_uv[None]), flat_gain(1))
