import tracemalloc
from contextlib import suppress

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from appliance.errors import InputError
from appliance.storage.readers import open_signal
from appliance.storage.readers.edf_header import Header
from appliance.stream import Annotation, Channel
from tests.storage.readers.reading import names, read

RAMP = np.arange(-200.0, 200.0)
COUNT, DURATION, SIGNALS = slice(236, 244), slice(244, 252), slice(252, 256)


def signal(label, values=RAMP, rate_hz=100, unit="uV"):
    ranges = {"physical_range": (-1000, 1000), "digital_range": (-1000, 1000)}
    return edfio.EdfSignal(values, rate_hz, label=label, physical_dimension=unit, **ranges)


@pytest.fixture
def edf(tmp_path):
    def write(*signals, annotations=None):
        path = tmp_path / "signal.edf"
        edfio.Edf(signals or [signal("Oz")], annotations=annotations, data_record_duration=1).write(path)
        return path

    return write


def patch(path, where, text):
    data = bytearray(path.read_bytes())
    if isinstance(where, slice):
        data[where] = text.ljust(where.stop - where.start)
    else:
        assert where in data
        data = data.replace(where, text.ljust(len(where)))
    path.write_bytes(data)
    return path


@given(
    is_bdf=st.booleans(),
    rate_hz=st.integers(100, 3000),
    seconds=st.integers(1, 5),
    low=st.integers(-9999, -1),
    high=st.integers(1, 9999),
)
def test_values_match_the_library_that_wrote_them(tmp_path, is_bdf, rate_hz, seconds, low, high):
    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    values = np.random.default_rng(rate_hz).uniform(low, high, (2, rate_hz * seconds))
    values[:, :2] = low, high
    written = [signal_type(row, rate_hz, label=label) for row, label in zip(values, "ab", strict=True)]
    file_type(written).write(tmp_path / "no suffix")
    opened, samples, _ = read(tmp_path / "no suffix", "b", "a")
    assert opened.rate_hz == rate_hz
    assert_allclose(samples, [written[1].data, written[0].data], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        (b"nV", 1e-3),
        (b"uV", 1),
        (b"\xb5V", 1),
        ("μV".encode(), 1),
        (b"\x83\xcaV", 1),
        (b"mV", 1e3),
        (b"V", 1e6),
    ],
)
def test_values_and_range_are_scaled_to_microvolts(edf, unit, factor, caplog):
    opened, samples, _ = read(patch(edf(signal("Oz", unit="unit")), b"unit", unit))
    assert_allclose(samples[0], RAMP * factor, atol=1e-12)
    assert opened.channels == (Channel("Oz", -1000 * factor, 1000 * factor, -1000, 1000),)
    assert ["is no EEG" in record.message for record in caplog.records] == [True] * (factor > 1)


def test_a_range_that_the_counts_exceed_is_widened_along_the_same_line(edf):
    path = patch(patch(edf(), b"-1000", b"-100"), b"1000", b"100")
    opened, samples, _ = read(path)
    assert_array_equal(samples[0], RAMP)
    assert opened.channels == (Channel("Oz", -32768, 32767, -32768, 32767),)


def test_the_default_is_the_eeg_at_one_rate_and_is_announced(edf, caplog):
    caplog.set_level("INFO")
    others = [signal("EOG left"), signal("Status"), signal("AccX"), signal("Body", unit="degC")]
    path = edf(signal("slow", RAMP[::2], 50), *others, signal("C3.."), signal("C4.."), signal("Cz.."))
    assert names(open_signal(path)) == ["C3", "C4", "Cz"]
    assert "Using C3, C4, Cz of the 8 signals" in caplog.text
    assert names(open_signal(path, default_count=2)) == ["C3", "C4"]


