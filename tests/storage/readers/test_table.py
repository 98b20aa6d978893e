import tracemalloc
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from appliance.errors import InputError
from appliance.storage.readers import open_signal
from appliance.stream import Annotation, Channel
from tests.storage.readers.reading import names, read

VALUES = np.random.default_rng(2).normal(0, 20, (2, 40)).round(2)
HEADING = "time (s),v1 (mV),v2 (uV)"
BODY = "".join(f"{n / 250:.3f},{a:.2f},{b:.2f}\n" for n, (a, b) in enumerate(VALUES.T))
CLEAN = f"{HEADING}\n{BODY}"
IN_MS = "".join(f"{n * 4},{a},{b}\n" for n, (a, b) in enumerate(VALUES.T))

SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.replace("uV", "µV").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": "\n".join(f'"{x}"' for x in CLEAN.replace(",", '"|"').splitlines())
    .replace(".", ",")
    .replace("|", ","),
    "spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the data": HEADING + "\n" + BODY.replace("\n", ",\n"),
    "blank rows": CLEAN.replace("\n", "\n \n,,\n"),
    "title": "Session 3, eyes closed\nExported:,2024-03-01\n\n" + CLEAN,
    "padded title above clock times": "My report,,\n"
    + CLEAN.replace(" (s)", "").replace("\n0.", "\n12:00:00."),
    "comments": "# a, b\n" + CLEAN.replace("0.020,", "# 1,2,3\n0.020,"),
    "headings in a comment": "# " + CLEAN,
    "units in a row": "time,v1,v2\ns,[mV],µV\n" + BODY,
    "empty row of units": HEADING + "\n-,-,-\n" + BODY,
    "units as suffixes": "Time_s,v1_mV,v2 [μV]\n" + BODY,
    "typographic minus": CLEAN.replace("-", "−"),
    "time in ms": "time (ms),v1 (mV),v2 (uV)\n" + IN_MS,
    "time in ms with no unit": "time,v1 (mV),v2 (uV)\n" + IN_MS,
    "row numbers": "".join(f"{n - 1 if n else ''},{x}\n" for n, x in enumerate(CLEAN.splitlines())),
    "columns of text": CLEAN.replace("\n", ",note\n"),
}


@pytest.fixture
def table(tmp_path):
    def write(text):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_is_saved(table, form):
    signal, samples, _ = read(table(SAME_TABLE[form]))
    assert (signal.rate_hz, names(signal)) == (250, ["v1", "v2"])
    assert_array_equal(samples, VALUES * [[1000], [1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "0.160,1.0,oops\n", "line 42, column 3: cannot read 'oops'"),
        (CLEAN + "0.160,inf,1\n", "line 42, column 2: cannot read 'inf'"),
        (CLEAN + "0.160,1_0,1\n", "line 42, column 2: cannot read '1_0'"),
        (CLEAN + "#DIV/0!,1,1\n", "line 42, column 1: cannot read '#DIV/0!'"),
        (CLEAN.replace("0.000", "about 0"), "line 2, column 1"),
        (BODY.replace("0.000", "#REF!"), "line 1, column 1"),
        (CLEAN + "0.160,1,5,2,5\n", "line 42 has too many cells"),
        (CLEAN + "0.160,1\n0.164,1,2\n", "line 42 has too few cells"),
        (SAME_TABLE["decimal commas"] + "0,160;1.234;2\n", "line 42, column 2: cannot read '1.234'"),
        ("a\tb\n" + "1,234\t987\n" * 9, "'1,234' may mark decimals or thousands"),
        ("12,5\n-3,25\n7,1\n", "'12,5' may be two columns"),
        ("v1,v2\n" + BODY, "2 headings for 3 columns"),
        (HEADING, "no rows of numbers"),
        ("", "is empty"),
        (b"PK\x03\x04\0\0", "spreadsheet"),
        ("1.5\n2.5\n", "no time column.*--rate"),
        ("time,a\n0,5\n1,-3\n2,4\n3,1\n", "no time column.*--rate"),
        ("time,a\n0,5\n0.02,3\n0.04,4\n", "sampled at 50 Hz"),
        (CLEAN + "1000000,1,2\n", "jumps by more than 24 h"),
        (CLEAN + "-5,1,2\n", "goes back from 0.156 s to -5.000 s"),
        ("1.5," * 2000, "more than 1024 columns"),
        (CLEAN + "1" * 1_000_000, "line 42 is longer"),
    ],
    ids=lambda value: value if len(value) < 50 and isinstance(value, str) else "table",
)
def test_what_cannot_be_read_for_certain_is_refused_by_cause(table, text, message):
    with pytest.raises(InputError, match=message):
        open_signal(table(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12\n-3\n7\n", [[12, -3, 7]]),
        ("0\n1\n2\n3\n", [[0, 1, 2, 3]]),
        ('My recording\n""\n12\n-3\n', [[12, -3]]),
        ('eeg\n12\n""\n7\n\n', [[12, np.nan, 7]]),
        ("12,05\n-3,5\n7\n", [[12.05, -3.5, 7]]),
        ("12,5\n-3,-5\n7,1\n", [[12, -3, 7], [5, -5, 1]]),
        ("a,b\n12,5\n,\n3,NaN\n,1\n,\n", [[12, np.nan, 3, np.nan], [5, np.nan, np.nan, 1]]),
        ("0,1\n1.5,2.5\n-1.5,3.5\n", [[1.5, -1.5], [2.5, 3.5]]),
    ],
)
def test_tables_without_time_take_the_given_rate(table, text, expected):
    signal, samples, _ = read(table(text), rate_hz=173.61)
    assert signal.rate_hz == 173.61
    assert_array_equal(samples, expected)


