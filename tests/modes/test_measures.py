"""What the rules measure: their bands beside a stronger one, and measures between two sites."""

import json

import numpy as np
import pytest
from scipy import signal

from appliance.config.protocol import load_protocol, shipped_names
from appliance.config.schema import Feedback
from appliance.dsp.envelope import Envelope
from appliance.runtime.loop import Loop
from appliance.sources.catalog import open_source
from appliance.stream import Block
from tests.command import folder_of, pineal
from tests.dsp.test_envelope import offline_correlation
from tests.modes.test_feedback import protocol
from tests.signals import background, channels, configure, eegmmidb, read_bdf, sine, write_csv

RUNS = ["S003R01", "S003R02", "S004R01", "S004R02"]


def run(sites, *settings, rate_hz=250):
    loop = Loop(configure(*settings), rate_hz, channels(*sites))
    return loop.process(Block(0, np.array(list(sites.values())))), loop.mode.figures()


def shipped_bands():
    """Each band of each shipped protocol, as (protocol, band, delay, stop band)."""
    for name in shipped_names():
        definition = load_protocol(Feedback(protocol=name))
        for rule in (*definition.reward, *definition.inhibit):
            for band_hz in filter(None, (rule.band_hz, rule.over_hz)):
                yield name, band_hz, rule.delay_s or Feedback().delay_s, rule.stop_for(band_hz)


def leak(frequency_hz, *design, rate_hz=250):
    return Envelope(rate_hz, *design).process(sine(frequency_hz, 1, 6, rate_hz))[3 * rate_hz :].max()


@pytest.mark.parametrize("rate_hz", [160, 250, 1000])
def test_smr_passes_at_most_8_percent_of_11_hz(rate_hz):
    step, _ = run({"Cz": sine(11, 100, 8, rate_hz)}, "feedback.protocol=smr", rate_hz=rate_hz)
    assert step.traces[0, 4 * rate_hz :].max() < 8


@pytest.mark.parametrize("recording", RUNS)
def test_smr_follows_the_offline_envelope(data, recording):
    eeg = eegmmidb(data, recording, "Cz..")
    step, _ = run({"Cz": eeg}, "feedback.protocol=smr", rate_hz=160)
    assert offline_correlation(eeg, step.traces[0], (12, 15), 0.25) >= 0.87


def test_no_shipped_band_besides_alpha_passes_more_than_8_percent_of_alpha():
    others = [design for _, *design in shipped_bands() if design[0] != (8, 12)]
    assert len(others) == 7
    assert max(leak(frequency_hz, *design) for design in others for frequency_hz in (9, 10, 11)) < 0.08


def test_a_delay_in_the_config_overrides_the_rules_own():
    eeg = background(6)
    step, _ = run({"Cz": eeg}, "feedback.protocol=smr", "feedback.delay_s=0.5", "clean.mains=off")
    assert step.traces[0] == pytest.approx(
        Envelope(250, (12, 15), 0.5, (7, 11)).process(step.frame.eeg_uv[0])
    )


def alpha(seconds, seed):
    sections = signal.butter(2, (9, 11), "band", fs=250, output="sos")
    return signal.sosfilt(sections, np.random.default_rng(seed).normal(0, 120, seconds * 250))


@pytest.mark.parametrize(
    ("right", "left", "least", "most"), [(2, 2, 0.35, 0.65), (1.6, 1, 0.9, 1), (1, 1.6, 0, 0.1)]
)
def test_asymmetry_rewards_the_right_side_and_not_both(right, left, least, most):
    later, shared = np.arange(140 * 250) > 100 * 250, alpha(140, 0)
    f4, f3 = (
        background(140, rms=3, seed=seed) + (shared + alpha(140, seed) / 2) * np.where(later, gain, 1)
        for seed, gain in ((1, right), (2, left))
    )
    sites = {"Cz": background(140), "F3..": f3, "EEG F4": f4}
    step, figures = run(sites, "feedback.protocol=alpha-asymmetry", "feedback.baseline=100")
    assert least <= np.mean(step.reward[103 * 250 :] > 0.5) <= most
    assert figures["measure"]["sites"] == ["EEG F4", "F3.."]
    assert figures["measure"]["phases"][1]["mean"] == pytest.approx(right / left, rel=0.1)


@pytest.mark.parametrize(
    ("gain", "shared", "least", "most"), [(2, 1, 0.3, 0.7), (1, 3, 0.9, 1), (1, 0, 0, 0.15)]
)
def test_coherence_rewards_what_is_shared_and_not_size(gain, shared, least, most):
    later = np.arange(140 * 250) > 100 * 250
    o1, o2 = (
        (alpha(140, 0) * np.where(later, shared, 1) + alpha(140, seed) / 1.5) * np.where(later, gain, 1)
        for seed in (1, 2)
    )
    step, _ = run({"O1": o1, "O2": o2}, "feedback.protocol=alpha-coherence", "feedback.baseline=100")
    assert least <= np.mean(step.reward[104 * 250 :] > 0.5) <= most


