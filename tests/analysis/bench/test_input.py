"""Input capacitance and impedance."""

import math

import pytest

from appliance.analysis.bench.capacitance import capacitance
from appliance.analysis.bench.impedance import impedance
from appliance.analysis.bench.trace import amplifier_gains, flat_gain
from appliance.analysis.bench.transfer import transfer
from appliance.errors import InputError
from tests.analysis.bench.rig import BARE_PLATE, board, sweep, traces, white


def driven(sensor, through, *parts, seconds=30):
    rms_uv = 300 if through >= 1 else 2000
    config = board(sensor, *parts, contact=f"{through},1e-15" if sensor == "two-part" else through)
    return traces(config, white(seconds, rms=rms_uv), 250)[0], amplifier_gains(config)[0], through


@pytest.mark.parametrize(
    ("sensor", "through", "parts", "true_pf"),
    [
        ("non-contact", 10e-12, (*BARE_PLATE, "neutralised=0"), 12.056),
        ("eps", 10e-12, (), 8),
        ("ina333", 22e6, (), 100),
        ("ina333", 22e6, ("input_pf=330",), 330),
    ],
)
def test_it_finds_the_input_capacitance(sensor, through, parts, true_pf):
    found = capacitance(*driven(sensor, through, *parts)).figures
    assert found["input_pf"] == pytest.approx(true_pf, rel=0.05)
    if through > 1:
        assert found["corner_hz"] == pytest.approx(1e12 / (2 * math.pi * through * true_pf), rel=0.05)


def test_a_direct_recording_stands_in_for_an_unknown_amplifier():
    parts = ("second_gain=9", "low_pass_hz=40")
    direct = transfer(driven("ina333", 1, *parts)[0])
    found = capacitance(driven("ina333", 22e6, *parts)[0], direct.at, 22e6).figures
    assert found["input_pf"] == pytest.approx(100, rel=0.05)


def test_it_finds_the_three_parts_of_the_non_contact_input():
    config = board("non-contact", *BARE_PLATE, contact="1p")
    recorded = traces(config, sweep(0.03, 400, 5000, 200, 1000), 1000)[0]
    found = impedance(recorded, amplifier_gains(config)[0], 1e-12).figures
    assert [found["series_ohm"], found["shunt_ohm"], found["shunt_pf"]] == pytest.approx(
        [10e9, 1.4e12, 0.056], rel=0.05
    )


@pytest.mark.parametrize(
    ("sensor", "through", "known"),
    [
        ("eps", 10e-12, {"shunt_ohm": 1e9, "shunt_pf": 8, "series_ohm": None}),
        ("ina333", 22e6, {"shunt_pf": 100, "series_ohm": None}),
        ("two-part", 22e6, {"series_ohm": 18e6, "shunt_pf": 100e3, "shunt_ohm": None}),
    ],
)
def test_it_finds_the_parts_that_show_and_no_others(sensor, through, known):
    found = impedance(*driven(sensor, through, seconds=400)).figures
    for key, value in known.items():
        assert found[key] == (value and pytest.approx(value, rel=0.05))


def test_the_magnitude_is_that_of_the_parts():
    found = impedance(*driven("eps", 10e-12)).figures
    assert found["magnitude_ohm"]["10"] == pytest.approx(1 / abs(1e-9 + 20j * math.pi * 8e-12), rel=0.05)


@pytest.mark.parametrize("measure", [capacitance, impedance])
def test_a_part_that_hardly_divides_and_a_wrong_gain_are_refused(measure):
    with pytest.raises(InputError, match="a larger resistor"):
        measure(*driven("ina333", 10e3))
    with pytest.raises(InputError, match="larger than the amplifier's gain allows"):
        measure(driven("ina333", 22e6)[0], flat_gain(1), 22e6)


def test_a_resistive_input_has_no_capacitance_to_give():
    with pytest.raises(InputError, match="capacitance of a"):
        capacitance(*driven("two-part", 22e6))
