"""Commands, buttons, kills, reboots and faults in any order, on a unit and on a base."""

import contextlib
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from appliance.config.modes import MODES
from appliance.errors import InputError, RunError
from appliance.runtime import recorder, session
from appliance.runtime.control.requests import Mark, Start, Stop
from appliance.runtime.service.lights import Light
from appliance.runtime.supervisor.slot import State
from drivers.power import Power
from tests.runtime.box import MARKER, START, Box

DURATION_S = 30 * 3600


class Machine(RuleBasedStateMachine):
    is_base = False

    def __init__(self):
        super().__init__()
        self.stack = contextlib.ExitStack()
        patch = self.stack.enter_context(pytest.MonkeyPatch.context())
        folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.box = Box(folder, patch, is_base=self.is_base)
        self.stack.callback(self.box.close)
        patch.setattr(recorder, "STALLED_S", 0.1)
        patch.setattr(session, "STALLED_S", 0.5)
        if self.is_base:
            self.box.send()
        self.box.switch_on()
        self.replies = []
        self.wants_run = self.is_base
        """The model: whether a person has left it running."""
        self.unseen = set()
        """The model: keys of problems that must still be shown."""

    def ask(self, request):
        """With the card stalled a reply may take long, so the next rule need not wait for it."""
        self.replies.append(reply := self.box.ask_later(request))
        job = self.box.supervisor.job
        if self.box.card == "stalled" and not isinstance(request, Mark):
            wanted = isinstance(request, Start)
            self.box.until(lambda: reply.done() or self.has_changed(job, wanted))
            return None
        self.box.until(reply.done)
        with contextlib.suppress(RunError):
            return reply.result()
        return None

    def has_changed(self, job, wanted):
        now = self.box.supervisor.job
        return bool(now) == wanted and not (now and job and now.folder == job.folder and now.seen == job.seen)

    def is_sampling(self):
        return any(slot.state is State.RUNNING for slot in self.box.supervisor.slots)

    def expect(self, *keys, unless=lambda: False):
        """A fault must become one of these problems."""
        box = self.box
        box.until(lambda: unless() or box.problems().keys() & keys)
        self.unseen |= box.problems().keys() & keys

    def drain(self):
        self.box.until(lambda: all(reply.done() for reply in self.replies))
        for reply in self.replies:
            assert reply.exception() is None or isinstance(reply.exception(), RunError)

    # People

    @precondition(lambda self: len(self.replies) - sum(reply.done() for reply in self.replies) < 3)
    @rule(mode=st.sampled_from(list(MODES)))
    def start(self, mode):
        self.ask(Start(mode, duration_s=DURATION_S))
        self.box.until(lambda: self.box.supervisor.job and self.box.supervisor.job.mode == mode)
        self.wants_run = True

    @precondition(lambda self: len(self.replies) - sum(reply.done() for reply in self.replies) < 3)
    @rule()
    def stop(self):
        self.ask(Stop())
        self.wants_run = False

    @rule()
    def start_badly(self):
        with pytest.raises(InputError):
            self.box.ask(Start("feedback", "nonsense"))
        assert "start" in self.box.status()["problems"]

    @precondition(lambda self: self.box.card != "stalled" and self.box.signal != "dead")
    @rule()
    def mark(self):
        """It is refused exactly when it would be lost."""
        box = self.box
        if self.wants_run:
            box.until(
                lambda: (
                    (self.is_sampling() and ("card" in box.problems()) == (box.card == "full"))
                    or self.is_kiosk()
                )
            )
        if not self.is_kiosk():
            box.until(lambda: self.wants_run or not box.supervisor.sessions)
            if box.is_base and self.wants_run and box.card is None:
                box.until(lambda: self.ask(Mark("here")))  # A wearable's last run may only now be closing.
            else:
                assert bool(self.ask(Mark("here"))) == (self.wants_run and box.card is None)

    def is_kiosk(self):
        return self.box.supervisor.job and self.box.supervisor.job.mode == "kiosk"

    @rule()
    def press_start(self):
        had_job = self.box.supervisor.job
        self.box.press(START)
        self.wants_run = self.box.supervisor.job is not None
        assert self.box.supervisor.job is not had_job
        assert had_job or self.wants_run
        if self.wants_run:
            self.unseen.clear()

    @rule(seconds=st.sampled_from([0.2, 3]))
    def press_marker(self, seconds):
        job = self.box.supervisor.job
        if not self.is_sampling():
            self.unseen.clear()
        self.box.press(MARKER, seconds)
        assert not job or (self.box.supervisor.job.mode, self.box.supervisor.mode) == (job.mode, job.mode)

    @rule()
    def dismiss(self):
        self.box.dismiss()
        self.unseen.clear()

    # Power

    @rule(how=st.sampled_from(["crash", "power cut", "long power cut", "restart", "shutdown"]))
    def interrupt(self, how):
        box = self.box
        if box.card == "stalled":
            box.card = None
        self.drain()
        box.until(lambda: box.supervisor.is_settled)
        was_recording = box.card is None and box.signal != "dead" and self.wants_run and not self.is_kiosk()
        if was_recording:
            box.until(lambda: box.status()["recording"] and box.status()["elapsed_s"] > 2)
            box.until(lambda: box.supervisor.is_settled)
        before = box.status()
        job, is_stored = box.supervisor.job, "job" not in box.problems()
        box.terminate() if how in ("restart", "shutdown") else box.kill()
        if how in ("crash", "restart"):
            box.switch_on()
        else:
            box.power_cycle(16 * 3600 if how == "long power cut" else 0)
        kind = job and MODES[job.mode]
        goes_on = (
            bool(job)
            and {
                "crash": True,
                "power cut": True,
                "long power cut": kind.longest_break_s > 16 * 3600,
                "restart": not kind.is_attended,
                "shutdown": False,
            }[how]
        )
        resumed = box.supervisor.job
        if is_stored or how in ("crash", "restart"):
            expected = job.mode if goes_on else "feedback" if self.is_base else None
            assert (resumed and resumed.mode) == expected
        self.wants_run = resumed is not None
        if goes_on and was_recording and is_stored:
            status = box.until(lambda: (now := box.status())["recording"] and now)
            assert box.manifest(status["folder"])["continues"] == before["folder"].name
            if job.whole_s and how in ("crash", "restart"):
                assert status["duration_s"] < before["duration_s"]
            if kind.is_night:
                assert box.cues == []
        if box.card or not is_stored:
            self.unseen.clear()  # A full card cannot keep them.
        self.unseen &= box.status()["problems"].keys() | {"source", "samples", "run", "radio"}

    # Faults

    @rule(fault=st.sampled_from(["dead", "lossy", "flat", None, None]))
    def spoil_the_signal(self, fault):
        box = self.box
        box.signal = fault
        if self.wants_run and box.card != "stalled":
            if fault == "dead":
                self.expect("run", "source", unless=lambda: self.is_base and not box.supervisor.sessions)
            elif fault == "lossy":
                self.expect("samples")

    @rule(fault=st.sampled_from(["full", "stalled", None, None]))
    def spoil_the_card(self, fault):
        box = self.box
        box.card = fault
        if fault and box.signal != "dead" and box.status()["recording"]:
            self.expect("card")

    @precondition(lambda self: self.box.card is None)
    @rule()
    def pull_or_plug_the_stick(self):
        box = self.box
        box.until(lambda: box.supervisor.is_settled)
        if box.stick.is_file():
            box.plug_stick()
        else:
            box.unplug_stick()
            box.until(lambda: "folder" in box.problems())

    @rule(power=st.sampled_from([Power(), Power(percent=10), Power(under_voltage=True)]))
    def change_the_battery(self, power):
        self.box.power = power
        self.box.until(lambda: self.box.supervisor.resources.power == power)
        self.box.step()
        assert ("battery" in self.box.problems()) == (power != Power())

    @precondition(lambda self: self.is_base)
    @rule(fault=st.sampled_from(["The chip does not answer.", None]))
    def spoil_the_radio(self, fault):
        self.box.radio.fault = fault
        if fault:
            self.expect("radio")

    @precondition(lambda self: self.is_base)
    @rule(cleanly=st.booleans())
    def restart_the_wearable(self, cleanly):
        self.box.end_sending(cleanly=cleanly)
        self.box.send()

    # What always holds

    @invariant()
    def the_job_is_what_was_asked_for(self):
        self.box.step()
        assert (self.box.supervisor.job is not None) == self.wants_run

    @invariant()
    def recording_means_that_samples_are_kept(self):
        """While it says so, a BDF file must grow. A stalled card is the exception, and is then a problem."""
        box = self.box

        def size():
            paths = [*box.root.glob("*/recordings/*/recording.bdf")]
            return sum(path.stat().st_size for path in paths)

        def claims():
            status = box.status()
            return status["recording"] or (
                status.get("phase") == "recording" and status["state"] == "running"
            )

        if box.panel._led._pattern == Light.RECORDING.value or claims():
            before = size()
            box.until(lambda: size() > before or not claims() or "stalled" in box.problems().get("card", ""))
            if not claims():
                box.step()
                assert box.panel._led._pattern != Light.RECORDING.value or claims()

    @invariant()
    def problems_stay_until_seen_and_reach_the_led(self):
        box = self.box
        box.step()
        assert box.status()["problems"].keys() >= self.unseen
        is_night = box.supervisor.job and box.supervisor.job.mode == "sleep"
        if box.problems() and not is_night:
            assert box.panel._led._pattern in {light.value for light in list(Light)[:6]}

    @invariant()
    def a_night_under_way_is_dark_and_silent(self):
        box, status = self.box, self.box.status()
        if status["mode"] == "sleep" and status["state"] == "running" and status["elapsed_s"] > 15:
            cues = len(box.cues)
            box.step()
            assert len(box.cues) == cues
            assert box.panel._led._pattern == () or box.panel._is_in_doubt()

    def teardown(self):
        """It is never stuck: with every fault mended, it records, and it stops."""
        with self.stack:
            box = self.box
            box.card = box.signal = box.radio.fault = None
            self.drain()
            if self.wants_run:
                box.until(lambda: box.status()["recording"] or "visitors" in box.status().get("view", {}))
            box.start("record")
            box.until(lambda: box.status()["recording"])
            box.stop()
            assert box.status()["state"] == "idle"
            assert not (box.state / "job.json").exists()


@pytest.mark.parametrize("is_base", [False, True], ids=["unit", "base"])
def test_it_is_never_stuck_never_claims_to_record_in_vain_and_tells_every_fault(is_base):
    machine = type("Machine", (Machine,), {"is_base": is_base})
    # Threads make a failure hard to repeat exactly, so it is shown as found.
    limits = settings(max_examples=20, stateful_step_count=25, phases=[Phase.generate])
    run_state_machine_as_test(machine, settings=limits)
