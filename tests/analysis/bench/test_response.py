import numpy as np
import pytest
from scipy import signal

from appliance.analysis.bench.response import response
from appliance.analysis.bench.trace import sensor_gains
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from tests.analysis.bench.rig import BARE_PLATE, board, sweep, trace, traces, white
from tests.signals import sine


def by_formula(config, number):
    hz = np.geomspace(0.005, 400, 20000)
    gains = abs(sensor_gains(config, FRONT_ENDS[config.run.sensor].usual_contact)[number](hz))
    top, down = gains.argmax(), gains < gains.max() / np.sqrt(2)
    return [gains.max(), hz[:top][down[:top]][-1], hz[top:][down[top:]][0]]


@pytest.mark.parametrize(
    ("config", "drive_uv", "rate_hz"),
    [
        (board("eps"), white(300, 500, 3000), 500),
        (board("eps", "box=true"), sweep(0.1, 100, 300, 120, 250), 250),
        (board("ina333"), sweep(0.03, 100, 3000, 300, 250), 250),
        (board("non-contact", *BARE_PLATE, "low_pass_hz=60"), white(900, 250, 10000), 250),
        (board("two-part"), white(300, 250, 500), 250),
        (board("easyeeg"), sweep(0.1, 200, 20000, 100, 1000), 1000),
    ],
    ids=["eps", "eps box", "ina333", "non-contact", "two-part", "easyeeg"],
)
def test_it_finds_each_sensors_gain_and_corners(config, drive_uv, rate_hz):
    for number, each in enumerate(traces(config, drive_uv, rate_hz)):
        found = response(each).figures
        assert [found["gain"], found["low_hz"], found["high_hz"]] == pytest.approx(
            by_formula(config, number), rel=0.05
        )


def test_every_point_is_right_even_where_a_sweep_begins():
    config = board("eps")
    curve = response(traces(config, sweep(0.03, 100, 3000, 300, 250), 250)[0]).figures["curve"]
    true = sensor_gains(config, FRONT_ENDS["eps"].usual_contact)[0](np.array(curve["hz"]))
    assert curve["gain"] == pytest.approx(abs(true), rel=0.05)
    assert curve["phase_deg"] == pytest.approx(np.angle(true, deg=True), abs=3)


def low_passed(drive_uv):
    return signal.lfilter(*signal.butter(1, 14, fs=1000), drive_uv) + 0.01 * white(
        len(drive_uv) / 1000, 1000, seed=5
    )


def test_stepped_sines_serve_and_a_corner_outside_them_is_not_guessed():
    drive_uv = np.concatenate([sine(hz, 10, 10, 1000) for hz in (1, 2, 5, 10, 20, 50)])
    found = response(trace(low_passed(drive_uv), 1000, drive_uv))
    assert found.figures["high_hz"] == pytest.approx(14, rel=0.05)
    assert found.figures["low_hz"] is None
    assert "lower -3 dB point is not among" in found.notes[0]


@pytest.mark.parametrize("hz", [1.03, 10, 37.77])
def test_one_sine_is_refused(hz):
    drive_uv = sine(hz, 1000, 60, 1000)
    with pytest.raises(InputError, match="noise or a sweep"):
        response(trace(low_passed(drive_uv), 1000, drive_uv))


def test_the_wrong_reference_is_refused():
    with pytest.raises(InputError, match="does not follow"):
        response(trace(white(60), 250, white(60, seed=2)))
