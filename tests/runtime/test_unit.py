import gc
import json
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from appliance.config.load import load_config
from appliance.errors import InputError, RunError
from appliance.runtime import recorder
from appliance.runtime.control.client import ask
from appliance.runtime.control.server import Start
from appliance.runtime.service import panel as panel_module
from appliance.runtime.service import supplies
from appliance.runtime.service import unit as unit_module
from appliance.runtime.service.memory import Job, Memory
from appliance.runtime.service.panel import PATTERNS, Panel
from appliance.runtime.service.serve import serve, warmed
from appliance.runtime.service.supplies import Supplies
from appliance.runtime.service.unit import Unit
from appliance.runtime.status import session_trace
from appliance.sources.base import paced
from appliance.sources.simulated import Simulated
from appliance.stream import Block
from drivers.power import Power
from drivers.sim.board import SimulatedBoard
from tests.signals import configure, read_bdf
from tests.system.pulse import wait_until

START, MARKER, LED = 5, 6, 16


class Rig:
    """A unit with its panel, a gauge to set, and a source that can be spoiled."""

    def __init__(self, folder, *settings, config_problem=None):
        self.out = folder / "recordings"
        self.power, self.trouble, self.cues = Power(), None, []
        self.unstuck = threading.Event()
        config = configure(f"run.out={self.out}", "audio.device=none", *settings)
        self.memory, self.board = Memory(folder), SimulatedBoard()
        self.unit = Unit(config, self.memory, Supplies(config, self), config_problem, self._source)
        self.panel = Panel(self.unit, self.board, lambda cue, times: self.cues.extend([cue] * times))

    def read(self, now_s):
        return self.power

    def _source(self, config):
        source = Simulated(config)
        source.live, delivered = True, source.blocks

        def blocks():
            for start, samples_uv, _ in paced(delivered(), 250):
                if self.trouble == "fails":
                    raise RunError("The wire fell off.")
                if self.trouble == "hangs":
                    self.unstuck.wait(60)
                yield Block(start, samples_uv * (self.trouble != "flat"))

        source.blocks = blocks
        return source

    def tick(self):
        self.unit.tick()
        self.panel.tick()

    def until(self, condition):
        wait_until(lambda: self.tick() or condition(), "the unit gets there")

    def press(self, pin, seconds):
        for high, held_s in ((False, seconds), (True, 0.1)):
            self.board.drive(pin, high)
            self.board.sleep(held_s)
            self.tick()

    def lit_share(self):
        """Of the LED, over one minute of the board's time."""
        levels = []
        for _ in range(1200):
            self.board.sleep(0.05)
            self.panel.tick()
            levels.append(self.board.level(LED))
        return sum(levels) / len(levels)

    def manifests(self):
        return [json.loads(path.read_text()) for path in sorted(self.out.glob("*/recording.json"))]


def shows(name):
    return pytest.approx(sum(PATTERNS[name][::2]) / sum(PATTERNS[name]), abs=0.03)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(supplies, "_READ_EVERY_S", 0)
    monkeypatch.setattr(unit_module, "FIRST_RETRY_S", 0.1)
    rigs = []
    yield lambda *settings, **more: rigs.append(Rig(tmp_path, *settings, **more)) or rigs[-1]
    for each in rigs:
        each.unstuck.set()
        each.unit.stop()


def test_the_buttons_start_mark_change_mode_and_stop(rig):
    box = rig()
    box.press(MARKER, 3)
    assert (box.unit.mode, box.cues) == ("record", ["count", "count"])
    assert box.lit_share() == pytest.approx(0.2 / 3, abs=0.02)
    box.press(START, 0.2)
    folder = box.unit.session.recorder.folder
    assert box.lit_share() == 1
    box.press(MARKER, 0.2)
    box.press(START, 0.2)
    assert box.cues[2:] == ["start", "marker", "stop"]
    assert "button 1" in [text for *_, text in read_bdf(folder)[1]]
    assert (box.manifests()[0]["config"]["run"]["mode"], box.memory.job()) == ("record", None)


def test_holding_the_start_button_closes_the_file_and_then_powers_off(rig):
    box = rig("unit.boot_mode=record")
    box.unit.boot()
    box.until(lambda: box.unit.session.latest)
    box.press(START, 3)
    assert box.unit.wants_power_off
    assert box.manifests()[0]["state"] == "complete"


