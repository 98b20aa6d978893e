import base64
import json
import re
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy import signal

from appliance.analysis.report.figures import figures_of
from appliance.analysis.report.measurements import Measurements
from tests.analysis.conftest import Page, json_in_process
from tests.analysis.nights import write_night
from tests.command import folder_of, pineal, pineal_json
from tests.runtime.test_recorder import noise, record
from tests.signals import background, configure, eegmmidb, sine, write_csv

RATE_HZ = 250
HOSTILE = '<script>alert(1)</script>"><img src=x> $\\bad{$ {{ 7*7 }} 脳'
PHASES = [
    (0, "baseline"),
    (20, "training"),
    (50, "rest"),
    (60, "training"),
    (90, "closing baseline"),
    (110, "done"),
]
RULE = {"kind": "reward", "band_hz": [8, 12], "direction": "up", "baseline_threshold": 9.0, "threshold": 11.0}


def measure(path):
    return figures_of(Measurements(path, configure()))


def write_manifest(folder, participant="Ada", mode="feedback", start="2026-03-14T13:05:00+01:00", **feedback):
    folder.mkdir(exist_ok=True)
    figures = {
        "protocol": "alpha",
        "band_hz": [8, 12],
        "target_reward_rate": 0.3,
        "reward_rate": 0.41,
        "rules": [RULE],
    }
    config = {"run": {"mode": mode}, "feedback": {"participant": participant}}
    content = {"state": "complete", "start": start, "config": config, "feedback": figures | feedback}
    (folder / "recording.json").write_text(json.dumps(content))
    return folder


def session(folder, spans=(), phases=PHASES, spoil=None, reward=None, **manifest):
    """By another writer. Alpha is 10 µV, 20 µV in training and 15 µV afterwards; reward 25 %, then 75 %."""
    times_s = np.arange(112 * RATE_HZ) / RATE_HZ
    training = ((times_s >= 20) & (times_s < 50)) | ((times_s >= 60) & (times_s < 90))
    eeg_uv = sine(10, 1, 112) * np.select([training, times_s >= 90], [20, 15], 10) + background(112, rms=1)
    if spoil:
        eeg_uv[spoil[0] * RATE_HZ : spoil[1] * RATE_HZ] += sine(9, 900, spoil[1] - spoil[0])
    if reward is None:
        reward = training * (times_s % 1 < np.where(times_s < 50, 0.25, 0.75)) * 0.9
    columns = {"RAW Oz": eeg_uv, "EEG Oz": eeg_uv, "Reward": reward}
    signals = [
        edfio.BdfSignal(
            values,
            RATE_HZ,
            label=label,
            physical_dimension="uV" * ("Oz" in label),
            physical_range=(-2000, 2000),
        )
        for label, values in columns.items()
    ]
    notes = [edfio.EdfAnnotation(*note) for note in (*((at, None, text) for at, text in phases), *spans)]
    edfio.Bdf(signals, annotations=notes).write(write_manifest(folder, **manifest) / "recording.bdf")
    return folder


def test_the_spectrum_of_real_eeg_matches_scipy(data, tmp_path):
    eeg_uv = eegmmidb(data, "S003R02")[: 60 * 160]
    # As a sleep recording, in which no artefacts are sought, so that both take the same windows.
    (tmp_path / "recording.json").write_text('{"config": {"run": {"mode": "sleep"}}}')
    channel = edfio.BdfSignal(eeg_uv, 160, label="Oz", physical_dimension="uV")
    edfio.Bdf([channel]).write(tmp_path / "recording.bdf")
    site = Measurements(tmp_path, configure("clean.mains=off")).lead
    hz, expected = signal.welch(eeg_uv, 160, nperseg=320)
    assert site.hz == pytest.approx(hz[:91])
    assert site.whole.density[2:] == pytest.approx(expected[2:91], rel=0.02)


