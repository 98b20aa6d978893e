import itertools

import numpy as np
import pytest
from scipy import signal

from appliance.sources.base import limited, paced, part_of
from appliance.sources.simulated import Simulated
from appliance.stream import Annotation, Block
from tests.signals import background, configure, rms, write_csv


def simulate(seconds, *settings):
    blocks = list(limited(Simulated(configure(*settings)).blocks(), seconds * 250))
    return np.hstack([block.samples_uv for block in blocks]), [
        a for block in blocks for a in block.annotations
    ]


def power(samples, low_hz, high_hz):
    frequencies_hz, density = signal.welch(samples, 250, nperseg=500)
    return density[(frequencies_hz >= low_hz) & (frequencies_hz < high_hz)].sum() / 2


def test_a_seed_gives_one_person():
    assert np.array_equal(simulate(8)[0], simulate(8)[0])
    assert not np.allclose(simulate(8)[0], simulate(8, "simulation.seed=1")[0])


def test_alpha_follows_the_eyes_over_a_one_over_f_background():
    (eeg,), annotations = simulate(
        120, "simulation.artefacts=false", "simulation.eyes_open_s=60", "simulation.eyes_closed_s=60"
    )
    assert annotations == [Annotation(0, "eyes open"), Annotation(15_000, "eyes closed")]
    assert power(eeg[15_000:], 8, 13) > 8 * power(eeg[:15_000], 8, 13)
    assert power(eeg, 2, 4) == pytest.approx(power(eeg, 4, 8), rel=0.3)  # Equal power in each octave.


def test_two_sites_have_equal_alpha_that_falls_into_step_as_the_eyes_close():
    eyes = ("simulation.eyes_open_s=120", "simulation.eyes_closed_s=120")
    eeg, _ = simulate(240, "simulation.artefacts=false", "feedback.protocol=alpha-coherence", *eyes)
    hz, (eyes_open, eyes_closed) = signal.coherence(*eeg.reshape(2, 2, -1), 250, nperseg=250)
    assert eyes_open[hz == 10] + 0.2 < eyes_closed[hz == 10] > 0.6
    assert eyes_closed[hz == 20] < 0.05
    assert power(eeg[1], 8, 13) == pytest.approx(power(eeg[0], 8, 13), rel=0.1)


def test_artefacts_are_exactly_where_they_are_annotated():
    (spoiled,), annotations = simulate(300)
    added = spoiled - simulate(300, "simulation.artefacts=false")[0][0]
    marked = np.zeros(len(added), bool)
    for start, _, length in annotations:
        marked[start : start + length] = True
        assert not length or rms(added[start : start + length]) > 40
    assert {"blink", "jaw clench"} < {annotation.text for annotation in annotations}
    assert abs(added[~marked]).max() < 1e-9


def test_mains_has_its_set_frequency_and_amplitude():
    (eeg,), _ = simulate(20, "simulation.mains_hz=60", "simulation.mains_uv=100")
    assert power(eeg, 58, 62) == pytest.approx(5000, rel=0.02)


def test_a_files_eeg_comes_through_a_circuit_whole_and_in_step(tmp_path):
    eeg = background(20)
    eeg[3000:3010] = np.nan
    path = write_csv(tmp_path / "eeg.csv", 250, Cz=eeg)
    raw_uv, _ = simulate(60, f"simulation.eeg={path}", "run.sensor=two-part", "simulation.mains_uv=0")
    assert raw_uv.shape == (2, 5000)
    assert list(np.flatnonzero(np.isnan(raw_uv[1]))) == list(range(3000, 3010))
    assert np.corrcoef(-raw_uv[0, :3000], eeg[:3000])[0, 1] > 0.8


def test_pacing_waits_for_each_blocks_last_sample(monkeypatch):
    now_s = [100.0]
    monkeypatch.setattr("time.monotonic", lambda: now_s[0])
    monkeypatch.setattr("time.sleep", lambda seconds: now_s.append(now_s.pop() + seconds))
    blocks = paced([Block(0, np.zeros((1, 10))), Block(10, np.zeros((1, 10)))], 250)
    arrivals = [(block.start, round(now_s[0] - 100, 3)) for block in itertools.islice(blocks, 4)]
    assert arrivals == [(0, 0.016), (4, 0.032), (8, 0.04), (10, 0.056)]


def test_each_annotation_goes_with_one_part_of_its_block():
    block = Block(
        10, np.zeros((1, 8)), (Annotation(3, "early"), Annotation(14, "middle"), Annotation(30, "late"))
    )
    texts = [[a.text for a in part_of(block, first, first + 4).annotations] for first in (0, 4)]
    assert texts == [["early"], ["middle", "late"]]
