"""A run on a virtual clock, from a converter with seeded faults, and a check of what it left on the card."""

import random
import time
from types import SimpleNamespace

import numpy as np

from appliance.runtime import recorder, worker
from appliance.runtime.clock import SampleClock
from appliance.runtime.session import Session
from appliance.sources.converter import ConverterSource
from appliance.stream import GAP, PADDING
from drivers.board import DeviceError
from tests.signals import channels, configure

RATE = 250
TOLERANCE_UV = 2e-4  # A count is 0.00012 µV, and the values are 0.001 µV apart.


def values_uv(start, end):
    return (np.arange(start, end) ** 2 % 100_003 - 50_000) / 1000


class Troubled:
    """A converter and its board. `now` is the virtual time, in samples.

    Once in `fault_every_s`, on average, comes one of `faults`: each names a method.
    """

    rate_hz = float(RATE)
    channels = channels("Oz", range_uv=1000)
    delay_s = 1 / RATE  # A sample comes at the end of its period.
    faults = ("outage", "missed_samples", "burst", "wall_step", "marker", "marker")

    def __init__(self, seed, *, block, fault_every_s, longest_outage_s=3):
        self.now = 0
        self.block = block
        self.markers = []
        self.injected = dict.fromkeys(self.faults, 0)
        self._random = random.Random(seed)
        self._fault_every = fault_every_s * RATE
        self._longest_outage = longest_outage_s * RATE
        self._fault_at = RATE
        self._delivered = self._dead_until = self._missed = 0
        self._wall_offset_s = 1.8e9

    def open_session(self, out, *settings):
        config = configure(f"run.out={out}", "audio.device=none", "feedback.baseline=3", *settings)
        clock = SampleClock(RATE, self.now_s, lambda: self._wall_offset_s + self.now_s())
        self.session = Session(config, ConverterSource(self, self), clock)
        return self.session

    def now_s(self):
        return self.now / RATE

    def sleep(self, seconds):
        self.advance(round(seconds * RATE))

    def advance(self, samples):
        self.now += samples

    def start(self):
        if self.now < self._dead_until:
            raise DeviceError("The converter does not answer.")
        self._delivered = self.now

    def read(self):
        if self.now >= self._fault_at:
            self._fault_at = self.now + self._random.expovariate(1 / self._fault_every)
            fault = self._random.choice(self.faults)
            self.injected[fault] += 1
            getattr(self, fault)()
        self.advance(self.block)
        samples_uv = values_uv(self._delivered, self.now)
        samples_uv[: self._missed] = np.nan
        self._delivered, self._missed = self.now, 0
        return samples_uv[None]

    def stop(self):
        pass

    def figures(self):
        return {}

    def outage(self):
        self._dead_until = self.now + self._random.randint(1, self._longest_outage)
        raise DeviceError("The converter stopped.")

    def missed_samples(self):
        self._missed = self._random.randint(1, 4)

    def burst(self):
        self.advance(self._random.randint(1, RATE // 2))

    def wall_step(self):
        self._wall_offset_s += self._random.choice([-3600, 3600])

    def marker(self):
        self.markers.append(self.now)
        self.session.mark(f"at {self.now}")


class Paced(Troubled):
    """Its clock runs at `speed` times real time."""

    speed = 1
    _began_s = None

    def advance(self, samples):
        self._began_s = self._began_s or time.monotonic()
        super().advance(samples)
        time.sleep(max(0, self._began_s + self.now_s() / self.speed - time.monotonic()))


def keep_live_schedule(patch, converter):
    """Have the recorder write and sync when it would in a live run, by the converter's clock."""

    class InStep:
        def __init__(self, name, consume, finish, **_):
            self._consume, self._finish, self._batch, self._wakes_s = consume, finish, [], 0

        def put(self, item):
            self._batch.append(item)
            if converter.now_s() >= self._wakes_s:
                self._consume(self._batch)
                self._batch, self._wakes_s = [], converter.now_s() + worker.GATHER_S
            return True

        def close(self):
            if self._batch:
                self._consume(self._batch)
            self._finish()

    patch.setattr(recorder, "Worker", InStep)
    patch.setattr(recorder, "time", SimpleNamespace(monotonic=converter.now_s))


def check_file(raw_uv, annotations, first=0):
    """Each sample is right or marked. Gives the number marked as a gap, and the markers' indices.

    `first` is the index of the file's first sample, and annotations are (start, text, length) in samples.
    """
    gap, padding = np.zeros((2, len(raw_uv)), bool)
    markers = []
    for start, text, length in annotations:
        if text in (GAP, PADDING):
            (gap if text == GAP else padding)[start : start + length] = True
        elif text.startswith("at "):
            assert text == f"at {first + start}"
            markers.append(first + start)
    right = abs(raw_uv - values_uv(first, first + len(raw_uv))) < TOLERANCE_UV
    assert (right | gap | padding).all(), f"sample {first + np.argmin(right | gap | padding)} is wrong"
    # A gap holds the last good value, which the true one can equal only by chance.
    assert np.sum(right & gap) <= 2 + np.sum(gap) / 10_000, "good samples are marked as a gap"
    return int(gap.sum()), markers
