import csv
import json
import shutil
from datetime import timedelta

import numpy as np
import pytest
from scipy import signal

from appliance.analysis.sleep import morning, train, waves
from appliance.analysis.sleep.figures import sleep_figures
from appliance.analysis.sleep.night import read_night
from appliance.analysis.sleep.scoring import TooShortError, score
from appliance.errors import InputError
from appliance.staging import epochs, model
from appliance.staging.epochs import EPOCH, Quality
from appliance.staging.features import Past, night_features
from appliance.staging.model import Stage
from appliance.stream import Annotation, Channel
from tests.analysis.conftest import json_in_process
from tests.analysis.nights import (
    LABELS,
    confusion,
    kappa,
    morning_powers,
    read_stages,
    stretches_asleep,
    ucddb018,
    with_noise,
    write_edf,
)
from tests.command import folder_of, pineal, pineal_json
from tests.signals import background, configure, sine
from tests.storage.recorded import START, begin


@pytest.fixture
def scored(tmp_path):
    def make(samples_uv, rate_hz=100, annotations=()):
        return score(
            *read_night(write_edf(tmp_path / "in.edf", samples_uv, rate_hz, annotations), configure())
        )

    return make


@pytest.fixture(scope="module")
def patient(data):
    """Two and a half hours with every stage."""
    counts, rate_hz, _ = ucddb018(data)
    return counts[3 * 3600 * rate_hz : 11 * 1800 * rate_hz] - counts.mean()


def test_a_patient_kept_out_of_training_is_staged_as_the_expert_did(data, tmp_path):
    counts, rate_hz, expert = ucddb018(data)
    figures = pineal_json("sleep", write_edf(tmp_path / "in.edf", counts, rate_hz), "-o", tmp_path / "out")
    stages = read_stages(tmp_path / "out")
    assert kappa(confusion(expert, stages)) >= 0.79
    with (tmp_path / "out/hypnogram.csv").open() as file:
        titles, *rows = csv.reader(file)
    assert titles == ["onset (s)", "stage", "confidence"]
    assert [float(row[0]) for row in rows] == list(range(0, 30 * len(expert), 30))
    confidence = np.array([float(row[2]) for row in rows])
    assert confidence[stages == expert].mean() > confidence[stages != expert].mean() + 0.1
    assert figures["model_version"] == 2
    assert figures["asleep_s"] == 30 * np.sum(stages > 0)
    assert "Slow waves and spindles" in (tmp_path / "out/report.html").read_text()


@pytest.fixture(scope="module")
def patients_powers(data, tmp_path_factory):
    counts, rate_hz, _ = ucddb018(data)
    return morning_powers(tmp_path_factory.mktemp("patient"), counts, rate_hz)


@pytest.mark.parametrize("half", [0, 1])
def test_noise_in_half_of_the_night_costs_little(data, patients_powers, tmp_path, half):
    counts, rate_hz, expert = ucddb018(data)
    noisy = morning_powers(tmp_path, with_noise(counts, expert, half), rate_hz)
    clean_kappa, noisy_kappa = (
        kappa(confusion(expert, model.stage_night(each).stages)) for each in (patients_powers, noisy)
    )
    assert noisy_kappa > clean_kappa - 0.08


def test_an_hour_with_no_wake_in_it_is_not_called_wake(data, patients_powers):
    spans = stretches_asleep(ucddb018(data)[2])
    assert max(np.mean(model.stage_night(patients_powers[span]).stages == Stage.W) for span in spans) <= 0.1


def test_both_networks_find_made_up_deep_sleep_alike_at_any_gain():
    light, deep = [150, 20, 12, 6, 1], [900, 40, 15, 4, 0.8]
    is_deep = np.repeat([False, True] * 6, 40)
    powers_uv2 = np.where(is_deep[:, None], deep, light) * np.random.default_rng(0).lognormal(
        0, 0.15, (480, 5)
    )
    for network, features_of in zip(
        model.MODEL, (night_features, lambda powers: Past().features(powers)), strict=True
    ):
        small, large = (
            model.activations(network, features_of(gain * powers_uv2))[-1] for gain in (1e-6, 1e6)
        )
        assert small == pytest.approx(large, abs=1e-6)
        assert np.mean((small.argmax(axis=1) == Stage.N3) == is_deep) > 0.9
        assert np.mean(small.argmax(axis=1) == Stage.W) < 0.1


