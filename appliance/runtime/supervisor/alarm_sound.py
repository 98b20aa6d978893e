"""The alarm's sound, which swells from almost nothing."""

import contextlib
import threading
import time
from collections.abc import Callable

from appliance.audio import portaudio
from appliance.audio.cues import duration_s
from appliance.audio.speaker import Speaker
from appliance.config.schema import Audio
from appliance.runtime.session import Session
from appliance.runtime.shared_speaker import run_speaker

EVERY_S = 4.0
SWELL_S = 90.0
SWELL_DB = 30.0
LEAST_VOLUME = 0.3
"""At the end of the swell. A volume that was chosen for the cues of a night would wake nobody."""
LOOK_EVERY_S = 4.0
_RAMP_S = 0.4  # The mixer takes this long to reach a new volume.
_BUFFER_S = 0.2


def volume_at(ringing_s: float, volume: float) -> float:
    return float(max(volume, LEAST_VOLUME) * 10 ** (-SWELL_DB / 20 * max(0.0, 1 - ringing_s / SWELL_S)))


class AlarmSound:
    """A thread of its own looks for the device at bedtime, and then sleeps until `ring` or `close`."""

    def __init__(self, audio: Audio, volume: float, session: Callable[[], Session | None]) -> None:
        self.warning: str | None = None
        self._audio, self._volume, self._session = audio, volume, session
        self._is_due, self._is_closed = threading.Event(), threading.Event()
        self.ring = self._is_due.set
        if audio.is_device:
            threading.Thread(target=self._work, name="alarm", daemon=True).start()
        else:
            self.warning = f"The alarm will be silent, since audio.device is {audio.device}."

    def close(self) -> None:
        self._is_closed.set()
        self._is_due.set()

    def _work(self) -> None:
        misses = 0
        while not (self._is_due.wait(LOOK_EVERY_S) or self._has_device()):
            misses += 1
            if misses > 1:  # A device is not found while it plays a cue.
                self.warning = "The alarm has no sound device. Plug one in, or check its cable."
        self.warning = None
        self._is_due.wait()
        began_s = time.monotonic()
        while not self._is_closed.is_set():
            self._ring_through(run_speaker(), began_s)

    def _ring_through(self, borrowed: Speaker | None, began_s: float) -> None:
        """Until a run opens or closes its speaker, since a card takes only one."""
        speaker = borrowed or Speaker(self._audio.device_name, 0.0, None, _BUFFER_S)
        while not self._is_closed.is_set() and run_speaker() is borrowed:
            speaker.change(volume_at(time.monotonic() - began_s, self._volume), None)
            if not self._is_closed.wait(_RAMP_S):
                speaker.cue("alarm")
            self._is_closed.wait(EVERY_S - _RAMP_S)
        if not borrowed:
            speaker.close()
        elif (session := self._session()) and session.sound is borrowed:
            time.sleep(duration_s("alarm") + _BUFFER_S)  # Or the last notes would leap to the run's volume.
            borrowed.change(session.volume, None)

    def _has_device(self) -> bool:
        """A run that has a speaker tells of its problems itself."""
        with contextlib.suppress(Exception):  # Whatever it is, this thread must live until morning.
            return bool(
                run_speaker() or portaudio.choose(portaudio.devices("output"), self._audio.device_name)
            )
        return False