def coherences(data, folder, recording, other):
    """The run's own figure for its training, and SciPy's from the spectra summed over the band."""
    pair = [eegmmidb(data, recording, name)[: 60 * 160] for name in ("O1..", other)]
    rule = '[[reward]]\nband_hz = [8, 12]\nwith_site = "B"\ndelay_s = 0.2\nstop_hz = [2, 7]'
    _, figures = run(
        dict(zip("AB", pair, strict=True)), protocol(folder, rule), "feedback.baseline=2", rate_hz=160
    )

    # Training sees the EEG 0.2 s late. The padding keeps Welch's windows from fading out its two ends.
    trained = [np.pad(eeg[320 - 32 : -32], 640) for eeg in pair]

    def in_band(one, two):
        hz, density = signal.csd(trained[one], trained[two], 160, nperseg=640, noverlap=560)
        return density[(hz >= 8) & (hz <= 12)].sum()

    wanted = abs(in_band(0, 1)) ** 2 / (in_band(0, 0) * in_band(1, 1)).real
    return figures["measure"]["phases"][1]["mean"], wanted


@pytest.mark.parametrize("other", ["O2..", "P4..", "C4.."])
@pytest.mark.parametrize("recording", RUNS)
def test_coherence_is_scipys(data, tmp_path, recording, other):
    measured, wanted = coherences(data, tmp_path, recording, other)
    assert measured == pytest.approx(wanted, abs=0.03)


def test_a_fixed_coherence_threshold_is_a_coherence(tmp_path):
    rule = '[[reward]]\nband_hz = [8, 12]\nwith_site = "B"\nsmooth_s = 5\nthreshold = {}'
    sites = {"A": alpha(80, 0), "B": alpha(80, 0) + alpha(80, 1)}  # Half of B's power is shared.
    for threshold, share in ((0.2, 1), (0.8, 0)):
        step, figures = run(sites, protocol(tmp_path, rule.format(threshold)))
        assert np.mean(step.reward[20 * 250 :] > 0.5) == pytest.approx(share, abs=0.02)
        assert figures["rules"][0]["threshold"] == pytest.approx(threshold)


@pytest.mark.parametrize("fault", ["muscle", "gap", "flat"])
@pytest.mark.parametrize(("site", "shuts"), [("F4", True), ("F3", True), ("Cz", False)])
def test_the_gate_watches_every_site_in_use_and_no_other(fault, site, shuts):
    sites = {name: background(40, seed=seed) for seed, name in enumerate(("Cz", "F4", "F3"))}
    spoiled = {"muscle": np.random.default_rng(0).normal(0, 100, 750), "gap": np.nan, "flat": 0}
    sites[site][30 * 250 : 33 * 250] = spoiled[fault]
    step, _ = run(sites, "feedback.protocol=alpha-asymmetry")
    assert np.mean(step.reward[32 * 250 : 33 * 250] == 0) == shuts


@pytest.mark.parametrize(
    ("arguments", "sites"),
    [
        ([], ["F4", "F3"]),
        (["--sensor", "two-part"], ["F4", "F3"]),
        (["--source", "{}"], ["F4", "F3"]),
        (["--source", "{}", "--channel", "oz", "--channel", "f3"], ["Oz", "F3", "F4"]),
        (["--source", "{}", "--reference", "Cz"], ["F4", "F3"]),
        (["--set", "simulation.eeg={}"], ["F4", "F3"]),
    ],
)
def test_a_file_or_the_simulator_gives_the_sites_that_a_protocol_names(data, tmp_path, arguments, sites):
    arguments = [word.format(data / "eegmmidb/S003R02.edf") for word in arguments]
    command = ["run", "--fast", "--duration", 3, "--protocol", "alpha-asymmetry", "--out", tmp_path]
    folder = folder_of(pineal(*command, *arguments).stdout)
    assert [label[4:].strip(".") for label in read_bdf(folder)[0] if label.startswith("EEG")] == sites
    measure = json.loads((folder / "recording.json").read_text())["feedback"]["measure"]
    assert [name.strip(".") for name in measure["sites"]] == ["F4", "F3"]


@pytest.mark.parametrize(
    ("settings", "sites"),
    [
        (["run.source={}", "feedback.protocol=alpha-asymmetry"], ["F3", "F4"]),
        (["simulation.eeg={}", "feedback.protocol=alpha-asymmetry"], ["F3", "F4"]),
        (["run.source={}", "input.bipolar=F3:Cz"], ["F3", "Cz"]),
    ],
)
def test_a_channel_that_is_chosen_by_number_and_needed_by_name_is_read_once(tmp_path, settings, sites):
    path = write_csv(tmp_path / "a.csv", 250, **dict.fromkeys(("Cz", "F3", "F4"), background(2)))
    source = open_source(configure("input.channels=2", *(setting.format(path) for setting in settings)))
    assert [channel.name for channel in source.channels] == sites
