import csv
import shutil
import threading

import numpy as np
import pytest
from msgspec.structs import replace

from appliance.runtime import recorder as recorder_module
from appliance.runtime.loop import Loop
from appliance.runtime.recorder import Recorder
from appliance.storage import bdf
from appliance.storage.recover import recover
from appliance.stream import AROUND_LOSS, GAP, Annotation, Grade
from tests.runtime.troubled import RATE, Troubled, check_file, keep_live_schedule
from tests.signals import background, channels, configure, split
from tests.storage.power_cuts import PowerCuts, restore
from tests.storage.recorded import described, read, read_unfinished, with_pyedflib


def record(out, samples_uv, *settings, change=lambda step: step, figures=lambda first_sample: {}):
    """Record the steps that `change` gives back. Gives the reading, the recorder and the loop."""
    loop = Loop(configure("run.mode=record", *settings), RATE, channels(*"AB"[: len(samples_uv)]))
    recorder = Recorder([out], loop, figures, blocking=True)
    recorder.begin()
    for block in split(samples_uv, [50]):
        step = loop.process(block)
        if changed := change(step):
            recorder.put(changed)
    recorder.close(loop.chain.flush(step.frame))
    return read(recorder.folder / "recording.bdf"), recorder, loop


def noise(seconds, count=1):
    return np.stack([background(seconds, seed=seed) for seed in range(count)])


def spans(reading, wanted):
    return [(start, length) for start, text, length in reading.annotations if text == wanted]


def without(start, end):
    return lambda step: None if start <= step.frame.start < end else step


class LongOutage(Troubled):
    """Dead from its first second to its 25th. Copies the folder all the while."""

    faults = ("outage",)

    def outage(self):
        self._fault_at, self._longest_outage = np.inf, 1
        try:
            super().outage()
        finally:
            self._dead_until = 25 * RATE

    def sleep(self, seconds):
        if self.now % (4 * RATE) < 25:
            folder = self.session.recorder.folder
            shutil.copytree(folder, folder.parent / f"copy {self.now:06}")
        super().sleep(seconds)


def test_a_gap_is_marked_while_it_lasts_and_ends_as_one_exact_span(tmp_path, monkeypatch):
    converter = LongOutage(0, block=5, fault_every_s=1)
    keep_live_schedule(monkeypatch, converter)
    session = converter.open_session(tmp_path, "run.duration_s=30")
    session.run(threading.Event())
    copies = sorted(tmp_path.glob("copy */recording.bdf"))
    assert len(copies) == 6
    for copy in copies:
        reading = read(copy)
        assert spans(reading, GAP) == [(RATE, reading.samples.shape[1] - RATE)]
    assert spans(read(session.recorder.folder / "recording.bdf"), GAP) == [(RATE, 24 * RATE)]
    assert described(session.recorder.folder)["losses"].items() >= {"gaps": 1, "gap_samples": 6000}.items()


def test_a_gap_across_a_change_of_file_is_one_span_in_each(tmp_path, monkeypatch):
    monkeypatch.setattr(bdf, "FILE_SECONDS", 4)
    eeg = noise(12)
    eeg[:, 900:2100] = np.nan
    _, recorder, _ = record(tmp_path, eeg)
    found = [spans(read(recorder.folder / bdf.file_name(number)), GAP) for number in (1, 2, 3)]
    assert found == [[(900, 100)], [(0, 1000)], [(0, 100)]]


@pytest.mark.filterwarnings("ignore:Limited . annotation")  # A gap's mark is one write ahead of its filler.
@pytest.mark.parametrize("block", [4, 50])
def test_a_power_cut_in_a_live_run_loses_at_most_three_seconds_and_leaves_no_gap_unmarked(
    tmp_path, monkeypatch, block
):
    class Watched(Troubled):
        def advance(self, samples):
            super().advance(samples)
            cuts.synced[0] = self.now  # So each outcome is paired with the last moment that could leave it.

    converter = Watched(2, block=block, fault_every_s=0.7)
    with monkeypatch.context() as patch:
        keep_live_schedule(patch, converter)
        patch.setattr(recorder_module, "DESCRIBE_EVERY_S", 5)
        cuts = PowerCuts(patch, tmp_path)
        converter.open_session(tmp_path, "run.duration_s=16").run(threading.Event())
        cuts.close()
    assert converter.injected["outage"]
    assert converter.markers
    assert cuts.outcomes.pop(()) == 0
    for number, (files, sampled) in enumerate(cuts.outcomes.items()):
        folder = restore(dict(files), tmp_path / f"cut {number}")
        path = folder / "recording.bdf"
        if path.exists():
            as_it_is = with_pyedflib(path)
            check_file(as_it_is.samples[0], as_it_is.annotations)
            assert as_it_is.samples.shape[1] >= sampled - 3 * RATE
        kept = recover(folder).samples
        assert kept >= sampled - 2 * RATE
        for reading in read_unfinished(path) if kept else []:
            _, markers = check_file(reading.samples[0], reading.annotations)
            assert {index for index in converter.markers if index < kept} <= set(markers)
    assert kept == 16 * RATE


