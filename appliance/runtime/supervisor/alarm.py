"""The alarm. It is no part of a run, so it rings whatever has become of the run."""

from collections.abc import Callable

from appliance.config.alarm import OFF
from appliance.config.schema import Audio
from appliance.runtime.problems import Kind, Problems, present
from appliance.runtime.session import STALLED_S, Session
from appliance.runtime.supervisor.alarm_sound import AlarmSound
from appliance.runtime.supervisor.alarm_time import RINGS_ON_S, AlarmTime, Setting, has_real_time_clock

BEGAN, ENDED = "alarm", "alarm ended"


class Alarm:
    """For the supervisor's thread."""

    def __init__(self, audio: Audio, session: Callable[[], Session | None]) -> None:
        self._audio, self._session = audio, session
        self._time: AlarmTime | None = None
        self._sound: AlarmSound | None = None
        self._marked: Session | None = None
        has_real_time_clock()  # Now, since the chip's bus may stall.

    @property
    def setting(self) -> Setting | None:
        return self._time.setting if self._time else None

    @property
    def is_ringing(self) -> bool:
        return bool(self._time and self._time.is_ringing)

    def set(self, window: str, volume: float) -> None:
        """For the next time that the window ends."""
        self.restore(None if window == OFF else Setting.made_now(window, volume))

    def restore(self, setting: Setting | None) -> None:
        self.end()
        if setting:
            self._time = AlarmTime(setting)
            self._sound = AlarmSound(self._audio, setting.volume, self._session)

    def end(self) -> None:
        if self._marked and not self._marked.is_closing:
            self._marked.mark(ENDED)
        if self._sound:
            self._sound.close()
        self._time = self._sound = self._marked = None

    def update(self) -> bool:
        """True if it has just been given up, because its time passed while the unit was off."""
        if not (self._time and self._sound):
            return False
        session, was_ringing = self._session(), self._time.is_ringing
        is_sampling = session and session.latest and not session.is_closing and session.silent_s < STALLED_S
        self._time.update(is_sleep_light=bool(session and is_sampling and session.loop.mode.is_sleep_light))
        if (late_s := -self._time.seconds_left) > RINGS_ON_S:
            self.end()
            return not was_ringing or late_s > 2 * RINGS_ON_S  # Then it rang by a clock that had stood still.
        if self._time.is_ringing:
            self._sound.ring()
            if session and is_sampling and session is not self._marked:
                self._marked = session
                session.mark(BEGAN)
        elif was_ringing:  # The clock was corrected, and the time is yet to come.
            self.restore(self.setting)
        return False

    def problems(self) -> Problems:
        texts = [part.warning for part in (self._sound, self._time) if part and part.warning]
        return present({Kind.ALARM: " ".join(texts)})

    def status(self) -> dict[str, object] | None:
        if not (time := self._time):
            return None
        return {
            "window": time.setting.window,
            "ringing": time.is_ringing,
            "seconds_left": max(0.0, time.seconds_left),
        }
