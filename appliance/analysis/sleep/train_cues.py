"""Rebuilds the spectrum that the slow-wave predictor starts from.

python -m appliance.analysis.sleep.train_cues "$PINEAL_DATA/sleep-ucddb/n3-runs"
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from appliance.dsp.slow_waves import BAND_HZ, FILE, VERSION, Spectrum
from appliance.stream import Samples

_HZ = np.geomspace(1 / 16, 32, 37).round(3)
_WINDOW_S = 16


class Run(NamedTuple):
    """Unbroken N3, in any unit."""

    person: str
    eeg: Samples
    rate_hz: float


def read_runs(folder: Path) -> list[Run]:
    runs = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path, allow_pickle=False) as file:
            runs.append(Run(path.stem.partition("_")[0], file["eeg"].astype(float), float(file["fs"])))
    return runs


def spectrum_of(runs: list[Run]) -> Spectrum:
    """The geometric mean over people, each scaled by their own power in the band."""
    people: dict[str, list[Samples]] = {}
    for person, eeg, rate_hz in runs:
        hz, density = signal.welch(eeg, rate_hz, nperseg=round(_WINDOW_S * rate_hz))
        scale = density[(BAND_HZ[0] <= hz) & (hz <= BAND_HZ[1])].mean()
        people.setdefault(person, []).append(np.interp(_HZ, hz, np.log(density / scale)))
    return _HZ, np.exp(np.mean([np.mean(each, axis=0) for each in people.values()], axis=0))


def stored_form(spectrum: Spectrum) -> str:
    hz, density = spectrum
    rounded = [float(f"{value:.3g}") for value in density]
    return json.dumps({"version": VERSION, "hz": hz.tolist(), "density": rounded}) + "\n"


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (found := read_runs(Path(sys.argv[1]))):
        sys.exit("Name the folder that holds the runs of N3, as .npz files.")
    FILE.write_text(stored_form(spectrum_of(found)))