@pytest.mark.rendered
def test_blocks_and_baselines_have_their_own_power_and_reward(tmp_path, report):
    figures, shown = report(session(tmp_path / "s"))
    blocks = figures["blocks"]
    assert [block["name"] for block in blocks] == [
        "Baseline",
        "Training 1",
        "Rest",
        "Training 2",
        "Closing baseline",
    ]
    assert [block["powers_uv2"]["trained"] for block in blocks] == pytest.approx(
        [50, 200, 50, 200, 112.5], rel=0.02
    )
    assert [block["reward_rate"] for block in blocks] == pytest.approx(
        [None, 0.25, None, 0.75, None], abs=0.005
    )
    assert "rewarded 50 % of 1 min of usable training; the target was 30 %" in shown.text
    assert [block["measure"]["mean"] for block in blocks] == pytest.approx([10, 20, 10, 20, 15], rel=0.02)
    assert [block["powers_s"] for block in blocks] == [20, 30, 10, 30, 20]
    assert re.search(
        r"It was (19.9|20.0) µV over 1 min of usable training, against 10.0 µV over 19 s", shown.text
    )
    assert re.search(r"In the closing baseline it was 15.\d µV, over 20 s", shown.text)
    assert shown.headings == [
        "Block by block",
        "Before and after",
        "Spectrum",
        "Spectrogram",
        "Signal quality",
        "Details",
    ]
    assert len(shown.addresses) == 6
    assert not re.search(r"[a-z]\.[A-Z]", shown.text), "A space is missing between two sentences."
    for address in shown.addresses:
        assert base64.b64decode(address.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_a_ratio_protocol_gets_its_ratio(tmp_path):
    figures = measure(session(tmp_path / "s", rules=[RULE | {"over_hz": [10, 21]}]))
    assert figures["training"]["power_ratio"] == pytest.approx(2, rel=0.02)  # Half the peak lies above 10 Hz.


@pytest.mark.parametrize(
    ("text", "state"),
    [("BAD_artefact muscle", "artefact"), ("contact off Oz", "contact_off"), ("BAD_gap", "missing")],
)
def test_spoiled_signal_is_counted_and_stays_out_of_the_figures(tmp_path, text, state):
    reward = np.zeros(112 * RATE_HZ)
    reward[20 * RATE_HZ : 36 * RATE_HZ] = 1
    measured = Measurements(
        session(tmp_path / "s", [(30, 6, text)], spoil=(30, 36), reward=reward), configure()
    )
    figures = figures_of(measured)
    block = figures["blocks"][1]
    assert block["shares"][state] == pytest.approx(6 / 30)
    assert block["powers_uv2"]["trained"] == pytest.approx(200, rel=0.02)
    assert block["reward_rate"] == pytest.approx(10 / 24)
    assert block["powers_s"] == pytest.approx(24, abs=2)
    assert np.nanmax(measured.lead.spectrogram.density()) < 200
    assert figures["gaps"]["total_s"] == (6 if state == "missing" else 0)


@pytest.mark.parametrize("text", ["contact off Oz", "missing Oz"])
def test_the_band_powers_command_leaves_out_what_the_run_marked_as_lost(tmp_path, text):
    found = pineal_json("bands", session(tmp_path / "s", [(30, 30, text)], spoil=(31, 59)))
    assert found["usable"]["Oz"] == pytest.approx(1 - 32 / 110, abs=0.01)
    assert 50 < found["channels"]["Oz"]["alpha"] < 200


@pytest.mark.parametrize("also", ["missing Oz", "BAD_artefact no contact"])
def test_an_open_lead_with_two_spans_is_only_out_of_contact(tmp_path, also):
    figures = measure(session(tmp_path / "s", [(30, 6, "contact off Oz"), (30, 6, also)]))
    shares = {"clean": 0.8, "artefact": 0, "contact_off": 0.2, "missing": 0}
    assert (figures["blocks"][1]["shares"], figures["artefacts"]) == (pytest.approx(shares), {})
    assert also not in figures["markers"]


def test_a_recording_is_said_to_have_other_signals_only_if_a_site_is_left_out(tmp_path):
    folder = record(tmp_path, noise(3, 2))[1].folder
    assert pineal("bands", folder).stderr == ""
    assert "Using EEG A of the 4 signals" in pineal("envelope", folder, "-o", tmp_path / "e.csv").stderr


def test_a_kiosks_folder_is_said_to_have_no_signal(tmp_path):
    folder = folder_of(pineal("run", "--mode", "kiosk", "--fast", "--duration", 2, "--out", tmp_path).stdout)
    assert "kept no signal. A kiosk keeps it only with" in pineal("report", folder, status=2).stderr


def test_unmarked_blinks_in_a_plain_file_stay_out(tmp_path):
    eeg_uv = background(90, rms=10)
    clean = measure(write_csv(tmp_path / "clean.csv", RATE_HZ, Fz=eeg_uv))["channels"]["Fz"]
    for start in range(5 * RATE_HZ, len(eeg_uv), 10 * RATE_HZ):
        eeg_uv[start : start + 75] += 300 * np.hanning(75)
    blinking = measure(write_csv(tmp_path / "blinks.csv", RATE_HZ, Fz=eeg_uv))["channels"]["Fz"]
    assert blinking["shares"]["artefact"] > clean["shares"]["artefact"] + 0.03
    assert blinking["powers_uv2"] == pytest.approx(clean["powers_uv2"], rel=0.15)


def test_one_long_training_is_cut_into_equal_parts(tmp_path):
    blocks = measure(session(tmp_path / "s", phases=[(0, "baseline"), (22, "training")]))["blocks"]
    assert [(block["start_s"], block["end_s"]) for block in blocks] == [
        (0, 22),
        (22, 52),
        (52, 82),
        (82, 112),
    ]


@pytest.mark.rendered
def test_a_blind_report_is_the_same_whatever_the_reward_was(tmp_path, report):
    results = []
    for name, level in (("real", None), ("sham", np.ones(112 * RATE_HZ))):
        (tmp_path / name).mkdir()
        differing = {
            "condition": "blind",
            "reward_rate": len(results),
            "rules": [RULE | {"threshold": len(results)}],
        }
        session(tmp_path / name / "000001_a", reward=level, **differing)
        figures, shown = report(session(tmp_path / name / "000002_b", reward=level, **differing))
        results.append((figures, shown.text, shown.addresses))
    assert results[0] == results[1]
    assert "blind study" in shown.text
    assert "This is session 2" in shown.text


def test_users_text_stays_text(tmp_path, report):
    notes = [(5, None, HOSTILE), (7, 1, "BAD " + HOSTILE)]
    _, shown = report(session(tmp_path / "<i>\udcff", notes, participant=HOSTILE, protocol="<u>x"))
    assert shown.text.count(HOSTILE) == 4  # In the title, the heading, the artefacts and the markers.
    assert "the <u>x protocol" in shown.text
    assert not {"script", "u"} & set(shown.tags)
    assert all(address.startswith("data:") for address in shown.addresses)


def test_a_torn_manifest_leaves_a_report_of_the_signal(tmp_path, report, caplog):
    folder = session(tmp_path / "s")
    (folder / "recording.json").write_text('{"feedb')
    figures, shown = report(folder)
    assert "The report covers the signal alone" in caplog.text
    assert figures["reward_rate"] is None
    assert "Spectrum" in shown.headings


@pytest.mark.parametrize(
    ("seconds", "amplitude_uv", "has_spectrum"), [(0.1, 20, False), (3, 20, True), (70, 0, False)]
)
@pytest.mark.rendered
def test_a_short_or_flat_signal_gets_what_applies(tmp_path, report, seconds, amplitude_uv, has_spectrum):
    figures, shown = report(write_csv(tmp_path / "in.csv", RATE_HZ, Oz=sine(10, amplitude_uv, seconds)))
    assert figures["duration_s"] == pytest.approx(seconds)
    assert shown.headings == ["Spectrum", "Spectrogram"] * has_spectrum + ["Signal quality", "Details"]
    assert ("there is no spectrum" in shown.text) != has_spectrum


@pytest.mark.rendered
def test_of_eight_channels_a_dead_first_one_is_not_featured(tmp_path, report):
    columns = {f"$\\c{n}$": n * sine(10, 4, 10) + n * background(10, rms=0.1) for n in range(8)}
    signals = [
        edfio.EdfSignal(v, RATE_HZ, label=k, physical_dimension="uV", physical_range=(-50, 50))
        for k, v in columns.items()
    ]
    edfio.Edf(signals).write(tmp_path / "in.edf")
    figures, _ = report(tmp_path / "in.edf")
    assert figures["channel"] == "$\\c1$"
    alpha_uv2 = [site["powers_uv2"].get("alpha") for site in figures["channels"].values()]
    assert alpha_uv2[0] is None
    assert alpha_uv2[1:] == pytest.approx([8 * n**2 for n in range(1, 8)], rel=0.02)


def run(out, *options):
    return folder_of(pineal("run", "--fast", "--audio", "none", "--out", out, *options).stdout)


def test_an_ecg_has_a_heart_rate_and_no_eeg_bands(tmp_path, report):
    figures, shown = report(run(tmp_path, "--signal", "ecg", "--duration", 30))
    assert figures["heart_rate_bpm"] == pytest.approx(2 * figures["markers"]["beat"], rel=0.15)
    assert "ECG recording" in shown.text
    assert "alpha" not in shown.text.lower()


def test_the_command_agrees_with_a_real_run_and_reads_it_when_cut_short(tmp_path, report):
    folder = run(tmp_path / "runs", "--duration", 90)
    content = json.loads((folder / "recording.json").read_text())
    figures = json_in_process("report", folder)
    assert figures["output"] == str(folder / "report.html")
    assert figures["reward_rate"] == pytest.approx(content["feedback"]["reward_rate"], abs=0.01)
    artefact_share = figures["channels"]["Oz"]["shares"]["artefact"]
    assert artefact_share == pytest.approx(content["feedback"]["artefact_share"], abs=0.005)

    killed = shutil.copytree(folder, tmp_path / "killed")
    whole = (killed / "recording.bdf").read_bytes()
    (killed / "recording.bdf").write_bytes(whole[: len(whole) // 8])
    (killed / "recording.json").write_text(json.dumps(content | {"state": "recording"}))
    _, shown = report(killed)
    assert "ended before training began" in shown.text
    assert "was interrupted" in shown.text


def test_the_command_writes_beside_a_plain_file_and_never_over_it(tmp_path):
    path = write_csv(tmp_path / "in.csv", RATE_HZ, Oz=sine(10, 20, 1))
    assert pineal("report", path).stdout == f"{tmp_path / 'report.html'}\n"
    assert "Signal quality" in Page(tmp_path / "report.html").headings
    assert "is the input" in pineal("report", path, "-o", path, status=2).stderr


@pytest.mark.rendered
def test_a_missed_sample_each_second_is_counted_and_costs_no_figure(tmp_path, report):
    alpha = sine(10, 20, 30)
    alpha[100::250] = np.nan
    figures, _ = report(write_csv(tmp_path / "in.csv", 250, Oz=alpha))
    assert figures["gaps"]["count"] == 30
    assert "data:image/" in next(tmp_path.glob("*.html")).read_text()


def amend(folder, **keys):
    path = folder / "recording.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))
    return folder


def test_a_runs_problems_are_listed_as_plain_text(tmp_path, report):
    problems = [
        {"kind": "sound", "text": HOSTILE, "start_s": 5.0, "end_s": 65.0},
        {"kind": "card", "text": "The card was full.", "start_s": -3.0, "end_s": None},
    ]
    figures, shown = report(amend(session(tmp_path / "s"), problems=problems, state="failed"))
    assert figures["problems"] == problems
    assert f"0:05 to 1:05{HOSTILE} From 0:00The card was full." in shown.text
    assert "The run had 2 problems" in shown.text
    assert "was interrupted" in shown.text
    assert "script" not in shown.tags


def test_an_odd_value_is_named_and_costs_the_report_only_itself(tmp_path, report, caplog):
    figures, shown = report(amend(session(tmp_path / "s", peak_hz="high"), mains_hz=float("inf")))
    assert "odd values" in caplog.text
    assert "mains_hz, feedback.peak_hz" in caplog.text
    assert figures["reward_rate"] == pytest.approx(0.5, abs=0.01)
    assert "problem" not in shown.text.lower()


@pytest.mark.parametrize("odd", [{"condition": 7}, {"seal": {"lot": 7}}], ids=["condition", "seal"])
def test_one_odd_value_unblinds_nobody(tmp_path, odd):
    blind = {"condition": "blind", "seal": {"lot": "P1", "key_check": "00", "key": "study.key"}}
    figures = measure(session(tmp_path / "s", **blind | odd))
    assert [figures["reward_rate"], *(block["reward_rate"] for block in figures["blocks"])] == [None] * 6


@pytest.mark.parametrize("lost", ["AB", "B"])
def test_lost_samples_are_missing_and_never_out_of_contact(tmp_path, lost):
    eeg_uv = noise(60, 2)
    eeg_uv[-len(lost) :, 5000:7500] = np.nan
    _, recorder, _ = record(tmp_path, eeg_uv)
    found = measure(recorder.folder)["channels"]
    for name in "AB":
        assert found[name]["shares"]["missing"] == pytest.approx((name in lost) / 6, abs=0.005)
        assert found[name]["shares"]["contact_off"] == 0


@pytest.mark.parametrize(
    ("settings", "is_simulated"),
    [
        ({"mode": "record", "source": "simulated"}, True),
        ({"mode": "record"}, False),
        ({"simulate_hardware": True}, True),
        ({}, False),
    ],
    ids=["simulated run", "run", "night on a chip model", "night"],
)
def test_a_report_says_if_the_person_was_simulated(tmp_path, own_cache, settings, is_simulated):
    folder = write_night(tmp_path, seconds=10 if "mode" in settings else 3630, config={"run": settings})
    shown = Page(Path(json_in_process("report", folder)["output"]))
    assert ("The person was simulated." in shown.text) == is_simulated
