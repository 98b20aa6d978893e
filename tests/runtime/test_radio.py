"""Whole sessions at both ends of the link, on virtual time."""

import json
import threading
from types import SimpleNamespace
from typing import get_args

import edfio
import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from appliance.config.load import load_config
from appliance.config.schema import SensorName
from appliance.errors import InputError
from appliance.install.config_txt import overlay_lines
from appliance.link import outbox
from appliance.link.frames import Order, Verb
from appliance.runtime.clock import SampleClock
from appliance.runtime.radio.hand_runs import HandRuns
from appliance.runtime.radio.station import for_wearable
from appliance.runtime.radio.transmitter import RadioOutput, obey
from appliance.runtime.session import Session
from appliance.runtime.status import session_problems
from appliance.sources.base import limited, pieces
from appliance.sources.radio import RadioSource
from appliance.sources.simulated import Simulated
from appliance.stream import GAP
from tests.link.star import Star


class Person(Simulated):
    """Lets the star's time pass between blocks, and has gaps of its own."""

    def __init__(self, config, star, seconds, happens):
        super().__init__(config)
        self.star, self.seconds, self.happens = star, seconds, happens

    def blocks(self):
        for whole in limited(super().blocks(), round(self.seconds * self.rate_hz)):
            for block in pieces(whole, round(0.064 * self.rate_hz)):
                self.star.wait(block.samples_uv.shape[1] / self.rate_hz)
                self.happens(block.start / self.rate_hz, block.samples_uv)
                self.star.wearables[0].due_s = 0.0
                yield block


class SteppedSource(RadioSource):
    """Hands over its turn where it would wait."""

    def _wait(self, until, timeout_s):
        self.step()


def over_the_link(tmp_path, seconds, happens, *settings, loss=0.0):
    """The two ends run in threads, but take turns, so that nothing depends on the scheduler."""
    star, common = Star(), ["audio.device=none", "feedback.baseline=2"]
    star.air.loss = star.air.ack_loss = loss
    config = load_config((), [*common, *settings, f"run.out={tmp_path / 'wearable'}", "run.fast=true"])
    base_config = load_config((), [*common, f"run.out={tmp_path / 'base'}"])
    turn, done = threading.Semaphore(0), threading.Semaphore(0)
    ends = SimpleNamespace(star=star, base=None, thread=None)

    def receive():
        turn.acquire()
        try:
            ends.base.run(threading.Event())
        finally:
            done.release()

    def give_the_base_a_turn():
        inbox = star.inbox()
        if not ends.base and inbox and inbox.description:
            source = SteppedSource(inbox, inbox.description)
            source.step = lambda: (done.release(), turn.acquire())
            clock = SampleClock(source.rate_hz, lambda: star.clock.now_s)
            ends.base = Session(for_wearable(base_config, inbox.description), source, clock)
            ends.thread = threading.Thread(target=receive, daemon=True)
            ends.thread.start()
        if ends.base and not ends.base.ended.is_set():
            turn.release()
            done.acquire()

    def between_blocks(time_s, samples_uv):
        happens(ends, time_s, samples_uv)
        give_the_base_a_turn()

    wearable = star.wearables[0].end
    ends.wearable = Session(
        config,
        Person(config, star, seconds, between_blocks),
        open_radio=lambda config, loop: RadioOutput(wearable, config, loop),
    )
    ends.wearable.run(threading.Event())
    assert star.wait(10, lambda: give_the_base_a_turn() or star.wait(0.05) or ends.base.ended.is_set())
    ends.thread.join()
    return [edfio.read_bdf(end.recorder.folder / "recording.bdf") for end in (ends.wearable, ends.base)], ends


def signals(recording, kind):
    return np.array([signal.digital for signal in recording.signals if signal.label.startswith(kind)])


def spans(recording, text):
    return [(a.onset, a.duration) for a in recording.annotations if a.text.startswith(text)]


def test_the_bases_recording_is_filled_while_its_feedback_went_on_without_the_backlog(tmp_path):
    def happens(ends, time_s, samples_uv):
        ends.star.air.down = 5 <= time_s < 15
        if 1 <= time_s < 1.1 or 8 <= time_s < 9:
            samples_uv[: 1 if time_s < 2 else 2] = np.nan
        if 10 <= time_s < 10.06:
            assert "does not answer" in session_problems(ends.wearable)["radio"]
            assert "silent" in session_problems(ends.base)["source"]
            ends.wearable.mark("door")

    (worn, based), ends = over_the_link(tmp_path, 20.5, happens, "simulation.sites=2", loss=0.3)
    assert_array_equal(signals(based, "RAW"), signals(worn, "RAW"))
    for ours, theirs in zip(based.signals[:2], worn.signals[:2], strict=True):
        assert (ours.label, ours.physical_range) == (theirs.label, theirs.physical_range)
    assert_allclose(based.signals[2].data, worn.signals[2].data, atol=0.1)
    assert based.signals[2].label.startswith("EEG")
    for text in (GAP, "missing", "door", "eyes"):
        assert spans(based, text) == spans(worn, text) != []
    assert len(spans(based, "baseline")) == len(spans(based, "training")) == 1  # Its own, and not both.
    in_outage = slice(6 * 250, 14 * 250)
    assert worn.get_signal("Reward").data[in_outage].any()
    assert not based.get_signal("Reward").data[in_outage].any()
    assert based.get_signal("Envelope").data[18 * 250 : 20 * 250].all()
    figures = json.loads((ends.base.recorder.folder / "recording.json").read_text())
    assert figures["source"]["samples_missing_live"] > 9.5 * 250
    assert figures["losses"]["gaps"] == 1


