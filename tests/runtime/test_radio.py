"""Whole sessions at both ends of the link, on virtual time."""

import errno
import json
import os
import threading
from pathlib import Path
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
from appliance.runtime.loop import Loop
from appliance.runtime.problems import Kind
from appliance.runtime.radio.output import RadioOutput
from appliance.runtime.radio.receiver import for_wearable
from appliance.runtime.radio.transmitter import Transmitter, obey
from appliance.runtime.session import Session
from appliance.sources.base import limited, pieces
from appliance.sources.hardware import open_board
from appliance.sources.radio import RadioSource
from appliance.sources.simulated import Simulated
from appliance.stream import GAP, Block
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


def run_over_the_link(tmp_path, seconds, happens, *settings, loss=0.0):
    """The two ends run in threads, but take turns, so that nothing depends on the scheduler."""
    star, common = Star(), ["audio.device=none", "feedback.baseline=2"]
    star.air.loss = star.air.ack_loss = loss
    config = load_config((), [*common, *settings, f"run.out={tmp_path / 'wearable'}", "run.fast=true"])
    base_config = load_config((), [*common, f"run.out={tmp_path / 'base'}"])
    turn, done = threading.Semaphore(0), threading.Semaphore(0)
    ends = SimpleNamespace(star=star, base=None, thread=None, has_ended=False)

    def receive():
        turn.acquire()
        try:
            ends.base.run(threading.Event())
        finally:
            ends.has_ended = True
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
        if ends.base and not ends.has_ended:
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
    assert star.wait(10, lambda: give_the_base_a_turn() or star.wait(0.05) or ends.has_ended)
    ends.thread.join()
    return ends


def over_the_link(*arguments, **more):
    ends = run_over_the_link(*arguments, **more)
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
            assert "does not answer" in ends.wearable.problems()[Kind.BASE]
            assert "silent" in ends.base.problems()[Kind.SOURCE]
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


@pytest.mark.parametrize("keep", [False, True])
def test_a_kiosks_eeg_is_kept_at_neither_end_unless_the_kiosk_keeps_it(tmp_path, keep):
    ends = run_over_the_link(
        tmp_path, 3, lambda *_: None, "run.mode=kiosk", f"kiosk.keep_eeg={str(keep).lower()}"
    )
    assert ends.base.elapsed_s > 2
    assert len(list(tmp_path.glob("*/*/*.bdf*"))) == 2 * keep


def test_a_wearable_whose_card_is_full_still_transmits(tmp_path, monkeypatch):
    write = os.pwrite

    def pwrite(fd, *arguments):
        if Path(f"/proc/self/fd/{fd}").readlink().is_relative_to(tmp_path / "wearable"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(fd, *arguments)

    monkeypatch.setattr(os, "pwrite", pwrite)
    ends = run_over_the_link(tmp_path, 3, lambda *_: None)
    assert "card is full" in ends.wearable.problems()[Kind.CARD]
    assert edfio.read_bdf(ends.base.recorder.folder / "recording.bdf").duration == 3


def order(box, *arguments):
    reply = box._clients.submit(obey, box.controls, Order(1, *arguments))
    box.until(reply.done)
    return reply.result()


def test_orders_stop_start_and_retune_a_wearable(unit):
    box = unit("run.source=ads1299", "run.simulate_hardware=true").switch_on()
    first = box.start("record", duration_s=10_000)["folder"]
    assert order(box, Verb.START) is order(box, Verb.SET, 24.0) is None
    assert box.status()["folder"] == first
    assert order(box, Verb.SET, 12.0, 500.0) is None
    status = box.status()
    chip = box.manifest(status["folder"])["config"]["ads1299"]
    assert (status["mode"], chip["gain"], chip["rate_hz"]) == ("record", 12, 500)
    assert status["duration_s"] == pytest.approx(10_000 - box.manifest(first)["samples"] / 250, abs=1)
    assert (order(box, Verb.STOP), box.status()["state"]) == (None, "idle")
    assert (order(box, Verb.START), box.status()["state"]) == (None, "running")


@pytest.mark.parametrize(
    ("source", "values", "reason"),
    [
        ("ads1299", (5.0, None), "1, 2, 4, 6, 8, 12, 24"),
        ("ads1299", (None, 1000.0), "need 1000 radio frames"),
        ("wm8737", (31.0, None), "gain_db"),
        ("simulated", (1.0, None), "no gain"),
    ],
)
def test_an_order_that_cannot_work_is_refused_and_changes_nothing(unit, source, values, reason):
    box = unit(f"run.source={source}", "run.simulate_hardware=true").switch_on()
    folder, config = box.start("record")["folder"], box.supervisor.config
    assert reason in order(box, Verb.SET, *values)
    assert (box.status()["folder"], box.supervisor.config) == (folder, config)


@pytest.mark.parametrize("role", ["radio.enabled=true", "run.source=radio"])
def test_the_radios_pins_and_overlay_count_only_when_it_is_on(role):
    assert overlay_lines(load_config((), ["pins.led=25"])) == []
    assert overlay_lines(load_config((), [role])) == ["dtoverlay=pineal-radio"]
    with pytest.raises(InputError, match=r"radio\.ce_pin and pins\.led both use GPIO25"):
        load_config((), [role, "pins.led=25"])


def test_the_radio_and_the_converter_need_a_chip_select_each():
    with pytest.raises(InputError, match="one chip select"):
        load_config((), ["radio.enabled=true", "run.source=ads1299", "radio.select=0"])


def test_a_base_allows_for_the_delay_of_the_wearables_converter():
    star = Star()
    config = load_config((), ["run.source=wm8737", "run.simulate_hardware=true", "run.mode=record"])
    _, source, open_radio = Transmitter(open_board(config), star.wearables[0].end).offer(0)[1](config)
    loop = Loop(config, source.rate_hz, source.channels)
    open_radio(config, loop).put(loop.process(Block(0, np.zeros((len(source.channels), 50)))))
    assert star.wait(2, lambda: star.inbox() and star.inbox().description)
    assert RadioSource(star.inbox(), star.inbox().description).delay_s == source.delay_s > 0.002
