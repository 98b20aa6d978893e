import json

import numpy as np
import pytest

from appliance.errors import InputError
from appliance.runtime.study import assign, make_key, sham_rewards
from tests.command import folder_of, pineal, pineal_json
from tests.signals import read_bdf


def run(out, *settings, seconds=30):
    given = [word for setting in ("feedback.baseline=5", *settings) for word in ("--set", setting)]
    return folder_of(pineal("run", "--fast", "--duration", seconds, "--out", out, *given).stdout)


@pytest.fixture(scope="module")
def donor(tmp_path_factory):
    return run(
        tmp_path_factory.mktemp("donor"), "simulation.seed=5", "simulation.artefacts=false", seconds=15
    )


def test_a_sham_plays_the_donors_training_round_and_round_but_never_in_an_artefact(donor, tmp_path):
    signals, annotations = read_bdf(run(tmp_path, f"feedback.sham={donor}"))
    wanted = np.concatenate([np.zeros(1250), np.resize(read_bdf(donor)[0]["Reward"][1250:], 6250)])
    artefacts = [(onset, duration) for onset, duration, text in annotations if "artefact" in text]
    for onset_s, duration_s in artefacts:
        wanted[round(250 * onset_s) : round(250 * (onset_s + duration_s))] = 0
    assert artefacts
    assert signals["Reward"] == pytest.approx(wanted, abs=1e-6)
    assert len(sham_rewards(donor, 100)) == 1000


def test_a_blind_run_hides_its_condition_until_it_is_unblinded(donor, tmp_path):
    key = tmp_path / "study.key"
    pineal("blind", key)
    pineal("blind", key, status=2)
    arms = {assign(key, f"P{number}")[0]: f"P{number}" for number in range(40)}
    blind = (f"feedback.sham={donor}", f"feedback.blind={key}")
    folders = {arm: run(tmp_path, *blind, f"feedback.participant={code}") for arm, code in arms.items()}
    for arm, folder in folders.items():
        plain = run(tmp_path, *blind[: arm == "sham"])
        assert np.array_equal(read_bdf(folder)[0]["Reward"], read_bdf(plain)[0]["Reward"])
        told = json.loads((folder / "recording.json").read_text())["feedback"]
        assert (told["condition"], told["reward_rate"]) == ("blind", None)
    assert pineal_json("unblind", *folders.values())["conditions"] == {
        str(f): arm for arm, f in folders.items()
    }
    make_key(tmp_path / "other.key")
    assert (
        "not the key" in pineal("unblind", folders["sham"], "--key", tmp_path / "other.key", status=2).stderr
    )


def test_lots_are_even(tmp_path):
    (tmp_path / "key").write_text("pineal-study-1:" + "ab" * 32 + "\r\n")
    assert np.mean([assign(tmp_path / "key", str(n))[0] == "sham" for n in range(1000)]) == pytest.approx(
        0.5, abs=0.05
    )


def test_a_donor_with_no_training_is_refused(tmp_path):
    with pytest.raises(InputError, match="too little for a sham"):
        sham_rewards(run(tmp_path, seconds=6), 250)


def test_a_replay_keeps_markers_and_finds_its_own_phases(donor, tmp_path):
    annotations = read_bdf(run(tmp_path, f"run.source={donor}", "feedback.baseline=8"))[1]
    assert [onset for onset, _, text in annotations if text in ("training", "eyes open")] == [0, 8]


@pytest.mark.parametrize("feedback", [{"condition": "blind", "seal": {"lot": 7}}, {"condition": 7}])
def test_a_damaged_seal_or_condition_is_never_read_as_real(tmp_path, feedback):
    (tmp_path / "recording.json").write_text(json.dumps({"feedback": feedback}))
    assert "neither a condition nor a whole seal" in pineal("unblind", tmp_path, status=2).stderr
