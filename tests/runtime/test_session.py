import json
import os
import threading
import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.errors import RunError
from appliance.runtime import recorder
from appliance.runtime.clock import SampleClock
from appliance.runtime.problem_history import ProblemHistory
from appliance.runtime.problems import Kind
from appliance.runtime.session import Session
from appliance.sources import base
from appliance.sources.base import Source, block_s
from appliance.sources.simulated import Simulated
from appliance.stream import GAP, PADDING, Annotation, Block
from tests.runtime.troubled import Troubled
from tests.signals import background, channels, configure, read_bdf, sine, split


class Converter(Source):
    """A live source in simulated time: its clock reads the time of the last sample delivered."""

    live = True
    rate_hz = 250.0
    channels = channels("Oz", range_uv=1000)

    def __init__(self, blocks, true_rate_hz=250):
        self._blocks = blocks
        self._true_rate_hz = true_rate_hz
        self.now_s = 0.0

    def blocks(self):
        for block in self._blocks:
            self.now_s = (block.start + block.samples_uv.shape[1]) / self._true_rate_hz
            yield block


class Ear:
    problem = None

    def __init__(self):
        self.rewards = []
        self.play = self.rewards.extend
        self.cue = lambda cue, index: None
        self.played = list
        self.close = lambda: None
        self.figures = dict


def prepare(tmp_path, source, *settings):
    config = configure(f"run.out={tmp_path}", "audio.device=none", "feedback.baseline=3", *settings)
    session = Session(config, source, SampleClock(source.rate_hz, lambda: source.now_s))
    session.sound = Ear()
    return session


def finish(session):
    session.run(threading.Event())
    folder = session.recorder.folder
    return *read_bdf(folder), json.loads((folder / "recording.json").read_text())


def spans(annotations, text):
    return [(onset, duration) for onset, duration, label in annotations if label == text]


def test_the_recording_holds_the_input_and_the_reward_as_played(tmp_path):
    eeg = background(10.5)
    session = prepare(tmp_path, Converter(split(eeg, [4])))
    signals, annotations, manifest = finish(session)
    assert list(signals) == ["RAW Oz", "EEG Oz", "Envelope", "Reward"]
    assert signals["RAW Oz"][: len(eeg)] == pytest.approx(eeg, abs=1e-4)
    assert signals["Reward"][: len(eeg)] == pytest.approx(session.sound.rewards, abs=1e-6)
    assert spans(annotations, PADDING) == [(10.5, 0.5)]
    assert manifest["config"]["feedback"]["baseline"] == 3
    assert (manifest["format"], manifest["state"], manifest["losses"]["gaps"]) == (1, "complete", 0)
    assert manifest["measured_rate_hz"] == pytest.approx(250)
    assert abs((datetime.now().astimezone() - datetime.fromisoformat(manifest["start"])).total_seconds()) < 60
    assert len((session.recorder.folder / "bands.csv").read_text().splitlines()) == 1 + 10


def test_a_gap_is_padded_and_annotated_so_that_a_later_marker_keeps_its_time(tmp_path):
    eeg = background(20)[None]
    blocks = [Block(0, eeg[:, :1250]), Block(3750, eeg[:, 3750:], (Annotation(4000, "after"),))]
    signals, annotations, manifest = finish(prepare(tmp_path, Converter(blocks)))
    assert spans(annotations, GAP) == [(5, 10)]
    assert spans(annotations, "after")[0][0] == 16
    assert signals["RAW Oz"][3750:] == pytest.approx(eeg[0, 3750:], abs=1e-4)
    assert not signals["Reward"][1250:3750].any()
    assert manifest["losses"]["gap_samples"] == 2500


def test_bursts_make_no_gap(tmp_path):
    _, annotations, manifest = finish(
        prepare(tmp_path, Converter(split(background(30), [1, 0, 700, 2, 0, 0, 300])))
    )
    assert spans(annotations, GAP) == []
    assert manifest["samples"] == 7500


def test_markers_land_on_their_samples_when_the_adc_runs_fast(tmp_path):
    def blocks():
        for block in split(background(300), [50]):
            yield block
            if block.start == 70_000:
                session.mark("now")

    session = prepare(tmp_path, Converter(blocks(), 251.25))
    _, annotations, manifest = finish(session)
    assert spans(annotations, "now")[0][0] == pytest.approx(70_050 / 250, abs=0.001)
    assert manifest["measured_rate_hz"] == pytest.approx(251.25)