@pytest.mark.parametrize("asked", ["EEG Oz-Ref", "eegoz-ref", "Oz", " oz.. ", "2"])
def test_a_channel_is_found_by_label_electrode_or_number(edf, asked):
    opened, samples, _ = read(edf(signal("Fz", -RAMP), signal("EEG Oz-Ref")), asked)
    assert names(opened) == ["EEG Oz-Ref"]
    assert_array_equal(samples[0], RAMP)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["Pz"]}, "no channel 'Pz'.*1 Oz, 2 F1, 3 F1, 4 slow"),
        ({"channels": ["0"]}, "no channel '0'"),
        ({"channels": ["F1"]}, "2 channels called 'F1'.*2 or 3"),
        ({"channels": ["Oz", "1"]}, "asked for twice"),
        ({"channels": ["Oz", "slow"]}, "Oz 100 Hz, slow 50 Hz"),
        ({"channels": ["slow"]}, "sampled at 50 Hz.*100 to"),
        ({"rate_hz": 250}, "sampled at 100 Hz, not 250 Hz"),
        ({"rate_hz": float("nan")}, "--rate is nan"),
        ({"unit": "mV"}, "is in uV, not mV"),
        ({"unit": "amps"}, "uV, mV or V"),
    ],
)
def test_a_wrong_request_is_refused_with_what_would_work(edf, options, message):
    path = edf(signal("Oz"), signal("F1"), signal("F1"), signal("slow", RAMP[::2], 50))
    with pytest.raises(InputError, match=message):
        open_signal(path, **options)


def test_duplicate_labels_get_distinct_names(edf):
    assert names(open_signal(edf(signal("F1"), signal("F1")))) == ["F1", "F1#2"]


def test_annotations_are_placed_by_sample(edf):
    notes = [edfio.EdfAnnotation(0.25, None, "目を閉じる"), edfio.EdfAnnotation(2.5, 1.25, "rest")]
    assert read(edf(annotations=notes))[2] == [Annotation(25, "目を閉じる"), Annotation(250, "rest", 125)]


def test_markers_outside_the_signal_are_left_out_with_one_warning(edf, caplog):
    notes = [(-2, None, "before"), (-1, 2, "across"), (3, None, "inside"), (99, None, "after")]
    path = edf(annotations=[edfio.EdfAnnotation(*note) for note in notes])
    assert read(path)[2] == [Annotation(0, "across", 100), Annotation(300, "inside")]
    assert "outside the signal (2)" in caplog.text


@pytest.mark.parametrize("markers", ["MARKER", "MarkerValueInt"])
def test_an_emotiv_file_gives_its_electrodes_its_gaps_and_its_markers(edf, markers):
    is_flagged = (RAMP >= 0) & (RAMP < 30)
    others = signal("COUNTER"), signal("INTERPOLATED", 1.0 * is_flagged), signal(markers, 7.0 * (RAMP == 99))
    path = patch(
        edf(*others, signal("AF3"), signal("CQ_AF3"), signal("TIME_STAMP_s")), slice(0, 8), b"20160817"
    )
    opened, samples, annotations = read(path)
    assert (names(opened), annotations) == (["AF3"], [Annotation(299, "7")])
    assert_array_equal(samples[0], np.where(is_flagged, np.nan, RAMP))


def test_a_counter_or_a_mostly_empty_signal_is_left_out_whatever_its_name(edf):
    signals = signal("a", RAMP % 256, unit=""), signal("b"), signal("c")
    path = edf(*signals, annotations=[edfio.EdfAnnotation(0.5, 3, "missing b")])
    assert names(open_signal(path)) == names(open_signal(path, default_count=1)) == ["c"]
    assert np.isnan(read(path, "a", "b")[1]).sum(axis=1).tolist() == [0, 300]


def test_a_mostly_empty_electrode_does_not_give_way_to_another_signal(edf):
    path = edf(signal("Oz"), signal("Focus"), annotations=[edfio.EdfAnnotation(0.5, 3, "missing Oz")])
    assert names(open_signal(path)) == ["Oz"]


