"""The EasyEEG board in ngspice, from resistors, capacitors and amplifiers, against both of our directions."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

from appliance.config.easyeeg import EasyEeg
from appliance.sensors.easyeeg import response
from appliance.stream import Grade
from tests.benchmarks.easyeeg import fixed, reconstruct, rejection_db, simulate, tone
from tests.signals import rms, sine

# Standard parts for the thesis's corners: 220 kΩ with 1 µF and with 18 nF.
HIGHPASS_HZ, LOWPASS_HZ = (1 / (2 * np.pi * 220e3 * farad) for farad in (1e-6, 18e-9))
PARTS = EasyEeg(
    highpass1_hz=HIGHPASS_HZ, highpass2_hz=HIGHPASS_HZ, lowpass1_hz=LOWPASS_HZ, lowpass2_hz=LOWPASS_HZ
)
PILOT_HZ = 270 * (1 + 200e-6)
PERIOD_S, EDGE_S, SQUARE_V = 1 / PILOT_HZ, 10e-6, 0.01 * np.pi / 4

NETLIST = f"""EasyEEG
.subckt channel skin out coupling=1p
Ce skin sum {{coupling}}
Cstray sum 0 10p
Cf sum charge 22p
Rdiodes sum charge 100T
E1 charge 0 0 sum 1e6
Chigh charge series 1u
Rhigh series stage 220k
Rlow stage out 220k
Clow stage out 18n
E2 out 0 0 stage 1e6
.ends
Vpilot pilot 0 PULSE({-SQUARE_V} {SQUARE_V} 0 {EDGE_S} {EDGE_S} {PERIOD_S / 2 - EDGE_S} {PERIOD_S})
Vhum body pilot SIN(0 1m 50)
Veeg eeg 0 SIN(0 100u 10) AC 1
Ea skina body eeg 0 0.5
Eb skinb body eeg 0 -0.5
Xa skina a channel coupling=11p
Xb skinb b channel coupling=20p
"""


def ngspice(folder, analysis):
    """Columns of the axis and the two outputs."""
    if not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("ngspice is not installed")
    control = f".control\nset wr_singlescale\n{analysis}\nwrdata out.txt v(a) v(b)\nquit\n.endc\n.end\n"
    (folder / "board.cir").write_text(NETLIST + control)
    subprocess.run(
        ["ngspice", "-n", "-b", "board.cir"], cwd=folder, check=True, capture_output=True, timeout=120
    )
    return np.loadtxt(folder / "out.txt").T


@pytest.fixture(scope="module")
def spice_uv(tmp_path_factory):
    """8 s at 1000 Hz, decimated from 48 kHz as a converter would."""
    times_s, *outputs_v = ngspice(tmp_path_factory.mktemp("spice"), "tran 40u 8.1")
    fast_uv = [1e6 * np.interp(np.arange(388_800) / 48_000, times_s, volts) for volts in outputs_v]
    return signal.resample_poly(fast_uv, 1, 48, axis=1, window=("kaiser", 9))[:, :8000].copy()


def test_the_analytic_response_matches_an_ac_sweep(tmp_path):
    hz, *columns = ngspice(tmp_path, "ac dec 10 0.1 1000")
    swept = np.array(columns[0::2]) + 1j * np.array(columns[1::2])
    np.testing.assert_allclose(response(PARTS, hz, [11e-12, 20e-12]), swept, rtol=0.002)


def test_the_circuit_matches_a_transient_run(spice_uv):
    eeg_uv, hum_uv = sine(10, 100, 8, 1000, phase=0), sine(50, 1000, 8, 1000, phase=0)
    ours_uv = simulate(eeg_uv, fixed(11, 20), hum_uv, parts=PARTS, noise=0, pilot_error_ppm=200)
    # The pulse's edges make it late by 5 µs, which is 0.85 % of a radian.
    assert rms((ours_uv - spice_uv)[:, 2000:-100]) < 0.01 * rms(spice_uv[:, 2000:])
    for ours, theirs in zip(ours_uv, spice_uv, strict=True):
        for hz in (10, 50, PILOT_HZ):
            assert abs(tone(ours, hz)) == pytest.approx(abs(tone(theirs, hz)), rel=0.002)


def test_the_sensor_recovers_eeg_and_coupling_from_a_transient_run(spice_uv):
    reading = reconstruct(spice_uv, parts=PARTS)
    assert (reading.grade[2000:] == Grade.GOOD).all()
    assert abs(reading.contact[:, 2000:].T / [11, 20] - 1).max() < 0.005
    assert tone(reading.eeg_uv, 10) == pytest.approx(-100j, rel=0.02)
    assert rejection_db(spice_uv, 50, PARTS) > 30
