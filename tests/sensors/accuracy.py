"""How a reconstruction is judged, and the EEG and two-part cases that it is judged on."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import edfio
import numpy as np
from scipy import signal

from appliance.analysis.calibrate import calibrate, calibrate_file
from appliance.analysis.whole import Whole
from appliance.config.two_part import WIDE, TwoPart
from appliance.dsp.mains import MainsCanceller
from appliance.sensors.base import Reading
from appliance.sensors.catalog import FRONT_ENDS, part_values
from appliance.sensors.two_part.amplifier import amplifiers
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.circuit import TwoPartCircuit
from appliance.sensors.two_part.response import TEST_LOAD
from tests.signals import configure

BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
    "total": (0.5, 45),
}


def judged(samples, rate_hz):
    """All but the first 10 s and the last 2 s."""
    return samples[round(10 * rate_hz) : -round(2 * rate_hz)]


@functools.cache
def _judged_band(rate_hz):
    return signal.butter(4, (1, 30), "bandpass", fs=rate_hz, output="sos")


def waveform_error(estimate, truth, rate_hz):
    """The rms error in 1-30 Hz, as a fraction of the truth's rms there."""
    band = _judged_band(rate_hz)
    error, truth = (judged(signal.sosfiltfilt(band, x), rate_hz) for x in (estimate - truth, truth))
    return np.sqrt(np.mean(error**2) / np.mean(truth**2))


def band_power_errors(estimate, truth, rate_hz):
    """Each band's signed error as a fraction of its true power, by Welch's method in 4 s pieces."""
    both = np.array([judged(estimate, rate_hz), judged(truth, rate_hz)])
    hz, density = signal.welch(both, rate_hz, nperseg=round(4 * rate_hz))
    powers = {
        name: density[:, (low <= hz) & (hz < high)].sum(axis=1) for name, (low, high) in BANDS_HZ.items()
    }
    return {name: found / true - 1 for name, (found, true) in powers.items()}


def synthetic_eeg(rng, rate_hz, seconds=70):
    """40 µV rms: a 1/f background to about 40 Hz, and alpha that comes and goes."""
    count = round(seconds * rate_hz)
    hz = np.fft.rfftfreq(count, 1 / rate_hz)

    def shaped(amplitude):
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * amplitude, count)
        return noise / noise.std()

    background = shaped(hz**2 / (0.3**2 + hz**2) ** 1.25 / (1 + (hz / 38) ** 12))
    alpha = shaped(np.exp(-((hz - rng.uniform(9, 11.5)) ** 2))) * np.exp(0.5 * shaped(hz <= max(0.2, hz[1])))
    eeg_uv = background + rng.uniform(0.2, 1) * alpha
    return 40 * eeg_uv / eeg_uv.std()


@functools.cache
def _bonn_paths(data):
    return sorted(data.glob("bonn/*/*.txt"))


@functools.cache
def _joined(*paths):
    pieces = [signal.detrend(np.loadtxt(path)) * signal.windows.tukey(4097, 0.02) for path in paths]
    return signal.resample_poly(np.concatenate(pieces), 36, 25)


def bonn_eeg(rng, data):
    """Three Bonn segments end to end, at 250 Hz."""
    return _joined(*rng.choice(_bonn_paths(data), 3)).copy()


@functools.cache
def _eegmmidb_channels(data):
    return [s.data for path in sorted(data.glob("eegmmidb/*.edf")) for s in edfio.read_edf(path).signals]


def eegmmidb_eeg(rng, data):
    """A minute of one channel, blinks and all, at 250 Hz."""
    channels = _eegmmidb_channels(data)
    eeg_uv = signal.resample_poly(signal.detrend(channels[rng.integers(len(channels))][:9600]), 25, 16)
    return signal.sosfiltfilt(signal.butter(8, 50, fs=250, output="sos"), eeg_uv)


def fixed(ohm):
    return lambda times_s: np.full_like(times_s, ohm)


