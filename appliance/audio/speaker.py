"""Live sound. A thread of its own finds the device and watches it, so the loop never waits or fails."""

import atexit
import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from appliance.audio import portaudio
from appliance.audio.callback import Callback, Feed
from appliance.audio.synth import FADE_IN_S, FADE_OUT_S, Synth
from appliance.config.sound import LATENCY_S, Voice
from appliance.errors import RunError
from appliance.stream import Cue, Samples

log = logging.getLogger(__name__)

_RATE_HZ = 48_000
_LONGEST_BLOCK_S = 0.05
_STALLED_DEVICE_S = 3.0  # A sound server can take 2 s to wake an idle card.
_WATCH_S = 0.25
_RETRY_S = 1.0
_LONGEST_WAIT_S = 2.0
_DRAIN_POLL_S = 0.02


def output_devices() -> list[str]:
    """The names of the devices that can play. Empty if there is none, or no PortAudio."""
    try:
        return [device.name for device in portaudio.devices("output")]
    except RunError:
        return []


class Speaker:
    """Plays the feedback sound on the device whose name contains `device`, whenever it is there."""

    def __init__(
        self, device: str | None, volume: float, voice: Voice | None, latency_s: float = LATENCY_S
    ) -> None:
        """With no voice it plays only cues. Raises InputError if the voice's file cannot be played."""
        self.problem: str | None = "Still looking for the sound device."
        """Why there is no sound just now."""
        self._warned = False
        self._wanted = device
        self._buffer_s = latency_s
        self._make_synth = functools.partial(Synth, volume=volume, voice=voice)
        self._synth = self._make_synth(_RATE_HZ)
        self._feed = Feed()
        self._name: str | None = None
        self._latency_s: float | None = None
        self._reconnections = 0
        self._tried = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name="speaker", daemon=True)
        self._thread.start()
        atexit.register(self.close)
        # Importing sounddevice discards standard error for a moment: let that pass before anyone prints.
        self._tried.wait(_LONGEST_WAIT_S)

    def play(self, reward: Samples) -> None:
        """Glide to the last of these. With no new one for half a second it falls to 0, unless SILENT."""
        if len(reward):
            self._feed.latest = (float(reward[-1]), time.monotonic())

    def cue(self, cue: Cue, index: int = 0) -> None:
        """Play it at once, whatever the sample index. With no device it is dropped."""
        self._feed.cues.append(cue)

    def played(self) -> list[tuple[Cue, float]]:
        """The cues begun since the last call, each with its monotonic time at the DAC."""
        return [self._feed.played.popleft() for _ in range(len(self._feed.played))]

    def close(self) -> None:
        """Fade out, let cues end, and stop. A device that hangs is left behind."""
        atexit.unregister(self.close)
        self._closing.set()
        self._thread.join(_LONGEST_WAIT_S + 2 * self._buffer_s)

    def figures(self) -> dict[str, object]:
        """The device last used and its latency (None if there never was one), and the run's counts."""
        return {
            "device": self._name,
            "output_latency_s": self._latency_s,
            "reconnections": self._reconnections,
            **self._feed.figures(),
        }

    def _supervise(self) -> None:
        while not self._closing.is_set():
            try:
                self._connect()
            except RunError as error:
                self._report(str(error))
            except Exception as error:  # Whatever it is, the user must hear of it and the search go on.
                self._report(f"The sound system failed ({error!r}).")
            self._tried.set()
            self._closing.wait(_RETRY_S)

    def _connect(self) -> None:
        """Find the device, and play until it fails or the speaker closes."""
        devices = portaudio.devices("output")
        device = portaudio.choose(devices, self._wanted)
        others = ", ".join(repr(other.name) for other in devices if other != device)
        remedy = f"Devices that can play: {others}." if others else "Plug one in, or check its cable."
        if device is None:
            missing = "is the default" if self._wanted is None else f"matches {self._wanted!r}"
            raise RunError(f"No sound device {missing}. {remedy}")
        with contextlib.ExitStack() as stack:
            try:
                stream, callback = self._open(device, stack)
                self._watch(device.name, stream, callback)
            except RunError as error:  # Told before the stream is closed, since that can hang.
                self._report(f"Sound device {error} {remedy}")

    def _open(self, device: portaudio.Device, stack: contextlib.ExitStack) -> tuple[Any, Callback]:
        def open_stream() -> tuple[Any, Callback]:
            self._synth.restart()
            self._feed.cues.clear()  # Those that found no device would now come late, and all at once.
            callback = Callback(self._synth, self._feed, self._buffer_s)
            stream = portaudio.stream(
                "output",
                device,
                callback,
                samplerate=self._synth.rate_hz,
                channels=min(device.channels, 2),
                dtype="float32",
                latency=self._buffer_s,
                # PortAudio would choose blocks half as long, and waking up is most of the cost.
                blocksize=round(self._synth.rate_hz * min(self._buffer_s / 2, _LONGEST_BLOCK_S)),
            )
            return stack.enter_context(stream), callback

        try:
            return open_stream()
        except RunError:
            if device.rate_hz == self._synth.rate_hz:
                raise
        self._synth = self._make_synth(device.rate_hz)
        return open_stream()

    def _watch(self, name: str, stream: Any, callback: Callback) -> None:
        self._name, self._latency_s = name, stream.latency
        if not self._warned:
            self.problem = None
        self._tried.set()
        frames, idle_s = 0, 0.0
        while not self._closing.wait(_WATCH_S):
            idle_s = idle_s + _WATCH_S if callback.frames == frames else 0.0
            frames = callback.frames
            if callback.error:
                raise RunError(f"{name!r} got no sound to play ({callback.error!r}).")
            if not stream.active or idle_s > _STALLED_DEVICE_S:
                raise RunError(f"{name!r} stopped playing.")
            # Not at once: a device that opens and then fails would fill the log.
            if self._warned and frames > FADE_IN_S * stream.samplerate:
                self._reconnections += 1
                log.warning("Sound is back, on %r.", name)
                self.problem, self._warned = None, False
        self._drain(stream, callback)

    def _drain(self, stream: Any, callback: Callback) -> None:
        """Closing drops what is buffered, so first let the fade and the cues pass through the buffer."""
        deadline = time.monotonic() + _LONGEST_WAIT_S + 2 * self._buffer_s

        def wait_while(busy: Callable[[], bool]) -> None:
            while busy() and stream.active and time.monotonic() < deadline:
                time.sleep(_DRAIN_POLL_S)

        callback.closing = True
        faded = callback.frames + FADE_OUT_S * stream.samplerate
        wait_while(lambda: callback.frames < faded or bool(self._feed.cues) or self._synth.has_cues)
        heard = callback.frames + 2 * stream.latency * stream.samplerate
        wait_while(lambda: callback.frames < heard)

    def _report(self, problem: str) -> None:
        if not self._warned:
            log.warning("%s Going on without sound, and trying again.", problem)
        self.problem, self._warned = problem, True
