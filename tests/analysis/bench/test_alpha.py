import numpy as np
import pytest
from scipy import signal

from appliance.analysis.bench import eyes
from appliance.analysis.bench.alpha import State, alpha_blocking
from appliance.analysis.bench.capture import scalp_of_file
from appliance.analysis.whole import Whole
from appliance.errors import InputError
from appliance.stream import Annotation
from tests.analysis.bench.rig import white
from tests.signals import background, configure, eegmmidb, sine


def judged(open_uv, closed_uv, rate_hz=250):
    states = (State("", uv, rate_hz, [(0, len(uv) / rate_hz)]) for uv in (open_uv, closed_uv))
    return alpha_blocking(*states).figures


@pytest.mark.parametrize(("person", "ratio"), [("S003", 14.0), ("S004", 19.7)])
def test_eegmmidb_is_eeg_but_not_backwards_nor_against_itself(data, person, ratio):
    open_uv, closed_uv = eegmmidb(data, f"{person}R01"), eegmmidb(data, f"{person}R02")
    found = judged(open_uv, closed_uv, 160)
    assert found["eeg"]
    assert ratio / 2 < found["ratio"] < 2 * ratio  # Of medians here, and of means in the reference.
    assert not judged(closed_uv, open_uv, 160)["eeg"]
    assert not any(judged(*np.array_split(uv, 2), 160)["eeg"] for uv in (open_uv, closed_uv))


def test_most_bonn_pairs_are_eeg_and_no_segment_against_itself(data):
    opened, closed = ([np.loadtxt(path) for path in sorted((data / "bonn" / k).iterdir())] for k in "ZO")
    assert sum(judged(z, o, 173.61)["eeg"] for z, o in zip(opened, closed, strict=True)) > 25
    assert sum(judged(*np.array_split(uv, 2), 173.61)["eeg"] for uv in opened + closed) <= 1


LOGS = [("18-50-20", [], [(37.5, 51.7)]), ("18-55-41", [(0, 11.5), (30.8, 53)], [(11.5, 30.8), (53, 80.8)])]


def judged_log(data, name, open_s, closed_s):
    whole = scalp_of_file(next((data / "openbci").glob(f"*{name}*")), configure('input.channels=["2"]'))
    spans = eyes.given(open_s, closed_s, whole.duration_s)
    return alpha_blocking(*(State("", whole.samples_uv[0], whole.rate_hz, each) for each in spans)).figures


@pytest.mark.parametrize(("name", "open_s", "closed_s"), LOGS)
def test_the_raw_openbci_logs_are_eeg_under_their_hum(data, name, open_s, closed_s):
    found = judged_log(data, name, open_s, closed_s)
    assert found["eeg"], found


def test_p_holds_its_promise_on_a_rhythm_that_ignores_the_eyes():
    sos = signal.butter(2, (9.8, 10.2), "bandpass", fs=100, output="sos")  # Bursts of several seconds.
    draws = (
        signal.sosfilt(sos, white(45, 100, 30, seed)) + white(45, 100, 1, seed + 999) for seed in range(300)
    )
    p = np.array([judged(*np.split(uv[500:], 2), 100)["p"] for uv in draws])
    assert np.mean(p < 0.01) <= 0.02


TIMES_S = np.arange(7500) / 250
IMPOSTORS = {
    "nothing": 0,
    "louder noise": background(30, rms=100, seed=99),
    "white noise": white(30, rms=100, seed=99),
    "slow noise": white(30, rms=30, seed=99).cumsum(),
    "hum": sine(50, 3000, 30) + sine(100, 300, 30),
    "weak sine": sine(10.2, 15, 30),
    "strong sine": sine(9.37, 500, 30),
    "square": 100 * np.sign(sine(10, 1, 30)),
    "sweep": 200 * signal.chirp(TIMES_S, 8, 30, 13),
    "modulated sine": sine(10, 100, 30) * (1 + 0.8 * sine(0.4, 1, 30)),
    "pulses": 2000.0 * (TIMES_S % 0.8 < 0.02),
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_no_impostor_passes_though_it_comes_just_as_the_eyes_close(name):
    for seed in range(5):
        open_uv, closed_uv = np.split(background(60, seed=seed), 2)
        assert not judged(open_uv, closed_uv + IMPOSTORS[name])["eeg"]


def test_a_muscle_that_relaxes_is_not_alpha():
    muscle_uv = signal.sosfilt(signal.butter(4, 18, "highpass", fs=250, output="sos"), white(10, rms=60))
    for seed in range(30):
        open_uv, closed_uv = np.split(background(20, seed=seed + 2), 2)
        assert not judged(open_uv + muscle_uv, closed_uv)["eeg"]


def test_too_little_signal_is_refused():
    with pytest.raises(InputError, match="Only 4 s"):
        judged(background(30), background(5))
    with pytest.raises(InputError, match="Only 0 s"):
        judged(np.full(5000, np.nan), background(30))


def test_markers_hold_until_the_next_or_for_their_length():
    marks = [
        (0, "Eyes open"),
        (500, "blink"),
        (1000, "eyes closed"),
        (2000, "result"),
        (3000, "eyes closed", 500),
    ]
    whole = Whole(np.zeros((1, 5000)), 100, ["a"], [Annotation(*mark) for mark in marks])
    assert eyes.marked(whole) == ([(0, 10)], [(10, 20), (30, 35)])


@pytest.mark.parametrize(("closed_s", "cause"), [((5, 20), "overlaps"), ((50, 90), "passes the end")])
def test_impossible_spans_are_refused(closed_s, cause):
    with pytest.raises(InputError, match=cause):
        eyes.given([(0, 10)], [closed_s], 60)
