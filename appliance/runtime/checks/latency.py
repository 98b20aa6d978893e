"""Times alpha bursts from their samples, through a real session, to the sound that comes back.

A burst is timed by its middle, halfway between its rise and its fall. Neither the threshold nor the gain of
the cable then matters. It is told by the chord's brightness, which moves with the first step in loudness.
The loudness itself goes on growing after that, so its middle would come late.
"""

import contextlib
import math
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.audio.capture import CardCapture
from appliance.audio.capture_ring import Chunk
from appliance.audio.voices import BRIGHT_HZ, WARM_HZ
from appliance.config.schema import Config, Feedback, Run
from appliance.errors import InputError, RunError
from appliance.runtime.session import Session
from appliance.sources.base import LIVE_BLOCK_S, Source, paced
from appliance.stream import EEG_RANGE_UV, Block, Channel, Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE_HZ = 250.0
BURST_S = 1.2
EVERY_S = 2.0
BASELINE_S = 6.0
DURATIONS_S = (16.0, 3600.0)
_CAPTURE_HZ = 48_000
_BIN_FRAMES = 48
_SMOOTHING_BINS = 37  # A Hann window of two periods of the chord, which leaves no ripple.
_CLOCK_CHUNKS = 600  # About 10 s, over which two crystals drift apart by a millisecond at most.
_CONTRAST = 2.0
_LOUD_SHARE = 0.7  # An underflow may leave a hole in a burst.
_FEWEST_BURSTS = 3


class Trace(NamedTuple):
    """Values at times since the first sample."""

    times_s: Samples
    values: Samples

    def around(self, middle_s: float) -> "Trace":
        """One burst's share, with times from its middle."""
        first, end = np.searchsorted(self.times_s, (middle_s - EVERY_S / 2, middle_s + EVERY_S / 2))
        return Trace(self.times_s[first:end] - middle_s, self.values[first:end])

    def middle_s(self) -> float:
        """NaN unless there is one whole swell, and no more."""
        if not len(self.values):
            return math.nan
        low, high = np.quantile(self.values, (0.1, 0.95))
        excess = self.values - (low + high) / 2
        edges = np.flatnonzero(np.diff(excess > 0))
        if high <= _CONTRAST * low or len(edges) < 2 or max(excess[0], excess[-1]) > 0:
            return math.nan
        edges = edges[[0, -1]]
        if np.sum(excess > 0) < _LOUD_SHARE * np.ptp(edges):
            return math.nan
        share = excess[edges] / (excess[edges] - excess[edges + 1])
        return float(np.mean(self.times_s[edges] + share * np.diff(self.times_s)[edges]))


def burst_shape(from_middle_s: Samples) -> Samples:
    return np.cos(np.pi * np.clip(from_middle_s / BURST_S, -0.5, 0.5)) ** 2


