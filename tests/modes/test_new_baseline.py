"""The eyes, a baseline that is asked for, and one that a pinned reward brings."""

import msgspec
import numpy as np
import pytest

from appliance.errors import InputError
from appliance.runtime.loop import Loop
from appliance.storage.manifest_schema import Measure
from appliance.stream import Block
from tests.modes.test_feedback import protocol, run
from tests.signals import background, channels, configure, eegmmidb, sine, split

BLOCKS = 'eyes = "open"\n[[reward]]\nband_hz = [8, 12]\n[blocks]\ncount = 2\ntrain_s = 20\nclosing_s = 5'


def phases(steps, rate_hz=250):
    return [(a.start / rate_hz, a.text) for step in steps for a in step.annotations if not a.length]


def measure_of(mode):
    return msgspec.convert(mode.figures()["measure"], Measure)


def change_of_eyes(data, person, first, then):
    before, after = (eegmmidb(data, person + each)[: 60 * 160] for each in (first, then))
    return np.concatenate([before[: 20 * 160], after, after, after])


@pytest.mark.parametrize(("name", "eyes"), [("alpha", "closed"), ("smr", "open")])
def test_the_eyes_are_told_by_cue_and_in_the_view(name, eyes):
    step, mode = run(background(21), f"feedback.protocol={name}")
    assert step.cues == ((f"eyes {eyes}", 250), ("train", 5000))
    assert mode.view()["eyes"] == eyes


@pytest.mark.parametrize("person", ["S003", "S004"])
@pytest.mark.parametrize("runs", [("R01", "R02"), ("R02", "R01")])
def test_a_baseline_with_the_wrong_eyes_is_taken_again_and_left_out_of_the_result(data, person, runs):
    step, mode = run(change_of_eyes(data, person, *runs), rate_hz=160)
    times_s, names = zip(*phases([step], 160), strict=True)
    assert names == ("baseline", "training") * 2
    assert 80 <= times_s[2] <= 95
    assert 0.2 < np.mean(step.reward[round(times_s[3] * 160) :] > 0.5) < 0.4
    result = measure_of(mode).result()
    assert result.training / result.baseline == pytest.approx(1, abs=0.2)
    assert result.training_s == pytest.approx(200 - times_s[3], abs=3)


def test_strong_alpha_that_fades_for_a_quarter_of_the_time_is_still_pinned(data):
    eyes_open, closed = (eegmmidb(data, "S003" + each)[: 60 * 160] for each in ("R01", "R02"))
    step, _ = run(np.concatenate([eyes_open, closed, closed]), "feedback.baseline=60", rate_hz=160)
    assert [text for _, text in phases([step], 160)] == ["baseline", "training"] * 2


def test_fair_training_before_a_pinned_reward_still_counts():
    eeg = background(300) * np.where(np.arange(300 * 250) > 140 * 250, 0.25, 1)
    measure = measure_of(run(eeg)[1])
    told = [(each.phase, each.pinned) for each in measure.phases]
    assert told == [("baseline", 0), ("training", 0), ("training", 1), ("baseline", 0), ("training", 0)]
    assert measure.phases[2].start_s == pytest.approx(140, abs=15)


def test_a_reward_that_is_pinned_through_short_blocks_is_found(tmp_path):
    rules = "[[reward]]\nband_hz = [8, 12]\n[blocks]\ncount = 6\ntrain_s = 25\nrest_s = 5"
    closed = sine(10, 60, 200) * (np.arange(200 * 250) > 20 * 250)
    step, figures = run(background(200) + closed, protocol(tmp_path, rules))
    told = [(each.block, each.pinned) for each in measure_of(figures).phases if each.phase == "training"]
    assert told[:5] == [(1, 1), (2, 1), (3, 1), (3, 0), (4, 0)]
    assert np.mean(step.reward[125 * 250 :] > 0.5) < 0.6


def test_an_inhibit_that_never_passes_is_pinned_too():
    tension = sine(26, 25, 150) * (np.arange(150 * 250) > 20 * 250)
    step, _ = run(background(150) + tension, "feedback.protocol=smr")
    assert [text for _, text in phases([step])] == ["baseline", "training"] * 2


def test_fixed_thresholds_and_steady_eeg_bring_no_new_baseline(data, tmp_path):
    pinned = change_of_eyes(data, "S004", "R01", "R02")
    fixed = protocol(tmp_path, "[[reward]]\nband_hz = [8, 12]\nthreshold = 2")
    for eeg, settings in ((pinned, ["feedback.adapt=0"]), (pinned, [fixed]), (background(1800, 160), [])):
        assert len(phases([run(eeg, *settings, rate_hz=160)[0]])) == 2


