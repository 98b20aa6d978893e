"""Slow-wave cues: the phases hit beside a fixed wait, the stages hit in a night, and the captured sound.

PINEAL_BENCH_S sets the seconds of the capture, and 0 leaves it out.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import edfio
import numpy as np
from scipy import signal

from appliance.analysis.sleep.train_cues import read_runs, spectrum_of
from appliance.dsp.arousal import ArousalDetector
from appliance.dsp.resample import resample
from appliance.dsp.slow_waves import SlowWavePredictor
from appliance.modes import cue_timer
from appliance.sensors.catalog import make_circuit
from tests.analysis.nights import ucddb018, write_edf
from tests.benchmarks.latency import real_time
from tests.command import pineal_json
from tests.modes.slow_waves import Given, in_deep_sleep, mean_and_spread, run_night, true_phases_deg
from tests.signals import configure
from tests.system.captured_cues import print_captured
from tests.system.pulse import pulse_audio, running

RATE_HZ = 250
UV_PER_COUNT = 0.25  # Assumed. It sets only how much the sensor's noise counts.
AT_ONCE_S = 90
WIDE = ("run.sensor=two-part", "two-part.board=wide", "simulation.contact=1e7")


class FixedWait(SlowWavePredictor):
    """The usual method: a fixed time after a deep trough. It gets the same rules and delays."""

    WAIT_S = 0.5  # Half of a wave at 1 Hz. A longer wait brings the mean nearer, and spreads it more.

    def __init__(self, rate_hz, *rest):
        self._band = signal.butter(1, (0.25, 4), "bandpass", fs=rate_hz, output="sos")
        self._memory, self._last_uv = np.zeros((1, 2)), np.zeros(2)
        self._wait, self._seen, self._troughs = round(self.WAIT_S * rate_hz), 0, []
        super().__init__(rate_hz, *rest)

    def process(self, eeg_uv, lead):
        if not len(eeg_uv):
            return []
        filtered_uv, self._memory = signal.sosfilt(self._band, eeg_uv, zi=self._memory)
        uv = np.r_[self._last_uv, filtered_uv]
        places = np.flatnonzero((uv[1:-1] < np.minimum(uv[:-2], 0)) & (uv[1:-1] <= uv[2:]))
        self._troughs += [(self._seen + place - 1 + self._wait, -uv[place + 1]) for place in places.tolist()]
        first, self._seen, self._last_uv = self._seen, self._seen + len(eeg_uv), uv[-2:]
        due = [(max(at - lead - first, 0), size) for at, size in self._troughs if at - lead < self._seen]
        del self._troughs[: len(due)]
        return due

    def learn(self):
        pass


METHODS = {"Predictor": SlowWavePredictor, "Fixed wait": FixedWait}


@cache
def runs():
    return read_runs(Path(os.environ["PINEAL_DATA"]) / "sleep-ucddb/n3-runs")


def scalp_uv(run):
    return resample(UV_PER_COUNT * (run.eeg - np.median(run.eeg))[None], run.rate_hz, RATE_HZ)[0]


@contextlib.contextmanager
def as_stranger(person, method):
    spectrum = spectrum_of([run for run in runs() if run.person != person])
    with mock.patch.multiple(cue_timer, stored_spectrum=lambda: spectrum, SlowWavePredictor=METHODS[method]):
        yield


def phase_text(phases_deg):
    return "{:.0f} ± {:.1f}°".format(*mean_and_spread(phases_deg))


def leaving_each_out(title, method, folder, *settings):
    config = configure(
        "run.mode=sleep",
        "run.fast=true",
        "sleep.cues=sham",
        "sleep.cue_limit=3000",
        f"run.out={folder}",
        *settings,
    )
    people, minutes = {}, 0
    for run in runs():
        eeg_uv, circuit = scalp_uv(run), make_circuit(config, RATE_HZ, 1)
        raw_uv = circuit.process(eeg_uv[None], np.zeros(len(eeg_uv)))
        with in_deep_sleep(), as_stranger(run.person, method):
            _, cues_s = run_night(config, Given(raw_uv.squeeze()))
        times_s = cues_s.get("cue sham", np.empty(0)) - circuit.delay_samples / RATE_HZ
        people.setdefault(run.person, []).extend(true_phases_deg(eeg_uv, RATE_HZ, times_s))
        minutes += len(eeg_uv) / RATE_HZ / 60
    phases_deg = np.concatenate(list(people.values()))
    means, spreads = np.transpose([mean_and_spread(each) for each in people.values() if len(each) >= 20])
    print(
        f"| {title} | {method} | {phase_text(phases_deg)} | {len(phases_deg) / minutes:.1f} | "
        f"{len(means)} people: means {means.min():.0f} to {means.max():.0f}°, "
        f"spreads {spreads.min():.0f} to {spreads.max():.0f}° |",
        flush=True,
    )


def replayed(counts, rate_hz, folder):
    """The times of the cues of the real command, with the real stager."""
    source = write_edf(folder / "night.edf", UV_PER_COUNT * (counts - counts.mean()), rate_hz)
    result = pineal_json(
        "run", "--mode", "sleep", "--source", source, "--fast", "--set", "sleep.cues=sham", "--out", folder
    )
    notes = edfio.read_bdf(Path(result["folder"]) / "recording.bdf").annotations
    return np.array([note.onset for note in notes if note.text == "cue sham"])


def wake_and_deep_sleep(data, folder):
    stages = []
    for path in sorted(data.glob("sleep-ucddb/wake-n3-only/*.npz")):
        with np.load(path, allow_pickle=False) as file:
            times_s = replayed(file["eeg"].astype(float), int(file["fs"]), folder)
            stages += file["hypnogram"][(times_s // 30).astype(int)].tolist()
    print(f"Six nights cut down to wake and N3: {stages.count(0)} of {len(stages)} cues in wake.")


def whole_night(data, folder):
    counts, rate_hz, expert = ucddb018(data)
    times_s = replayed(counts, rate_hz, folder)
    stages = expert[(times_s // 30).astype(int)]
    print(
        f"\nucddb018: {len(times_s)} cues, {np.isin(stages, (2, 3)).mean():.1%} in the expert's N2 or N3; "
        f"by stage from W to REM {np.bincount(stages, minlength=5).tolist()}; "
        f"{np.sum(stages == 3) / (np.sum(expert == 3) / 2):.1f} a minute of N3; "
        f"{phase_text(true_phases_deg(counts, rate_hz, times_s))}."
    )


def waking(data):
    """Three minutes of N3, and then an epoch of the same person's wake, joined with no step."""
    rng, delays_s = np.random.default_rng(0), []
    for path in sorted(data.glob("sleep-ucddb/wake-n3-only/*.npz")):
        with np.load(path, allow_pickle=False) as file:
            stages, rate_hz = file["hypnogram"], int(file["fs"])
            epochs = file["eeg"].astype(float).reshape(len(stages), -1)
        deep = epochs[stages == 3]
        for _ in range(50):
            before, awake = deep[rng.integers(len(deep) - 6) :][:6].ravel(), rng.choice(epochs[stages == 0])
            joined = np.r_[
                before, awake - (awake[0] - before[-1]) * np.exp(-2 * np.arange(len(awake)) / rate_hz)
            ]
            stirs = ArousalDetector(rate_hz).process(joined - joined.mean(), np.zeros(len(joined)))[
                len(before) :
            ]
            delays_s.append(stirs.argmax() / rate_hz if stirs.any() else np.inf)
    shares = ", ".join(f"{np.mean(np.less(delays_s, s)):.0%} within {s} s" for s in (3, 10, 30))
    print(f"Of {len(delays_s)} joins from N3 to wake, the pause began in {shares}.")