def test_what_the_backlog_could_not_hold_is_a_marked_gap_and_the_rest_keeps_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "BACKLOG_S", 2.0)

    def happens(ends, time_s, _):
        ends.star.air.down = 2 <= time_s < 6

    (worn, based), ends = over_the_link(tmp_path, 8, happens)
    ((onset_s, length_s),) = spans(based, GAP)
    assert round(length_s * 250) == 8 * ends.wearable.outputs[-1].figures()["pieces_expired"] >= 2 * 250
    gap = np.arange(round(onset_s * 250), round((onset_s + length_s) * 250))
    assert_array_equal(np.delete(signals(based, "RAW"), gap), np.delete(signals(worn, "RAW"), gap))


@pytest.mark.parametrize("sensor", get_args(SensorName)[1:])
def test_the_base_uses_the_wearables_sensor_and_its_values(tmp_path, sensor):
    section = sensor.replace("-", "_")
    usual = msgspec.to_builtins(getattr(load_config(), section))
    key = next(key for key, value in usual.items() if isinstance(value, float))
    calibrated = f"{sensor}.{key}={1.01 * usual[key]}"
    (worn, based), ends = over_the_link(tmp_path, 2, lambda *_: None, f"run.sensor={sensor}", calibrated)
    assert_array_equal(signals(based, "RAW"), signals(worn, "RAW"))
    assert ends.base.config.run.sensor == sensor
    assert msgspec.to_builtins(getattr(ends.base.config, section)) == usual | {key: 1.01 * usual[key]}


def hand_runs(*settings):
    return HandRuns(load_config((), settings), threading.Event())


def test_orders_stop_start_and_retune_a_wearable_started_by_hand():
    runs = hand_runs("run.source=ads1299", "run.simulate_hardware=true", "audio.device=a.wav")
    each = iter(runs)
    _, stop = next(each)
    assert obey(runs, Order(1, Verb.START)) is obey(runs, Order(2, Verb.SET, 24.0)) is None
    assert not stop.is_set()
    assert obey(runs, Order(3, Verb.SET, 12.0, 500.0)) is None
    assert stop.is_set()
    config, stop = next(each)
    assert (config.ads1299.gain, config.ads1299.rate_hz, config.audio.device) == (12, 500, "a-2.wav")
    obey(runs, Order(4, Verb.STOP))
    assert stop.is_set()
    obey(runs, Order(5, Verb.START))
    assert not next(each)[1].is_set()
    assert next(each, None) is None  # That run ended of itself.


@pytest.mark.parametrize(
    ("source", "order", "reason"),
    [
        ("ads1299", (5.0, None), "1, 2, 4, 6, 8, 12, 24"),
        ("ads1299", (None, 1000.0), "need 1000 radio frames"),
        ("wm8737", (31.0, None), "gain_db"),
        ("simulated", (1.0, None), "no gain"),
    ],
)
def test_an_order_that_cannot_work_is_refused_and_changes_nothing(source, order, reason):
    runs = hand_runs(f"run.source={source}", "run.simulate_hardware=true")
    config, stop = next(iter(runs))
    assert reason in obey(runs, Order(1, Verb.SET, *order))
    assert runs.config == config
    assert not stop.is_set()


@pytest.mark.parametrize("role", ["radio.enabled=true", "run.source=radio"])
def test_the_radios_pins_and_overlay_count_only_when_it_is_on(role):
    assert overlay_lines(load_config((), ["pins.led=25"])) == []
    assert overlay_lines(load_config((), [role])) == ["dtoverlay=pineal-radio"]
    with pytest.raises(InputError, match=r"radio\.ce_pin and pins\.led both use GPIO25"):
        load_config((), [role, "pins.led=25"])


def test_the_radio_and_the_converter_need_a_chip_select_each():
    with pytest.raises(InputError, match="one chip select"):
        load_config((), ["radio.enabled=true", "run.source=ads1299", "radio.select=0"])
