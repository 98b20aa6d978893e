"""The two-part sensor's accuracy, on ngspice's runs and on many draws from our own circuit, and its speed."""

import functools
import os
import timeit
from pathlib import Path

import numpy as np
from scipy import signal

from appliance.dsp.mains import MainsCanceller
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.spectral import spectral, windowed
from tests.sensors import accuracy
from tests.sensors.accuracy import (
    BOARDS,
    CASES,
    THESIS,
    UNEQUAL_CASES,
    WIDE_CASES,
    band_power_errors,
    judged,
    reconstruct,
    waveform_error,
)
from tests.sensors.two_part_netlist import error_on_a_head

RATE_HZ = 250
DRAWS = 30
BENCH = accuracy.Case(accuracy.fixed(1e5))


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
    table("Thesis board: waveform error on ngspice's runs (%)", header, waveforms)
    table("Thesis board: band power error on ngspice's runs (%)", ["Case", *accuracy.BANDS_HZ], powers)


def draws(case, make_eeg):
    """Each draw's reading and truth."""
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        truth_uv = make_eeg(rng)
        parts = known = case.parts
        if case.built:
            parts = accuracy.built_parts(rng, known)
            on_the_bench = functools.partial(accuracy.simulate, BENCH, rate_hz=RATE_HZ, rng=rng, parts=parts)
            known = accuracy.calibrated_on_the_bench(rng, known, on_the_bench)
        yield reconstruct(accuracy.simulate(case, truth_uv, RATE_HZ, rng, parts), RATE_HZ, known), truth_uv


def waveform_table(board, cases, sources):
    rows = [
        [name]
        + [
            median_and_worst([waveform_error(r.eeg_uv, truth, RATE_HZ) for r, truth in draws(case, make_eeg)])
            for make_eeg in sources.values()
        ]
        for name, case in cases.items()
    ]
    table(f"{board}: waveform error on {DRAWS} draws (%, median / worst)", ["Case", *sources], rows)


def unequal_ngspice_table(data):
    rows = []
    for name, case in (WIDE_CASES | UNEQUAL_CASES).items():
        raw_uv, truth_uv = accuracy.read_ngspice(data, name)
        reading = reconstruct(raw_uv, RATE_HZ, case.parts)
        estimate = "" if "drift" in name else f"{np.median(judged(reading.contact, RATE_HZ)):.1f}"
        rows.append([f"`{name}`", percent(waveform_error(reading.eeg_uv, truth_uv, RATE_HZ)), estimate])
    table("Unequal halves on ngspice's runs", ["Case", "Waveform error (%)", "Median estimate (MΩ)"], rows)


def wide_tables(sources):
    usual = WIDE_CASES["wide-x0.8"]
    cases = {f"Halves ×{times:g}": usual._replace(mismatch=times - 1) for times in (0.5, 0.8, 1, 1.25, 2)}
    cases |= {
        "×0.8, 1 mV of mains": usual._replace(mains_uv=1000),
        "×0.8, built and calibrated": usual._replace(built=True),
        "×0.8, 1 MΩ": usual._replace(contact=accuracy.fixed(1e6)),
        "×1, 30 MΩ": WIDE_CASES["wide-30M"],
        "×0.8, 30 MΩ": WIDE_CASES["wide-30M"]._replace(mismatch=-0.2),
        "×2, 30 MΩ": WIDE_CASES["wide-30M"]._replace(mismatch=1),
        "Drifting, and moving apart": WIDE_CASES["wide-drift"],
    }
    waveform_table("Wide board", cases, sources)
    variants = {
        "Ideal, but for the voltage noise": {"real": 0},
        "Real": {},
        "Real, not calibrated": {"calibrated": False},
        **{f"Real, {ohm:g} MΩ between the halves": {"leak": ohm * 1e6} for ohm in (1000, 100, 10)},
    }
    rows = [
        [name, *(percent(error_on_a_head(board, **how)) for board in BOARDS)]
        for name, how in variants.items()
    ]
    table("Real amplifiers and stray capacitance: waveform error (%)", ["Netlist", *BOARDS], rows)


def thesis_tables(sources):
    cases = {f"`{name}`": case for name, case in CASES.items()}
    for name, halves in (("noisy-1M", (0.8, 1.25)), ("noisy-10M", (0.5, 0.8, 0.95, 1.05, 1.25, 2))):
        cases |= {
            f"`{name}`, halves ×{times:g}": CASES[name]._replace(mismatch=times - 1) for times in halves
        }
    waveform_table("Thesis board", cases, sources)


def band_table(sources):
    rows = []
    for name in ("wide-x1", "ideal-10M", "noisy-1M", "noisy-10M"):
        case = (CASES | WIDE_CASES)[name]
        ohm = case.contact(np.zeros(1))[0]
        for source, make_eeg in sources.items():
            errors = [
                [
                    *band_power_errors(reading.eeg_uv, truth_uv, RATE_HZ).values(),
                    np.median(judged(reading.contact, RATE_HZ)) * 1e6 / ohm - 1,
                ]
                for reading, truth_uv in draws(case, make_eeg)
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
        unequal_ngspice_table(data)
        ngspice_tables(data)
        sources = {
            "Bonn": lambda rng: accuracy.bonn_eeg(rng, data),
            "eegmmidb": lambda rng: accuracy.eegmmidb_eeg(rng, data),
            **sources,
        }
    else:
        print("PINEAL_DATA does not name the folder of public recordings: synthetic EEG only.\n")
    wide_tables(sources)
    thesis_tables(sources)
    band_table(sources)
    speed()
