import json

import numpy as np
import pytest
from hypothesis import given, settings

from appliance.runtime.loop import Loop
from appliance.stream import SILENT, Block
from tests.command import folder_of, pineal
from tests.signals import background, block_sizes, channels, configure, read_bdf, sine, split

GAME = ["fitting", "eyes open", "eyes closed", "result"]


def kiosk(*settings):
    return Loop(configure("run.mode=kiosk", *settings), 250, channels("Oz"))


def test_a_hundred_visitors_in_a_row_each_get_their_own_game_though_some_leave_midway():
    loop, rng, index, finished = kiosk(), np.random.default_rng(0), 0, 0

    def feed(eeg_uv):
        nonlocal index
        index += len(eeg_uv)
        return loop.process(Block(index - len(eeg_uv), eeg_uv[None]))

    for visitor in range(100):
        size, growth = rng.uniform(0.5, 3), rng.uniform(1, 4)
        stays_s = 36 if rng.random() < 0.7 else int(rng.integers(2, 24))
        noise_uv, alpha_uv = size * background(stays_s, rms=4, seed=visitor), sine(10, 10 * size, stays_s)
        phases, rewards = [], []
        for block in split([noise_uv, alpha_uv], [50]):
            closed = loop.mode.phase == "eyes closed"
            step = feed(block.samples_uv[0] + block.samples_uv[1] * (growth if closed else 1))
            phases += [annotation.text for annotation in step.annotations if not annotation.length]
            rewards += list(step.reward) * closed
        view = loop.mode.view()
        assert view["visitors"] == visitor + 1
        if stays_s == 36:
            finished += 1
            assert phases == GAME
            assert view["result"]["power_ratio"] == pytest.approx(growth**2, rel=0.2)
            assert growth < 2 or np.mean(rewards) > 0.7
        else:
            assert (phases, view["result"]) == (GAME[: len(phases)], None)
        assert (feed(np.zeros(int(rng.uniform(3, 8) * 250))).reward[-50:] == SILENT).all()
        assert (loop.mode.phase, loop.mode.view()["result"]) == ("waiting", None)
    assert loop.mode.figures() == {"visitors": 100, "finished": finished}
    assert 55 < finished < 85


def test_the_result_goes_after_a_time_and_no_game_begins_until_the_headband_has_been_off():
    loop, index = kiosk(), 0

    def after(eeg_uv):
        nonlocal index
        index += len(eeg_uv)
        step, view = loop.process(Block(index - len(eeg_uv), eeg_uv[None])), loop.mode.view()
        phases = [text for _, text, length in step.annotations if not length]
        return phases, bool(view["result"]), view["still_on"], view["visitors"]

    assert after(background(48)) == (GAME, True, True, 1)
    assert after(background(2)) == (["waiting"], False, True, 1)
    slip, lost_by_radio = np.zeros(250), np.full(1250, np.nan)
    worn_uv = np.concatenate([background(30), slip, background(10), lost_by_radio, background(10)])
    assert after(worn_uv) == ([], False, True, 1)
    assert after(np.zeros(750)) == ([], False, False, 1)
    assert after(background(30)) == (GAME, True, True, 2)


@settings(max_examples=6)
@given(sizes=block_sizes.filter(lambda sizes: max(sizes) > 4))
def test_the_game_does_not_depend_on_the_split_into_blocks(sizes):
    eeg_uv = np.concatenate([np.zeros(300), background(32), np.zeros(700), background(1)])
    whole, loop = kiosk("kiosk.result_s=2").process(Block(0, eeg_uv[None])), kiosk("kiosk.result_s=2")
    steps = [loop.process(block) for block in split(eeg_uv, sizes)]
    assert np.hstack([step.reward for step in steps]) == pytest.approx(whole.reward)
    assert tuple(cue for step in steps for cue in step.cues) == whole.cues
    assert [cue for cue, _ in whole.cues] == ["contact", "eyes open", "eyes closed", "done", "contact"]


@pytest.mark.parametrize("keep", ["false", "true"])
def test_it_keeps_no_eeg_unless_told_to(tmp_path, keep):
    arguments = ["--mode", "kiosk", "--sensor", "two-part", "--fast", "--duration", 100, "--out", tmp_path]
    folder = folder_of(pineal("run", *arguments, "--set", f"kiosk.keep_eeg={keep}").stdout)
    assert json.loads((folder / "recording.json").read_text())["kiosk"] == {"visitors": 2, "finished": 2}
    if keep == "true":
        assert [text for *_, text in sorted(read_bdf(folder)[1]) if text == "result"] == ["result"] * 2
    else:
        assert sorted(path.name for path in folder.iterdir()) == ["bands.csv", "recording.json"]
        assert len((folder / "bands.csv").read_text().splitlines()) == 1


def test_a_replayed_kiosk_marks_each_phase_once(tmp_path):
    run = ("run", "--mode", "kiosk", "--set", "kiosk.keep_eeg=true", "--fast", "--out", tmp_path)
    first = folder_of(pineal(*run, "--duration", 50).stdout)
    for folder in (first, folder_of(pineal(*run, "--source", first).stdout)):
        assert [text for *_, text in read_bdf(folder)[1] if text in GAME] == GAME