def test_unnamed_columns_are_numbered_without_the_time(table, caplog):
    signal, samples, _ = read(table(BODY), "2", "ch1")
    assert (signal.rate_hz, names(signal)) == (250, ["ch2", "ch1"])
    assert_array_equal(samples, VALUES[::-1])
    assert "assuming µV" in caplog.text


def test_the_given_unit_is_only_for_columns_that_have_none(table, caplog):
    assert_array_equal(read(table("t,a (uV),b\n" + BODY), unit="V")[1], VALUES * [[1], [1e6]])
    assert not caplog.records
    with pytest.raises(InputError, match="v1 is in mV, not V"):
        open_signal(table(CLEAN), unit="V")


def test_the_range_is_round_and_has_headroom(table):
    signal = open_signal(table("a (mV),b\n0.3,-99\n-0.1,5\n"), rate_hz=100)
    assert signal.channels == (Channel("a", -500, 500), Channel("b", -200, 200))


def test_an_incomplete_last_row_is_left_out_with_a_warning(table, caplog):
    assert read(table(CLEAN + "0.160,1"))[0].length == 40
    assert "line 42 is left out" in caplog.text


def test_markers_keep_their_time_after_a_gap_and_a_held_one_counts_once(table):
    marks = {3: "2.0", 4: "2.0", 20: "eyes closed"}
    rows = [f"{n / 250},{n % 7},{marks.get(n, 0)}\n" for n in range(40) if not 10 <= n < 20]
    _, samples, annotations = read(table("time,Oz,Marker\n" + "".join(rows)))
    assert_array_equal(samples[0], [np.nan if 10 <= n < 20 else n % 7 for n in range(40)])
    assert annotations == [Annotation(3, "2"), Annotation(20, "eyes closed")]


