"""Missing samples are called missing, and a contact that is off is called off."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from appliance.dsp import loss
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.chain import Chain
from appliance.sources.base import limited
from appliance.sources.simulated import Simulated
from appliance.stream import CONTACT_WORDS, Block, Grade
from tests.signals import background, channels, configure, sine, split

RATE = 250
RAIL_UV = 1e6


@functools.cache
def _simulated(sensor, seconds):
    config = configure(f"run.sensor={sensor}", "simulation.artefacts=false")
    source = Simulated(config)
    rate = round(source.rate_hz)
    samples_uv = np.hstack([block.samples_uv for block in limited(source.blocks(), seconds * rate)])
    return config, source.channels, samples_uv, rate


def simulate(sensor, seconds):
    """Gives a new chain, the sensor's output and its rate."""
    config, raw_channels, samples_uv, rate = _simulated(sensor, seconds)
    return Chain(config, rate, raw_channels), samples_uv.copy(), rate


def words(chain, samples_uv, sizes=(64,)):
    """(site, sample). Whatever is called missing or off must be graded off."""
    frames = [chain.process(block) for block in split(samples_uv, sizes)]
    found = np.array(CONTACT_WORDS)[np.hstack([frame.contact_codes() for frame in frames])]
    assert np.array_equal(
        np.isin(found, ["off", "missing"]), np.hstack([f.grade for f in frames]) == Grade.OFF
    )
    assert all(frame.contact_words() == found[:, frame.end - 1].tolist() for frame in frames)
    return found


def direct(*more, names="A"):
    eeg_uv = np.stack([background(10, seed=seed) for seed in range(len(names))])
    return Chain(configure(*more), RATE, channels(*names, range_uv=RAIL_UV)), eeg_uv


@pytest.mark.parametrize("sensor", FRONT_ENDS)
@pytest.mark.parametrize(("start_s", "end_s"), [(4, 4.1), (4, 7), (0, 3)])
def test_a_gap_and_the_recovery_from_it_are_missing(sensor, start_s, end_s):
    chain, samples_uv, rate = simulate(sensor, 10)
    samples_uv[:, start_s * rate : round(end_s * rate)] = np.nan
    (found,) = words(chain, samples_uv)
    assert set(found[round((start_s + 0.03) * rate) : round((end_s + 0.2) * rate)]) == {"missing"}
    assert "off" not in found[round((start_s + 0.03) * rate) :]
    assert found[-1] == "good"


@pytest.mark.parametrize("sensor", FRONT_ENDS)
def test_heavy_loss_is_never_contact_off(sensor):
    chain, samples_uv, rate = simulate(sensor, 20)
    samples_uv[:, np.repeat(np.random.default_rng(0).random(20 * rate // 8) < 0.13, 8)] = np.nan
    assert {"missing"} <= set(words(chain, samples_uv)[0, 2 * rate :]) <= {"missing", "good", "poor"}


@pytest.mark.parametrize("sensor", ["direct", "two-part", "easyeeg"])
def test_a_contact_that_was_already_off_stays_off_through_a_gap(sensor):
    chain, samples_uv, rate = simulate(sensor, 10)
    samples_uv[:, 3 * rate :] = 0
    samples_uv[:, 5 * rate : 7 * rate] = np.nan
    assert set(words(chain, samples_uv)[0, 4 * rate :]) == {"off"}


def test_a_contact_that_only_the_sensor_finds_off_is_off_once_it_should_have_recovered():
    chain, samples_uv, rate = simulate("easyeeg", 10)
    samples_uv[:, 4 * rate :] = np.random.default_rng(0).normal(0, 5, (2, 6 * rate))  # No pilot.
    samples_uv[:, 3 * rate : 5 * rate] = np.nan
    (found,) = words(chain, samples_uv)
    assert set(found[round(3.1 * rate) : 7 * rate]) == {"missing"}
    assert set(found[7 * rate :]) == {"off"}


def test_a_rail_that_begins_in_a_gap_is_off_though_more_gaps_follow():
    chain, eeg_uv = direct()
    eeg_uv[:, 520:] = RAIL_UV
    for start in range(500, 2500, RATE):
        eeg_uv[:, start : start + 50] = np.nan
    (found,) = words(chain, eeg_uv)
    assert (found[549], set(found[700:])) == ("missing", {"off"})


def test_a_missed_sample_does_not_excuse_a_contact_that_goes_off():
    chain, eeg_uv = direct()
    eeg_uv[:, 1000:] = RAIL_UV
    eeg_uv[:, 1::10] = np.nan
    assert set(words(chain, eeg_uv)[0, 1005:]) == {"off"}


@pytest.mark.parametrize(
    ("montage", "wanted"),
    [
        ((), ["good", "missing", "off"]),
        (("input.reference=B",), ["missing", "off"]),
        (("input.bipolar=A:B,B:C,A:C",), ["missing", "off", "off"]),
        (("input.reference=average",), ["missing", "missing", "off"]),
    ],
)
def test_an_output_is_missing_if_loss_alone_keeps_it_off(montage, wanted):
    chain, eeg_uv = direct(*montage, names="ABC")
    eeg_uv[1, 1000:], eeg_uv[2, 500:] = np.nan, RAIL_UV
    assert words(chain, eeg_uv)[:, -1].tolist() == wanted


@settings(max_examples=40)
@given(
    st.sampled_from(["direct", "two-part"]),
    st.lists(
        st.tuples(st.integers(0, 2400), st.integers(1, 300), st.sampled_from([np.nan, 0.0])), max_size=6
    ),
    st.lists(st.integers(1, 200), min_size=1, max_size=4),
)
def test_the_words_do_not_depend_on_the_size_of_the_blocks(sensor, faults, sizes):
    chain, samples_uv, _ = simulate(sensor, 10)
    for start, length, value in faults:
        samples_uv[:, start : start + length] = value
    assert np.array_equal(words(chain, samples_uv, sizes), words(simulate(sensor, 1)[0], samples_uv, [2500]))


@pytest.mark.parametrize("value_uv", [RAIL_UV, np.nan])
@pytest.mark.parametrize("length", [25, 250, 750])
def test_a_channel_that_is_off_disturbs_no_other_and_its_hum_is_soon_gone_again(value_uv, length):
    chain, eeg_uv = direct(names="AB")
    eeg_uv += sine(50.1, 500, 10) + 20_000
    undisturbed_uv = direct(names="AB")[0].process(Block(0, eeg_uv)).eeg_uv
    eeg_uv[1, 1000 : 1000 + length] = value_uv
    error_uv = chain.process(Block(0, eeg_uv)).eeg_uv - undisturbed_uv
    assert error_uv[0, 1000:].std() < 1
    assert signal.detrend(error_uv[1, 1000 + length + RATE // 2 :][: RATE // 2]).std() < 10


def test_a_sound_block_is_not_tracked(monkeypatch):
    chain, eeg_uv = direct()
    eeg_uv[:, 100:200] = np.nan
    chain.process(Block(0, eeg_uv[:, :1000]))
    monkeypatch.delattr(loss, "_track")
    assert chain.process(Block(1000, eeg_uv[:, 1000:])).off_by_loss is None
