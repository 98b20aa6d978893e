import json
import socket
import sys

import edfio
import numpy as np

from tests.command import folder_of
from tests.link.test_lsl import alone


def lab(name, folder):
    done = alone(sys.executable, "-m", "tests.sources.lsl_lab", name, folder, STATE_DIRECTORY=str(folder))
    return json.loads(done.stdout)


def recorded(run):
    assert run["status"] == 0, run["stderr"]
    folder = folder_of(run["stdout"])
    recording = edfio.read_bdf(folder / "recording.bdf")
    raw_uv = {each.label[4:]: each.data for each in recording.signals if each.label.startswith("RAW")}
    return raw_uv, recording.annotations, json.loads((folder / "recording.json").read_text())


def test_every_sample_and_marker_of_a_real_outlet_is_in_its_place_through_losses_and_a_restart(tmp_path):
    run = lab("interrupted", tmp_path)
    raw_uv, annotations, details = recorded(run)
    assert list(raw_uv) == ["Pz", "Fp1"]
    is_real = np.ones(11 * 200, bool)
    gaps = [(round(a.onset * 200), round(a.duration * 200)) for a in annotations if a.text == "BAD_gap"]
    for start, length in gaps:
        is_real[start : start + length] = False
    numbers = round(raw_uv["Fp1"][0]) - 10_000 + np.arange(len(is_real))
    # In its first second a stream's usual jitter is not known, so a loss there is not seen.
    numbers += 20 * (
        raw_uv["Fp1"][300 if is_real[300] else 330] - 10_000 > numbers[300 if is_real[300] else 330] + 9
    )
    is_real[:220] = False
    assert np.abs(raw_uv["Fp1"] - 10_000 - numbers)[is_real].max() < 0.1
    assert np.abs(raw_uv["Pz"] - 100_000 - numbers)[is_real].max() < 0.1
    assert is_real[-300:].sum() >= 280
    assert max(length for _, length in gaps) >= 300
    assert 20 in [length for _, length in gaps]

    marks = [a for a in annotations if not a.duration and a.onset > 1.5 and a.text != "recording"]
    assert len(marks) == len({a.text for a in marks}) >= 8
    assert [a.text for a in marks] == [f"n{numbers[round(a.onset * 200)]}" for a in marks]
    assert np.ptp(np.diff([a.onset for a in marks])) < 0.01  # None is missing, although the signal was.
    assert details["source"]["failures"] == 1
    assert details["source"]["marker_streams"] == ["Tones"]
    assert "The LSL stream Bänk has gone" in run["stderr"]


def test_streams_are_chosen_and_checked_and_a_wrong_choice_is_told_what_there_is(tmp_path):
    cases, host = lab("chosen", tmp_path), socket.gethostname()
    for name, is_bad_input, words in [
        ("several", False, f"One (EEG, ID a, on {host}), Two (EEG, ID b, on {host}). Give a name"),
        ("absent", False, "No LSL stream called Three was found. There are only: One"),
        ("volts", False, "gives no unit, and its values reach only 2e-05. Give --unit V"),
        ("channel", True, "has no channel T7. Give a number from 1, or any of: Trigger, Fp1"),
    ]:
        assert cases[name][0] == is_bad_input
        assert words in cases[name][1]
        assert "\n" not in cases[name][1]
    wall = cases["wall clock"]
    assert wall["names"] == ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]
    assert np.abs(np.diff(wall["last_uv"]) - 1).max() < 0.1
    assert wall["marker_streams"] == []
    assert (cases["doctor"]["headset"][0], cases["doctor"]["rate"][0]) == ("ok", "ok")
    assert cases["doctor"]["rate"][1].endswith("samples/s, for 200 stated; 0.0% lost.")
    assert cases["void"]["headset"] == ["fail", "The LSL stream Void sends only NaN. Check its headset."]


def test_another_computers_twin_is_never_taken_and_a_stream_that_has_changed_ends_the_run(tmp_path):
    result = lab("twins", tmp_path)
    assert result["values"] == [1.0]
    assert "has other channels or another rate now" in result["error"]


def test_the_service_keeps_a_job_until_its_stream_comes(own_sockets):
    result = lab("served", own_sockets)
    assert "No LSL stream of EEG was found" in result["first"]["stderr"]
    assert "keeps trying" in result["first"]["stderr"]
    assert "config" not in result["waiting"]["problems"]
    assert result["running"]["phase"] == "baseline"
    assert [site["name"] for site in result["running"]["sites"]][-2:] == ["O1", "Pz"]
    assert result["service"]["status"] == 0
