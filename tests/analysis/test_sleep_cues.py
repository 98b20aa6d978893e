"""The morning report's part on slow-wave cues."""

import numpy as np
import pytest

from appliance.analysis.sleep.cues import TIMES_S, hits_of
from appliance.analysis.sleep.night import read_night
from appliance.runtime.study import make_key, unblind
from tests.analysis.conftest import json_in_process
from tests.analysis.nights import write_edf
from tests.modes.slow_waves import (
    Given,
    deep_sleep,
    in_deep_sleep,
    mean_and_spread,
    run_night,
    true_phases_deg,
)
from tests.signals import configure

RATE = 100
EEG_UV = deep_sleep(3700, RATE)


def test_a_response_shows_after_real_cues_alone_and_cues_by_a_gap_are_only_counted(tmp_path):
    eeg_uv, times_s = 0.1 * EEG_UV[: 600 * RATE], np.arange(5, 600, 10)
    for at_s in times_s[1::2]:
        eeg_uv[(at_s + 1) * RATE - 20 : (at_s + 1) * RATE + 21] -= 50 * np.hanning(41)
    notes = [(float(at_s), None, "cue" if number % 2 else "cue sham") for number, at_s in enumerate(times_s)]
    trace_uv, night = read_night(
        write_edf(tmp_path / "a.edf", eeg_uv, RATE, [*notes, (96, 1, "BAD")]), configure()
    )
    hits = hits_of(trace_uv, night.cued_parts, np.full(20, 3))
    assert night.markers == []
    assert [(len(each.stages), len(each.waves_uv)) for each in hits.values()] == [(30, 28), (30, 29)]
    real_uv, sham_uv = (each.waves_uv.mean(axis=0) for each in hits.values())
    assert (TIMES_S[real_uv.argmin()], real_uv.min()) == (
        pytest.approx(1, abs=0.02),
        pytest.approx(-43, abs=5),
    )
    assert abs(sham_uv).max() < 3


def test_a_blind_night_shows_its_true_phases_and_its_waves_only_with_the_key(tmp_path):
    make_key(key := tmp_path / "study.key")
    settings = ("sleep.cues=slow-wave", "sleep.alternate=blocks", f"sleep.blind={key}", "sleep.cue_limit=195")
    more = (
        "sleep.cue_phase_deg=-45",
        "clean.highpass_hz=0.5",
        "run.mode=sleep",
        "run.fast=true",
        f"run.out={tmp_path}",
    )
    with in_deep_sleep():
        session, cues_s = run_night(configure(*settings, *more), Given(EEG_UV, RATE))
    folder, page = session.recorder.folder, tmp_path / "out/report.html"
    mean_deg, spread_deg = mean_and_spread(
        true_phases_deg(EEG_UV, RATE, np.concatenate(list(cues_s.values())))
    )

    cues = json_in_process("sleep", folder, "-o", page.parent)["cues"]
    assert (cues["target_deg"], list(cues["kinds"]), cues["kinds"]["blind"]["count"]) == (-45, ["blind"], 195)
    assert cues["kinds"]["blind"]["mean_deg"] == pytest.approx(mean_deg, abs=3)
    assert cues["kinds"]["blind"]["spread_deg"] == pytest.approx(spread_deg, abs=3)
    assert ("This night is blind" in page.read_text(), "The average EEG" in page.read_text()) == (True, False)

    kinds = json_in_process("sleep", folder, "-o", page.parent, "--key", key)["cues"]["kinds"]
    assert (sorted(kinds), kinds[unblind(folder, key)]["count"]) == (["real", "sham"], 100)
    assert ("This night is blind" in page.read_text(), "The average EEG" in page.read_text()) == (False, True)
