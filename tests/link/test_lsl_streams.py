from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.link.lsl_streams import StampClock, described_channels, marker_text
from appliance.names import name_key
from appliance.sources.indexer import SampleIndexer


def xml_of(labels):
    entries = "".join(f"<channel><label>{escape(label)}</label><unit>mV</unit></channel>" for label in labels)
    return f'<?xml version="1.0"?><info><desc><channels>{entries}</channels></desc></info>'


@given(st.lists(st.text() | st.sampled_from(["Cz", "cz", "Cz 2", "Ch2", "\0", "."])), st.integers(1, 9))
def test_any_labels_give_each_channel_a_printable_name_of_its_own(labels, count):
    names = [each.name for each in described_channels(xml_of(labels), count)]
    assert len({name_key(name) for name in names}) == len(names) == count
    assert all(name and name.isprintable() for name in names)


@given(st.text(), st.integers(0, 200))
def test_a_broken_description_gives_numbered_channels(text, cut):
    for xml in (text, xml_of(["Oz", "Pz", "Cz", "Fz"])[:cut]):
        assert [each.name for each in described_channels(xml, 2)] == ["Ch1", "Ch2"]


def test_labels_and_units_are_kept():
    found = described_channels(xml_of(["O1 <left>", "Ö\x012"]), 3)
    assert [each[:2] for each in found] == [("O1 <left>", "mV"), ("Ö 2", "mV"), ("Ch3", "")]


@given(st.lists(st.binary(max_size=2000), max_size=3) | st.lists(st.floats() | st.integers(-(2**63), 2**63)))
def test_any_marker_is_short_printable_text(values):
    assert marker_text(values).isprintable()
    assert len(marker_text(values)) <= 1000


def test_markers_read_as_they_were_sent():
    sent = [["Augen zu ✓".encode()], [2], [2.0, 0.5], [0], [b""]]
    assert [marker_text(each) for each in sent] == ["Augen zu ✓", "2", "2 0.5", "", ""]


@given(st.integers(0, 99), st.sampled_from([0, 1.8e9, -500]), st.sampled_from([0, 3600, -3600, 2, -2]))
def test_stamps_on_any_clock_become_times_here_even_if_that_clock_steps(seed, ahead_s, step_s):
    clock, rng = StampClock(250), np.random.default_rng(seed)
    for number, taken_s in enumerate(1000 + np.arange(6000).reshape(-1, 12) / 250):
        stamps_s = taken_s + ahead_s + step_s * (taken_s > 1010.01)
        now_s = taken_s[-1] + rng.uniform(0.002, 0.03)
        times_s = clock.times_s(stamps_s, 0.0, now_s)
        assert np.abs(times_s - taken_s).max() < (0.006 if number > 450 else 0.031)
        if not (ahead_s or step_s):
            assert np.array_equal(times_s, taken_s)
    for stamp_s in (stamps_s[0], taken_s[0]) if abs(ahead_s + step_s) > 10 else ():
        assert clock.marker_time_s(stamp_s, now_s) == pytest.approx(taken_s[0], abs=0.006)
    assert clock.marker_time_s(7e7, now_s) == now_s


@pytest.mark.parametrize("rate_hz", [250, 2000])
def test_steps_of_the_clock_correction_are_followed_and_make_no_gap(rate_hz):
    clock, indexer, blocks = StampClock(rate_hz), SampleIndexer(rate_hz, 1, None), []
    for numbers in np.arange(16.0 * rate_hz).reshape(80, -1):
        taken_s = 1000 + numbers / rate_hz
        error_s = 0.005 * (taken_s[0] > 1002) - 0.004 * (taken_s[0] > 1010)
        times_s = clock.times_s(taken_s - 700, 700 + error_s, taken_s[-1] + 0.02)
        blocks += indexer.add(numbers[None], times_s)
    assert [block.start for block in blocks] == [block.samples_uv[0, 0] for block in blocks]
    assert sum(block.samples_uv.size for block in blocks) == 16 * rate_hz
    assert times_s == pytest.approx(taken_s + 0.001, abs=1e-6)
