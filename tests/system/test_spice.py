"""The models of the one-input sensors against ngspice, on netlists of resistors, capacitors and buffers."""

import numpy as np
import pytest
from scipy import signal

from tests.sensors.boards import EPS, INA333, NON_CONTACT
from tests.signals import rms
from tests.system.ngspice import ngspice


def spice(netlist, analysis, vector):
    options = ".options gmin=1e-20 abstol=1e-20 chgtol=1e-22 pivtol=1e-25 reltol=1e-6"
    return ngspice(f"board\n{options}\nVin skin 0 dc 0 ac 1\n{netlist}", analysis, vector)


def band(source, gain, high_pass_hz, low_pass_hz):
    """A gain, an RC high-pass and an RC low-pass, whose resistors are too small to add noise."""
    return f"""
Egain a 0 {source} 0 {gain}
Chigh a b {1 / (2 * np.pi * high_pass_hz)}
Rhigh b 0 1
Ehigh c 0 b 0 1
Rlow c out 1
Clow out 0 {1 / (2 * np.pi * low_pass_hz)}
"""


def eps(farad):
    """A resistor of 54.3 kΩ has the amplifier's 30 nV/√Hz."""
    return f"""
Cskin skin in {farad}
Cin in 0 8p
Rin in 0 1g
Ebuffer x 0 in 0 1
Rnoise x y 54.3k
{band("y", 49.49, 0.1, 78)}
"""


def non_contact(farad, feedback_gain):
    """Neutralised through 4.7 pF, as on the board. Its bias is passive."""
    return f"""
Cskin skin in {farad}
Cin in 0 12p
Cn in back 4.7p
Eback back 0 in 0 {feedback_gain}
Rseries in mid 10g
Rbias mid 0 1400g
Cbias mid 0 56f
Egain a 0 in 0 100
Rlow a out 1k
Clow out 0 7.958n
"""


def ina333(ohm):
    """Three op-amps, and the twin T balanced, with 16 % of feedback."""
    return f"""
Rskin skin in {ohm}
Cin in 0 100p
Rin in 0 100g
Eplus p 0 in gp 1e8
Eminus m 0 0 gm 1e8
Rplus p gp 50k
Rminus m gm 50k
Rg gp gm 6k
Edifference t 0 p m 1
R1 t r 265.3k
R2 r n 265.3k
C3 r foot 20n
C1 t k 10n
C2 k n 10n
R3 k foot 132.65k
Efoot foot 0 n 0 0.16
{band("n", 15.06, 0.16, 122)}
"""


PASSIVE = NON_CONTACT.changed(high_pass_hz=0.001, reference=False, bias_current_fa=0)
BEST_GAIN = 1 + 12 / 4.7
# Perfect parts make a deeper notch than the 38.9 dB of the built one.
PERFECT = INA333.changed(
    notch_hz=1 / (2 * np.pi * 265.3e3 * 10e-9), notch_q=1 / (4 * (1 - 0.16)), notch_depth_db=200
)
BOARDS = {
    "eps 1 nF": (EPS, 1e-9, eps(1e-9)),
    "eps 20 pF": (EPS, 20e-12, eps(20e-12)),
    "non-contact 1 pF": (PASSIVE, 1e-12, non_contact(1e-12, BEST_GAIN)),
    "non-contact 30 pF": (PASSIVE, 30e-12, non_contact(30e-12, BEST_GAIN)),
    "not neutralised": (PASSIVE.changed(neutralised=0), 5e-12, non_contact(5e-12, 1)),
    "half neutralised": (PASSIVE.changed(neutralised=0.5), 5e-12, non_contact(5e-12, 1 + 6 / 4.7)),
    "ina333 10k": (PERFECT, 1e4, ina333(1e4)),
    "ina333 20M": (PERFECT, 2e7, ina333(2e7)),
}
every_board = pytest.mark.parametrize(("rig", "contact", "netlist"), BOARDS.values(), ids=BOARDS)


@every_board
def test_the_response_is_that_of_ngspice(rig, contact, netlist):
    hz, real, imaginary = spice(netlist, "ac dec 10 0.01 10k", "v(out)")
    assert rig.response(hz, contact) == pytest.approx(real + 1j * imaginary, rel=0.005)


@every_board
def test_a_burst_comes_out_as_in_ngspice(rig, contact, netlist):
    pulse = "1e-3*exp(-((time-0.5)/0.1)^2)*(1+sin(150*time))"
    netlist += f"Bburst burst 0 v={pulse}\n"
    times_s, volts = spice(netlist.replace(" skin in ", " burst in "), "tran 0.2m 3 0 0.2m", "v(out)")
    sampled_s = np.arange(750) / 250
    scalp_uv = 1000 * np.exp(-(((sampled_s - 0.5) / 0.1) ** 2)) * (1 + np.sin(150 * sampled_s))
    # The difference leaves out what the bias current does.
    burst_uv, quiet_uv = rig.forwards([scalp_uv, 0 * scalp_uv], contacts=[contact] * 2, noise=0)
    wanted_uv = 1e6 * np.interp(sampled_s, times_s, volts)
    assert rms(burst_uv - quiet_uv - wanted_uv) < 0.005 * rms(wanted_uv)


@pytest.mark.parametrize("farad", [1e-9, 100e-12])
def test_the_eps_noise_is_that_of_ngspice(farad):
    hz, volts = spice(eps(farad), "noise v(out) Vin lin 90 1 90\nsetplot noise1", "onoise_spectrum")
    raw_uv = EPS.forwards(np.zeros(250_000), contacts=[farad])[0]
    density = signal.welch(raw_uv, 250, nperseg=2500)[1]
    found_uv = [np.sqrt(density[round(10 * f) - 2 : round(10 * f) + 3].mean()) for f in hz]
    assert found_uv == pytest.approx(1e6 * volts, rel=0.12)
    assert np.mean(found_uv / (1e6 * volts)) == pytest.approx(1, abs=0.02)
