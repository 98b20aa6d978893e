import itertools
import pickle
import re

import mne
import numpy as np
import pytest

from appliance.analysis.sleep.night import read_night
from appliance.runtime.control.server import listening
from appliance.runtime.loop import Loop
from appliance.staging.epochs import measure
from appliance.staging.features import Past
from appliance.staging.live import Estimate, LiveStager
from appliance.staging.model import MODEL, Stage, activations
from appliance.stream import Annotation, Block, Channel, Frame
from tests.analysis.nights import sleep_through, ucddb018, write_edf
from tests.command import folder_of, pineal
from tests.signals import background, configure, write_csv
from tests.web.rig import IDLE


def run(samples_uv, rate_hz, size):
    """The loop, the stager's estimate after each block, and the stages' spans."""
    loop = Loop(configure("run.mode=sleep", "run.sensor=direct"), rate_hz, [Channel("Fpz", -1e5, 1e5)])
    estimates, spans = [], []
    for start in range(0, len(samples_uv), size):
        step = loop.process(Block(start, samples_uv[None, start : start + size]))
        estimates.append(loop.mode.stager.latest)
        spans += [note for note in step.annotations if note.text.startswith("live stage")]
    return loop, estimates, spans


@pytest.mark.parametrize("rate_hz", [100, 173.61, 250])
def test_the_stages_are_the_same_at_any_block_size(rate_hz):
    samples_uv = background(155, rate_hz)
    (_, small, spans), *others = (run(samples_uv, rate_hz, size) for size in (7, 3000, len(samples_uv)))
    ends = [round(30 * rate_hz * epoch) for epoch in range(6)]
    assert [(span.start, span.start + span.length) for span in spans] == list(itertools.pairwise(ends))
    for _, estimates, other_spans in others:
        assert (estimates[-1], other_spans) == (small[-1], spans)


def test_lights_off_is_marked_once_though_a_wearable_or_a_recording_brings_it_too():
    loop, _, _ = run([], 100, 1)
    opening, later = Annotation(0, "lights off"), Annotation(150, "lights off")
    blocks = [Block(0, np.zeros((1, 100))), Block(100, np.zeros((1, 100)), (opening, later))]
    assert [note for block in blocks for note in loop.process(block).annotations] == [opening, later]


def test_an_estimate_comes_as_its_epoch_ends_and_a_lost_epoch_has_no_stage():
    samples_uv = background(90, 100)
    samples_uv[3500:5500] = np.nan
    loop, estimates, spans = run(samples_uv, 100, 100)
    assert estimates[28] == Estimate()
    assert estimates[59] == Estimate(Stage.UNUSABLE, (0, 0, 0, 0, 0), 6000)
    assert spans[1].text == "live stage ? 0.00"
    for estimate, end in ((estimates[29], 3000), (estimates[89], 9000)):
        assert (estimate.end, sum(estimate.probabilities)) == (end, pytest.approx(1))
        assert estimate.probabilities[estimate.stage] == estimate.confidence
    assert loop.mode.view()["stage"] == estimate.stage.label


def test_sleep_is_light_in_most_of_an_experts_n2_and_hardly_ever_in_n3(data):
    eeg, _, expert = ucddb018(data)
    loop, light = Loop(configure("run.mode=sleep"), 128, [Channel("C3", -1e5, 1e5)]), []
    for start in range(0, 400 * 3840, 3840):
        loop.process(Block(start, eeg[None, start : start + 3840] / 10))
        light.append(loop.mode.is_sleep_light)
    shares = [np.mean(light, where=expert[:400] == stage) for stage in (Stage.N2, Stage.N3)]
    assert shares[0] > 0.5 > 0.1 > shares[1]


@pytest.mark.parametrize("rate_hz", [100, 173.61, 500])
def test_a_live_epoch_is_measured_as_the_morning_measures_it(rate_hz, tmp_path):
    samples_uv = (
        background(300, rate_hz)
        * np.repeat([1, 3] * 5, np.ceil(30 * rate_hz).astype(int))[: round(300 * rate_hz)]
    )
    estimates, eeg_uv, _ = sleep_through(samples_uv[None] + 5000, rate_hz)
    write_csv(tmp_path / "night.csv", rate_hz, Fpz=eeg_uv)
    powers_uv2 = measure(read_night(tmp_path / "night.csv", configure())[0]).powers_uv2
    expected = activations(MODEL.live, Past().features(powers_uv2))[-1]
    assert np.array([each.probabilities for each in estimates]) == pytest.approx(expected, abs=0.02)


def test_the_sensors_delay_is_allowed_for():
    eeg_uv, estimates = background(62, 100), []
    for delay in (0, 150):
        stager, late_uv = LiveStager(100, delay), np.pad(eeg_uv, (delay, 0))[None]
        flags = np.zeros(late_uv.shape, np.uint8)
        estimates.append(
            (stager.process(Frame(0, late_uv, flags, late_uv, flags, late_uv[:0])), stager.latest)
        )
    assert estimates[0] == estimates[1]


def test_memory_stops_growing_and_the_hypnogram_keeps_the_last_twelve_hours():
    stager, eeg_uv, held = LiveStager(100, 0), background(30, 100)[None], []
    flags = np.zeros(eeg_uv.shape, np.uint8)
    for epoch in range(1500):
        stager.process(Frame(3000 * epoch, eeg_uv, flags, eeg_uv, flags, eeg_uv[:0]))
        if epoch in (1440, 1499):
            held.append(len(pickle.dumps({k: v for k, v in vars(stager).items() if k != "_highpass"})))
    assert held[0] == held[1]
    assert len(stager.view()["hypnogram"]) == 1440


@pytest.mark.parametrize(
    ("gain", "line"), [(1, r"(W|N\d|REM), an estimate with \d+ % confidence"), (0, "unknown, since")]
)
def test_status_gives_the_stage(own_sockets, gain, line):
    loop, _, _ = run(gain * background(31, 100), 100, 100)
    with listening(own_sockets / "unit", lambda _: IDLE | {"mode": "sleep", "view": loop.mode.view()}):
        told = pineal("status", "--set", f"control.socket={own_sockets / 'unit'}").stdout
    assert re.search(f"Stage +{line}", told)


def test_live_stages_are_recorded_once_and_never_taken_for_markers(tmp_path):
    def night(*source):
        folder = folder_of(
            pineal("run", *source, "--mode", "sleep", "--fast", "--duration", 70, "--out", tmp_path).stdout
        )
        notes = mne.read_annotations(folder / "recording.bdf")
        assert [
            (each["onset"], each["duration"]) for each in notes if "live stage" in each["description"]
        ] == [(0, 30), (30, 30)]
        return folder

    folder = night("--source", write_edf(tmp_path / "in.edf", background(70, 100), 100))
    for kind in ("edf", "csv"):
        pineal("export", folder, "--format", kind, "-o", tmp_path / f"out.{kind}")
    assert "live stage" not in (tmp_path / "out.csv").read_text()
    assert b"live stage" in (tmp_path / "out.edf").read_bytes()
    night("--source", tmp_path / "out.edf")
    assert [note.text for note in read_night(folder, configure())[1].markers] == ["lights off"]
    assert "Every epoch was rejected" in pineal("erp", folder, status=2).stderr  # Only `lights off` is tried.
    pineal("report", folder)
    assert "live stage" not in (folder / "report.html").read_text()