def test_gains_of_a_half_one_and_two_give_the_same_hypnogram(patient, scored):
    half, one, two = (scored(gain * patient, 128) for gain in (0.5, 1, 2))
    assert len(set(one.hypnogram.stages)) == 5
    for other in (half, two):
        assert np.array_equal(other.hypnogram.stages, one.hypnogram.stages)
        assert len(other.spindles_s) == pytest.approx(len(one.spindles_s), abs=2)


@pytest.mark.parametrize("rate_hz", [100, 250])
def test_rate_offset_and_hum_hardly_change_the_stages(patient, scored, rate_hz):
    other = signal.resample_poly(patient, rate_hz, 128, window=("kaiser", 3))
    other += 2000 + sine(60, 300 * (rate_hz > 120), len(other) / rate_hz, rate_hz)
    assert np.mean(scored(other, rate_hz).hypnogram.stages == scored(patient, 128).hypnogram.stages) > 0.95


def test_the_script_rebuilds_the_shipped_model(data):
    nights = train.read_nights(data)
    networks = train._train(nights, night_features), model.MODEL.night
    rebuilt, shipped = (model.stage_night(nights[0].powers_uv2, each) for each in networks)
    assert np.mean(rebuilt.stages == shipped.stages) > 0.95


def test_a_day_awake_is_not_taken_for_sleep(data):
    days = [
        np.load(path)["power_fpz_cz"][:480].astype(float) for path in data.glob("sleep-edf-bandpower/*.npz")
    ]
    assert np.mean([model.stage_night(day).stages == Stage.W for day in days]) > 0.85


def test_epochs_are_measured_as_the_training_data_were():
    epoch_uv = background(30, 100)
    hz, density = signal.welch(epoch_uv, 100, nperseg=256)
    bands_hz = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
    powers_uv2 = [density[(low <= hz) & (hz <= high)].sum() * hz[1] for low, high in bands_hz]
    assert epochs.measure(epoch_uv).powers_uv2[0] == pytest.approx(powers_uv2)


def test_only_unusable_epochs_get_a_question_mark(scored, tmp_path):
    rows_uv = background(4500, 100).reshape(-1, EPOCH)
    rows_uv[10] = 3
    rows_uv[20] = np.clip(50 * sine(0.2, 100, 30, 100), -400, 400)
    rows_uv[30] *= 30
    rows_uv[40] /= 30
    rows_uv[50] = np.random.default_rng(0).normal(0, 15, EPOCH)
    rows_uv[80, :300] = 0
    spans = [(60 * 30, 30, "BAD_gap"), (70 * 30, 30, "contact off EEG C3"), (90 * 30, 30, "contact off O1")]
    scoring = scored(rows_uv.ravel(), annotations=[*spans, (5, None, "<script>x</script>")])
    lost, noise = Quality.LOST, Quality.NOISE
    expected = {10: lost, 20: lost, 30: Quality.ARTEFACT, 40: noise, 50: noise, 60: lost, 70: lost}
    assert {epoch: kind for epoch, kind in enumerate(scoring.epochs.quality) if kind} == expected
    morning.write_hypnogram(tmp_path / "hypnogram.csv", scoring.hypnogram)
    assert np.flatnonzero(read_stages(tmp_path) < 0).tolist() == list(expected)
    json.dumps(morning.write_report(tmp_path / "report.html", scoring), allow_nan=False)
    assert "&lt;script&gt;x" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("seconds", [1, 3599])
def test_a_short_record_is_refused(scored, seconds):
    with pytest.raises(TooShortError, match="too short to stage: it lasts"):
        scored(background(seconds, 100))


