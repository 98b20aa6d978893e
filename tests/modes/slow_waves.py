"""Generated deep sleep, its true phase by SciPy, and runs whose stager is told what to say."""

import contextlib
import threading
import time
from unittest import mock

import edfio
import numpy as np
from scipy import signal, stats

from appliance.modes import cue_timer
from appliance.runtime.session import Session
from appliance.sources.base import Source, paced, pieces
from appliance.staging.live import Estimate, LiveStager
from appliance.staging.model import SCORED, Stage
from appliance.stream import Block
from tests.signals import background, channels


def deep_sleep(seconds, rate_hz=250, seed=0):
    white = np.random.default_rng([seed, 1]).standard_normal(round(seconds * rate_hz))
    waves = signal.sosfilt(signal.butter(2, (0.6, 1.1), "bandpass", fs=rate_hz, output="sos"), white)
    return 35 * waves / waves.std() + background(seconds, rate_hz, 10, seed)


def true_phases_deg(eeg_uv, rate_hz, times_s):
    band = signal.butter(2, (0.5, 2), "bandpass", fs=rate_hz, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(band, eeg_uv - eeg_uv.mean()))
    return np.angle(np.interp(times_s, np.arange(len(eeg_uv)) / rate_hz, analytic), deg=True)


def mean_and_spread(phases_deg):
    return stats.circmean(phases_deg, 180, -180), stats.circstd(phases_deg, 180, -180)


def sure_of(stage, end):
    return Estimate(stage, tuple(float(each == stage) for each in SCORED), end)


@contextlib.contextmanager
def in_deep_sleep():
    """Every epoch is N3, and the run has already waited for it."""
    with (
        mock.patch.object(LiveStager, "_estimate", lambda stager, _: sure_of(Stage.N3, stager._end)),
        mock.patch.multiple(cue_timer, FIRST_WAIT_S=0, SETTLED_EPOCHS=1),
    ):
        yield


class Given(Source):
    def __init__(self, samples_uv, rate_hz=250, annotations=()):
        self._block, self.rate_hz = Block(0, np.atleast_2d(samples_uv), tuple(annotations)), rate_hz
        self.channels = channels(*(["Fz"] if samples_uv.ndim == 1 else ["Fz a", "Fz b"]))

    def blocks(self):
        yield from pieces(self._block, 1000)


class Live(Given):
    """Gives its first seconds at once, and the rest as a converter would."""

    live = True

    def __init__(self, samples_uv, at_once_s, rate_hz=250):
        super().__init__(samples_uv, rate_hz)
        self.delay_s = -1 / rate_hz  # The clock counts to the sample after the newest.
        self._first = round(at_once_s * rate_hz)
        self.began_s = np.inf
        """The monotonic time of sample 0, had all come in real time."""

    def blocks(self):
        first, samples_uv = self._first, self._block.samples_uv
        yield Block(0, samples_uv[:, :first].copy())
        for block in paced([Block(0, samples_uv[:, first:])], self.rate_hz):
            last = first + block.start + block.samples_uv.shape[1] - 1
            self.began_s = min(self.began_s, time.monotonic() - last / self.rate_hz)
            yield block._replace(start=first + block.start)


def run_night(config, source, **options):
    """The finished session, and the times of its cues by their markers."""
    session = Session(config, source, **options)
    session.run(threading.Event())
    cues_s = {}
    for note in edfio.read_bdf(session.recorder.folder / "recording.bdf").annotations:
        if note.text.startswith("cue"):
            cues_s.setdefault(note.text, []).append(note.onset)
    return session, {text: np.array(times_s) for text, times_s in cues_s.items()}
