"""The unit with no screen: two buttons in, and an LED and short sounds out."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from appliance.config.modes import MODES
from appliance.errors import RunError
from appliance.runtime.control.requests import Pair, Reply, Start
from appliance.runtime.service.lights import CUES, Light, idle_pattern, light_for
from appliance.runtime.service.pairing import Pairing, refusal
from appliance.runtime.supervisor.controls import mark
from appliance.runtime.supervisor.store import Break
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.stream import Cue
from drivers.board import Board, DeviceError
from drivers.panel import Button, Led, Press

Part = TypeVar("Part", Button, Led)

LIT_AT_NIGHT_S = 15.0
"""A night's run shows its contact and warnings for this long, and is then dark and silent."""
AFTER_POWER_CUT_S = 300.0
"""A night that resumes may really be the next one. For this long the LED is lit, and Start begins anew."""
_CONTACT_STEADY_S = 1.5
_LONGEST_WAIT_S = 3600.0


class Panel:
    """For the supervisor's thread. A part that fails is named in `problem`, and the socket still works."""

    def __init__(
        self, supervisor: Supervisor, board: Board, play: Callable[[Cue, int], None], resumed: Break | None
    ) -> None:
        self.problem: str | None = None
        self.pressed_s = -math.inf
        self.due_s = math.inf
        """How soon after a tick the LED must change."""
        self._supervisor = supervisor
        self._board = board
        self._play = play
        self._parts = contextlib.ExitStack()
        pins = supervisor.config.pins
        self.buttons = {
            button: obey
            for pin, obey in ((pins.start_button, self._obey_start), (pins.marker_button, self._obey_marker))
            if (button := self._open(Button, pin))
        }
        self._led = self._open(Led, pins.led)
        self._in_doubt_until_s = time.monotonic() + AFTER_POWER_CUT_S * (resumed is Break.POWER_CUT)
        self._wants_power_off = self._is_quiet = False
        self._told: set[Light] = set()
        self._was_busy = resumed is not None and self._has_night()
        self._contact_bad = False
        self._contact_agreed_s = 0.0
        self._markers = 0
        self._pairing = Pairing()

    def listen(self) -> None:
        """Wait for each button in a thread of its own, so that an idle unit need not wake to look."""

        def watch(button: Button) -> None:
            while self.take_press(button, _LONGEST_WAIT_S):
                pass

        for button in self.buttons:
            threading.Thread(target=watch, args=(button,), name="button", daemon=True).start()

    def take_press(self, button: Button, wait_s: float) -> bool:
        """Hand a press to the supervisor, if one comes. False once the button is closed or has failed."""
        with self._noting_faults():
            if press := button.poll(wait_s):
                self._supervisor.post(partial(self._obey, button, press, button.began_s))
            return True
        return False

    def pair(self, request: Pair) -> Reply:
        pairing, now_s = self._pairing, self._board.now_s()
        if request.action == "check":
            return pairing.check(request.ticket, now_s)
        if obstacle := self._obstacle_to_pairing():
            return refusal(obstacle)
        reply = pairing.ask(request.ticket, now_s)
        self.tick()  # The unit shows the request before the phone does.
        return reply

    def tick(self) -> None:
        self._pairing.expire(self._board.now_s())
        if self._pairing.is_asking and (obstacle := self._obstacle_to_pairing()):
            self._pairing.refuse(obstacle, self._board.now_s())
        lights = self._lights()
        self._sound(lights)
        with self._noting_faults():
            self.due_s = math.inf
            if self._led:
                self._led.show(self._pattern(lights))
                self.due_s = self._led.tick()

    def take_power_off(self) -> bool:
        """Whether Start has been held since the last call."""
        wanted, self._wants_power_off = self._wants_power_off, False
        return wanted

    def say_goodbye(self) -> None:
        """Before the job is stopped. A battery that runs out must not wake the sleeper."""
        if not (self._is_quiet or self._is_asleep()) or time.monotonic() - self.pressed_s < 1:
            self._play("off", 1)
        self._is_quiet = True

    def close(self) -> None:
        self._parts.close()

    def _open(self, kind: Callable[[Board, int], Part], pin: int | str) -> Part | None:
        with self._noting_faults():
            if isinstance(pin, int):
                return self._parts.enter_context(contextlib.closing(kind(self._board, pin)))
        return None

    @contextlib.contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            self.problem = f"A button or the LED does not work. {error}"

    def _obstacle_to_pairing(self) -> str | None:
        supervisor = self._supervisor
        if self.problem or not (self._led and self._obey_marker in self.buttons.values()):
            return "This unit lacks a working Marker button or LED. Use the token."
        has_job = supervisor.job and not supervisor.is_base
        if supervisor.sessions or has_job or supervisor.alarm.is_on or self._is_asleep():
            return "The buttons are busy with a run. Ask again when it has stopped, or use the token."
        return None

    def _obey(self, button: Button, press: Press, began_s: float) -> None:
        """Start never answers a phone, so a well-timed request cannot take a press meant for a run."""
        obey = self.buttons[button]
        is_answer = obey == self._obey_marker and press == "short"
        if self._pairing.take_press(began_s, self._board.now_s(), is_answer=is_answer):
            self.pressed_s = time.monotonic()
            self._play("let in", 1)
        elif self._supervisor.alarm.is_ringing:  # Whichever button a sleepy hand finds, the night is kept.
            self.pressed_s = time.monotonic()
            self._supervisor.alarm.turn_off()
        else:
            obey(press)

    def _obey_start(self, press: Press) -> None:
        supervisor, self.pressed_s = self._supervisor, time.monotonic()
        self._is_quiet = False
        if press == "long":
            self._wants_power_off = True
        elif supervisor.job and not self._is_in_doubt():
            supervisor.stop()
        elif not supervisor.is_leaving:
            supervisor.problems.dismiss()  # The LED has shown them.
            supervisor.start(supervisor.new_job(Start()))
            self._was_busy, self._in_doubt_until_s = False, 0.0

    def _obey_marker(self, press: Press) -> None:
        supervisor, self.pressed_s = self._supervisor, time.monotonic()
        if supervisor.sessions:
            try:
                mark(supervisor, f"button {self._markers + 1}")
            except RunError:
                cue: Cue = "fault"
            else:
                cue, self._markers = "marker", self._markers + 1
            if not self._is_asleep():
                self._play(cue, 1)
        elif not self._is_asleep():
            supervisor.problems.dismiss()
            if press == "long" and not supervisor.job:
                modes = supervisor.config.offered_modes
                supervisor.mode = modes[self._mode_number() % len(modes) if supervisor.mode in modes else 0]
            self._play("count", self._mode_number())

    def _mode_number(self) -> int:
        modes, mode = self._supervisor.config.offered_modes, self._supervisor.mode
        return modes.index(mode) + 1 if mode in modes else len(modes) + 1

    def _has_night(self) -> bool:
        job = self._supervisor.job
        return job is not None and MODES[job.mode].is_night

    def _is_in_doubt(self) -> bool:
        if not self._has_night():
            self._in_doubt_until_s = 0.0
        return time.monotonic() < self._in_doubt_until_s

    def _is_asleep(self) -> bool:
        """Whether someone may be: a night has gone on for a while, or has broken off and may go on."""
        job = self._supervisor.job
        if not (job and self._has_night()):
            return False
        for slot in self._supervisor.slots:
            if slot.is_current and (session := slot.session):
                if slot.resumed.folder or session.elapsed_s > LIT_AT_NIGHT_S:
                    return True
            elif (last := job.progress(slot.number)).folder and not last.has_expired(job.mode):
                return True
        return False

    def _lights(self) -> set[Light]:
        """Past problems wait until there is nothing else to show."""
        supervisor, sessions = self._supervisor, self._supervisor.sessions.values()
        is_idle = not supervisor.job or (supervisor.is_base and not sessions)
        problems = supervisor.problems.current or (supervisor.problems.past if is_idle else {})
        lights = {light_for(problem.kind) for problem in problems}
        if self._pairing.is_asking:
            lights.add(Light.ASKING)
        if self._is_contact_bad():
            lights.add(Light.CONTACT)
        if any(session.is_recording for session in sessions):
            lights.add(Light.RECORDING)
        if any(session.latest and not session.recorder.keeps_signal for session in sessions):
            lights.add(Light.NOT_KEEPING)
        return lights

    def _sound(self, lights: set[Light]) -> None:
        is_busy = self._supervisor.job is not None
        cues: list[Cue] = [] if is_busy == self._was_busy else ["start" if is_busy else "stop"]
        if self._supervisor.problems.current or not is_busy:
            cues += dict.fromkeys(cue for light, cue in CUES.items() if light in lights - self._told)
        elif Light.CONTACT in lights - self._told:
            cues.append(CUES[Light.CONTACT])
        if self._supervisor.session and Light.CONTACT in self._told - lights:
            cues.append("contact")
        if Light.ASKING in lights - self._told and self._pairing.unanswered == 1:  # Asking again is silent.
            cues.append("asking")
        # A night that ends by itself must not wake the sleeper either.
        self._is_quiet = self._is_asleep() or (self._is_quiet and not is_busy)
        self._told, self._was_busy = lights, is_busy
        for cue in () if self._is_quiet or self._supervisor.is_leaving else cues:
            self._play(cue, 1)

    def _is_contact_bad(self) -> bool:
        """True once it has been so for a while, since a flicker is not worth a sound."""
        session, now_s = self._supervisor.session, time.monotonic()
        step = session and session.latest
        words = (
            {step.frame.contact_words()[row] for row in session.loop.mode.watched_rows}
            if session and step
            else set()
        )
        if not words:
            self._contact_bad, self._contact_agreed_s = False, now_s
        elif "missing" in words or (words != {"good"}) == self._contact_bad:
            self._contact_agreed_s = now_s
        elif now_s - self._contact_agreed_s >= _CONTACT_STEADY_S:
            self._contact_bad, self._contact_agreed_s = not self._contact_bad, now_s
        return self._contact_bad

    def _pattern(self, lights: set[Light]) -> tuple[float, ...]:
        if self._is_asleep() and not self._is_in_doubt():
            return ()
        if {Light.CONTACT, Light.RECORDING} <= lights and Light.FAULT not in lights:
            return Light.CONTACT.value  # Warnings can wait until the electrodes are on.
        shown: Light | None = next((light for light in Light if light in lights), None)
        return shown.value if shown else idle_pattern(self._mode_number())
