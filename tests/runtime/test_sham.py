import json
import shutil
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from appliance.config.protocol import SHIPPED
from appliance.errors import InputError
from appliance.runtime.mode_catalog import study_warning
from appliance.runtime.sham import _is_gated, donor_rewards, shuffled
from appliance.stream import Annotation, Block
from tests.command import pineal
from tests.runtime.study import options, run, write_key
from tests.signals import configure, read_bdf


def training(folder):
    """The rewards, and which of them are outside the annotated artefacts."""
    signals, annotations = read_bdf(folder)
    first = round(250 * next(onset for onset, _, text in annotations if text == "training"))
    is_clean = np.ones(len(signals["Reward"]), bool)
    for onset_s, duration_s, text in annotations:
        if "artefact" in text:
            is_clean[round(250 * onset_s) : round(250 * (onset_s + duration_s))] = False
    return signals["Reward"][first:], is_clean[first:]


def bursts(rewards):
    edges = np.flatnonzero(np.diff(rewards > 0.5, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def test_each_sham_is_new_and_is_gated_by_its_own_listener_alone(donor, tmp_path):
    (one, is_clean), (other, _) = (
        training(run(tmp_path, "simulation.seed=6", f"feedback.sham={donor}", seconds=125)) for _ in range(2)
    )
    given, was_clean = training(donor)
    assert min(np.mean(~is_clean), np.mean(~was_clean)) > 0.02
    assert not np.allclose(one, other, atol=0.3)
    for sham in (one, other):
        assert sham[~is_clean].max() < 1e-9
        assert np.mean(sham[is_clean] < 1e-9) < np.mean(given[was_clean] < 1e-9) + 0.01
        assert np.isin(sham[sham > 0.01], given).mean() > 0.8  # All but the glides over the donor's gaps.


def test_a_reward_that_fades_to_nothing_is_not_taken_for_the_gate():
    rewards = np.array([0, 0.5, 1e-4, 0, 0, 1e-4, 0.5, 0, 0, 1e-4, 0.5, np.nan, 0])
    assert np.flatnonzero(_is_gated(rewards)).tolist() == [0, 7, 8, 12]


def test_a_sham_has_the_donors_levels_bursts_and_spectrum_and_no_seam(donor):
    (given, is_clean), ring = training(donor), donor_rewards(donor, 250)
    clean = given[is_clean]
    assert len(ring) == pytest.approx(len(clean), rel=0.002)
    sham = shuffled(ring, 250, np.random.default_rng(0))
    assert len(sham) >= 3600 * 250
    shares = [0.1, 0.3, 0.5, 0.7, 0.9]
    assert np.quantile(sham[: len(ring)], shares) == pytest.approx(np.quantile(clean, shares), abs=0.02)
    assert bursts(sham).mean() == pytest.approx(bursts(clean).mean(), rel=0.1)
    powers = [
        signal.welch(each, 250, nperseg=500)[1][1:9].reshape(2, 4).sum(axis=1) for each in (sham, clean)
    ]
    assert powers[0] == pytest.approx(powers[1], rel=0.2)
    own_steps = np.diff(given)[is_clean[1:] & is_clean[:-1]]
    assert abs(np.diff(clean)).max() > 2 * abs(own_steps).max()  # Cutting alone would leave seams.
    assert abs(sham - np.roll(sham, 1)).max() <= 2 * abs(own_steps).max()  # At most one from each piece.
    assert np.quantile(abs(np.diff(sham)), 0.999) == pytest.approx(
        np.quantile(abs(own_steps), 0.999), rel=0.1
    )


def test_ten_visits_share_no_minute_and_none_repeats_one(donor):
    ring, random, minute = donor_rewards(donor, 50), np.random.default_rng(1), 60 * 50
    visits = np.concatenate([shuffled(ring, 50, random)[: 20 * minute] for _ in range(10)])
    for start in range(0, len(visits), 5 * minute):
        heard = visits[start : start + minute]
        alike = np.flatnonzero(visits[: len(visits) - minute + 1] == heard[0])
        assert [at for at in alike if np.array_equal(visits[at : at + minute], heard)] == [start]


@pytest.mark.parametrize("rewards", [np.full(500, 0.3), np.linspace(0, 1, 500), np.tile([0.1, 0.9], 2)])
def test_a_donor_with_next_to_no_bursts_keeps_its_levels(rewards):
    sham = shuffled(rewards, 1, np.random.default_rng(0))
    assert np.array_equal(np.sort(sham[: len(rewards)]), np.sort(rewards))


def test_a_donor_is_read_at_any_rate_and_a_fast_one_stays_small(donor):
    assert len(donor_rewards(donor, 100)) == pytest.approx(0.4 * len(donor_rewards(donor, 250)), abs=1)
    assert shuffled(donor_rewards(donor, 4000), 4000, np.random.default_rng(0)).nbytes < 25e6


@pytest.mark.parametrize(
    ("own_hz", "rate_hz", "done_s"),
    [(1000, 1000, None), (1000, 250, None), (250, 1000, None), (250, 250, 1200)],
)
def test_a_donor_that_ran_all_night_fits_a_pi_at_any_rate(monkeypatch, own_hz, rate_hz, done_s):
    def blocks():
        for time_s in range(0, 8 * 3600, 60):
            text = {0: "training", done_s: "done"}.get(time_s, "a marker")
            rewards = np.linspace(0.1, 0.9, 60 * own_hz)[None]
            yield Block(time_s * own_hz, rewards, (Annotation(time_s * own_hz, text),))

    donor = SimpleNamespace(rate_hz=own_hz, blocks=blocks)
    monkeypatch.setattr("appliance.runtime.sham.open_signal", lambda *_, **__: donor)
    tracemalloc.start()
    try:
        rewards = donor_rewards(None, rate_hz)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(rewards) / rate_hz >= 15 * 60
    assert peak_bytes < 80e6


def test_a_donor_with_no_training_is_refused(tmp_path):
    with pytest.raises(InputError, match="too little for a sham"):
        donor_rewards(run(tmp_path, seconds=6), 250)


def test_a_replay_keeps_markers_and_finds_its_own_phases(donor, tmp_path):
    annotations = read_bdf(run(tmp_path, f"run.source={donor}", "feedback.baseline=8", seconds=15))[1]
    assert [onset for onset, _, text in annotations if text in ("training", "eyes open")] == [0, 8]


def warning(donor, *settings):
    return study_warning(configure(f"feedback.sham={donor}", *settings))


def test_a_donor_is_judged_by_its_rules_and_not_by_their_name_or_sound(donor, tmp_path):
    copy = shutil.copy(SHIPPED / "alpha.toml", tmp_path)
    assert warning(donor) is None
    assert warning(donor / "recording.bdf", f"feedback.protocol={copy}", "feedback.sound=chimes") is None
    assert "trained with alpha, not smr" in warning(donor, "feedback.protocol=smr")
    assert "other rules for alpha" in warning(donor, "feedback.reward_rate=0.7")
    assert "does not say which protocol" in warning(shutil.copy(donor / "recording.bdf", tmp_path / "a.bdf"))
    assert warning(donor, "feedback.protocol=smr", "run.mode=record") is None


def test_a_donor_that_was_sham_or_blind_is_warned_of_and_not_unblinded(donor, tmp_path):
    sham = f"feedback.sham={donor}"
    assert "itself a sham run" in warning(run(tmp_path, sham, seconds=6))
    blind = f"feedback.blind={write_key(tmp_path / 'key', 'sham', 'P1')}"
    assert "itself a blind run" in warning(run(tmp_path, sham, blind, "feedback.participant=P1", seconds=6))


def test_a_warning_is_given_once_and_kept(donor, tmp_path):
    given = options(f"feedback.sham={donor}", "feedback.protocol=smr")
    done = pineal("run", "--fast", "--duration", 6, "--out", tmp_path, "--json", *given)
    assert done.stderr.count("not smr") == 1
    assert [
        "not smr" in each["text"] for each in json.loads(done.stdout)["problems"] if each["kind"] == "study"
    ] == [True]


def test_the_service_shows_the_warning_and_trains_all_the_same(unit, donor):
    box = unit(f"feedback.sham={donor}").switch_on()
    status = box.start("feedback", "smr")
    assert (status["mode"], "not smr" in status["problems"]["study"]) == ("feedback", True)