@pytest.mark.parametrize("noise_uv", [0, 2])
def test_a_night_of_a_dead_lead_is_refused(scored, noise_uv):
    with pytest.raises(TooShortError, match="Check the electrodes"):
        scored(np.random.default_rng(0).normal(0, noise_uv, 2 * 3600 * 100))


def test_two_leads_are_refused(tmp_path):
    with pytest.raises(InputError, match="one lead"):
        read_night(tmp_path / "in.edf", configure('input.channels=["a", "b"]'))


def stages_of(text):
    return np.array([["?", *LABELS].index(label) - 1 for label in text.split()])


def test_the_figures_count_from_lights_off_and_leave_out_unusable_epochs():
    stages = stages_of("W W W W N1 N2 W ? W N2 N3 ? REM W N2 W")
    figures = sleep_figures(stages, [Annotation(0, "lights off"), Annotation(EPOCH, "Lights off")])
    assert figures == {
        "lights_off_s": 30,
        "in_bed_s": 450,
        "fell_asleep_s": 120,
        "woke_s": 450,
        "asleep_s": 180,
        "latency_s": 90,
        "rem_latency_s": 240,
        "efficiency": 6 / 13,
        "wake_after_onset_s": 90,
        "awakenings": 2,
        "stages_s": {"W": 210, "N1": 30, "N2": 90, "N3": 30, "REM": 30, "?": 60},
        "stage_shares": {"N1": 1 / 6, "N2": 0.5, "N3": 1 / 6, "REM": 1 / 6},
    }


def test_a_sleepless_night_has_no_latency():
    figures = sleep_figures(stages_of("W W ? W"), [])
    assert (figures["latency_s"], figures["wake_after_onset_s"], figures["efficiency"]) == (None, None, 0)


def test_spindles_are_found_and_muscle_alpha_and_other_stages_are_not():
    trace_uv = background(120, 100)
    for start_s, hz in ((10, 12), (40, 14), (50, 9), (100, 13)):
        trace_uv[start_s * 100 :][:150] += np.hanning(150) * sine(hz, 50, 1.5, 100)
    trace_uv[7000:7150] += np.diff(np.random.default_rng(0).normal(0, 80, 151))
    found_s = waves.spindles(trace_uv, np.array([True, True, True, False]))
    assert found_s.mean(axis=1) == pytest.approx([10.75, 40.75], abs=0.2)


def test_slow_waves_are_counted_by_size_speed_and_stage():
    kinds = [(0.8, 60), (0.8, 20), (3, 60), (0.8, 400), (0.8, 60)]
    trace_uv = np.concatenate([-sine(hz, uv, 30, 100, phase=0) for hz, uv in kinds])
    found_s = waves.slow_waves(trace_uv, np.array([True, True, True, True, False]))
    assert np.sum(found_s[:, 0] < 30) == pytest.approx(24, abs=1)
    assert not np.any((found_s[:, 0] > 31) & (abs(found_s[:, 0] - 90) > 3))
    assert not len(waves.slow_waves(np.zeros(EPOCH), np.array([True])))


def test_a_split_night_is_joined_from_either_part_and_reported_in_the_morning(tmp_path, caplog):
    source = write_edf(tmp_path / "in.edf", background(2100, 100), 100)
    run = ("run", "--source", source, "--mode", "sleep", "--fast", "--audio", "none", "--out", tmp_path)
    first = folder_of(pineal(*run).stdout)
    json_in_process("report", first)
    assert "too short to stage" in caplog.text
    assert "EEG recording" in (first / "report.html").read_text()

    second = shutil.copytree(first, tmp_path / "000002_1970")
    for folder, start, continues in ((first, "22:00", None), (second, "22:37", first.name)):
        about = json.loads((folder / "recording.json").read_text())
        about |= {"start": f"2026-03-14T{start}:00+01:00", "continues": continues, "clock_anchors": []}
        (folder / "recording.json").write_text(json.dumps(about))
    (second / "note.json").write_text('{"format": 1, "text": "Woke <early>"}')
    figures = json_in_process("report", first)
    assert "Woke &lt;early&gt;" in (first / "report.html").read_text()
    assert "Through the night" in (first / "report.html").read_text()
    assert figures["breaks"] == [{"start_s": 2100, "length_s": 120, "is_certain": False}]
    assert "at least 2\N{NO-BREAK SPACE}min lost" in (first / "report.html").read_text()
    assert (figures["parts"], figures["lights_off_s"]) == ([first.name, second.name], 0)
    scoring = score(*read_night(second / "recording.bdf", configure()))
    assert np.flatnonzero(scoring.hypnogram.stages == Stage.UNUSABLE).tolist() == [70, 71, 72, 73]
    assert scoring.night.markers == [Annotation(0, "lights off")]

    (second / "recording.bdf").write_bytes(b"")
    night = read_night(second, configure())[1]
    assert (night.names, list(night.left_out)) == ([first.name], [second.name])
    assert "is empty" in night.left_out[second.name]