def test_a_slow_adc_ends_the_run_loudly_with_a_whole_recording(tmp_path):
    session = prepare(tmp_path, Converter(split(background(30), [4]), 60))
    with pytest.raises(RunError, match="60 samples/s, not 250"):
        session.run(threading.Event())
    assert len(read_bdf(session.recorder.folder)[0]["RAW Oz"]) >= 500
    assert "60 samples/s" in json.loads((session.recorder.folder / "recording.json").read_text())["ended_by"]


def run_through_stall(tmp_path, monkeypatch, eeg, stall_s):
    """The card takes no write from the 5th second of signal until `stall_s` later."""
    card_works, stalled, write = threading.Event(), threading.Event(), os.pwrite

    def pwrite(*arguments):
        if not card_works.is_set():
            stalled.set()
            assert card_works.wait(60)
        return write(*arguments)

    def blocks():
        for block in split(eeg, [4]):
            if block.start == 1248:
                card_works.clear()
            if block.start == 1500:
                assert stalled.wait(60)
            if block.start == 1500 + stall_s * 250:
                assert len(session.sound.rewards) == block.start
                session.mark("in the stall")
                card_works.set()
                time.sleep(1)
            yield block

    card_works.set()
    monkeypatch.setattr(os, "pwrite", pwrite)
    session = prepare(tmp_path, Converter(blocks()))
    return finish(session)


def test_writes_that_stall_for_ten_seconds_hold_up_no_feedback_and_lose_nothing(tmp_path, monkeypatch):
    eeg = background(20)
    signals, annotations, _ = run_through_stall(tmp_path, monkeypatch, eeg, 10)
    assert signals["RAW Oz"] == pytest.approx(eeg, abs=1e-4)
    assert spans(annotations, GAP) == []


def test_a_stall_past_the_backlog_is_a_counted_gap_that_keeps_its_markers(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "BACKLOG_S", 8)
    eeg = background(20)
    signals, annotations, manifest = run_through_stall(tmp_path, monkeypatch, eeg, 10)
    kept = np.ones(len(eeg), bool)
    for onset_s, duration_s in spans(annotations, GAP):
        kept[round(onset_s * 250) : round((onset_s + duration_s) * 250)] = False
    assert manifest["losses"]["samples_dropped_by_recorder"] == np.sum(~kept) > 0
    assert signals["RAW Oz"][kept] == pytest.approx(eeg[kept], abs=1e-4)
    assert spans(annotations, "in the stall")[0][0] == 16


def test_a_full_card_ends_the_file_whole_and_feedback_goes_on(tmp_path, monkeypatch, caplog):
    write = os.pwrite

    def pwrite(fd, data, offset):
        if offset + len(data) > 100_000:
            raise OSError(28, os.strerror(28))
        return write(fd, data, offset)

    monkeypatch.setattr(os, "pwrite", pwrite)
    monkeypatch.setattr(recorder, "SYNC_EVERY_S", 0)
    eeg = background(100) + sine(10, 1, 100) * np.linspace(0, 100, 25_000)
    # With a threshold that adapts, so steep a rise would bring a new baseline.
    session = prepare(tmp_path, Converter(split(eeg, [250])), "run.fast=true", "feedback.adapt=0")
    signals, _, manifest = finish(session)
    assert 2500 < len(signals["RAW Oz"]) < len(eeg) == len(session.sound.rewards)
    assert min(session.sound.rewards[-250:]) > 0.9
    assert "card is full" in caplog.text
    assert "card is full" in manifest["error"]


def test_a_sensor_that_breaks_for_good_still_leaves_a_closed_recording(tmp_path):
    def blocks():
        yield Block(0, np.ones((1, 500)))
        session.loop.chain.process = session.loop.chain.flush = lambda _: 1 / 0
        yield Block(500, np.ones((1, 500)))

    session = prepare(tmp_path, Converter(blocks()))
    with pytest.raises(ZeroDivisionError):
        finish(session)
    manifest = json.loads((session.recorder.folder / "recording.json").read_text())
    assert [manifest[key] for key in ("state", "samples", "ended_by")] == [
        "complete",
        500,
        "division by zero",
    ]


