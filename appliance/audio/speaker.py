"""Live sound. A thread of its own finds the device and watches it, so the loop never waits or fails."""

import atexit
import contextlib
import logging
import threading
import time
from collections.abc import Callable

from appliance.audio import alsa, portaudio
from appliance.audio.alsa import USUAL_RATE_HZ, Device
from appliance.audio.callback import Feed
from appliance.audio.mixer import FADE_IN_S, FADE_OUT_S
from appliance.audio.synth import Synth
from appliance.config.sound import LATENCY_S, Voice
from appliance.errors import InputError, RunError
from appliance.stream import Cue, Samples

log = logging.getLogger(__name__)

_LONGEST_BLOCK_S = 0.05
_STALLED_DEVICE_S = 3.0  # A sound server can take 2 s to wake an idle card.
_WATCH_S = _STALLED_DEVICE_S / 2  # One look alone would blame the device for a pause of this process.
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
        self._volume, self._voice = volume, voice
        self._changing = threading.Lock()
        self._synth = Synth(USUAL_RATE_HZ, volume, voice)
        self._feed = Feed()
        self.played = self._feed.played
        self._name: str | None = None
        self._latency_s: float | None = None
        self._reconnections = 0
        self._tried = threading.Event()
        self._closing = threading.Event()
        self._ending = threading.Event()  # The stream has stopped, or is to.
        self._thread = threading.Thread(target=self._supervise, name="speaker", daemon=True)
        self._thread.start()
        atexit.register(self.close)
        # Importing sounddevice discards standard error for a moment: let that pass before anyone prints.
        self._tried.wait(_LONGEST_WAIT_S)

    def play(self, reward: Samples) -> None:
        """Glide to the last of these. With no new one for half a second it falls to 0, unless SILENT."""
        if len(reward):
            self._feed.offer(reward.item(-1), time.monotonic())

    def cue(self, cue: Cue, index: int = 0) -> None:
        """Play it at once, whatever the sample index. With no device it is dropped."""
        self._feed.cue(cue)

    @property
    def bursts(self) -> Feed:
        """Takes slow-wave cues, each with the time at which it is due."""
        return self._feed

    def change(self, volume: float, voice: Voice | None) -> None:
        with self._changing:
            self._synth.change(volume, voice)
            self._volume, self._voice = volume, voice or self._voice

    def close(self) -> None:
        """Fade out, let cues end, and stop. A device that hangs is left behind."""
        atexit.unregister(self.close)
        self._closing.set()
        self._ending.set()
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
            except (InputError, RunError) as error:  # A card with another rate reads the voice's file again.
                self._report(str(error))
            except Exception as error:  # Whatever it is, the user must hear of it and the search go on.
                self._report(f"The sound system failed ({error!r}).")
            self._tried.set()
            self._closing.wait(_RETRY_S)

    def _connect(self) -> None:
        """Find the device, and play until it fails, a better one comes or the speaker closes."""
        devices = portaudio.devices("output")
        device = portaudio.choose(devices, self._wanted)
        others = ", ".join(repr(other.name) for other in devices if other != device)
        remedy = f"Devices that can play: {others}." if others else "Plug one in, or check its cable."
        if device is None:
            missing = "was found" if self._wanted is None else f"matches {self._wanted!r}"
            raise RunError(f"No sound device {missing}. {remedy}")
        with self._changing:
            if device.rate_hz != self._synth.rate_hz:
                self._synth = Synth(device.rate_hz, self._volume, self._voice)
        stopped = threading.Event()
        with contextlib.ExitStack() as stack:
            try:
                self._latency_s = stack.enter_context(self._stream(device, stopped))
                self._name = device.label
                if self._wanted is None and device.card:
                    portaudio.tell_of_choice(device.label)
                self._watch(device, stopped)
                if self._closing.is_set():
                    self._drain(stopped, self._latency_s)
            except RunError as error:  # Told before the stream is closed, since that can hang.
                self._report(f"Sound device {error} {remedy}")

    def _stream(self, device: Device, stopped: threading.Event) -> contextlib.AbstractContextManager[float]:
        def finished() -> None:
            stopped.set()
            self._ending.set()

        self._ending.clear()
        return portaudio.stream(
            "output",
            device,
            self._synth.callback(self._feed, device.channels, self._buffer_s),
            finished,
            buffer_s=self._buffer_s,
            # PortAudio would choose blocks half as long, and waking up is most of the cost.
            block_frames=round(device.rate_hz * min(self._buffer_s / 2, _LONGEST_BLOCK_S)),
        )

    def _watch(self, device: Device, stopped: threading.Event) -> None:
        """Return when the speaker closes, or has a better device. Raises RunError when the device fails."""
        if not self._warned:
            self.problem = None
        self._tried.set()
        synth, idle_s = self._synth, 0.0
        first = frames = synth.frames
        while not (self._closing.is_set() or self._has_better_than(device)):
            if stopped.is_set() or idle_s >= _STALLED_DEVICE_S:
                raise RunError(f"{self._name!r} stopped playing.")
            # Not at once: a device that opens and then fails would fill the log.
            if self._warned and frames - first > FADE_IN_S * synth.rate_hz:
                self._reconnections += 1
                log.warning("Sound is back, on %r.", self._name)
                self.problem, self._warned = None, False
            wait_s = FADE_IN_S / 2 if self._warned else _WATCH_S
            self._ending.wait(wait_s)
            idle_s = idle_s + wait_s if synth.frames == frames else 0.0
            frames = synth.frames

    def _has_better_than(self, device: Device) -> bool:
        """An adapter may be plugged in late, or have been busy with a cue."""
        if self._wanted is None and portaudio.yields_to_usb(device) and alsa.usb_players():
            better = portaudio.choose(portaudio.devices("output"), None)
            return better is not None and better.is_usb
        return False

    def _drain(self, stopped: threading.Event, latency_s: float) -> None:
        """Closing drops what is buffered, so first let the fade and the cues pass through the buffer."""
        synth, deadline = self._synth, time.monotonic() + _LONGEST_WAIT_S + 2 * self._buffer_s

        def wait_while(busy: Callable[[], bool]) -> None:
            while busy() and time.monotonic() < deadline and not stopped.wait(_DRAIN_POLL_S):
                pass

        self._feed.fade_out()
        faded = synth.frames + FADE_OUT_S * synth.rate_hz
        wait_while(lambda: synth.frames < faded or self._feed.has_cues or synth.has_cues)
        heard = synth.frames + 2 * latency_s * synth.rate_hz
        wait_while(lambda: synth.frames < heard)

    def _report(self, problem: str) -> None:
        if not self._warned:
            log.warning("%s Going on without sound, and trying again.", problem)
        self.problem, self._warned = problem, True