def test_a_low_battery_is_told_and_an_empty_one_powers_off_unless_it_is_charging(rig):
    box = rig()
    box.unit.start(Start("record"))
    box.power = Power(percent=12)
    box.tick()
    assert (box.cues[-1], box.lit_share()) == ("battery", shows("battery"))
    for power, off in ((Power(percent=3, charging=True), False), (Power(percent=3), True)):
        box.power = power
        for _ in range(4):
            box.tick()
        assert box.unit.wants_power_off == off
    assert box.manifests()[0]["state"] == "complete"


def test_it_powers_off_when_idle_but_never_during_a_run(rig, monkeypatch):
    box, monotonic = rig("unit.idle_off_s=600"), time.monotonic
    box.unit.start(Start("record"))
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: monotonic() + 700)
        box.tick()
    box.unit.stop()
    box.tick()
    assert not box.unit.wants_power_off
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 700)
    box.tick()
    assert box.unit.wants_power_off


def test_lost_contact_is_told_and_so_is_its_return(rig, monkeypatch):
    monkeypatch.setattr(panel_module, "_CONTACT_STEADY_S", 0.1)
    box = rig()
    box.unit.start(Start("record"))
    box.trouble = "flat"
    box.until(lambda: "contact lost" in box.cues)
    assert box.lit_share() == shows("contact")
    box.trouble = None
    box.until(lambda: "contact" in box.cues)


def test_a_night_warns_first_and_is_then_dark_and_silent(rig, monkeypatch):
    box = rig()
    box.power = Power(percent=60, seconds_left=4 * 3600)
    monkeypatch.setattr(supplies, "free_bytes", lambda path: 20e6)
    problems = " ".join(box.unit.start(Start("sleep"))["problems"].values())
    assert "battery will last about 4.0 of the 9.0 hours" in problems
    assert "card will last about 1." in problems
    box.tick()
    assert box.cues == ["start", "card", "battery"]
    monkeypatch.setattr(panel_module, "LIT_AT_NIGHT_S", 0)
    box.press(MARKER, 0.2)
    box.trouble = "fails"
    box.until(lambda: "run" in box.unit.problems())
    assert (box.lit_share(), len(box.cues)) == (0, 3)


def test_a_failed_run_goes_on_in_a_new_folder_that_points_to_the_old_one(rig):
    box = rig()
    first = Path(box.unit.start(Start("record", duration_s=100))["folder"])
    box.trouble = "fails"
    box.until(lambda: "fault" in box.cues)
    assert (box.unit.problems(), box.lit_share()) == ({"run": "The wire fell off."}, shows("fault"))
    box.until(lambda: box.unit.session)  # This try fails too, before it has a sample.
    box.until(lambda: not box.unit.session)
    box.trouble = None
    box.until(lambda: not box.unit.problems())
    old, new = box.manifests()
    assert (old["ended_by"], new["continues"]) == ("The wire fell off.", first.name)
    assert new["config"]["run"]["duration_s"] == pytest.approx(100 - old["samples"] / 250)


def test_a_run_that_reaches_its_duration_leaves_the_unit_idle(rig):
    box = rig()
    box.unit.start(Start("record", duration_s=0.3))
    box.until(lambda: box.unit.status()["state"] == "idle")
    assert (box.memory.job(), box.manifests()[0]["samples"]) == (None, 75)


def test_a_hung_loop_is_not_alive(rig, monkeypatch):
    box = rig()
    box.unit.start(Start("record"))
    assert box.unit.alive
    monkeypatch.setattr(unit_module, "SILENT_LOOP_S", 0.3)
    box.trouble = "hangs"
    box.until(lambda: not box.unit.alive)


def test_a_bad_start_leaves_the_run_alone(rig):
    box = rig()
    folder = box.unit.start(Start("record"))["folder"]
    with pytest.raises(InputError, match="nonsense"):
        box.unit.start(Start("feedback", "nonsense"))
    assert box.unit.status()["folder"] == folder