def cyton_rows(lost):
    """Counter, EEG and arrival time of a board whose samples come in bursts of 30."""
    rng = np.random.default_rng(3)
    index = np.arange(6000)
    arrival_s = 1.7e9 + (index // 30 + 1) * 30 / 250 + rng.uniform(0, 0.01, 200).repeat(30)
    eeg = rng.normal(-40_000, 50, 6000).round(2)
    eeg[lost] = np.nan
    return eeg, [(n % 256, eeg[n], arrival_s[n]) for n in index if not np.isnan(eeg[n])]


@pytest.mark.parametrize("lost", [[], [700], range(3000, 3256), range(3000, 3258)])
def test_an_openbci_log_gives_live_eeg_and_exact_gaps(table, lost):
    eeg, rows = cyton_rows(list(lost))
    text = (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, "
        "EXG Channel 1, Accel Channel 0, Other, Timestamp, Marker Channel, Timestamp (Formatted)\n"
    ) + "".join(
        f"{n}.0, -187500.02, {x}, {n / 999}, 192.0, {t}, 0.0, 2023-11-14 22:13:20.1\n" for n, x, t in rows
    )
    signal, samples, _ = read(table(text))
    assert (signal.rate_hz, names(signal)) == (250, ["EXG Channel 1"])
    assert_array_equal(samples[0], eeg)


def test_a_brainflow_log_needs_no_headings(table):
    eeg, rows = cyton_rows([700, 701])
    text = "".join(f"{n:.6f}\t{x}\t0.0\t{t:.6f}\t{5.0 * (x == eeg[900])}\n" for n, x, t in rows)
    signal, samples, annotations = read(table(text))
    assert signal.rate_hz == 250
    assert_array_equal(samples, [eeg])
    assert annotations == [Annotation(900, "5")]


@pytest.mark.parametrize("first_shown", [0, len("2024-03-01T")])
def test_a_mind_monitor_log_has_clock_times_and_rows_for_events(table, first_shown):
    times = np.datetime64("2024-03-01T23:59:58") + (np.arange(2560) // 12 * 12_000 // 256).astype("m8[ms]")
    stamps = [str(time).replace("T", " ")[first_shown:] for time in times]
    rows = [f"{stamp},0.5,{800 + n % 9},0.1\n" for n, stamp in enumerate(stamps)]
    rows.insert(1000, f"{stamps[1000]},,,,/muse/elements/blink\n")
    signal, samples, annotations = read(
        table("TimeStamp,Alpha_TP9,RAW_TP9,Gyro_X,Elements\n" + "".join(rows))
    )
    assert (signal.rate_hz, names(signal)) == (256, ["RAW_TP9"])
    assert_array_equal(samples[0], 800 + np.arange(2560) % 9)
    assert annotations == [Annotation(1000, "/muse/elements/blink")]


@pytest.mark.parametrize(
    "style",
    [
        "%d/%m/%Y %H:%M:%S.%f",
        "%d.%m.%y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y-%m-%d %I:%M:%S.%f %p",
        "0 days %H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_a_clock_in_any_style_gives_the_rate_and_the_gaps_past_midnight(table, style):
    start = datetime(2024, 3, 1, 23, 59, 59, 900_000)
    kept = [n for n in range(40) if not 10 <= n < 15]
    rows = (f"{start + timedelta(milliseconds=4 * n):{style}};{n % 7}\n" for n in kept)
    signal, samples, _ = read(table("time;Oz\n" + "".join(rows)))
    assert signal.rate_hz == 250
    assert_array_equal(samples[0], [n % 7 if n in kept else np.nan for n in range(40)])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('""\n12\n-3\n', "line 2 as the first sample, below an empty line"),
        ("eeg\nERR\n12\n-3\n", "line 3 as the first sample, below 'ERR'"),
        ("eeg (uV)\n12\n\n-3\n\n", "blank lines among its values (1)"),
        ("# note\neeg (uV)\n12\n-3\n\n", ""),
    ],
)
def test_what_may_be_a_sample_of_a_lone_column_is_not_skipped_in_silence(table, caplog, text, warning):
    assert_array_equal(read(table(text), rate_hz=250, unit="uV")[1], [[12, -3]])
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_a_guessed_code_page_is_named_once(table, caplog):
    read(table(CLEAN.replace("v1", "лоб").encode("cp1251")))
    assert caplog.text.count("reading it as Windows-1252") == 1


def test_too_many_markers_and_too_long_gaps_are_refused(table, monkeypatch):
    with pytest.raises(InputError, match="add up to more than 7 days"):
        open_signal(table("t (s),a\n" + "".join(f"{n / 250 + n // 9 * 80_000},{n % 7}\n" for n in range(99))))
    monkeypatch.setattr("appliance.storage.readers.base.MAX_EVENTS", 30)
    with pytest.raises(InputError, match="more than 30 markers"):
        open_signal(table("t,a,label\n" + BODY))


def test_memory_does_not_grow_with_length(table):
    def peak_bytes(count):
        path = table("t,a\n" + "".join(f"{n / 250:.3f},{n % 97}.5\n" for n in range(count)))
        tracemalloc.start()
        assert sum(block.samples_uv.shape[1] for block in open_signal(path).blocks()) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(200_000) < 1.2 * peak_bytes(70_000)


@given(
    shape=st.tuples(st.integers(1, 5), st.integers(20, 9000)),
    delimiter=st.sampled_from([",", ";", "\t", " ", ", "]),
    style=st.sampled_from(["%.4f", "%.9e", "%12.5f"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    has_headings=st.booleans(),
    missing_share=st.sampled_from([0, 0.05]),
)
def test_what_numpy_saves_reads_back(
    tmp_path, shape, delimiter, style, encoding, has_headings, missing_share
):
    rng = np.random.default_rng(shape)
    values = np.where(rng.random(shape) < missing_share, np.nan, rng.normal(0, 500, shape).round(4))
    header = delimiter.join(["time", *"abcde"[: shape[0]]]) if has_headings else ""
    columns = np.vstack([np.arange(shape[1]) / 500, values]).T
    with (tmp_path / "saved").open("w", encoding=encoding) as file:
        np.savetxt(file, columns, style, delimiter, header=header)
    signal, samples, _ = read(tmp_path / "saved")
    assert signal.rate_hz == 500
    assert_allclose(samples, values, rtol=1e-12)


PIECES = [*'019,,;\t ."-#e\n\n\r\0µ', "nan", "time", "marker", "index", "(ms)", "12:00:01", "0.004", "1e300"]


@settings(max_examples=500)
@given(
    start=st.sampled_from(["", CLEAN, "index,time,a,marker\n0,0,1,0\n1,0.004,2,x\n"]),
    edits=st.lists(st.tuples(st.integers(0, 120), st.sampled_from(PIECES)), max_size=25),
    rate_hz=st.sampled_from([None, 250]),
)
def test_any_text_is_read_or_refused_and_never_crashes(table, start, edits, rate_hz):
    for at, piece in edits:
        start = start[:at] + piece + start[at:]
    with suppress(InputError):
        signal = open_signal(table(start), rate_hz=rate_hz)
        *_, last = signal.blocks()
        assert last.start + last.samples_uv.shape[1] == signal.length
