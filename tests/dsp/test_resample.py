import numpy as np
import pytest
from hypothesis import given

from appliance.dsp.resample import Resampler, resample
from tests.signals import background, block_sizes, rms, sine, split


@pytest.mark.parametrize(("from_hz", "to_hz"), [(160, 1000), (173.61, 250), (250, 256), (1000, 100)])
@pytest.mark.parametrize("frequency_hz", [1, 44])
def test_a_sine_on_an_offset_keeps_its_amplitude_and_phase(from_hz, to_hz, frequency_hz):
    (result,) = resample(sine(frequency_hz, 100, 100, from_hz)[None] + 1e5, from_hz, to_hz) - 1e5
    assert len(result) == 100 * to_hz
    assert rms((result - sine(frequency_hz, 100, 100, to_hz))[to_hz:-to_hz]) < 0.05


def test_what_would_alias_is_down_80_db():
    assert rms(resample(sine(56, 1, 10, 1000)[None], 1000, 100)[0, 100:-100]) < 1e-4


@pytest.mark.parametrize("to_hz", [100, 1000])
@given(sizes=block_sizes)
def test_any_split_into_blocks_gives_the_same_output(to_hz, sizes):
    samples, resampler = background(3)[None], Resampler(250, to_hz, 1)
    pieces = [resampler.process(block.samples_uv) for block in split(samples, sizes)]
    assert np.hstack([*pieces, resampler.flush()]) == pytest.approx(resample(samples, 250, to_hz))
