import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.runtime.loop import Loop
from appliance.sources.simulated import Simulated
from appliance.stream import Block
from tests.signals import block_sizes, channels, configure, sine, split

SENSORS = ["direct", "two-part"]


def simulated(sensor, sites=2, seconds=8):
    config = configure(
        f"run.sensor={sensor}", f"simulation.sites={sites}", "feedback.baseline=3", "simulation.mains_uv=200"
    )
    source = Simulated(config)
    blocks = source.blocks()
    raw_uv = np.hstack([next(blocks).samples_uv for _ in range(seconds // 4)])
    return config, source, raw_uv


def outputs(config, source, blocks):
    loop = Loop(config, source.rate_hz, source.channels)
    steps = [loop.process(block) for block in blocks]
    signals = np.hstack(
        [np.vstack([s.frame.eeg_uv, s.frame.grade, s.frame.contact, s.traces]) for s in steps]
    )
    return signals, [row for s in steps for row in s.rows], [a for s in steps for a in s.annotations]


@pytest.mark.parametrize("sensor", SENSORS)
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