class Bursts(Source):
    """Alpha that waxes and wanes over a faint background, delivered as a converter would."""

    rate_hz = RATE_HZ
    channels = (Channel("bursts", -EEG_RANGE_UV, EEG_RANGE_UV),)
    live = True
    delay_s = -1 / RATE_HZ  # The clock counts to the sample after the newest.

    def __init__(self, duration_s: float) -> None:
        random = np.random.default_rng(0)
        times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
        # The jitter lets bursts meet the blocks and the buffer at every phase.
        middles_s = np.arange(EVERY_S / 2, duration_s + EVERY_S, EVERY_S)
        self.middles_s = middles_s + random.uniform(-0.05, 0.05, len(middles_s))
        alpha_uv = 4 + 26 * burst_shape(times_s - self.middles_s[(times_s // EVERY_S).astype(int)])
        self._samples_uv = alpha_uv * np.sin(2 * np.pi * 10 * times_s) + random.normal(0, 0.5, len(times_s))
        self.began_s = math.inf
        """The monotonic time of the first sample."""
        self.after_block: Callable[[], None] = lambda: None

    def blocks(self) -> Generator[Block, None, None]:
        for block in paced([Block(0, self._samples_uv[None])], RATE_HZ):
            last = block.start + block.samples_uv.shape[1] - 1
            self.began_s = min(self.began_s, time.monotonic() - last / RATE_HZ)
            yield block
            self.after_block()


class Listener:
    """Keeps the power of each millisecond that a device captures, and two notes of the chord."""

    def __init__(self, device: str) -> None:
        self._capture = CardCapture(device, _CAPTURE_HZ, LIVE_BLOCK_S)
        self._rest = np.empty((0, 2), np.int32)  # The frames that do not fill a bin yet.
        self._powers: list[Samples] = []
        self._notes: list[NDArray[np.complex64]] = []  # (note, bin), each shifted down to 0 Hz.
        self._binned_frames = 0
        self._arrivals_s: list[float] = []
        self._error: RunError | None = None

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        done = threading.Event()
        with contextlib.closing(self._capture):
            self._capture.open()
            thread = threading.Thread(target=self._listen, args=(done,), name="listener")
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()
        if self._error:
            raise self._error

    def amplitude(self, since_s: float) -> Trace:
        if len(self._powers) < _CLOCK_CHUNKS:
            return Trace(np.empty(0), np.empty(0))
        return Trace(self._times_s(since_s), np.sqrt(_smooth(np.concatenate(self._powers))))

    def brightness(self, since_s: float) -> Trace:
        """The amplitude of an upper note over that of a lower, from which the loudness cancels."""
        if len(self._powers) < _CLOCK_CHUNKS:
            return Trace(np.empty(0), np.empty(0))
        bright, warm = (_smooth(np.concatenate([each[note] for each in self._notes])) for note in (0, 1))
        least = np.median(warm) / 4 + 1e-12  # The hole that an underflow leaves must not seem bright.
        return Trace(self._times_s(since_s), bright / np.maximum(warm, least))

    def _times_s(self, since_s: float) -> Samples:
        bin_s = _BIN_FRAMES / _CAPTURE_HZ
        sizes = [len(powers) for powers in self._powers]
        # A chunk can come late but never early, so the least late of those nearby tells the time.
        late_s = np.pad(np.array(self._arrivals_s) - np.cumsum(sizes) * bin_s, _CLOCK_CHUNKS // 2, "edge")
        least_s = np.lib.stride_tricks.sliding_window_view(late_s, _CLOCK_CHUNKS + 1).min(axis=1)
        times_s = (np.arange(sum(sizes)) + 0.5) * bin_s + np.repeat(least_s, sizes) - since_s
        return np.maximum.accumulate(times_s)

    def _listen(self, done: threading.Event) -> None:
        try:
            while not done.wait(0.25):  # Chunks carry their own times, and fewer wakings disturb less.
                while (chunk := self._capture.read()) and self._keep(chunk):
                    pass
        except RunError as error:
            self._error = error

    def _keep(self, chunk: Chunk) -> bool:
        """False once it has caught up."""
        frames = np.concatenate([self._rest, chunk.frames])
        binned, self._rest = np.split(frames, [len(frames) - len(frames) % _BIN_FRAMES])
        self._powers.append(np.square(binned / 2**31).reshape(-1, 2 * _BIN_FRAMES).mean(axis=1))
        times_s = (self._binned_frames + np.arange(len(binned))) / _CAPTURE_HZ
        shifted = np.exp(-2j * np.pi * np.outer((BRIGHT_HZ, WARM_HZ), times_s)) * binned.mean(axis=1) / 2**31
        self._notes.append(shifted.reshape(2, -1, _BIN_FRAMES).mean(axis=2).astype(np.complex64))
        self._binned_frames += len(binned)
        self._arrivals_s.append(chunk.arrived_s - len(self._rest) / _CAPTURE_HZ)
        return time.monotonic() - chunk.arrived_s > 0.02


def _smooth(bins: NDArray[np.inexact]) -> Samples:
    window = np.hanning(_SMOOTHING_BINS).astype(np.float32)
    return np.asarray(np.abs(np.convolve(bins, window / window.sum(), "same")), float)


def checked_duration_s(config: Config) -> float:
    """Refuse settings under which no sound could be timed."""
    duration_s = config.run.duration_s or 0.0
    if not DURATIONS_S[0] <= duration_s <= DURATIONS_S[1]:
        raise InputError(f"Give a --duration from {DURATIONS_S[0]:g} to {DURATIONS_S[1]:g} s.")
    if not config.audio.is_device:
        raise InputError(f"--audio {config.audio.device} makes no sound to time. Name a sound device.")
    return duration_s


class Latency:
    """Building one runs the measurement, in real time."""

    def __init__(self, config: Config, capture_device: str, stop: threading.Event) -> None:
        source, listener = Bursts(checked_duration_s(config)), Listener(capture_device)
        with listener.listening():
            session, rewards = _run(config, source, stop)
        self.sound = session.sound.figures()
        self.stated_s = config.feedback.delay_s + session.loop.chain.sensor.delay_samples / RATE_HZ
        expected_s = source.middles_s + self.stated_s
        whole = (expected_s > BASELINE_S + EVERY_S) & (expected_s < session.elapsed_s - EVERY_S / 2)
        reward = Trace(np.arange(len(rewards)) / RATE_HZ, rewards)
        brightness = listener.brightness(source.began_s + config.audio.latency_s)
        self._heard = [brightness.around(at_s) for at_s in expected_s[whole]]
        self._heard_from_s = self.stated_s + config.audio.latency_s
        totals_s = np.array([heard.middle_s() for heard in self._heard]) + self._heard_from_s
        filters_s = np.array([reward.around(at_s).middle_s() for at_s in expected_s[whole]]) + self.stated_s
        timed = np.isfinite(totals_s + filters_s)
        self.totals_s, self._filters_s = totals_s[timed], filters_s[timed]
        if timed.sum() < max(_FEWEST_BURSTS, len(timed) / 2):
            if stop.is_set():
                raise RunError("Stopped before enough bursts were timed.")
            raise RunError(
                f"Heard {timed.sum()} of {len(timed)} bursts on {capture_device!r}. "
                "Connect the output to that input, and check both volumes."
            )

    def figures(self) -> dict[str, object]:
        return {
            "bursts": len(self.totals_s),
            "missed": len(self._heard) - len(self.totals_s),
            "filters_stated_s": self.stated_s,
            **self.delays(),
            "sound": self.sound,
        }

    def delays(self) -> dict[str, dict[str, float]]:
        return {
            "total_s": _spread(self.totals_s),
            "rest_s": _spread(self.totals_s - self.stated_s),
            "sample_to_reward_s": _spread(self._filters_s),
            "reward_to_sound_s": _spread(self.totals_s - self._filters_s),
        }

    def plot(self, figure: "Figure") -> None:
        median_ms = 1000 * np.median(self.totals_s)
        shapes, delays = figure.subplots(1, 2)
        times_s = np.linspace(-EVERY_S / 2, EVERY_S / 2, 200)
        shapes.plot(1000 * times_s, burst_shape(times_s), color="C5", label="Alpha burst")
        for number, (heard_s, values) in enumerate(each for each in self._heard if each.values.any()):
            label = None if number else "Brightness"
            heard_ms = 1000 * (heard_s + self._heard_from_s)
            shapes.plot(heard_ms, values / values.max(), color="C0", alpha=0.4, label=label)
        shapes.set(title="Each burst", xlabel="From the burst's middle (ms)", ylabel="Share of the peak")
        shapes.legend(loc="upper left")
        delays.plot(np.arange(len(self.totals_s)) + 1, 1000 * self.totals_s, "o", label="Total")
        delays.axhline(1000 * self.stated_s, color="C1", label="Filters, as stated")
        delays.set(title=f"Sample to sound: median {median_ms:.0f} ms", xlabel="Burst", ylabel="Delay (ms)")
        delays.set_ylim(0, 1150 * self.totals_s.max())
        delays.locator_params(axis="x", integer=True)
        delays.legend(loc="lower right")


def _run(config: Config, source: Bursts, stop: threading.Event) -> tuple[Session, Samples]:
    """The user's sound and filter settings, on the alpha protocol. Its recording is not kept."""
    rewards: list[Samples] = [np.empty(0)]
    with tempfile.TemporaryDirectory() as folder:
        feedback = Feedback(baseline=BASELINE_S, delay_s=config.feedback.delay_s)
        session = Session(
            Config(run=Run(out=folder), feedback=feedback, audio=config.audio, clean=config.clean), source
        )

        def after_block() -> None:
            assert session.latest
            rewards.append(session.latest.reward)
            if session.sound.problem and session.elapsed_s > 1:
                raise RunError(session.sound.problem)

        source.after_block = after_block
        session.run(stop)
    return session, np.concatenate(rewards)


def _spread(values_s: Samples) -> dict[str, float]:
    shares = {"median": 0.5, "least": 0.0, "p25": 0.25, "p75": 0.75, "most": 1.0}
    return {name: round(float(np.quantile(values_s, share)), 4) for name, share in shares.items()}