def capture(method, card, seconds):
    """In a child, whose sound server is the benchmark's."""
    run = runs()[0]
    with as_stranger(run.person, method):
        print_captured(scalp_uv(run)[: round((AT_ONCE_S + seconds) * RATE_HZ)], AT_ONCE_S, card)


def captured(seconds):
    cards = dict(zip(METHODS, ("first", "second"), strict=True))
    with real_time(), pulse_audio(*cards.values()) as pulse, contextlib.ExitStack() as stack:
        children = {}
        for method, card in cards.items():
            script = f"from tests.benchmarks.cues import capture; capture({method!r}, {card!r}, {seconds})"
            children[method] = stack.enter_context(
                running([sys.executable, "-c", script], env=pulse.env, stdout=subprocess.PIPE)
            )
        results = {method: json.load(child.stdout) for method, child in children.items()}
    print(f"\nThrough PortAudio for {seconds:g} s of {runs()[0].person}:\n")
    print("| Method | Heard | Marked | Late | Phase as heard | As marked | After its marker, ms |")
    print("|---" * 7 + "|")
    eeg_uv = scalp_uv(runs()[0])
    for method, result in results.items():
        heard_s, marked_s = np.array(result["heard_s"]), np.array(result["marked_s"]["cue"])
        after_ms = [1000 * (at_s - marked_s[abs(marked_s - at_s).argmin()]) for at_s in heard_s]
        print(
            f"| {method} | {len(heard_s)} | {len(marked_s)} | {result['late']} | "
            + " | ".join(phase_text(true_phases_deg(eeg_uv, RATE_HZ, each)) for each in (heard_s, marked_s))
            + f" | {np.median(after_ms):.0f}, {min(after_ms):.0f} to {max(after_ms):.0f} |"
        )


def main():
    if not os.environ.get("PINEAL_DATA"):
        print("Skipped: PINEAL_DATA does not name the folder of public recordings.")
        return
    data = Path(os.environ["PINEAL_DATA"])
    print("Leaving each person out.\n")
    print("| Path | Method | Phase | A minute | By person |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for title, settings in (
            ("Direct", ()),
            ("Two-part", ("run.sensor=two-part", "simulation.contact=1e7")),
        ):
            for method in METHODS:
                leaving_each_out(title, method, name, *settings)
        leaving_each_out("Wide two-part, moving contact", "Predictor", name, *WIDE, "simulation.motion=1")
        leaving_each_out(
            "Filtered to 0.5-10 Hz", "Predictor", name, "clean.highpass_hz=0.5", "clean.lowpass_hz=10"
        )
        leaving_each_out("A buffer of 100 ms", "Predictor", name, "audio.latency_s=0.1")
        whole_night(data, Path(name))
        wake_and_deep_sleep(data, Path(name))
    waking(data)
    if seconds := float(os.environ.get("PINEAL_BENCH_S", 600)):
        captured(seconds)