def test_opening_does_not_read_the_file_once_for_each_channel(edf, monkeypatch):
    passes, records = [], Header.records
    monkeypatch.setattr(Header, "records", lambda *arguments: passes.append(1) or records(*arguments))
    assert len(open_signal(edf(*(signal(f"E{n}") for n in range(20)))).channels) == 20
    assert len(passes) <= 2


def test_a_flag_that_passes_no_sample_is_not_in_use(edf):
    assert_array_equal(read(edf(signal("Oz"), signal("Valid", 0 * RAMP)))[1], [RAMP])


def test_a_placeholder_with_no_range_is_left_out(edf):
    path = patch(edf(signal("-"), signal("left")), slice(256 + 2 * 112, 256 + 2 * 112 + 8), b"-1000")
    assert names(open_signal(path)) == ["left"]


def test_a_file_of_slow_signals_does_not_advise_choosing_one(edf):
    with pytest.raises(InputError, match=r"no signal of 100 Hz or more\. Give the raw recording\.$"):
        open_signal(edf(signal("SpO2", RAMP[::100], 1)))


@pytest.mark.parametrize(
    ("levels", "texts"),
    [
        ([0xFF00, 0xFF05] * 2, ["5", "5"]),
        ([255] * 4 + [7] + [255] * 5, ["7"]),
        ([0, 256, 0, 257], ["256", "257"]),
        ([1, 3, 1, 3], ["3", "1", "3"]),
    ],
)
def test_the_idle_level_of_a_status_signal_is_no_marker(tmp_path, levels, texts):
    ranges = {"physical_range": (-(2**23), 2**23 - 1)}
    status = edfio.BdfSignal(np.repeat(levels, 400 // len(levels)) * 1.0, 100, label="Status", **ranges)
    edfio.Bdf([edfio.BdfSignal(RAMP, 100, label="Oz"), status]).write(tmp_path / "a.bdf")
    assert [note.text for note in read(tmp_path / "a.bdf")[2]] == texts


def test_a_discontinuous_file_keeps_its_gap(edf):
    path = patch(edf(annotations=[edfio.EdfAnnotation(3.5, None, "late")]), b"EDF+C", b"EDF+D")
    for old, new in ((b"+3\x14", b"+8\x14"), (b"+2\x14", b"+7\x14"), (b"+3.5", b"+8.5")):
        patch(path, old, new)
    _, samples, annotations = read(path)
    assert_array_equal(samples[0], np.insert(RAMP, 200, [np.nan] * 500))
    assert annotations == [Annotation(850, "late")]


def test_records_that_overlap_are_refused(edf):
    path = patch(patch(edf(annotations=[]), b"EDF+C", b"EDF+D"), b"+2\x14", b"+0\x14")
    with pytest.raises(InputError, match="record 3 starts before"):
        open_signal(path)


def test_an_unknown_record_count_comes_from_the_size(edf):
    assert_array_equal(read(patch(edf(), COUNT, b"-1"))[1][0], RAMP)


def test_a_cut_file_gives_its_whole_records_and_a_warning(edf, caplog):
    path = edf()
    path.write_bytes(path.read_bytes()[:-1])
    assert_array_equal(read(path)[1][0], RAMP[:300])
    assert "3 of its 4 records" in caplog.text


@pytest.mark.parametrize(
    ("where", "text"),
    [(COUNT, b"99999999"), (SIGNALS, b"9999"), (b"100     ", b"99999999"), (DURATION, b"0")],
)
def test_a_lying_header_allocates_nothing(edf, where, text):
    path = patch(edf(), where, text)
    tracemalloc.start()
    with suppress(InputError):
        assert read(path)[0].length == len(RAMP)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


@settings(max_examples=300)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 1500), st.sampled_from(b"-+.0129eD \0\x14\x15\xff")), max_size=12
    ),
    size=st.integers(0, 5000),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(edf, edits, size):
    path = edf(annotations=[edfio.EdfAnnotation(1, 1, "BAD_gap")])
    data = bytearray(path.read_bytes())
    for at, byte in edits:
        data[at] = byte
    path.write_bytes(data[:size])
    with suppress(InputError):
        read(path)
