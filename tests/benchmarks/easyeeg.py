"""The EasyEEG sensor's accuracy on many draws from our own circuit, and its speed."""

import timeit

import msgspec
import numpy as np
from scipy import signal

from appliance.config.easyeeg import EasyEeg
from appliance.sensors.base import Reading
from appliance.sensors.easyeeg import EasyEegCircuit, EasyEegSensor
from tests.sensors.accuracy import judged, synthetic_eeg, waveform_error

THESIS = EasyEeg()
RATE_HZ = 1000
DRAWS = 30
SECONDS = 32
HARMONICS = {1: 1.0, 2: 0.05, 3: 0.15, 4: 0.02, 5: 0.05, 7: 0.03}


def fixed(*picofarads):
    return [lambda times_s, pf=pf: np.full_like(times_s, pf * 1e-12) for pf in picofarads]


def swaying(hz):
    """Each electrode between 7 and 24 pF, out of step."""
    return [
        lambda times_s, lead=lead: (15.5 + 8.5 * np.sin(2 * np.pi * hz * times_s + lead)) * 1e-12
        for lead in (0, 2)
    ]


def hum(mains_hz, peak_uv, count, rate_hz=RATE_HZ):
    phase = 2 * np.pi * mains_hz * np.arange(count) / rate_hz
    return peak_uv * sum(share * np.sin(number * phase) for number, share in HARMONICS.items())


def simulate(eeg_uv, contacts, mains_uv=0.0, *, rate_hz=RATE_HZ, parts=THESIS, seed=0, **options):
    """The two raw channels, aligned with the EEG."""
    circuit = EasyEegCircuit(parts, rate_hz, 1, np.random.default_rng(seed), contacts=contacts, **options)
    tail = (0, circuit.delay_samples)
    raw_uv = circuit.process(np.pad(eeg_uv, tail)[None], np.pad(mains_uv + 0 * eeg_uv, tail))
    return raw_uv[:, circuit.delay_samples :].copy()


def reconstruct(raw_uv, rate_hz=RATE_HZ, parts=THESIS):
    """One site's reading, aligned with the input and so a little shorter. No mains notch follows."""
    sensor = EasyEegSensor(parts, rate_hz, 1)
    eeg_uv, grade, coupling_pf = sensor.process(raw_uv, np.zeros(raw_uv.shape, np.uint8))
    delay = sensor.delay_samples
    return Reading(eeg_uv[0, delay:], grade[0, delay:], coupling_pf[:, delay:])


def tone(samples, frequency_hz, rate_hz=RATE_HZ, from_s=4):
    """The complex amplitude of the cosine at one frequency."""
    index = np.arange(round(from_s * rate_hz), len(samples))
    window = np.blackman(len(index))
    return 2 * np.average(
        samples[index] * np.exp(-2j * np.pi * frequency_hz * index / rate_hz), weights=window
    )


def rejection_db(raw_uv, mains_hz, parts=THESIS):
    """Hum against EEG in the output, compared with the same in the plain difference of 11 and 20 pF."""
    plain_eeg_gain = (11 + 20) / 2 / 22 / np.hypot(1, mains_hz / 40)
    plain_uv = abs(tone(raw_uv[0] - raw_uv[1], mains_hz)) / plain_eeg_gain
    return 20 * np.log10(plain_uv / abs(tone(reconstruct(raw_uv, parts=parts).eeg_uv, mains_hz)))


def _conditions(seed, mains_uv):
    """A draw's generator, mains frequency, hum and circuit options."""
    rng = np.random.default_rng(seed)
    mains_hz = rng.choice([50, 60]) + rng.uniform(-0.2, 0.2)
    options = {"seed": seed, "pilot_error_ppm": rng.choice([-200, 200])}
    return rng, mains_hz, hum(mains_hz, mains_uv, SECONDS * RATE_HZ), options


def coupling_error(seed, mains_uv):
    rng, _, hum_uv, options = _conditions(seed, mains_uv)
    true_pf = rng.uniform(7, 24, (2, 1))
    raw_uv = simulate(synthetic_eeg(rng, RATE_HZ, SECONDS), fixed(*true_pf[:, 0]), hum_uv, **options)
    return 100 * abs(judged((reconstruct(raw_uv).contact / true_pf - 1).T, RATE_HZ)).max()


