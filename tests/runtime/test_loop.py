import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.runtime.loop import Loop
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import limited
from appliance.sources.simulated import Simulated
from appliance.stream import Block, Grade
from tests.signals import block_sizes, channels, configure, rms, sine, split

SENSORS = list(FRONT_ENDS)


def simulated(sensor, sites=2, seconds=8):
    config = configure(
        f"run.sensor={sensor}", f"simulation.sites={sites}", "feedback.baseline=3", "simulation.mains_uv=200"
    )
    source = Simulated(config)
    raw_uv = np.hstack(
        [block.samples_uv for block in limited(source.blocks(), round(seconds * source.rate_hz))]
    )
    return config, source, raw_uv


def outputs(config, source, blocks):
    loop = Loop(config, source.rate_hz, source.channels)
    steps = [loop.process(block) for block in blocks]
    signals = np.hstack(
        [np.vstack([s.frame.eeg_uv, s.frame.grade, s.frame.contact, s.traces]) for s in steps]
    )
    return signals, [row for s in steps for row in s.rows], sorted(a for s in steps for a in s.annotations)


@pytest.mark.parametrize("sensor", SENSORS)
@settings(max_examples=8)
@given(sizes=block_sizes)
def test_any_split_into_blocks_gives_the_same_output(sensor, sizes):
    config, source, raw_uv = simulated(sensor)
    raw_uv[:, 1200:1230] = np.nan
    whole = outputs(config, source, [Block(0, raw_uv)])
    signals, rows, annotations = outputs(config, source, split(raw_uv, sizes))
    np.testing.assert_allclose(signals, whole[0], rtol=1e-9, atol=1e-9)
    assert rows == [pytest.approx(row, nan_ok=True) for row in whole[1]]
    assert annotations == whole[2]


@pytest.mark.parametrize("sensor", SENSORS)
@settings(max_examples=12)
@given(cut=st.integers(1, 1900), later=st.sampled_from([0.0, 5e4, np.nan]))
def test_no_output_depends_on_later_input(sensor, cut, later):
    config, source, raw_uv = simulated(sensor)
    changed_uv = raw_uv.copy()
    changed_uv[:, cut:] = later
    before, after = (outputs(config, source, [Block(0, x)])[0] for x in (raw_uv, changed_uv))
    np.testing.assert_allclose(after[:, :cut], before[:, :cut], rtol=1e-9, atol=1e-9)
    assert np.isfinite(after[:2]).all()
    assert not np.array_equal(after[:2], before[:2])


def test_eight_channels_each_get_their_own_band_powers_every_second():
    loop = Loop(configure(), 250, channels(*"abcdefgh"))
    step = loop.process(Block(0, np.array([sine(10, amplitude, 5) for amplitude in range(10, 90, 10)])))
    rows = [dict(zip(loop.band_log.columns, row, strict=True)) for row in step.rows]
    assert [row["time (s)"] for row in rows] == [1, 2, 3, 4, 5]
    assert rows[0]["a alpha (uV^2)"] == pytest.approx(50, rel=0.2)
    assert [rows[-1][f"{name} alpha (uV^2)"] for name in "ach"] == pytest.approx([50, 450, 3200], rel=0.01)
    assert (rows[-1]["h quality"], rows[-1]["h contact"]) == (1, "good")


@pytest.mark.parametrize("fault", ["flat", "railed", "missing", "identical"])
@pytest.mark.parametrize("sensor", SENSORS)
def test_a_dead_input_is_off_and_never_huge_and_is_over_within_three_seconds(sensor, fault):
    if (sensor, fault) == ("direct", "identical"):
        pytest.skip("two sites may well be given the same signal")
    config, source, raw_uv = simulated(sensor, seconds=30)
    second = round(source.rate_hz)
    spoiled_uv = raw_uv.copy()
    values = {
        "flat": 0,
        "railed": source.channels[0].physical_max,
        "missing": np.nan,
        "identical": raw_uv[0, 15 * second : 19 * second],
    }
    spoiled_uv[:, 15 * second : 19 * second] = values[fault]
    clean, step = (
        Loop(config, source.rate_hz, source.channels).process(Block(0, x)) for x in (raw_uv, spoiled_uv)
    )
    assert abs(step.frame.eeg_uv).max() < 5000
    assert (step.frame.grade[:, 16 * second : 19 * second] == Grade.OFF).all()
    assert not step.reward[16 * second : 19 * second].any()
    assert [row.count("missing" if fault == "missing" else "off") for row in step.rows[16:19]] == [2, 2, 2]
    after = slice(22 * second, None)
    assert (step.frame.grade[:, after] != Grade.OFF).all()
    assert rms(step.traces[0, after] - clean.traces[0, after]) < 0.15 * rms(clean.traces[0, after])
