"""The live envelopes against offline ones, what they let in of other rhythms, and coherence."""

import os
import tempfile
from pathlib import Path

from appliance.dsp.envelope import Envelope
from tests.dsp.test_envelope import CASES, correlation, offline_correlation, plain_correlation
from tests.modes.test_measures import RUNS, coherences, leak, shipped_bands
from tests.signals import eegmmidb


def main():
    data = Path(os.environ["PINEAL_DATA"])
    print("| Recording | Delay (s) | Correlation | Plain complex FIR |\n|---|---|---|---|")
    for run, delay_s in CASES:
        plain = plain_correlation(eegmmidb(data, run), delay_s)
        print(f"| {run} | {delay_s} | {correlation(data, run, delay_s):.3f} | {plain:.3f} |")

    print(
        "\n| Protocol | Band (Hz) | Delay (s) | Neighbour (Hz) | Let in (%) | Correlation |\n"
        + "|---" * 6
        + "|"
    )
    for name, band_hz, delay_s, stop_hz in shipped_bands():
        site = {"alpha": "Oz..", "alpha-asymmetry": "F4..", "alpha-coherence": "O1..", "alpha-theta": "Pz.."}
        neighbours_hz = (6,) if band_hz == (8, 12) else (9, 10, 11)
        most = max(leak(hz, band_hz, delay_s, stop_hz) for hz in neighbours_hz)
        found = [
            offline_correlation(eeg, Envelope(160, band_hz, delay_s, stop_hz).process(eeg), band_hz, delay_s)
            for eeg in (eegmmidb(data, run, site.get(name, "Cz..")) for run in RUNS)
        ]
        print(
            f"| `{name}` | {band_hz[0]:g}-{band_hz[1]:g} | {delay_s} | {', '.join(map(str, neighbours_hz))} "
            f"| {100 * most:.0f} | {min(found):.2f}-{max(found):.2f} |"
        )

    with tempfile.TemporaryDirectory() as folder:
        pairs = [
            coherences(data, Path(folder), run, other) for run in RUNS for other in ("O2..", "P4..", "C4..")
        ]
    wanted, error = [each for _, each in pairs], max(abs(ours - each) for ours, each in pairs)
    print(f"\nCoherences of {min(wanted):.2f} to {max(wanted):.2f} are within {error:.3f} of SciPy's.")