def steps(times_s):
    """Tenfold every 3 s, from 100 kΩ to 100 MΩ and back."""
    return 10.0 ** (8 - abs((times_s + 1.5) // 3 % 6 - 3))


def drift(times_s):
    """From 1 to 32 MΩ and back in 70 s."""
    return 1e6 * 32 ** np.sin(np.pi * times_s / 70) ** 2


def wander(times_s):
    """A mismatch of up to 25 % either way."""
    return 0.25 * np.sin(2 * np.pi * times_s / 23)


THESIS = TwoPart()
BOARDS = {"wide": WIDE, "thesis": THESIS}


class Case(NamedTuple):
    contact: Callable
    rc_s: float = 0.01
    noise: float = 1.0
    mains_uv: float = 0.0
    mismatch: float | Callable = 0.0
    built: bool = False
    parts: TwoPart = THESIS


CASES = {
    "ideal-100k": Case(fixed(1e5), noise=0),
    "ideal-1M": Case(fixed(1e6), noise=0),
    "ideal-10M": Case(fixed(1e7), noise=0),
    "ideal-steps": Case(steps, noise=0),
    "noisy-1M": Case(fixed(1e6)),
    "noisy-10M": Case(fixed(1e7)),
    "noisy-30M": Case(fixed(3e7), rc_s=0.003),
    "noisy-drift": Case(drift),
    "mains-10M": Case(fixed(1e7), mains_uv=1000),
    "built-10M": Case(fixed(1e7), built=True),
}
UNEQUAL_CASES = {f"unequal-x{times:g}": Case(fixed(1e7), mismatch=times - 1) for times in (0.8, 0.5)}
WIDE_CASES = {
    **{f"wide-x{times:g}": Case(fixed(1e7), mismatch=times - 1, parts=WIDE) for times in (1, 0.8, 0.5, 2)},
    "wide-30M": Case(fixed(3e7), rc_s=0.003, parts=WIDE),
    "wide-drift": Case(drift, mismatch=wander, parts=WIDE),
}


def built_parts(rng, marked=THESIS):
    """Every part off by up to 1 %, and 0.6 pF of stray capacitance across each feedback resistor."""
    values = {
        key: (value + 0.6 * ("_pf" in key)) * rng.uniform(0.99, 1.01)
        for key, value in part_values(marked).items()
    }
    return TwoPart(**values)


def calibrated_on_the_bench(rng, marked, board):
    """What `calibrate` makes of the marked parts, from a minute of 400 µV through `board`."""
    known_uv = 10 * synthetic_eeg(rng, 250, 60)
    recording = Whole(np.vstack([board(known_uv), known_uv]), 250, ["v1", "v2", "truth"], [])
    return calibrate(recording, FRONT_ENDS["two-part"], marked, TEST_LOAD).parts


def simulate(case, eeg_uv, rate_hz, rng, parts=None):
    """The two raw channels, aligned with the EEG."""
    circuit = TwoPartCircuit(
        parts or case.parts,
        rate_hz,
        1,
        rng,
        contact=case.contact,
        noise=case.noise,
        contact_rc_s=case.rc_s,
        mismatch=case.mismatch,
    )
    scalp_uv = np.pad(eeg_uv, (0, circuit.delay_samples))
    mains_uv = case.mains_uv * np.sin(2 * np.pi * 50 * np.arange(len(scalp_uv)) / rate_hz)
    return circuit.process(scalp_uv[None], mains_uv)[:, circuit.delay_samples :].copy()


def reconstruct(raw_uv, rate_hz, parts=THESIS):
    """One site's reading as the loop makes it, with the EEG aligned with the input."""
    sensor = TwoPartSensor(parts, rate_hz, 1)
    cleaned_uv = MainsCanceller(rate_hz, 2).process(raw_uv)
    eeg_uv, grade, resistance_mohm = sensor.process(cleaned_uv, np.zeros(raw_uv.shape, np.uint8))
    aligned_uv = np.pad(eeg_uv[0, sensor.delay_samples :], (0, sensor.delay_samples))
    return Reading(aligned_uv, grade[0], resistance_mohm[0])


def with_known_contact(raw_uv, rate_hz, ohm, rc_s, parts=THESIS):
    """The exact inverse for a fixed contact. Its error is the thermal noise, which no estimate removes."""
    s = 2j * np.pi * np.fft.rfftfreq(raw_uv.shape[1], 1 / rate_hz)[1:]
    impedances = np.array([a.input_impedance(s) + ohm / (1 + s * rc_s) for a in amplifiers(parts)])
    gains = impedances / [a.transimpedance(s) for a in amplifiers(parts)]
    noise_ohm = impedances.real + abs(impedances) ** 2 / [[a.feedback_ohm] for a in amplifiers(parts)]
    scalp_uv = np.average(np.fft.rfft(raw_uv)[:, 1:] * gains, axis=0, weights=1 / noise_ohm)
    return np.fft.irfft(np.pad(scalp_uv, (1, 0)), raw_uv.shape[1])


def calibrated_parts(data):
    """The built board's parts, as `pineal calibrate` finds them."""
    return calibrate_file(
        data / "two-part/built-100k.csv", configure("run.sensor=two-part"), "truth", "100k,100n"
    ).parts


def read_ngspice(data, name):
    """The raw channels and the truth of one ngspice run, in µV at 250 Hz."""
    table = np.loadtxt(data / "two-part" / f"{name}.csv", delimiter=",", skiprows=1).T.copy()
    return table[1:3] * 1000, table[3]
