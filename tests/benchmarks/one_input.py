"""Waveform error of the EPS, non-contact and INA333 sensors, over draws of EEG and noise."""

import numpy as np

from appliance.dsp.mains import MainsCanceller
from tests.sensors.accuracy import synthetic_eeg, waveform_error
from tests.sensors.boards import EPS, INA333, NON_CONTACT
from tests.signals import sine

DRAWS = 20
RATE_HZ = 250

CASES = [
    ("eps", "1 nF, no noise", EPS, {"noise": 0}),
    ("eps", "1 nF", EPS, {}),
    ("eps", "1 nF, 5 mV of hum", EPS, {"mains_uv": sine(50, 5000, 70)}),
    ("eps", "1 nF, filter box", EPS.changed(box=True), {}),
    ("eps", "300 pF", EPS, {"contacts": [300e-12]}),
    ("eps", "100 pF", EPS, {"contacts": [100e-12]}),
    ("non-contact", "25 pF, no noise", NON_CONTACT, {"noise": 0}),
    ("non-contact", "25 pF", NON_CONTACT, {}),
    ("non-contact", "3 pF", NON_CONTACT, {"contacts": [3e-12]}),
    ("non-contact", "3 pF, not neutralised", NON_CONTACT.changed(neutralised=0), {"contacts": [3e-12]}),
    ("ina333", "10 kΩ, no noise", INA333, {"noise": 0}),
    ("ina333", "10 kΩ", INA333, {}),
    ("ina333", "1 MΩ, 10 mV of hum", INA333, {"contacts": [1e6], "mains_uv": sine(50, 10_000, 70)}),
]


def error_percent(rig, conditions, seed):
    eeg_uv = synthetic_eeg(np.random.default_rng(seed), RATE_HZ)
    found_uv = rig.backwards(rig.forwards(eeg_uv, RATE_HZ, seed=seed, **conditions), RATE_HZ).eeg_uv
    cleaned_uv = MainsCanceller(RATE_HZ, 1).process(found_uv)
    return 100 * waveform_error(cleaned_uv[0], eeg_uv, RATE_HZ)


def main():
    print(f"Waveform error in 1-30 Hz on 40 µV rms of EEG: median and worst of {DRAWS} draws.\n")
    print("| Sensor | Case | Median | Worst |\n|---|---|---|---|")
    for sensor, case, rig, conditions in CASES:
        errors = [error_percent(rig, conditions, seed) for seed in range(DRAWS)]
        print(f"| `{sensor}` | {case} | {np.median(errors):.1f} % | {max(errors):.1f} % |")
