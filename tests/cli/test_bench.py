import numpy as np
import pytest
from matplotlib.image import imread

from appliance.config.quantity import quantity
from appliance.errors import InputError
from tests.command import pineal, pineal_json, read_table
from tests.sensors.accuracy import waveform_error
from tests.signals import background, sine, write_csv


@pytest.mark.parametrize("sensor", ["two-part", "easyeeg", "eps", "non-contact", "ina333"])
def test_real_eeg_comes_back_through_each_sensor(data, tmp_path, sensor):
    raw, out = tmp_path / "raw.csv", tmp_path / "out.csv"
    pineal(
        "simulate",
        data / "eegmmidb/S003R02.edf",
        "--channel",
        "Oz",
        "--sensor",
        sensor,
        "--noise",
        0,
        "-o",
        raw,
    )
    pineal("reconstruct", raw, "--sensor", sensor, "-o", out)
    result = pineal_json("compare", out, data / "eegmmidb/S003R02.edf", "--channel", "eeg", "--channel", "Oz")
    assert result["waveform_error"] < 0.04
    assert result["lag_s"] == 0


def test_motion_sways_the_contact_within_its_bounds(tmp_path):
    pineal(
        "simulate",
        "--sensor",
        "easyeeg",
        "--contact",
        "15p",
        "--motion",
        0.4,
        "--duration",
        30,
        "-o",
        tmp_path / "raw.csv",
    )
    pineal("reconstruct", tmp_path / "raw.csv", "--sensor", "easyeeg", "-o", tmp_path / "out.csv")
    coupling_pf = list(read_table(tmp_path / "out.csv").values())[2][3000:-100]
    assert 15 / 1.4 < coupling_pf.min() < 0.9 * coupling_pf.max() < 0.9 * 15 * 1.4


@pytest.mark.parametrize(("method", "most"), [("spectral", 0.001), ("windowed", 0.03)])
def test_the_thesis_methods_are_right_for_a_fixed_noiseless_contact(data, tmp_path, method, most):
    path = data / "two-part/ideal-10M.csv"
    pineal("reconstruct", path, "--sensor", "two-part", "--method", method, "-o", tmp_path / "out.csv")
    assert pineal_json("compare", tmp_path / "out.csv", path)["waveform_error"] < most


def test_compare_gives_the_error_the_lag_the_shares_and_a_plot(tmp_path):
    truth = background(60, rms=5) + sine(10, 40, 60)
    a = write_csv(tmp_path / "a.csv", 250, **{"$a^$": 0.5 * np.roll(truth, 5)})
    result = pineal_json(
        "compare", a, write_csv(tmp_path / "b.csv", 250, b=truth), "-o", tmp_path / "plot.png"
    )
    assert result["waveform_error"] == pytest.approx(waveform_error(0.5 * np.roll(truth, 5), truth, 250))
    assert (result["lag_s"], result["correlation"]) == (0.02, pytest.approx(1, abs=0.002))
    assert result["a"]["powers"]["alpha"] == pytest.approx(200, rel=0.02)
    assert result["a"]["shares"] == pytest.approx(result["b"]["shares"], rel=0.02)
    assert imread(tmp_path / "plot.png").std() > 0.05


def test_a_contact_of_the_wrong_kind_is_refused(tmp_path):
    done = pineal("simulate", "--sensor", "eps", "--contact", "10M", "-o", tmp_path / "x.csv", status=2)
    assert "capacitance" in done.stderr


def test_quantities_are_read_as_engineers_write_them():
    texts = ["100k", "4.7 MΩ", "100nF", "12p", "1µF", "1e7", 50.0]
    assert list(map(quantity, texts)) == pytest.approx(
        [1e5, 4.7e6, 1e-7, 12e-12, 1e-6, 1e7, 50], rel=1e-12, abs=0
    )
    for text in ("10m", "-1", "0", "1.2.3", "nan", ""):
        with pytest.raises(InputError, match="100k"):
            quantity(text)