def test_the_morning_report_has_every_parts_problems_and_not_the_next_evenings(tmp_path):
    folders = []
    for hours, text in ((0, "The <b>stick</b> is away."), (0.75, "The card is full."), (23, "Tomorrow's.")):
        details = {
            "continues": folders[-1].name if folders else None,
            "problems": [{"kind": "card", "text": text, "start_s": 60, "end_s": None if hours else 90}],
        }
        recording = begin(
            tmp_path, 100, [Channel("EEG C3", -500, 500)], START + timedelta(hours=hours), details
        )
        recording.append(background(2100, 100)[None])
        recording.fail(f"It broke after {hours} h.")
        recording.close()
        folders.append(recording.folder)
    figures = morning.write_report(tmp_path / "out.html", score(*read_night(folders[0], configure())))
    assert figures["parts"] == [folder.name for folder in folders[:2]]
    assert [(each["start_s"], each["end_s"]) for each in figures["problems"]] == [(60, 90), (2760, None)]
    html = (tmp_path / "out.html").read_text()
    assert "At 13:06</dt><dd><bdi>The &lt;b&gt;stick" in html
    assert "From 13:51</dt><dd><bdi>The card is full." in html
    assert "stopped early: It broke after 0.75 h." in html
    reason = f"The break before {folders[2].name} lasted at least 21.7 h, and at most 4 h is bridged."
    assert figures["left_out"] == [{"name": folders[2].name, "reason": reason}]
    assert f"leaves out <bdi>{folders[2].name}</bdi>. {reason}" in html


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        pytest.param([[("a", 5, None)], []], [(5, 20)], id="ends with its part"),
        pytest.param([[("a", 5, None)], [("a", 1, 9)]], [(5, 69)], id="found again"),
        pytest.param([[("a", 5, None)], [("a", 0, None)], [("a", 0, None)]], [(5, None)], id="all night"),
        pytest.param([[("a", 5, None)], [("b", -55, 9)]], [(5, 69)], id="dated back and reworded"),
        pytest.param([[("a", 5, None)], [("a", 15, None)]], [(5, 20), (75, None)], id="comes back later"),
        pytest.param([[("a", 5, 8)], [("a", 0, 9)]], [(5, 8), (60, 69)], id="had ended"),
        pytest.param([[("a", 5, None)], [("b", 0, 9)]], [(5, 20), (60, 69)], id="another"),
    ],
)
def test_a_problem_is_listed_once_for_as_long_as_it_lasted(tmp_path, stored, expected):
    name = None
    for minutes, own in enumerate(stored):
        problems = [{"kind": "card", "text": text, "start_s": a, "end_s": b} for text, a, b in own]
        details = {"continues": name, "problems": problems}
        start = START + timedelta(minutes=minutes)
        recording = begin(tmp_path, 100, [Channel("EEG C3", -500, 500)], start, details)
        recording.append(background(20, 100)[None])
        recording.close()
        name = recording.folder.name
    night = read_night(tmp_path / name, configure())[1]
    assert [(each.start_s, each.end_s) for each in night.problems] == expected
