"""The loop beside three peers that give the same five bands for each block: two channels, 16 ms at 250 Hz."""

import time

import numpy as np
from brainflow.data_filter import DataFilter, DetrendOperations, NoiseTypes, WindowOperations
from scipy import signal

from appliance.dsp.bands import BANDS_HZ
from appliance.dsp.envelope import design
from appliance.runtime.loop import Loop
from appliance.sources.base import limited
from appliance.sources.simulated import Simulated
from tests.signals import configure, split

RATE_HZ = 250
WINDOW = 512
BLOCKS = 1500
ROUNDS = 9


class ScipyLoop:
    def __init__(self):
        notch = signal.tf2sos(*signal.iirnotch(50, 30, RATE_HZ))
        self.sos = np.vstack([signal.butter(1, 0.05, "highpass", fs=RATE_HZ, output="sos"), notch])
        self.state = np.zeros((len(self.sos), 2, 2))
        self.window = np.zeros((2, WINDOW))
        hz = np.fft.rfftfreq(WINDOW, 1 / RATE_HZ)
        self.weights = np.array([(hz >= low) & (hz < high) for low, high in BANDS_HZ.values()]).T * hz[1]

    def process(self, block):
        cleaned, self.state = signal.sosfilt(self.sos, block.samples_uv, zi=self.state)
        self.window = np.hstack([self.window[:, cleaned.shape[1] :], cleaned])
        self.powers = signal.welch(self.window, RATE_HZ, nperseg=WINDOW)[1] @ self.weights


class LeanLoop:
    """The least that NumPy needs for the bands and one envelope: `lfilter`, one `rfft` and one FIR."""

    def __init__(self):
        high, notch = signal.butter(1, 0.05, "highpass", fs=RATE_HZ), signal.iirnotch(50, 30, RATE_HZ)
        self.b, self.a = (np.convolve(*pair) for pair in zip(high, notch, strict=True))
        self.state = np.zeros((2, len(self.a) - 1))
        self.window, self.hann = np.zeros((2, WINDOW)), signal.get_window("hann", WINDOW)
        self.weights = ScipyLoop().weights
        self.taps = design(RATE_HZ, (8, 12), 0.1)[::-1].copy()

    def process(self, block):
        cleaned, self.state = signal.lfilter(self.b, self.a, block.samples_uv, zi=self.state)
        count = cleaned.shape[1]
        self.window[:, :-count] = self.window[:, count:]
        self.window[:, -count:] = cleaned
        self.powers = abs(np.fft.rfft(self.window * self.hann)) ** 2 @ self.weights
        self.envelope = abs(self.window[0, -len(self.taps) :] @ self.taps)


class BrainFlowLoop:
    def __init__(self):
        self.window = np.zeros((2, WINDOW))

    def process(self, block):
        self.window = np.hstack([self.window[:, block.samples_uv.shape[1] :], block.samples_uv])
        self.powers = []
        for channel in self.window.copy():
            DataFilter.detrend(channel, DetrendOperations.CONSTANT)
            DataFilter.remove_environmental_noise(channel, RATE_HZ, NoiseTypes.FIFTY)
            psd = DataFilter.get_psd_welch(channel, WINDOW, WINDOW // 2, RATE_HZ, WindowOperations.HANNING)
            self.powers.append([DataFilter.get_band_power(psd, *band) for band in BANDS_HZ.values()])


def simulated(*settings):
    config = configure("feedback.baseline=2", *settings)
    source = Simulated(config)
    raw_uv = np.hstack([block.samples_uv for block in limited(source.blocks(), 4 * BLOCKS * ROUNDS)])
    return Loop(config, RATE_HZ, source.channels), list(split(raw_uv, [4]))


def main():
    direct, blocks = simulated("simulation.sites=2")
    contenders = {
        "SciPy (`sosfilt`, `welch`)": (ScipyLoop(), blocks),
        "BrainFlow `DataFilter`": (BrainFlowLoop(), blocks),
        "Lean NumPy (`lfilter`, one `rfft`, one FIR)": (LeanLoop(), blocks),
        "Pineal": (direct, blocks),
        "Pineal, two-part": simulated("run.sensor=two-part"),
    }
    times_us = {name: [] for name in contenders}
    for first in range(0, BLOCKS * ROUNDS, BLOCKS):  # Taking turns spreads the machine's moods over all.
        for name, (loop, its_blocks) in contenders.items():
            began_s = time.perf_counter()
            for block in its_blocks[first : first + BLOCKS]:
                loop.process(block)
            times_us[name].append((time.perf_counter() - began_s) / BLOCKS * 1e6)
    medians_us = {name: np.median(times) for name, times in times_us.items()}
    scipy_us, brainflow_us, lean_us, *_ = medians_us.values()
    print(
        "| Loop | µs a block | Times as fast as lean NumPy | As SciPy | As BrainFlow |\n|---|---|---|---|---|"
    )
    for name, us in medians_us.items():
        print(f"| {name} | {us:.1f} | {lean_us / us:.2f} | {scipy_us / us:.1f} | {brainflow_us / us:.1f} |")
