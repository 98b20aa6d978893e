import numpy as np
import pytest
from hypothesis import given, settings

from appliance.errors import InputError
from appliance.runtime.loop import Loop
from appliance.stream import ARTEFACT, SILENT, Block
from tests.signals import background, block_sizes, channels, configure, eegmmidb, sine, split


def run(eeg, *settings, rate_hz=250):
    loop = Loop(configure(*settings), rate_hz, channels("Oz"))
    return loop.process(Block(0, eeg[None])), loop.mode


def train(eeg, *settings, rate_hz=250):
    step, _ = run(eeg, *settings, rate_hz=rate_hz)
    return step.reward, {a.text: a.start / rate_hz for a in step.annotations if not a.length}


def protocol(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return f"feedback.protocol={tmp_path / 'mine.toml'}"


@pytest.mark.parametrize("person", ["S003", "S004"])
def test_the_reward_rises_when_real_eyes_close(data, person):
    eyes_open, closed = (eegmmidb(data, person + run)[: 60 * 160] for run in ("R01", "R02"))
    reward, phases = train(np.concatenate([eyes_open, closed[: 45 * 160]]), rate_hz=160)
    assert phases == {"baseline": 0, "training": 20}
    assert not reward[: 20 * 160].any()
    assert reward[61 * 160 :].mean() > reward[20 * 160 : 60 * 160].mean() + 0.4


@pytest.mark.parametrize("rate", [0.2, 0.7])
def test_a_steady_rhythm_is_rewarded_at_the_set_rate(rate):
    reward, _ = train(background(400), "feedback.baseline=200", f"feedback.reward_rate={rate}")
    assert np.mean(reward[200 * 250 :] > 0.5) == pytest.approx(rate, abs=0.05)


def test_gain_does_not_matter_above_the_gates_floors():
    assert train(5 * background(30))[0] == pytest.approx(train(100 * background(30))[0], abs=1e-3)


def test_a_gap_and_its_ringing_earn_nothing():
    eeg = background(40) + np.concatenate([np.zeros(20 * 250), sine(10, 80, 20)])
    eeg[30 * 250 : 31 * 250] = np.nan
    reward, _ = train(eeg)
    assert reward[29 * 250 : 30 * 250].min() > 0.9
    assert not reward[30 * 250 : 32 * 250].any()
    assert reward[33 * 250 :].min() > 0.9


def test_the_baseline_waits_for_contact():
    reward, phases = train(np.concatenate([np.zeros(30 * 250), background(60)]))
    assert 39 < phases["training"] < 52
    assert not reward[: 39 * 250].any()
    assert 0.1 < reward[52 * 250 :].mean() < 0.6


def test_an_unknown_protocol_lists_the_known():
    with pytest.raises(InputError, match=r"beta-x.*alpha, .*alpha-theta, smr, theta-beta"):
        train(background(1), "feedback.protocol=beta-x")


def steady_eeg(data, run):
    """Six minutes of one state: a minute of each of six neighbouring channels."""
    minutes = [
        eegmmidb(data, run, name)[: 60 * 160] for name in ("Oz..", "O1..", "O2..", "Poz.", "Po3.", "Po4.")
    ]
    return np.concatenate([(minute - minute.mean()) / minute.std() * minutes[0].std() for minute in minutes])


@pytest.mark.parametrize("name", ["alpha", "smr", "theta-beta", "alpha-theta"])
@pytest.mark.parametrize("recording", ["S003R01", "S003R02", "S004R01", "S004R02"])
def test_each_protocol_holds_its_target_rate_on_steady_real_eeg(data, name, recording):
    _, mode = run(steady_eeg(data, recording), f"feedback.protocol={name}", rate_hz=160)
    figures = mode.figures()
    assert figures["reward_rate"] == pytest.approx(figures["target_reward_rate"], abs=0.05)


def test_the_threshold_follows_a_lasting_change_slowly_or_not_at_all():
    eeg = background(700) * np.where(np.arange(700 * 250) > 100 * 250, 2, 1)

    def rate(reward, from_s):
        return np.mean(reward[from_s * 250 : (from_s + 60) * 250] > 0.5)

    adaptive, fixed = (train(eeg, f"feedback.adapt={adapt}")[0] for adapt in (0.25, 0))
    assert rate(adaptive, 105) > 0.55
    assert rate(adaptive, 600) == pytest.approx(0.3, abs=0.06)
    assert rate(fixed, 600) > 0.6


@pytest.mark.parametrize(
    ("name", "frequency_hz", "rises"),
    [
        ("smr", 13.5, True),
        ("smr", 5.5, False),
        ("smr", 26, False),
        ("theta-beta", 17, True),
        ("theta-beta", 6, False),
        ("alpha-theta", 6.5, True),
        ("alpha-theta", 10, False),
    ],
)
def test_each_rule_moves_the_reward_its_own_way(name, frequency_hz, rises):
    added = sine(frequency_hz, 25, 80) * np.clip(np.arange(80 * 250) / 250 - 60, 0, 1)
    reward, _ = train(background(80) + added, f"feedback.protocol={name}", "feedback.baseline=60")
    assert np.mean(reward[63 * 250 :] > 0.5) > 0.7 if rises else np.mean(reward[63 * 250 :] > 0.5) < 0.1


def test_a_threshold_in_the_file_is_kept(tmp_path):
    setting = protocol(tmp_path, "[[reward]]\nband_hz = [8, 12]\nthreshold = 40")
    reward, _ = train(background(200, rms=0.5) + sine(10, 40, 200), setting)
    assert reward[21 * 250 :] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(("amplitude", "band_hz"), [(20, (6.6, 10.6)), (0, (8, 12))])
def test_the_band_can_centre_on_the_persons_own_peak_if_there_is_one(amplitude, band_hz):
    _, mode = run(
        background(62) + sine(8.6, amplitude, 62), "feedback.around_peak=true", "feedback.baseline=60"
    )
    assert mode.figures()["band_hz"] == pytest.approx(band_hz, abs=0.1)


def test_artefacts_earn_nothing_are_annotated_and_stay_out_of_the_threshold():
    eeg = background(120)
    spoiled, during = eeg.copy(), np.zeros(len(eeg), bool)
    for start in range(1250, len(eeg), 2500):
        during[start : start + 250] = True
    spoiled[during] += np.random.default_rng(1).normal(0, 100, during.sum())
    (step, mode), (_, clean) = (run(each, "feedback.baseline=60") for each in (spoiled, eeg))
    assert step.reward[during].mean() < 0.02
    marked = np.zeros(len(eeg), bool)
    for start, text, length in step.annotations:
        marked[start : start + length] |= text.startswith(ARTEFACT)
    assert marked[during].mean() > 0.97
    for key in ("baseline_threshold", "threshold"):
        assert mode.figures()["rules"][0][key] == pytest.approx(clean.figures()["rules"][0][key], rel=0.1)


BLOCKS = "[[reward]]\nband_hz = [8, 12]\n[blocks]\ncount = 2\ntrain_s = 3\nrest_s = 1\nclosing_s = 2"


def test_blocks_and_rests_follow_the_file(tmp_path):
    step, _ = run(background(15), protocol(tmp_path, BLOCKS), "feedback.baseline=4")
    phases = [(a.start / 250, a.text) for a in step.annotations if not a.length]
    assert phases == [
        (0, "baseline"),
        (4, "training"),
        (7, "rest"),
        (8, "training"),
        (11, "closing baseline"),
        (13, "done"),
    ]
    assert list(np.flatnonzero(step.traces[1].reshape(15, -1).any(axis=1))) == [4, 5, 6, 8, 9, 10]
    assert step.cues == (("train", 1000), ("rest", 1750), ("train", 2000), ("rest", 2750), ("done", 3250))
    assert (step.reward[3250:] == SILENT).all()


@settings(max_examples=10)
@given(sizes=block_sizes)
def test_phases_do_not_depend_on_the_split_into_blocks(tmp_path, sizes):
    eeg, given_settings = (
        background(20),
        (protocol(tmp_path, BLOCKS), "feedback.baseline=4", "feedback.around_peak=true"),
    )
    eeg[300:900] = 0
    whole, _ = run(eeg, *given_settings)
    loop = Loop(configure(*given_settings), 250, channels("Oz"))
    steps = [loop.process(block) for block in split(eeg, sizes)]
    assert np.hstack([step.traces for step in steps]) == pytest.approx(whole.traces)
    assert sorted(a for step in steps for a in step.annotations) == sorted(whole.annotations)
    assert tuple(cue for step in steps for cue in step.cues) == whole.cues


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[reward]]\nband = [8, 12]", r"reward\.band .*band_hz"),
        ("[[reward]]\nband_hz = [12, 8]", r"reward\[0\].*band_hz must rise"),
        ("[[reward]]\nband_hz = [8, 12]\nstop_hz = [4, 9]", "stop_hz must lie outside"),
        ('[[reward]]\nband_hz = [8, 12]\nwith_site = "O2"\nover_hz = [4, 8]', "neither over_hz"),
        ('[[reward]]\nband_hz = [8, 12]\nwith_site = "O2"\nthreshold = 1', "below 1"),
        ('[[reward]]\nband_hz = [8, 12]\nover_site = "oz"', "oz against itself"),
        ('[[reward]]\nband_hz = [8, 12]\nsite = "C4"', "needs the site C4, but this run has Oz"),
        ('eyes = "shut"\n[[reward]]\nband_hz = [8, 12]', "eyes.*closed, open"),
        ('[[reward]]\nband_hz = [8, 12]\ndirection = "left"', r"reward\.direction.*down, up"),
        ("[[inhibit]]\nband_hz = [8, 12]", "reward"),
        ("reward_rate = 0.9\n[[reward]]\nband_hz = [8, 12]\n[[inhibit]]\nband_hz = [4, 8]", "reward_rate"),
        ('[[reward]]\nband_hz = [8, 12]\n[sound]\nkind = "harp"', r"sound\.kind.*chimes"),
        ("[[reward]]\nband_hz = [8, 12]\n[blocks]\ncount = 0", r"blocks\.count"),
    ],
)
def test_a_bad_protocol_file_names_its_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        train(background(1), protocol(tmp_path, text))
