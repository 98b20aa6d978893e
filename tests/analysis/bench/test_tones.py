import math

import numpy as np
import pytest

from appliance.analysis.bench.cmrr import cmrr
from appliance.analysis.bench.distance import distance, gain_at
from appliance.analysis.bench.trace import flat_gain, sensor_gains
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.non_contact import coupling_farad
from tests.analysis.bench.rig import BARE_PLATE, board, trace, traces, white
from tests.signals import sine


@pytest.mark.parametrize(
    ("config", "drive_v", "true_db"),
    [
        (board("ina333"), 1, 100),
        (board("ina333", "cmrr_db=73"), 0.1, 73),
        (board("non-contact"), 2, 100),
        (board("eps"), 0.01, 0),
        (board("two-part"), 0.001, 0),
    ],
)
def test_it_finds_each_sensors_cmrr_though_the_generator_is_off_tune(config, drive_v, true_db):
    common_uv = sine(20.13, drive_v * 1e6, 60)
    gain = sensor_gains(config, FRONT_ENDS[config.run.sensor].usual_contact)[0]
    found = cmrr(traces(config, 0 * common_uv, 250, common_uv)[0], gain, 20, drive_v).figures
    assert found["cmrr_db"] == pytest.approx(true_db, abs=20 * math.log10(1.05))


def test_a_sine_lost_in_noise_gives_only_a_bound_that_holds():
    with pytest.raises(InputError, match=r"over 1[01]\d dB"):
        cmrr(trace(white(30, rms=50) + sine(10, 1, 30)), flat_gain(1), 10, 1)


@pytest.mark.parametrize(("hz", "cause"), [(120, "too high"), (0.5, "needs 40 s")])
def test_a_sine_that_does_not_fit_the_recording_is_refused(hz, cause):
    with pytest.raises(InputError, match=cause):
        cmrr(trace(white(30)), flat_gain(1), hz, 1)


def gains_at(gaps_mm, sensor, *parts):
    plate, drive_uv = board("non-contact").non_contact, sine(10, 10_000, 10)
    configs = [board(sensor, *parts, contact=coupling_farad(plate, mm)) for mm in gaps_mm]
    return [gain_at(traces(config, drive_uv, 250)[0], 0, 10, 0.01) for config in configs]


@pytest.mark.parametrize(("neutralised", "input_pf"), [(0, 12.056), (0.9, 1.256)])
def test_gain_against_distance_gives_the_input_capacitance(neutralised, input_pf):
    gaps_mm = [1, 0, 0.2, 5]
    gains = gains_at(gaps_mm, "non-contact", *BARE_PLATE, f"neutralised={neutralised}")
    found = distance(gaps_mm, gains, board("non-contact").non_contact).figures
    pf_mm, coating_mm = 8.854e-3 * 707, 0.5 / 11
    divided = [10 / (1 + input_pf * (mm + coating_mm) / pf_mm) for mm in sorted(gaps_mm)]
    assert found["gain"] == pytest.approx(divided, rel=0.05)
    assert found["input_pf"] == pytest.approx(input_pf, rel=0.05)
    assert found["half_gain_mm"] == pytest.approx(pf_mm / input_pf + coating_mm, rel=0.05)


@pytest.mark.parametrize("gains", [[1, 1.001, 0.999], [1, 2, 3], [1, 0.2, 0.9]])
def test_gains_that_no_divider_gives_are_listed_but_not_fitted(gains):
    found = distance([0, 1, 2], gains, board("non-contact").non_contact)
    assert found.figures == {"mm": [0, 1, 2], "gain": gains, "half_gain_mm": None, "input_pf": None}


def test_a_gap_with_no_sine_is_named():
    with pytest.raises(InputError, match="at 3 mm"):
        gain_at(trace(white(10) + np.linspace(0, 9, 2500)), 3, 10, 0.01)
