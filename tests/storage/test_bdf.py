"""What other programs read in the BDF+ files of a recording that ended well."""

import re
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.storage import bdf
from appliance.stream import GAP, PADDING, Annotation, Channel
from tests.storage.recorded import (
    RATE,
    START,
    begin,
    described,
    read,
    signal,
    with_edfio,
    with_pyedflib,
)


def record(parent, samples, annotations=(), **settings):
    recording = begin(parent, **settings)
    recording.append(np.asarray(samples, float))
    recording.sync()
    for annotation in annotations:
        recording.annotate(annotation)
    recording.close()
    return recording.folder / "recording.bdf"


@pytest.mark.parametrize(
    "channel",
    [
        Channel("RAW Oz", -187500, 187500),
        Channel("RAW Oz", 262143, -262144),
        Channel("RAW Oz", -1.875e8, 1.875e8),
        Channel("RAW Oz", -3276.8, 32767 * 0.1, -32768, 32767),
        Channel("Reward", 0, 1, unit=""),
    ],
)
def test_counts_read_back_exactly_when_the_range_fits(tmp_path, channel):
    counts = np.tile([channel.digital_min, -1, 0, 1, channel.digital_max], 50)
    values = channel.physical_min + (counts - channel.digital_min) * channel.step
    path = record(tmp_path, [values], channels=[channel])
    with pyedflib.EdfReader(str(path)) as file:
        np.testing.assert_array_equal(file.readSignal(0, digital=True), counts)
    np.testing.assert_array_equal(edfio.read_bdf(path).signals[0].digital, counts)
    np.testing.assert_allclose(read(path).samples[0], values, rtol=0, atol=abs(channel.step) / 100)
    assert described(path.parent)["channels"][0]["clipped"] == 0