def test_a_pinned_reward_is_found_alike_in_any_blocks(data):
    eeg = change_of_eyes(data, "S004", "R01", "R02")[: 120 * 160]
    whole, mode = run(eeg, rate_hz=160)
    loop = Loop(configure(), 160, channels("Oz"))
    steps = [loop.process(block) for block in split(eeg, [7, 0, 250, 64, 3])]
    assert np.hstack([step.traces for step in steps]) == pytest.approx(whole.traces)
    assert tuple(cue for step in steps for cue in step.cues) == whole.cues
    assert measure_of(loop.mode).phases[-1].mean == pytest.approx(measure_of(mode).phases[-1].mean)


def test_a_baseline_that_is_asked_for_interrupts_its_block_which_keeps_its_time(tmp_path):
    loop = Loop(configure(protocol(tmp_path, BLOCKS), "feedback.baseline=60"), 250, channels("Oz"))
    eeg = background(130)[None] * np.where(np.arange(130 * 250) < 65 * 250, 1, 0.5)
    steps = [loop.process(Block(0, eeg[:, : 65 * 250].copy()))]
    threshold = loop.mode.figures()["rules"][0]["baseline_threshold"]
    loop.mode.new_baseline()
    steps.append(loop.process(Block(65 * 250, eeg[:, 65 * 250 :].copy())))
    assert [time_s for time_s, _ in phases(steps)] == [0, 60, 65, 83, 98, 118, 123]
    assert [cue for cue, _ in steps[1].cues] == ["rest", "eyes open", "train", "train", "rest", "done"]
    assert not steps[1].reward[: 18 * 250].any()
    assert loop.mode.figures()["rules"][0]["baseline_threshold"] == pytest.approx(threshold / 2, rel=0.2)
    assert [each.block for each in measure_of(loop.mode).phases] == [None, 1, None, 1, 2, None, None]
    with pytest.raises(InputError, match="training is over"):
        loop.mode.new_baseline()


def test_a_phase_keeps_the_mean_envelope_of_its_clean_samples():
    eeg = background(90)
    eeg[50 * 250 : 52 * 250] = np.nan
    step, mode = run(eeg)
    training, clean = measure_of(mode).phases[1], step.reward > 0
    assert (training.length_s, training.clean_s) == (70, clean.sum() / 250)
    assert training.mean == pytest.approx(step.traces[0, clean].mean())
    assert measure_of(run(eeg[: 45 * 250])[1]).result() is None


def test_a_shorter_change_is_heard_to_its_end():
    is_closed = np.arange(400 * 250) % (70 * 250) > 40 * 250
    step, _ = run(background(400) + sine(10, 80, 400) * is_closed)
    assert len(phases([step])) == 2


def test_a_peak_that_open_eyes_hid_is_found_in_the_new_baseline_and_then_stays():
    seconds = np.arange(220 * 250) / 250
    alpha = np.where(seconds < 120, sine(11.5, 60, 220), sine(10.5, 10, 220)) * (seconds > 20)
    step, mode = run(background(220) + alpha, "feedback.around_peak=true")
    assert [text for _, text in phases([step])] == ["baseline", "training"] * 3
    assert mode.figures()["band_hz"] == pytest.approx((9.5, 13.5), abs=0.1)


def test_an_inhibit_with_a_fixed_threshold_does_not_keep_the_reward_pinned(tmp_path):
    rules = "[[reward]]\nband_hz = [8, 12]\n[[inhibit]]\nband_hz = [22, 30]\nthreshold = 50"
    closed = sine(10, 60, 160) * (np.arange(160 * 250) > 20 * 250)
    step, _ = run(background(160) + closed, protocol(tmp_path, rules))
    assert [text for _, text in phases([step])] == ["baseline", "training"] * 2
    assert np.mean(step.reward[110 * 250 :] > 0.5) < 0.5


@pytest.mark.parametrize("sizes", [[60 * 250], [7, 0, 250, 64, 3]])
def test_the_eyes_are_told_again_when_the_baseline_starts_over(sizes):
    eeg = background(60)
    eeg[: 30 * 250] = np.nan  # The electrodes take a while to fit.
    loop = Loop(configure(), 250, channels("Oz"))
    cues = [(cue, at / 250) for block in split(eeg, sizes) for cue, at in loop.process(block).cues]
    assert [cue for cue, _ in cues] == ["eyes closed", "eyes closed", "train"]
    assert cues[2][1] - cues[1][1] == pytest.approx(19)