def test_a_bug_before_the_first_sample_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError):
        finish(prepare(tmp_path, Converter(1 / 0 for _ in range(1))))
    assert not list(tmp_path.iterdir())


def test_forty_missed_samples_a_second_are_all_marked_with_no_padding_for_their_marks(tmp_path):
    eeg = background(20)
    eeg[3::6] = np.nan
    signals, annotations, _ = finish(prepare(tmp_path, Converter(split(eeg, [125])), "run.mode=record"))
    assert [round(250 * onset) for onset, _ in sorted(spans(annotations, GAP))] == list(range(3, 5000, 6))
    assert len(signals["RAW Oz"]) == 5000


def test_a_runs_problems_are_bounded_and_keep_the_first_and_the_latest():
    history = ProblemHistory()
    for second in range(1000):
        history.update({Kind.SOURCE: f"at {second}"} if second % 2 else {}, {Kind.BATTERY: "low"}, second)
    kept = history.figures(0)
    assert len(kept) <= 100
    assert [(each["text"], each["start_s"], each["end_s"]) for each in (*kept[:2], kept[-1])] == [
        ("low", 0, None),
        ("at 1", 1, 2),
        ("at 999", 999, None),
    ]


def test_a_converter_fault_that_is_mended_at_once_is_still_a_problem(tmp_path):
    converter = Troubled(0, block=5, fault_every_s=1e9, longest_outage_s=1)
    converter.faults, converter.start = ("outage",), lambda: None
    converter.open_session(tmp_path, "run.duration_s=3").run(threading.Event())
    assert list(converter.session.history.begun) == [(Kind.SOURCE, "The converter stopped.")]


@pytest.mark.parametrize(
    ("settings", "expected_s"),
    [
        (["run.mode=sleep"], 0.2),
        (["run.mode=record"], 0.2),
        (["run.mode=feedback"], 0.016),
        (["run.mode=oddball"], 0.016),
        (["run.mode=sleep", "lsl.enabled=true"], 0.016),
        (["run.mode=sleep", "serial.port=a"], 0.016),
        (["run.mode=sleep", "radio.enabled=true"], 0.016),
    ],
)
def test_only_a_run_that_nobody_follows_live_takes_long_blocks(settings, expected_s):
    assert block_s(configure(*settings)) == expected_s


def test_a_night_in_long_blocks_is_the_same_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "time", SimpleNamespace(monotonic=lambda: 1.0, sleep=lambda _: None))
    monkeypatch.setattr(SampleClock, "arrived", lambda *_: None)
    config = configure(f"run.out={tmp_path}", "run.mode=sleep", "run.sensor=two-part", "run.duration_s=20.3")
    found = []
    for long_s, blocks in ((0.2, 102), (0.016, 1269)):
        monkeypatch.setattr(base, "LONG_BLOCK_S", long_s)
        session = Session(config, Simulated(config))
        signals, annotations, manifest = finish(session)
        assert manifest["timing"]["blocks"] == pytest.approx(blocks, abs=5)
        table = (session.recorder.folder / "bands.csv").read_text()
        found.append(({name: each.tolist() for name, each in signals.items()}, sorted(annotations), table))
    assert found[0] == found[1]


class Bursts(Source):
    live, rate_hz, channels = True, 250.0, channels("Oz", range_uv=1000)

    def __init__(self, *blocks):
        self._blocks = blocks

    def blocks(self):
        yield from self._blocks


def test_a_stop_before_the_first_sample_leaves_no_folder(tmp_path):
    (stop := threading.Event()).set()
    Session(configure("run.mode=record", f"run.out={tmp_path}"), Bursts(Block(0, np.zeros((1, 0))))).run(stop)
    assert not list(tmp_path.iterdir())


def test_a_wearables_lights_off_that_comes_between_its_samples_is_not_marked_again(tmp_path):
    markers = (Annotation(0, "lights off"), Annotation(9, "cough"))
    source = Bursts(Block(0, background(1)[None]), Block(250, np.zeros((1, 0)), markers))
    session = Session(configure("run.mode=sleep", f"run.out={tmp_path}"), source)
    session.run(threading.Event())
    texts = [text for _, length_s, text in read_bdf(session.recorder.folder)[1] if length_s <= 0]
    assert texts == ["lights off", "cough"]