@given(
    exponent=st.floats(-6, 11),
    centre=st.floats(-3, 3),
    sign=st.sampled_from([1, -1]),
    bits=st.sampled_from([12, 16, 24]),
)
def test_any_range_reads_back_within_one_count(tmp_path, exponent, centre, sign, bits):
    ends = (centre - sign) * 10**exponent, (centre + sign) * 10**exponent
    channel = Channel("RAW Oz", *ends, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    values = np.linspace(*ends, RATE)
    path = record(tmp_path, [values], channels=[channel])
    np.testing.assert_allclose(read(path).samples[0], values, rtol=0, atol=abs(channel.step))
    assert described(path.parent)["channels"][0]["clipped"] == 0


def test_a_channel_with_no_span_keeps_its_value(tmp_path):
    path = record(tmp_path, np.full((1, RATE), 5), channels=[Channel("RAW flat", 5, 5)])
    np.testing.assert_allclose(read(path).samples, 5)


def test_values_out_of_range_clip_and_are_counted(tmp_path):
    channels = [Channel("a", -100, 100), Channel("b", -100, 100)]
    path = record(tmp_path, [[-1e308, -101, 100, 101, 1e308] * 50, [0] * 250], channels=channels)
    np.testing.assert_allclose(read(path).samples[0, :5], [-100, -100, 100, 100, 100])
    assert [channel["clipped"] for channel in described(path.parent)["channels"]] == [200, 0]


@pytest.mark.parametrize("unit", ["uV", "\N{MICRO SIGN}V", "\N{GREEK SMALL LETTER MU}V"])
def test_mne_reads_a_50_microvolt_sine_in_volts(tmp_path, unit):
    sine = 50 * np.cos(2 * np.pi * 10 * np.arange(RATE) / RATE)
    path = record(tmp_path, [sine], channels=[Channel("EEG Oz", -1000, 1000, unit=unit)])
    assert mne.io.read_raw_bdf(path, verbose="warning").get_data().max() == pytest.approx(5e-5, rel=1e-5)


def test_labels_stay_distinct_and_the_json_has_the_full_names(tmp_path):
    names = [
        "EEG left temporal 1",
        "EEG left temporal 2",
        "EEG 左",
        "EEG 右",
        "EEG Öz\n",
        "BDF Annotations",
        "",
    ]
    path = record(tmp_path, np.zeros((7, RATE)), channels=[Channel(name, -1, 1) for name in names])
    labels = ["EEG left tempora", "EEG left tempo~2", "EEG ?", "EEG ?~2", "EEG Oz?", "BDF Annotation~2", "?"]
    assert read(path).labels == labels
    channels = described(path.parent)["channels"]
    assert [(channel["name"], channel["label"]) for channel in channels] == list(
        zip(names, labels, strict=True)
    )


@pytest.mark.parametrize("rate_hz", [100, 173.61, 250.5, 256, 1000 / 3, 2048, 44100, 99991, 100_000])
def test_any_rate_keeps_samples_and_markers_in_place(tmp_path, rate_hz):
    count = int(2.3 * rate_hz)
    markers = [Annotation(0, "first"), Annotation(101, "span", 7), Annotation(count - 1, "last")]
    path = record(
        tmp_path, signal(0, count), markers, rate_hz=rate_hz, start=START.replace(microsecond=123457)
    )
    reading = read(path)
    assert reading.rate_hz == pytest.approx(rate_hz, rel=0 if rate_hz % 4 == 0 else 1e-7, abs=0)
    np.testing.assert_array_equal(reading.samples[:, :count], signal(0, count))
    assert reading.annotations[:3] == markers
    file = edfio.read_bdf(path)
    assert file.data_record_duration <= 1
    assert (path.stat().st_size - file.bytes_in_header_record) / file.num_data_records <= 61440


@given(st.lists(st.tuples(st.integers(0, 700), st.booleans()), min_size=1, max_size=12))
def test_blocks_and_syncs_do_not_change_the_file(tmp_path, steps):
    recording, done = begin(tmp_path), 1
    recording.append(signal(0, 1))
    for count, sync in steps:
        recording.append(signal(done, done + count))
        done += count
        if sync:
            recording.sync()
    recording.close()
    assert (recording.folder / "recording.bdf").read_bytes() == record(tmp_path, signal(0, done)).read_bytes()


@pytest.mark.parametrize(
    "time",
    ["2026-03-14T13:05+01:00", "2026-12-31T23:59:59.6-08:00", "1985-01-01T00:00Z", "2084-12-31T01:02Z"],
)
def test_the_start_time_is_right(tmp_path, time):
    start = datetime.fromisoformat(time)
    path = record(tmp_path, signal(0, 500), [Annotation(300, "marker")], start=start)
    assert edfio.read_bdf(path).startdatetime == start.replace(tzinfo=None)
    with pyedflib.EdfReader(str(path)) as file:
        assert file.getStartdatetime().replace(microsecond=0) == start.replace(tzinfo=None, microsecond=0)
        assert file.starttime_subsecond == start.microsecond * 10
    measured = mne.io.read_raw_bdf(path, verbose="warning").info["meas_date"]
    assert measured.replace(microsecond=0) == start.replace(tzinfo=UTC, microsecond=0)
    assert described(path.parent)["start"] == start.isoformat()
    assert read(path).annotations == [(300, "marker", 0)]


@pytest.mark.parametrize("year", [1969, 1970, 2085])
def test_a_year_that_bdf_cannot_hold_is_left_unknown(tmp_path, caplog, year):
    start = START.replace(year=year)
    path = record(tmp_path, signal(0, RATE), start=start)
    np.testing.assert_array_equal(read(path).samples, signal(0, RATE))
    with pytest.raises(edfio.AnonymizedDateError):
        _ = edfio.read_bdf(path).startdate
    assert described(path.parent)["start"] == start.isoformat()
    assert f"The clock says {year}" in caplog.text


def test_the_incomplete_last_second_is_kept_and_its_padding_marked(tmp_path):
    path = record(tmp_path, signal(0, 610))
    reading = read(path)
    np.testing.assert_array_equal(reading.samples, np.pad(signal(0, 610), [(0, 0), (0, 140)], "edge"))
    assert reading.annotations == [(610, PADDING, 140)]
    assert described(path.parent)["samples"] == 610


def test_a_marker_after_a_padded_gap_is_on_its_sample(tmp_path):
    samples = signal(0, 14 * RATE)
    samples[:, 510:3010] = 0
    annotations = [Annotation(510, GAP, 10 * RATE), Annotation(3100, "marker")]
    path = record(tmp_path, samples, annotations)
    assert read(path).annotations == annotations
    raw = mne.io.read_raw_bdf(path, verbose="warning")
    assert raw.get_data(reject_by_annotation="omit", verbose="warning").shape == (2, 4 * RATE)


@pytest.mark.parametrize("second_told", [0, 30, 60])
def test_350_markers_told_at_once_are_on_the_card_with_their_samples(tmp_path, second_told):
    markers = [Annotation(42 * number, f"stimulus {number}") for number in range(350)]
    recording = begin(tmp_path)
    recording.append(signal(0, second_told * RATE))
    recording.sync()
    for marker in markers:
        recording.annotate(marker)
    recording.append(signal(second_told * RATE, 60 * RATE))
    recording.sync()
    assert read(recording.folder / "recording.bdf").annotations == markers
    recording.close()
    reading = read(recording.folder / "recording.bdf")
    assert reading.annotations == markers
    np.testing.assert_array_equal(reading.samples, signal(0, 60 * RATE))


def test_more_markers_than_the_file_has_room_for_get_marked_padding(tmp_path):
    markers = [Annotation(7, "the same")] * 350
    path = record(tmp_path, signal(0, 260), markers)
    reading = read(path)
    assert reading.annotations[:350] == markers
    padded = [
        index for start, _, length in reading.annotations[350:] for index in range(start, start + length)
    ]
    assert padded == list(range(260, reading.samples.shape[1]))
    assert {text for _, text, _ in reading.annotations[350:]} == {PADDING}
    assert described(path.parent)["samples"] == 260


@pytest.mark.parametrize("count", [0, RATE, 300])
def test_markers_outside_the_samples_keep_their_times(tmp_path, count):
    markers = [Annotation(-50, "before"), Annotation(9000, "after")]
    path = record(tmp_path, signal(0, count), markers)
    for reader in (with_pyedflib, with_edfio):  # MNE leaves them out.
        assert [a for a in reader(path).annotations if a[1] != PADDING] == markers


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("a\tb 目を閉じる закрыть 🙂", "a\tb 目を閉じる закрыть 🙂"),
        ("a\0b\x14+1\x15c\r\nd", "a␀b␔+1␕c␍␊d"),
        ("bad byte \udcff", r"bad byte \udcff"),
        ("a@@EEG Oz@@b", "a@@EEG Oz@@b".replace("@", "\N{FULLWIDTH COMMERCIAL AT}")),
        ("", "(empty)"),
        ("é" * 240, "é" * 240),
    ],
)
def test_marker_text_survives_every_reader(tmp_path, text, stored):
    assert read(record(tmp_path, signal(0, 500), [Annotation(3, text)])).annotations == [(3, stored, 0)]


