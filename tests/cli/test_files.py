import os

import mne
import numpy as np
import pytest
from scipy import integrate, signal

from appliance.dsp.bands import BANDS_HZ
from tests.command import folder_of, pineal, pineal_json, read_table
from tests.signals import background, eegmmidb, sine, write_csv


def integrated(frequencies_hz, density):
    powers = {}
    for band, (low_hz, high_hz) in BANDS_HZ.items():
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        powers[band] = integrate.trapezoid(density[inside], frequencies_hz[inside])
    return powers | {"total": sum(powers.values())}


@pytest.mark.parametrize("run", ["S003R02", "S004R01"])
def test_band_powers_agree_with_scipy_and_mne(data, run):
    eeg = eegmmidb(data, run)
    path = data / f"eegmmidb/{run}.edf"
    welch = pineal_json("bands", path)["channels"]
    assert len(welch) == 64
    assert welch["Oz"] == pytest.approx(integrated(*signal.welch(eeg, 160, nperseg=640)), rel=0.02)

    windows = np.lib.stride_tricks.sliding_window_view(eeg, 640)[::320]
    density, frequencies_hz = mne.time_frequency.psd_array_multitaper(
        windows, 160, bandwidth=1, normalization="full", verbose="error"
    )
    multitaper = pineal_json("bands", path, "--channel", "Oz", "--method", "multitaper")["channels"]
    assert multitaper == {"Oz": pytest.approx(integrated(frequencies_hz, density.mean(axis=0)), rel=0.02)}


def test_bands_leave_out_gaps_and_say_which_channels_are_dead(tmp_path):
    alpha = sine(10, 20, 40)
    alpha[2000:6000] = np.nan
    path = write_csv(tmp_path / "in.csv", 250, Oz=alpha, Fz=np.zeros(10_000))
    done = pineal("bands", path, "--channel", "Oz", "--channel", "Fz")
    header, oz, _ = (line.split() for line in done.stdout.splitlines())
    assert float(oz[header.index("alpha")]) == pytest.approx(200, rel=0.01)
    assert "Fz is flat" in done.stderr


def test_the_envelope_with_a_stop_band_is_the_loops(tmp_path):
    path = write_csv(tmp_path / "in.csv", 250, Cz=background(5) + sine(10, 30, 5))
    run = ("run", "--source", path, "--protocol", "smr", "--fast", "--audio", "none", "--out", tmp_path)
    raw = mne.io.read_raw_bdf(folder_of(pineal(*run).stdout) / "recording.bdf", verbose="error")
    pineal("envelope", path, "--band", "12-15", "--stop", "7-11", "--delay", 0.25, "-o", tmp_path / "e.csv")
    assert read_table(tmp_path / "e.csv")["envelope (uV)"] == pytest.approx(
        1e6 * raw.get_data("Envelope")[0], abs=0.01
    )


def test_text_without_a_rate_needs_one(tmp_path):
    path = tmp_path / "in.txt"
    np.savetxt(path, sine(6, 0.02, 10, 173.61))
    assert "--rate" in pineal("bands", path, status=2).stderr
    (powers,) = pineal_json("bands", path, "--rate", 173.61, "--unit", "mV")["channels"].values()
    assert powers["theta"] == pytest.approx(200, rel=0.01)


def test_tables_keep_the_inputs_rate_and_length_and_its_names_stay_text(tmp_path):
    path = write_csv(tmp_path / "in.csv", 200, **{"=cmd": background(3, 200), "b": background(3, 200)})
    pineal("reconstruct", path, "-o", tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv")
    assert list(table) == ["time (s)", "'=cmd eeg (uV)", "b eeg (uV)"]
    assert table["time (s)"] == pytest.approx(np.arange(600) / 200)


@pytest.mark.parametrize(
    "arguments",
    [
        ["-o", "in.csv"],
        ["-o", "old.csv", "--band", "8-200"],
        ["-o", "old.csv", "--band", "alpha"],
        ["-o", "old.csv", "--stop", "4-9"],
    ],
)
def test_a_refused_command_overwrites_nothing(tmp_path, arguments):
    content = write_csv(tmp_path / "in.csv", 250, Oz=background(3)).read_text()
    (tmp_path / "old.csv").write_text("kept")
    pineal("envelope", "in.csv", *arguments, status=2, cwd=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "in.csv": content,
        "old.csv": "kept",
    }


def test_a_dead_half_of_a_two_part_sensor_is_off_and_not_replaced_by_the_next_column(tmp_path):
    path = write_csv(tmp_path / "in.csv", 250, v1=background(9), v2=np.zeros(2250), truth=background(9))
    assert pineal_json("bands", path, "--sensor", "two-part")["usable"] == {"v1+v2": 0}


def test_a_result_is_printed_whatever_the_terminals_encoding(tmp_path):
    (kept := tmp_path / "Ω \udcff/var/lib/pineal/recordings").mkdir(parents=True)
    (kept / "night").touch()
    options = {"env": os.environ | {"PYTHONIOENCODING": "latin-1"}, "encoding": "latin-1"}
    printed = pineal("uninstall", "--root", kept.parents[3], **options).stdout
    assert f"Kept {tmp_path}/? \xff/var/lib/pineal/recordings" in printed