def test_dropped_steps_leave_empty_rows_in_their_place(tmp_path):
    _, recorder, _ = record(tmp_path, noise(10), change=without(600, 1500))
    _, *rows = csv.reader((recorder.folder / "bands.csv").read_text().splitlines())
    assert [row[0] for row in rows] == [str(second) for second in range(1, 11)]
    assert [row[0] for row in rows if not any(row[1:])] == ["3", "4", "5", "6"]
    assert len({len(row) for row in rows}) == 1


@pytest.mark.parametrize("end", [1500, 2500], ids=["within", "to the end"])
def test_dropped_steps_are_a_gap_that_takes_in_the_eeg_that_they_carried(tmp_path, end):
    whole, _, loop = record(tmp_path, noise(10, 2), "run.sensor=two-part")
    broken, *_ = record(tmp_path, noise(10, 2), "run.sensor=two-part", change=without(600, end))
    start = 600 - loop.chain.sensor.delay_samples
    assert start < 600
    assert spans(broken, GAP) == [(start, end - start)]
    outside = np.r_[:start, end:2500]
    assert np.array_equal(broken.samples[:, outside], whole.samples[:, outside])


def test_lost_contact_is_marked_on_the_samples_that_it_spoils(tmp_path):
    def graded(step):
        index = np.arange(step.frame.start, step.frame.end)[None]
        grade = np.where((index >= 1000) & (index < 1700), Grade.OFF, Grade.GOOD)
        return replace(step, frame=replace(step.frame, grade=grade))

    reading, _, loop = record(tmp_path, noise(10, 2), "run.sensor=two-part", change=graded)
    assert spans(reading, "contact off A+B")[0] == (1000 - loop.chain.sensor.delay_samples, 700)


def test_samples_missing_from_one_channel_are_marked_with_its_name(tmp_path):
    eeg = noise(4, 2)
    eeg[1, 300:420] = eeg[:, 700:710] = np.nan
    reading, *_ = record(tmp_path, eeg)
    assert [spans(reading, text) for text in ("missing A", "missing B", GAP)] == [
        [],
        [(300, 120)],
        [(700, 10)],
    ]


def column(recorder, title):
    return [row[title] for row in csv.DictReader((recorder.folder / "bands.csv").read_text().splitlines())]


@pytest.mark.parametrize("lost", ["AB", "B"])
def test_what_loss_spoils_is_called_missing_and_marked_bad(tmp_path, lost):
    eeg = noise(6, 2)
    eeg[-len(lost) :, 500:900] = np.nan
    reading, recorder, _ = record(tmp_path, eeg)
    # The first 5 missing samples are bridged, and the guard lingers for 61 after the last.
    wanted = {
        "AB": [(500, GAP, 400), (505, AROUND_LOSS, 456)],
        "B": [(500, "missing B", 400), (900, AROUND_LOSS, 61)],
    }
    assert sorted(reading.annotations) == wanted[lost]
    assert column(recorder, "B contact") == ["good", "good", "missing", "missing", "good", "good"]
    assert list(map(float, column(recorder, "B quality"))) == [1, 1, 0.02, 0.156, 1, 1]
    assert ("missing" in column(recorder, "A contact")) == ("A" in lost)


def test_a_site_whose_reference_is_missing_is_marked_bad_throughout(tmp_path):
    eeg = noise(6, 2)
    eeg[1, 500:900] = np.nan
    reading, recorder, _ = record(tmp_path, eeg, "input.reference=B")
    assert sorted(reading.annotations) == [(500, "missing B", 400), (505, AROUND_LOSS, 456)]
    assert column(recorder, "A contact")[2] == "missing"


def test_a_second_that_is_mostly_off_or_missing_is_not_good(tmp_path):
    eeg = noise(3)
    eeg[:, 250:280], eeg[:, 400:420] = np.nan, 1e6
    _, recorder, _ = record(tmp_path, eeg)
    assert 0.3 < float(column(recorder, "A quality")[1]) < 0.4
    assert column(recorder, "A contact") == ["good", "missing", "good"]


def test_a_fault_in_the_figures_costs_no_samples(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder_module, "DESCRIBE_EVERY_S", 0)
    reading, recorder, _ = record(tmp_path, noise(10), figures=[{"first": 1}].pop)
    assert reading.samples.shape[1] == 2500
    assert recorder.error is None
    assert described(recorder.folder).items() >= {"state": "complete", "first": 1}.items()
    assert "Cannot update the run's figures" in caplog.text


def test_markers_past_the_backlog_are_counted(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder_module, "MAX_WAITING_ANNOTATIONS", 5)
    flood = tuple(Annotation(index, "flood") for index in range(8))
    reading, recorder, _ = record(
        tmp_path, noise(1), change=lambda step: step if step.frame.start else replace(step, annotations=flood)
    )
    assert len(spans(reading, "flood")) == 5
    assert described(recorder.folder)["losses"]["annotations_dropped_by_recorder"] == 3
    assert "markers are lost" in caplog.text
