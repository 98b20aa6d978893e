"""The rules that keep cues from waking anyone. The stager is told what to say."""

import numpy as np
import pytest

from appliance.modes import cue_timer
from appliance.modes.cue_timer import Tally
from appliance.runtime.loop import Loop
from appliance.staging.live import Estimate, LiveStager
from appliance.staging.model import Stage
from appliance.stream import Annotation, Block
from tests.modes.slow_waves import deep_sleep, sure_of
from tests.signals import channels, configure, sine

RATE = 100
EEG_UV = deep_sleep(1200, RATE)
AT_S = 800


@pytest.fixture
def night(monkeypatch):
    def run(eeg_uv=EEG_UV, *settings, stages={}, size=4096, lead=8, happens=lambda mode, time_s: None):  # noqa: B006
        def estimate(stager, _):
            told = stages.get(stager._end // (30 * RATE) - 1, Stage.N3)
            return (
                sure_of(told, stager._end)
                if isinstance(told, Stage)
                else Estimate(Stage.N2, told, stager._end)
            )

        monkeypatch.setattr(LiveStager, "_estimate", estimate)
        loop = Loop(configure("run.mode=sleep", "sleep.cues=sham", *settings), RATE, channels("Fz"))
        loop.mode.cue_timer.lead = lead
        for start in range(0, len(eeg_uv), size):
            happens(loop.mode, start / RATE)
            loop.process(Block(start, eeg_uv[None, start : start + size].copy()))
        run.view = loop.mode.view()
        return np.array(loop.mode.cue_timer.due) / RATE

    return run


def between(cues_s, first_s, last_s):
    return int(np.sum((first_s < cues_s) & (cues_s < last_s)))


def test_cues_wait_ten_minutes_keep_apart_and_do_not_depend_on_the_blocks(night):
    cues_s = night()
    assert 600 <= cues_s[0] < 630
    assert np.diff(cues_s).min() >= 2.5
    assert 50 < len(cues_s) < 100
    assert (night.view["cues"], night.view["night_cues"]) == ("on", len(cues_s))
    for size in (37, len(EEG_UV)):
        assert night(size=size).tolist() == cues_s.tolist()


@pytest.mark.parametrize("stage", [Stage.W, Stage.N1, Stage.REM, Stage.UNUSABLE])
def test_one_epoch_of_anything_else_stops_them_for_three_minutes_more(night, stage):
    cues_s = night(stages={26: stage})
    assert (between(cues_s, 750, 810) > 0, between(cues_s, 810.1, 990), between(cues_s, 990, 1050) > 0) == (
        True,
        0,
        True,
    )


@pytest.mark.parametrize("chances", [(0, 0, 0.9, 0.1, 0), (0.15, 0, 0.45, 0.4, 0)])
def test_light_or_doubtful_sleep_gets_none(night, chances):
    assert not len(night(stages=dict.fromkeys(range(40), chances)))
    assert night.view["cues"] == "waiting"


def upset(kind):
    eeg_uv = EEG_UV.copy()
    part = eeg_uv[AT_S * RATE : (AT_S + 3) * RATE]
    match kind:
        case "muscle":
            part += np.random.default_rng(0).normal(0, 15, len(part))
        case "alpha":
            part += sine(9.5, 25, 3, RATE)
        case "movement":
            part += 600 * np.hanning(len(part)) * sine(1, 1, 3, RATE)
        case "pop":
            part += 500 * np.exp(-np.arange(len(part)) / 50)
        case "one missing sample":
            part[0] = np.nan
        case "lost contact":
            part[:] = part[0]
        case "spindle":
            part[:150] += np.hanning(150) * sine(13.5, 30, 1.5, RATE)
    return eeg_uv


@pytest.mark.parametrize("gain", [0.1, 1])
@pytest.mark.parametrize("kind", ["muscle", "alpha", "movement", "pop", "one missing sample", "lost contact"])
def test_an_upset_pauses_them_for_half_a_minute(night, kind, gain):
    cues_s = night(gain * upset(kind))
    assert between(cues_s, AT_S + 1.5, AT_S + 30) == 0
    assert between(cues_s, AT_S + 30, AT_S + 120) > 0


def test_a_spindle_is_no_upset(night):
    assert (
        between(night(upset("spindle")), AT_S + 1.5, AT_S + 30) == between(night(), AT_S + 1.5, AT_S + 30) > 0
    )


def test_none_comes_while_it_would_be_too_late(night):
    assert not len(night(lead=None))
    assert night.view["cues"] == "paused"


def test_the_limit_ends_them(night):
    assert len(night(EEG_UV, "sleep.cue_limit=7")) == 7
    assert night.view["cues"] == "ended"


def test_the_alarm_ends_them_for_good_and_no_other_marker_does(night):
    def happens(mode, time_s):
        if text := {700: "turned over", AT_S: "alarm"}.get(time_s):
            mode.marked(Annotation(0, text))

    assert AT_S - 40 < night(size=RATE, happens=happens).max() < AT_S + 0.1


def test_a_run_that_lasts_for_days_gets_a_new_limit_each_day(night):
    def happens(mode, time_s):
        if not time_s:
            mode.cue_timer.resume(Tally(5, cue_timer.DAY_S - 900, True))

    cues_s = night(EEG_UV, "sleep.cue_limit=5", happens=happens)
    assert (len(cues_s), cues_s[0] > 900) == (5, True)
