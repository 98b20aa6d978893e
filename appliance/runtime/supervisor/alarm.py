"""The alarm. It is no part of a run, so it rings whatever has become of the run."""

import logging
from collections.abc import Callable

from msgspec.structs import replace

from appliance.config.alarm import OFF
from appliance.config.modes import MODES
from appliance.config.schema import Config
from appliance.runtime.problems import Kind, Problems, present
from appliance.runtime.session import STALLED_S, Session
from appliance.runtime.supervisor.alarm_sound import AlarmSound
from appliance.runtime.supervisor.alarm_time import RINGS_ON_S, AlarmTime, Setting, has_real_time_clock
from appliance.runtime.supervisor.job import Job
from appliance.runtime.supervisor.problem_log import ProblemLog

log = logging.getLogger(__name__)

BEGAN, ENDED = "alarm", "alarm ended"


class Alarm:
    """The alarm of the latest night. For the supervisor's thread."""

    def __init__(self, config: Config, session: Callable[[], Session | None], problems: ProblemLog) -> None:
        self._config, self._session, self._problems = config, session, problems
        self._time: AlarmTime | None = None
        self._sound: AlarmSound | None = None
        self._marked: Session | None = None
        has_real_time_clock()  # Now, since the chip's bus may stall.

    @property
    def setting(self) -> Setting | None:
        """What there is to store, which includes an alarm that was turned off."""
        return self._time.setting if self._time else None

    @property
    def is_on(self) -> bool:
        """Whether it rings, or is yet to."""
        return bool(self._time and not self._time.setting.is_off)

    @property
    def is_ringing(self) -> bool:
        return bool(self._time and self._time.is_ringing)

    def set_for(self, job: Job | None) -> None:
        """Set it for the next time that the job's window ends. Only a night has a window."""
        self.clear()
        if not (job and MODES[job.mode].is_night):
            return
        window = job.overrides.alarm or self._config.sleep.alarm
        if window != OFF and self._config.run.fast:
            log.warning("A fast run has no alarm.")
        elif window != OFF:
            self.restore(Setting.made_now(window, job.volume(self._config)))

    def restore(self, setting: Setting | None) -> None:
        self.clear()
        self._time = AlarmTime(setting) if setting else None
        if setting and not setting.is_off:
            self._sound = AlarmSound(self._config.audio, setting.volume, self._session)

    def turn_off(self) -> None:
        """End it for this night."""
        if setting := self.setting:
            self.restore(replace(setting, is_off=True))

    def clear(self) -> None:
        if self._marked and not self._marked.is_closing:
            self._marked.mark(ENDED)
        if self._sound:
            self._sound.close()
        self._time = self._sound = self._marked = None

    def update(self, job: Job | None) -> None:
        """If its time turns out to have passed while the unit was off, it is set again for `job`."""
        if not (time := self._time):
            return
        session, was_ringing = self._sampling_session(), time.is_ringing
        time.update(is_sleep_light=bool(session and session.loop.mode.is_sleep_light))
        if (late_s := -time.seconds_left) > RINGS_ON_S:
            # If it is far too late at once, the clock had stood still, and this is another night.
            was_missed = late_s > 2 * RINGS_ON_S or (self.is_on and not was_ringing)
            if was_missed and self.is_on:
                self._problems.report(
                    Kind.ALARM, "The alarm did not ring, since the unit was off at its time."
                )
            self.set_for(job if was_missed else None)
        elif time.is_ringing and self._sound:
            self._sound.ring()
            if session and session is not self._marked:
                self._marked = session
                session.mark(BEGAN)
        elif was_ringing:  # The clock was corrected, and the time is yet to come.
            self.restore(self.setting)

    def problems(self) -> Problems:
        texts = [part.warning for part in (self._sound, self._time) if part and part.warning]
        return present({Kind.ALARM: " ".join(texts)})

    def status(self) -> dict[str, object] | None:
        if not ((time := self._time) and self.is_on):
            return None
        return {
            "window": time.setting.window,
            "ringing": time.is_ringing,
            "seconds_left": max(0.0, time.seconds_left),
        }

    def _sampling_session(self) -> Session | None:
        session = self._session()
        is_sampling = session and session.latest and not session.is_closing and session.silent_s < STALLED_S
        return session if is_sampling else None
