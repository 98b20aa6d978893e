"""A bound kernel checks no types, so each stage's `process` must take whatever it is given."""

import numpy as np
import pytest

from appliance.config.easyeeg import EasyEeg
from appliance.config.eps import Eps
from appliance.config.two_part import TwoPart
from appliance.dsp.artefacts import ArtefactGate
from appliance.dsp.bands import BandMeter
from appliance.dsp.beats import BeatFinder
from appliance.dsp.envelope import Envelope
from appliance.dsp.guard import Guard
from appliance.dsp.mains import MainsCanceller
from appliance.dsp.offset import OffsetRemover
from appliance.sensors.easyeeg import EasyEegSensor
from appliance.sensors.eps import EpsSensor
from appliance.sensors.two_part.causal import TwoPartSensor
from tests.signals import background, channels


def powers(samples_uv, _):
    meter = BandMeter(250, 2, 2)
    meter.process(samples_uv)
    return meter.powers_uv2


STAGES = {
    "guard": lambda uv, _: Guard(250, channels("A", "B"), np.inf).process(uv).usable_uv,
    "mains": lambda uv, grade: MainsCanceller(250, 2, 50).process(uv, grade),
    "offset": lambda uv, grade: OffsetRemover(250, 2, 0.5).process(uv, grade),
    "bands": powers,
    "envelope": lambda uv, _: Envelope(250, (8, 12), 0.1).process(uv[0]),
    "artefacts": lambda uv, grade: ArtefactGate(250, [(8, 12)]).process(uv[0], grade[0]),
    "two-part": lambda uv, grade: TwoPartSensor(TwoPart(), 250, 1).process(uv, grade).eeg_uv,
}


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_other_types_and_layouts_give_the_same_result(stage, dtype):
    samples_uv = np.stack([background(4, seed=seed) for seed in (0, 1)]).round()
    samples_uv[:, 700:720] += 500
    grade = np.zeros(samples_uv.shape, np.uint8)
    grade[:, 100:110] = 2
    expected = STAGES[stage](samples_uv, grade)
    assert np.any(expected)
    found = STAGES[stage](np.asfortranarray(samples_uv, dtype), np.asfortranarray(grade, np.int64))
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("shape", [(500,), (2, 2, 500)])
def test_an_array_with_other_dimensions_is_refused(stage, shape):
    with pytest.raises(ValueError, match="dimension"):
        STAGES[stage](np.ones(shape), np.zeros(shape, np.uint8))


ALL_STAGES = STAGES | {
    "beats": lambda uv, grade: BeatFinder(250).process(uv[0], grade[0]),
    "easyeeg": lambda uv, grade: EasyEegSensor(EasyEeg(), 1000, 1).process(uv, grade),
    "eps": lambda uv, grade: EpsSensor(Eps(), 250, 2).process(uv, grade),
}


@pytest.mark.parametrize("stage", ["guard", "mains", "offset", "bands", "two-part", "easyeeg", "eps"])
def test_an_array_that_is_transposed_or_lacks_a_channel_is_refused(stage):
    for shape in [(500, 2)] if stage == "offset" else [(500, 2), (1, 500)]:
        with pytest.raises(ValueError, match="shape must be"):
            ALL_STAGES[stage](np.ones(shape), np.zeros(shape, np.uint8))


@pytest.mark.parametrize("stage", ["mains", "offset", "artefacts", "beats", "two-part", "easyeeg", "eps"])
def test_grades_of_another_length_are_refused(stage):
    with pytest.raises(ValueError, match="shape must be"):
        ALL_STAGES[stage](np.ones((2, 500)), np.zeros((2, 5), np.uint8))


@pytest.mark.parametrize("stage", ["offset", "artefacts", "beats", "two-part", "easyeeg", "eps"])
def test_grades_with_room_to_spare_serve_as_in_the_first_release(stage):
    samples_uv = np.stack([background(4, seed=seed) for seed in (0, 1)])
    grade = np.zeros((3, 1200), np.uint8)
    grade[:, 100:110] = 2
    fitted = grade[:2, :1000].copy()
    np.testing.assert_equal(ALL_STAGES[stage](samples_uv, grade), ALL_STAGES[stage](samples_uv, fitted))


@pytest.mark.parametrize("stage", ["bands", "two-part", "easyeeg"])
def test_a_stage_that_gives_no_row_for_each_input_passes_over_spare_ones(stage):
    samples_uv = np.stack([background(4, seed=seed) for seed in range(3)])
    grade = np.zeros(samples_uv.shape, np.uint8)
    process = ALL_STAGES[stage]
    np.testing.assert_equal(process(samples_uv, grade), process(samples_uv[:2], grade[:2]))


@pytest.mark.parametrize("stage", ["guard", "mains", "offset", "eps"])
def test_a_stage_that_gives_a_row_for_each_input_refuses_spare_ones(stage):
    with pytest.raises(ValueError, match="shape must be"):
        ALL_STAGES[stage](np.ones((3, 500)), np.zeros((3, 500), np.uint8))


def test_an_offset_remover_takes_fewer_channels_than_it_was_made_for():
    samples_uv, grade = background(4)[None], np.zeros((1, 1000), np.uint8)
    wanted_uv = OffsetRemover(250, 1, 0.5).process(samples_uv, grade)
    assert np.array_equal(OffsetRemover(250, 8, 0.5).process(samples_uv, grade), wanted_uv)
