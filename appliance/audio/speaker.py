"""Live sound. A thread of its own finds the device and watches it, so the loop never waits or fails."""

import atexit
import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from appliance.audio import portaudio
from appliance.audio.cues import Cue
from appliance.audio.synth import FADE_IN_S, FADE_OUT_S, Synth
from appliance.audio.voices import Sound
from appliance.config.sound import Voice
from appliance.errors import RunError
from appliance.stream import SILENT, Samples

log = logging.getLogger(__name__)

LATENCY_S = 0.03
_RATE_HZ = 48_000
_STALE_REWARD_S = 0.5
_STALLED_DEVICE_S = 3.0  # A sound server can take 2 s to wake an idle card.
_WATCH_S = 0.25
_RETRY_S = 1.0
_LONGEST_WAIT_S = 2.0
_KEPT_CUES = 64


def output_devices() -> list[str]:
    """The names of the devices that can play. Empty if there is none, or no PortAudio."""
    try:
        return [device.name for device in portaudio.devices("output")]
    except RunError:
        return []


class _Callback:
    """What PortAudio's thread runs for one stream. An error raised there would reach no other thread."""

    def __init__(self, synth: Synth, reward: Callable[[], float], played: deque[tuple[Cue, float]]) -> None:
        self.synth = synth
        self.cues: deque[Cue] = deque(maxlen=_KEPT_CUES)
        self._played = played
        self.frames = 0
        self.underflows = 0
        self.error: Exception | None = None
        self._reward = reward

    def __call__(self, out: Sound, frames: int, times: Any, status: Any) -> None:
        try:
            while self.cues:
                ahead_s = times.outputBufferDacTime - times.currentTime
                self.synth.cue(self.cues[0], 0)
                self._played.append(
                    (self.cues.popleft(), time.monotonic() + (ahead_s if 0 < ahead_s < 2 else LATENCY_S))
                )
            self.synth.render(out, self._reward())
        except Exception as error:
            out.fill(0)
            self.error = error
        self.frames += frames
        self.underflows += status.output_underflow


class Speaker:
    """Plays the feedback sound on the device whose name contains `device`, whenever it is there."""

    def __init__(self, device: str | None, volume: float, voice: Voice | None) -> None:
        self.problem: str | None = "Still looking for the sound device."
        """Why there is no sound just now."""
        self._warned = False
        self._wanted = device
        self._volume = volume
        self._voice = voice
        self._callback: _Callback | None = None
        self._played: deque[tuple[Cue, float]] = deque(maxlen=_KEPT_CUES)
        self._latest = (0.0, 0.0)  # A reward, and the monotonic time at which it goes stale.
        self._name: str | None = None
        self._latency_s: float | None = None
        self._underflows = 0
        self._reconnections = 0
        self._tried = threading.Event()
        self._closing = threading.Event()
        Synth(_RATE_HZ, volume, voice)  # Compiles the kernels.
        self._thread = threading.Thread(target=self._supervise, name="speaker", daemon=True)
        self._thread.start()
        atexit.register(self.close)
        # Importing sounddevice discards standard error for a moment: let that pass before anyone prints.
        self._tried.wait(_LONGEST_WAIT_S)

    def play(self, reward: Samples) -> None:
        """Glide to the last of these rewards. With no new one for half a second, the reward falls to 0."""
        if len(reward):
            self._latest = (float(reward[-1]), time.monotonic() + _STALE_REWARD_S)

    def cue(self, cue: Cue, index: int = 0) -> None:
        """Play it at once, whatever the sample index. With no device it is dropped."""
        if callback := self._callback:
            callback.cues.append(cue)

    def played(self) -> list[tuple[Cue, float]]:
        """The cues begun since the last call, each with its monotonic time at the DAC."""
        return [self._played.popleft() for _ in range(len(self._played))]

    def close(self) -> None:
        """Fade out and stop. A device that hangs is left behind."""
        atexit.unregister(self.close)
        self._closing.set()
        self._thread.join(_LONGEST_WAIT_S)

    def figures(self) -> dict[str, object]:
        """The device last used and its latency (None if there never was one), and the run's counts."""
        return {
            "device": self._name,
            "output_latency_s": self._latency_s,
            "underflows": self._underflows,
            "reconnections": self._reconnections,
        }

    def _reward(self) -> float:
        reward, stale_at = self._latest
        if reward == SILENT or self._closing.is_set():
            return SILENT
        return reward if time.monotonic() < stale_at else 0.0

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

    def _open(self, device: portaudio.Device, stack: contextlib.ExitStack) -> tuple[Any, _Callback]:
        def open_at(rate_hz: int) -> tuple[Any, _Callback]:
            callback = _Callback(Synth(rate_hz, self._volume, self._voice), self._reward, self._played)
            stream = portaudio.stream(
                "output",
                device,
                callback,
                samplerate=rate_hz,
                channels=min(device.channels, 2),
                dtype="float32",
                latency=LATENCY_S,
                # PortAudio would choose blocks half as long, and waking up is most of the cost.
                blocksize=round(rate_hz * LATENCY_S / 2),
            )
            return stack.enter_context(stream), callback

        try:
            return open_at(_RATE_HZ)
        except RunError:
            return open_at(device.rate_hz)

    def _watch(self, name: str, stream: Any, callback: _Callback) -> None:
        self._name, self._latency_s, self._callback = name, stream.latency, callback
        if not self._warned:
            self.problem = None
        self._tried.set()
        earlier_underflows = self._underflows
        frames, idle_s = 0, 0.0
        while not self._closing.wait(_WATCH_S):
            self._underflows = earlier_underflows + callback.underflows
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
        # Closing drops what is buffered, so first let the fade pass through the buffer.
        last_frame = callback.frames + (FADE_OUT_S + 2 * stream.latency) * stream.samplerate
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while callback.frames < last_frame and stream.active and time.monotonic() < deadline:
            time.sleep(_WATCH_S / 5)
        self._underflows = earlier_underflows + callback.underflows

    def _report(self, problem: str) -> None:
        if not self._warned:
            log.warning("%s Going on without sound, and trying again.", problem)
        self.problem, self._warned = problem, True