def test_a_long_marker_is_kept_in_numbered_pieces(tmp_path):
    text = "".join(f"{number}番目🙂" for number in range(300))
    annotations = read(record(tmp_path, signal(0, 20 * RATE), [Annotation(3, text, 5)])).annotations
    assert {(start, length) for start, _, length in annotations} == {(3, 5)}
    pieces = [re.fullmatch(rf"\[(\d+)/{len(annotations)}\] (.*)", piece) for _, piece, _ in annotations]
    assert "".join(piece[2] for piece in sorted(pieces, key=lambda piece: int(piece[1]))) == text


def test_a_run_goes_on_in_a_second_file_after_24_hours(tmp_path):
    day = 24 * 3600 * 100
    recording = begin(tmp_path, rate_hz=100, channels=[Channel("EEG Oz", -1, 1)])
    for _ in range(24):
        recording.append(np.zeros((1, day // 24)))
    recording.sync()
    assert [path.name for path in recording.folder.glob("*.bdf*")] == ["recording.bdf"]
    recording.append(np.ones((1, 100)))
    recording.close()
    with pyedflib.EdfReader(str(recording.folder / "recording.bdf")) as file:
        assert file.getNSamples()[0] == day
    second = edfio.read_bdf(recording.folder / "recording-002.bdf")
    assert second.startdatetime == START.replace(tzinfo=None) + timedelta(days=1)
    np.testing.assert_allclose(second.signals[0].data, np.ones(100))


def test_annotations_go_to_the_file_that_has_their_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(bdf, "FILE_SECONDS", 4)
    recording = begin(tmp_path)
    recording.annotate(Annotation(900, GAP, 300))
    recording.annotate(Annotation(3000, "early"))
    recording.append(signal(0, 2500))
    recording.sync()
    recording.annotate(Annotation(1999, "late"))
    recording.append(signal(2500, 3100))
    recording.close()
    names = described(recording.folder)["files"]
    assert names == ["recording.bdf", "recording-002.bdf", "recording-003.bdf", "recording-004.bdf"]
    readings = [read(recording.folder / name) for name in names]
    np.testing.assert_array_equal(np.hstack([each.samples for each in readings])[:, :3100], signal(0, 3100))
    assert [each.annotations for each in readings] == [
        [(900, GAP, 100)],
        [(0, GAP, 200), (999, "late", 0)],
        [],
        [(0, "early", 0), (100, PADDING, 150)],
    ]