@pytest.mark.parametrize(
    "broken",
    ["[run\n", "[run]\nmood = 1\n", '[feedback]\nprotocol = "alfa"\n', '[run]\nsource = "gone.edf"\n', None],
)
def test_a_broken_config_gives_way_to_the_last_good_one(tmp_path, broken):
    path, memory = tmp_path / "pineal.toml", Memory(tmp_path / "state")

    def load():
        config, problem = memory.config(path, lambda files: warmed(load_config(files)))
        return config.audio.volume, problem

    assert load() == (0.7, f"Cannot read {path}: No such file or directory. Running on the defaults.")
    path.write_text("[audio]\r\nvolume = 0.2\r\n", encoding="utf-16")
    assert load() == (0.2, None)
    path.write_text(broken) if broken else path.unlink()
    volume, problem = load()
    assert volume == 0.2
    assert problem.endswith("Running on the last good config.")


def test_a_broken_config_shows_in_the_status_and_on_the_led(rig):
    box = rig(config_problem="Line 3 is wrong.")
    box.unit.start(Start("record"))
    assert (box.unit.status()["problems"], box.lit_share()) == (
        {"config": "Line 3 is wrong."},
        shows("config"),
    )


def test_the_live_trace_is_the_recorded_eeg_with_no_sample_twice(rig):
    box, eeg_uv, since = rig("simulation.rate_hz=1000"), [], None
    folder = box.unit.start(Start("record"))["folder"]
    while len(eeg_uv) < 200:
        trace = session_trace(box.unit.session, since)["trace"]
        assert trace["start"] == (since or 0)
        eeg_uv, since = eeg_uv + trace["eeg"][0], trace["end"]
        time.sleep(0.01)
    box.unit.stop()
    assert eeg_uv == pytest.approx(
        read_bdf(folder)[0]["EEG Oz"].reshape(-1, 4).mean(axis=1)[:since], abs=0.02
    )


def test_a_bug_while_a_run_is_set_up_is_retried_and_does_not_end_the_service(rig, monkeypatch):
    box = rig("unit.boot_mode=sleep")
    with monkeypatch.context() as patch:
        patch.setattr(unit_module, "Session", lambda *_, **__: 1 / 0)
        box.unit.boot()
    assert "ZeroDivisionError" in box.unit.problems()["run"]
    box.until(lambda: not box.unit.problems())
    assert box.unit.status()["state"] == "running"


def test_a_night_whose_recording_breaks_off_goes_on_in_a_new_folder_once_there_is_room(rig, monkeypatch):
    box = rig()
    first = box.unit.start(Start("sleep"))["folder"]
    box.until(lambda: box.manifests()[0]["start"])
    with monkeypatch.context() as patch:
        patch.setattr(supplies, "free_bytes", lambda path: 0)
        first.rename(box.out.with_name("taken away"))
        patch.setattr(recorder, "DESCRIBE_EVERY_S", 0)
        box.until(lambda: "card" in box.unit.problems())
        box.tick()
        assert not box.unit.session.ended.is_set()
    box.until(lambda: not box.unit.problems())
    box.unit.stop()
    assert [(each["continues"], each["state"]) for each in box.manifests()] == [(first.name, "complete")]


def test_a_night_resumes_though_the_config_no_longer_names_its_protocol(rig):
    box = rig()
    box.memory.keep_job(Job(mode="sleep", protocol="mine.toml"))
    box.unit.boot()
    assert (box.unit.problems(), box.unit.session.config.run.mode) == ({}, "sleep")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('[control]\nsocket = "gone/control.sock"', "Cannot listen on gone/control.sock"),
        ("[run]\nfast = true\n[radio]\nenabled = true", "keeps real time"),
    ],
)
def test_a_config_that_reads_well_but_cannot_be_served_leaves_no_dead_box(tmp_path, monkeypatch, text, told):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(gc, "freeze", lambda: None)
    Path("radio.key").write_text("00" * 32)
    Path("pineal.toml").write_text(text)
    settings, replies = ["run.simulate_hardware=true", "audio.device=none"], []
    ask_and_stop = SimpleNamespace(wait=lambda _: replies.append(ask(None, "status")) or True)
    serve(Path("pineal.toml"), lambda files: load_config(files, settings), ask_and_stop)
    assert told in replies[0]["problems"]["config"]


def test_a_config_that_provokes_a_bug_gives_way_too(tmp_path):
    config, problem = Memory(tmp_path).config(tmp_path, lambda files: 1 / 0 if files else configure())
    assert (config, "ZeroDivisionError" in problem) == (configure(), True)
