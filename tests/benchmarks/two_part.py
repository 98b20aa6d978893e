"""The two-part sensor's accuracy, on ngspice's runs and on many draws from our own circuit, and its speed."""

import os
import timeit
from pathlib import Path

import numpy as np
from scipy import signal

from appliance.dsp.mains import MainsCanceller
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.spectral import spectral, windowed
from tests.sensors import accuracy
from tests.sensors.accuracy import CASES, THESIS, band_power_errors, judged, reconstruct, waveform_error

RATE_HZ = 250
DRAWS = 30


def table(title, header, rows):
    print(f"### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def percent(fraction, sign=""):
    return f"{100 * fraction:{sign}.{2 if abs(fraction) < 0.01 else 1}f}"


def median_and_worst(fractions):
    return f"{percent(np.median(fractions))} / {percent(max(fractions))}"


def ngspice_tables(data):
    built = accuracy.calibrated_parts(data)
    waveforms, powers = [], []
    for name, case in CASES.items():
        raw_uv, truth_uv = accuracy.read_ngspice(data, name)
        parts = built if case.built else THESIS
        reading = reconstruct(raw_uv, RATE_HZ, parts)
        estimates = [reading.eeg_uv, spectral(raw_uv, RATE_HZ, parts)[0], windowed(raw_uv, RATE_HZ, parts)[0]]
        errors = [percent(waveform_error(eeg_uv, truth_uv, RATE_HZ)) for eeg_uv in estimates]
        ohm = case.contact(np.arange(len(truth_uv)) / RATE_HZ)
        if np.ptp(ohm) > 0:
            waveforms.append([f"`{name}`", *errors, "", ""])
            continue
        cleaned_uv = MainsCanceller(RATE_HZ, 2).process(raw_uv)
        known_uv = accuracy.with_known_contact(cleaned_uv, RATE_HZ, ohm[0], case.rc_s, parts)
        known = percent(waveform_error(known_uv, truth_uv, RATE_HZ))
        waveforms.append([f"`{name}`", *errors, known, f"{np.median(judged(reading.contact, RATE_HZ)):.2f}"])
        for label, eeg_uv in (("", reading.eeg_uv), (", contact known", known_uv)):
            if name.startswith(("ideal", "noisy")) and (case.noise or not label):
                bands = band_power_errors(eeg_uv, truth_uv, RATE_HZ).values()
                powers.append([f"`{name}`{label}", *(percent(error, "+") for error in bands)])
    header = ["Case", "`causal`", "`spectral`", "`windowed`", "Contact known", "Median estimate (MΩ)"]
    table("Waveform error on ngspice's runs (%)", header, waveforms)
    table("Band power error on ngspice's runs (%)", ["Case", *accuracy.BANDS_HZ], powers)


def draws(case, make_eeg):
    """Each draw's reading and truth."""
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        truth_uv = make_eeg(rng)
        parts = accuracy.built_parts(rng) if case.built else THESIS
        yield reconstruct(accuracy.simulate(case, truth_uv, RATE_HZ, rng, parts), RATE_HZ, parts), truth_uv


def draw_tables(sources):
    cases = {f"`{name}`": case for name, case in CASES.items()}
    for name in ("noisy-1M", "noisy-10M"):
        for mismatch in (0.05, -0.05, 0.2, -0.2):
            cases[f"`{name}`, second half {100 * mismatch:+.0f} %"] = CASES[name]._replace(mismatch=mismatch)
    rows = [
        [name]
        + [
            median_and_worst([waveform_error(r.eeg_uv, truth, RATE_HZ) for r, truth in draws(case, make_eeg)])
            for make_eeg in sources.values()
        ]
        for name, case in cases.items()
    ]
    table(f"Waveform error on {DRAWS} draws (%, median / worst)", ["Case", *sources], rows)

    rows = []
    for name in ("ideal-10M", "noisy-1M", "noisy-10M"):
        ohm = CASES[name].contact(np.zeros(1))[0]
        for source, make_eeg in sources.items():
            errors = [
                [
                    *band_power_errors(reading.eeg_uv, truth_uv, RATE_HZ).values(),
                    np.median(judged(reading.contact, RATE_HZ)) * 1e6 / ohm - 1,
                ]
                for reading, truth_uv in draws(CASES[name], make_eeg)
            ]
            rows.append([f"`{name}`, {source}", *map(median_and_worst, np.abs(errors).T)])
    title = f"Size of the band power and resistance errors on {DRAWS} draws (%, median / worst)"
    table(title, ["Case", *accuracy.BANDS_HZ, "resistance"], rows)


def speed():
    rng = np.random.default_rng(0)
    raw_uv = accuracy.simulate(CASES["noisy-10M"], accuracy.synthetic_eeg(rng, RATE_HZ, 8), RATE_HZ, rng)
    blocks = [block.copy() for block in np.split(raw_uv, 500, axis=1)]
    sensor, sound = TwoPartSensor(THESIS, RATE_HZ, 1), np.zeros((2, 4), np.uint8)
    sos, state = signal.butter(2, 0.1, output="sos"), np.zeros((1, 2, 2))

    def block_us(process):
        return min(timeit.repeat(lambda: [process(block) for block in blocks], number=1, repeat=20)) * 2000

    ours = block_us(lambda block: sensor.process(block, sound))
    peer = block_us(lambda block: signal.sosfilt(sos, block, zi=state))
    print(f"A 16 ms block takes {ours:.1f} µs, {ours / peer:.2f} of the time of one SciPy `sosfilt` call.")


def main():
    sources = {"synthetic": lambda rng: accuracy.synthetic_eeg(rng, RATE_HZ)}
    if folder := os.environ.get("PINEAL_DATA"):
        data = Path(folder)
        ngspice_tables(data)
        sources = {
            "Bonn": lambda rng: accuracy.bonn_eeg(rng, data),
            "eegmmidb": lambda rng: accuracy.eegmmidb_eeg(rng, data),
            **sources,
        }
    else:
        print("PINEAL_DATA does not name the folder of public recordings: synthetic EEG only.\n")
    draw_tables(sources)
    speed()
