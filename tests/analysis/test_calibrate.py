import tomllib

import numpy as np
import pytest

from appliance.analysis.calibrate import calibrate
from appliance.analysis.whole import Whole
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS, make_circuit
from tests.command import pineal, pineal_json
from tests.signals import background, configure, sine


def test_it_finds_the_doubled_capacitors_of_the_built_board(data, tmp_path):
    sensor, toml = ["--sensor", "two-part"], tmp_path / "board.toml"
    load = ["--reference", "truth", "--contact", "100k,100n"]
    done = pineal("calibrate", data / "two-part/built-100k.csv", *sensor, *load, "-o", toml)
    assert "Residual" in done.stdout
    assert "The wide board gives" in done.stdout
    parts = tomllib.loads(toml.read_text())["two-part"]
    assert [parts["feedback1_pf"], parts["feedback2_pf"]] == pytest.approx([1.2, 1.2], rel=0.03)
    worn = data / "two-part/built-10M.csv"
    pineal("reconstruct", worn, *sensor, "--calibration", toml, "-o", tmp_path / "out.csv")
    assert pineal_json("compare", tmp_path / "out.csv", worn)["waveform_error"] <= 0.09


def fit(sensor, known_uv, true=(), rate_hz=250, spoil=lambda samples: samples):
    front_end = FRONT_ENDS[sensor]
    circuit = make_circuit(
        configure(f"run.sensor={sensor}", *(f"{sensor}.{each}" for each in true)), rate_hz, 1
    )
    raw_uv = circuit.process(known_uv[None], np.zeros(len(known_uv)))[:, circuit.delay_samples :]
    recording = Whole(spoil(np.vstack([raw_uv, known_uv[: raw_uv.shape[1]]])), rate_hz, ["known"], [])
    return calibrate(recording, front_end, front_end.parts(configure()), front_end.usual_contact)


@pytest.mark.parametrize(
    ("sensor", "true"),
    [
        ("two-part", {"feedback1_pf": 0.3, "feedback2_gohm": 5.5}),
        ("easyeeg", {"feedback1_pf": 27, "lowpass2_hz": 35}),
        ("eps", {"gain": 100, "low_pass_hz": 60}),
        ("non-contact", {"gain": 80}),
        ("ina333", {"second_gain": 10, "low_pass_hz": 47.5, "notch_q": 0.25}),
    ],
)
def test_it_recovers_each_sensors_parts(sensor, true):
    rate_hz = 1000 if sensor == "easyeeg" else 250
    result = fit(sensor, background(60, rate_hz, 300), [f"{k}={v}" for k, v in true.items()], rate_hz)
    assert {key: getattr(result.parts, key) for key in true} == pytest.approx(true, rel=0.02)
    assert result.misfit < 0.01


@pytest.mark.parametrize(
    ("known_uv", "spoil", "message"),
    [
        (np.zeros(15_000), None, "do not follow"),
        (background(60, rms=0.3), None, "do not follow"),
        (background(60), lambda x: np.vstack([x[:2], x[2, ::-1]]), "do not follow"),
        (sine(10, 500, 60), None, "clear only from"),
        (background(5), None, "10 s or more"),
        (background(60, rms=300), lambda x: x * [[-1], [1], [1]], "polarity|uncertain"),
        (background(60, rms=300), lambda x: np.vstack([x[:2], np.roll(x[2], 3)]), "left over|uncertain"),
    ],
    ids=["flat", "tiny", "unrelated", "tone", "short", "inverted", "late"],
)
def test_it_refuses_a_recording_that_cannot_determine_them(known_uv, spoil, message):
    with pytest.raises(InputError, match=message):
        fit("two-part", known_uv, spoil=spoil or (lambda samples: samples))
