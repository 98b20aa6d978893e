"""EEG through the netlist on the sensor's page, with its real amplifiers and stray capacitance."""

import re
from pathlib import Path

import numpy as np

from tests.sensors import accuracy
from tests.sensors.accuracy import BOARDS
from tests.system.ngspice import ngspice

PAGE = (Path(__file__).parents[2] / "docs/sensors/two-part.md").read_text()
NETLIST = re.search(r"```spice\n(.*?)```", PAGE, re.DOTALL)[1]
_SWEEP = "dec 100 0.001 125"


def netlist(board, **parameters):
    """Without its own analysis, and with other values on its `.param` line."""
    text = NETLIST.partition(".control")[0].replace("v1 v2 wide\n", f"v1 v2 {board}\n")
    for name, value in parameters.items():
        text, count = re.subn(rf"(?m)^(\.param.* {name})=\S+", rf"\1={value}", text)
        assert count == 1
    return text


def through(text, eeg_uv, rng):
    """The two raw channels at 250 Hz, from ngspice's response and its spectrum of noise."""
    hz, spectra = np.fft.rfftfreq(len(eeg_uv), 1 / 250), []
    for output in ("v(v1)", "v(v2)"):
        swept_hz, real, imaginary = ngspice(text, f"ac {_SWEEP}", output)
        noise_hz, volts = ngspice(text, f"noise {output} Vscalp {_SWEEP}\nsetplot noise1", "onoise_spectrum")
        white_uv = 1e6 * np.sqrt(125) * rng.standard_normal(len(eeg_uv))
        spectra.append(
            np.fft.rfft(eeg_uv) * np.interp(hz, swept_hz, real + 1j * imaginary)
            + np.fft.rfft(white_uv) * np.interp(hz, noise_hz, volts)
        )
    return np.fft.irfft(spectra)


def error_on_a_head(board, calibrated=True, **parameters):
    """The waveform error on synthetic EEG, after the board was calibrated through 100 kΩ."""
    rng, parts = np.random.default_rng(0), BOARDS[board]
    truth_uv = accuracy.synthetic_eeg(rng, 250)
    raw_uv = through(netlist(board, **parameters), truth_uv, rng)
    if calibrated:
        bench = netlist(board, **parameters | {"r1": "100k", "r2": "100k", "leak": "1t"})
        parts = accuracy.calibrated_on_the_bench(rng, parts, lambda known_uv: through(bench, known_uv, rng))
    return accuracy.waveform_error(accuracy.reconstruct(raw_uv, 250, parts).eeg_uv, truth_uv, 250)