def gain_error(seed):
    rng, _, hum_uv, options = _conditions(seed, 1000)
    sine_uv = 1000 * np.cos(2 * np.pi * 10 * np.arange(len(hum_uv)) / RATE_HZ)
    raw_uv = simulate(sine_uv, fixed(*rng.uniform(7, 24, 2)), hum_uv, **options)
    return 100 * abs(abs(tone(reconstruct(raw_uv).eeg_uv, 10)) / 1000 - 1)


def rejection(seed, tolerance):
    rng, mains_hz, hum_uv, options = _conditions(seed, 1000)
    corners = ("highpass1_hz", "lowpass1_hz", "highpass2_hz", "lowpass2_hz")
    built = {name: getattr(THESIS, name) * (1 + rng.uniform(-tolerance, tolerance)) for name in corners}
    parts = msgspec.structs.replace(THESIS, **built)
    eeg_uv = synthetic_eeg(rng, RATE_HZ, SECONDS)
    return rejection_db(simulate(eeg_uv, fixed(11, 20), hum_uv, parts=parts, **options), mains_hz)


def waveform(seed, contacts, noise, scale=1):
    rng, _, hum_uv, options = _conditions(seed, 1000)
    eeg_uv = scale * synthetic_eeg(rng, RATE_HZ, SECONDS)
    found_uv = reconstruct(simulate(eeg_uv, contacts, hum_uv, noise=noise, **options)).eeg_uv
    return 100 * waveform_error(found_uv, eeg_uv[: len(found_uv)], RATE_HZ)


def speed():
    blocks = [block.copy() for block in np.split(simulate(np.zeros(8000), fixed(11, 20)), 500, axis=1)]
    sensor, sound = EasyEegSensor(THESIS, RATE_HZ, 1), np.zeros((2, 16), np.uint8)
    sos, state = signal.butter(2, 0.1, output="sos"), np.zeros((1, 2, 2))

    def block_us(process):
        return min(timeit.repeat(lambda: [process(block) for block in blocks], number=1, repeat=20)) * 2000

    ours = block_us(lambda block: sensor.process(block, sound))
    peer = block_us(lambda block: signal.sosfilt(sos, block, zi=state))
    print(f"\nA 16 ms block takes {ours:.1f} µs, {ours / peer:.2f} of the time of one SciPy `sosfilt` call.")


def main():
    rows = [
        ("Gain error at 10 Hz, 7-24 pF", "%", gain_error),
        ("Largest coupling error of any sample", "%", coupling_error, 1000),
        ("The same with 10 mV of hum", "%", coupling_error, 10_000),
        ("Mains rejection over plain subtraction, 11 and 20 pF", "dB", rejection, 0),
        ("The same, corners off by up to 1 %, uncalibrated", "dB", rejection, 0.01),
        ("The same, corners off by up to 5 %, uncalibrated", "dB", rejection, 0.05),
        ("Waveform error, 11 and 20 pF, no noise", "%", waveform, fixed(11, 20), 0),
        ("Waveform error, 7-24 pF and back in 5 s, no noise", "%", waveform, swaying(0.2), 0),
        ("Waveform error, 7-24 pF and back in 1 s, no noise", "%", waveform, swaying(1), 0),
        ("Waveform error, 24 and 24 pF", "%", waveform, fixed(24, 24), 1),
        ("Waveform error, 11 and 20 pF", "%", waveform, fixed(11, 20), 1),
        ("Waveform error, 7 and 7 pF", "%", waveform, fixed(7, 7), 1),
        ("Waveform error, 11 and 20 pF, a signal of 400 µV rms", "%", waveform, fixed(11, 20), 1, 10),
    ]
    print(f"| EasyEEG, {DRAWS} draws | Median | Worst |\n| --- | --- | --- |")
    for title, unit, measure, *arguments in rows:
        values = [measure(seed, *arguments) for seed in range(DRAWS)]
        worst = min(values) if unit == "dB" else max(values)
        print(f"| {title} | {np.median(values):.3g} {unit} | {worst:.3g} {unit} |", flush=True)
    speed()
