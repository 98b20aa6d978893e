import math

import numpy as np
import pytest
from msgspec.structs import astuple

from appliance.dsp.guard import Guard
from appliance.dsp.offset import OffsetRemover
from tests.signals import background, channels, rms, sine


def inspect(samples, saturation_uv=math.inf):
    found = Guard(250, channels("a", range_uv=1000), saturation_uv).process(samples[None])
    return found.usable_uv[0], found.damaged[0], found.missing[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_a_missing_sample_is_held_and_flagged(bad):
    eeg = background(2)
    eeg[100:103] = eeg[300:320] = bad
    held, damaged, missing = inspect(eeg)
    assert list(held[99:104]) == [*[eeg[99]] * 4, eeg[103]]
    assert list(np.flatnonzero(missing)) == [100, 101, 102, *range(300, 320)]
    assert list(np.flatnonzero(damaged)) == list(range(305, 319 + 62))  # A short gap is only bridged.


@pytest.mark.parametrize(("value", "noticed"), [(1000, 102), (-1000, 102), (7, 150)])
def test_railed_and_flat_stretches_are_flagged(value, noticed):
    eeg = background(2)
    eeg[100:200] = value
    assert inspect(eeg)[1].argmax() == noticed


def test_touching_the_range_is_not_railing_but_touching_saturation_is():
    wave = sine(12.5, 1000, 2, phase=0)
    assert not inspect(wave)[1].any()
    assert inspect(wave, saturation_uv=990)[1][5:].all()


def test_an_offset_is_gone_from_the_start_and_alpha_is_not():
    alpha = sine(10, 30, 5)
    centred = OffsetRemover(250, 1, 0.05).process(alpha[None] - 100_000, np.zeros((1, 1250), np.uint8))[0]
    assert abs(centred).max() < 60
    assert rms((centred - alpha)[500:]) < 0.5


@pytest.mark.parametrize("cut", [50, 100, 101, 102])
def test_one_wild_sample_is_a_glitch_and_costs_no_contact(cut):
    eeg = background(2)
    wild = eeg.copy()
    wild[100] = 300_000
    guard = Guard(250, channels("a"), math.inf)
    first, second = guard.process(wild[None, :cut]), guard.process(wild[None, cut:])
    assert first.glitches + [cut + at for at in second.glitches] == [100]
    usable, damaged, missing, raw = (
        np.hstack(pair)[0] for pair in zip(astuple(first)[:4], astuple(second)[:4], strict=True)
    )
    assert list(usable) == [*eeg[:100], eeg[99], *eeg[101:]]
    assert list(raw) == list(wild)
    assert not damaged.any()
    assert not missing.any()


@pytest.mark.parametrize(("wild", "glitches"), [(slice(100, None), []), (slice(100, 400, 10), [100])])
def test_a_step_or_a_run_of_glitches_is_damage(wild, glitches):
    eeg = background(2)
    eeg[wild] += 300_000
    found = Guard(250, channels("a"), math.inf).process(eeg[None])
    assert found.glitches == glitches
    assert found.damaged[0, 110:160].all()
