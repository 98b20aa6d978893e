"""The layouts of other programs, the default channels, and the advice that messages give."""

import re

import numpy as np
import pytest
from brainflow import BoardIds, BoardShim, DataFilter
from numpy.testing import assert_allclose, assert_array_equal

from appliance.errors import InputError
from appliance.storage.readers import open_signal
from appliance.stream import Annotation
from tests.storage.readers.reading import names, read

ROWS = np.arange(600)
A, B = np.random.default_rng(6).normal(0, 20, (2, 600)).round(2)
FLAGGED = (ROWS >= 200) & (ROWS < 230)
CUT = np.where(FLAGGED, np.nan, [A, B])


def table(head, row):
    return head + "".join(row(n, A[n], B[n]) + "\n" for n in ROWS)


TABLES = {
    "EmotivPRO": table(
        "title:a, start timestamp:1700000000.0, channels:12, sampling rate:eeg_128;mot_64, version:2.0\n"
        "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.Pz,EEG.RawCq,EEG.BatteryPercent,"
        "MarkerIndex,MarkerType,MarkerValueInt,CQ.AF3,POW.AF3.Alpha\n",
        lambda n, a, b: (
            f"{1.7e9 + n / 128},{n % 128},{FLAGGED[n]:d},{a},{b},{n % 5},{n % 3},"
            f"{'1,1,7' if n == 90 else ',,'},{n % 4},{'' if n % 16 else a}"
        ),
    ),
    "TestBench": table(
        "title:a, recorded:01.02.24 12.00.00, sampling:128, subject:b, "
        "labels:COUNTER INTERPOLATED AF3 Pz RAW_CQ GYROX MARKER, chan:7, units:emotiv\n",
        lambda n, a, b: f"{n % 129}, {FLAGGED[n]:d}, {a}, {b}, {n % 5}, {n % 7}, {7 * (n == 90)}",
    ),
    "Unicorn": table(
        "EEG 1,EEG 2,Gyroscope X,Battery Level,Counter,Validation Indicator\n",
        lambda n, a, b: f"{a},{b},{a / 9},93.3,{n + 1}.000,{not FLAGGED[n]:d}.000",
    ),
    "Unicorn, short names": table(
        "EEG 1, EEG 2, GYR X, CNT, BAT, VALID, DT, STATUS\n",
        lambda n, a, b: (
            f"{a}, {b}, {a / 9}, {n + 1}, {n % 7}, {not FLAGGED[n]:d}, {b / 9}, {7 * (n == 90)}"
            * (not 200 <= n < 210)
        ),
    ),
    "muse-lsl": table(
        "timestamps,TP9,AF7,AF8,TP10,Right AUX\n",
        lambda n, a, b: f"{1.7e9 + n / 256:.3f},{a},{b},0,0,{a}" + f",{7 * (n == 90)}" * int(n > 50),
    ),
    "OpenViBE": table(
        "Time:512Hz,Epoch,Channel 1,Channel 2,Event Id,Event Date,Event Duration\n",
        lambda n, a, b: f"{n / 512},{n // 32},{a},{b},{'7,0.17,0' if n == 90 else ',,'}",
    ),
    "Rigol": table(
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-01,2.000000e-03\n",
        lambda n, a, b: f"{n},{a / 1e6},{b / 1e6},",
    ),
    "LTspice": table("time\tV(a)\tV(b)\n", lambda n, a, b: f"{n / 1000:e}\t{a / 1e6}\t{b / 1e6}"),
    "cut in a stamp": table("16,3,4\n", lambda n, a, b: f"{81220 + 4 * n + (n % 7 == 3)},{a},{b}"),
    "cut in a cell": table("3,4\n", lambda n, a, b: f"{81220 + 4 * n},{a},{b}"),
    "volts": table("t,a,b\n", lambda n, a, b: f"{n / 250},{a / 1e6},{b / 1e6}"),
    "stated volts": table("t,a (uV)\n", lambda n, a, b: f"{n / 250},{a / 1e6}"),
    "counts": table("t,a (uV)\n", lambda n, a, b: f"{n / 250},{float(a) * 1e4}"),
    "too large": table("t,a (V)\n", lambda n, a, b: f"{n / 250},{a}"),
    "no time": table("a,b\n", lambda n, a, b: f"{a},{b}"),
    "bursts": table("t,a\n", lambda n, a, b: f"{n // 120 * 0.48 + n * 12e-6},{a}"),
    "going back": table("t,a\n", lambda n, a, b: f"{n % 400 / 250},{a}"),
    "no steady rate": table("t,a\n", lambda n, a, b: f"{(n / 600) ** 3},{a}"),
    "no EEG": table("t,EOG\n", lambda n, a, b: f"{n / 250},{a}"),
    "flat": table("t,a\n", lambda n, a, b: f"{n / 250},5"),
    "empty": table("t,a\n", lambda n, a, b: f"{n / 250},"),
    "slow": table("t (s),a\n", lambda n, a, b: f"{n + a / 99},{a}"),
    "Mind Monitor at 1 Hz": table(
        "TimeStamp,Delta_TP9,RAW_TP9\n", lambda n, a, b: f"12:{n // 60:02}:{n % 60:02}.{n % 9}00,{a},{b}"
    ),
    "uneven LTspice": table("time\tV(a)\n", lambda n, a, b: f"{(n + n // 5 * 2) / 1000:e}\t{a / 1e6}"),
    "labels": table("", lambda n, a, b: f"raw:{512 + n % 9},filtered:{a}"),
    "hex": table("%STOP AT\n00010000\n", lambda n, a, b: f"{n % 256:02X}" + f",{0xFBE712 + n:06X}" * 8),
    "JSON": '[\n {\n "time": 0,\n "a": 1.5\n },\n {\n "time": 1,\n "a": 2.5\n }\n]',
}


@pytest.fixture
def saved(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(TABLES.get(text, text))
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize(
    ("kind", "rate_hz", "labels", "values", "has_marker"),
    [
        ("EmotivPRO", 128, ["EEG.AF3", "EEG.Pz"], CUT, True),
        ("TestBench", 128, ["AF3", "Pz"], CUT, True),
        ("Unicorn", 250, ["EEG 1", "EEG 2"], CUT, False),
        ("Unicorn, short names", 250, ["EEG 1", "EEG 2"], CUT, True),
        ("muse-lsl", 256, ["TP9", "AF7"], [A, B], True),
        ("OpenViBE", 512, ["Channel 1", "Channel 2"], [A, B], True),
        ("Rigol", 500, ["CH1", "CH2"], [A, B], False),
        ("LTspice", 1000, ["V(a)", "V(b)"], [A, B], False),
        ("cut in a stamp", 250, ["ch1", "ch2"], [A, B], False),
        ("cut in a cell", 250, ["ch1", "ch2"], [A, B], False),
    ],
)
def test_a_known_layout_needs_no_option(saved, kind, rate_hz, labels, values, has_marker):
    signal, samples, annotations = read(saved(kind))
    assert (signal.rate_hz, names(signal), annotations) == (
        rate_hz,
        labels,
        [Annotation(90, "7")] * has_marker,
    )
    assert_allclose(samples, values)


def test_a_layout_is_known_after_its_headings_were_tidied(saved):
    text = TABLES["EmotivPRO"].replace("MarkerValueInt", "marker value int").replace(",", ", ").lower()
    assert read(saved(text))[2] == [Annotation(90, "7")]


def test_a_devices_rate_is_not_assumed_where_its_times_cannot_be_read(saved):
    path = saved(
        table(
            "TimeStamp,RAW_TP9,Elements\n14/11/2023 12:00,,blink\n", lambda n, a, b: f"14/11/2023 12:00,{a}"
        )
    )
    with pytest.raises(InputError, match="--rate"):
        open_signal(path)
    assert_array_equal(read(path, rate_hz=256)[1], [A])


def test_an_emotiv_channel_is_found_by_its_electrode(saved):
    assert_array_equal(read(saved("EmotivPRO"), "pz")[1], CUT[1:])


@pytest.mark.parametrize("rate_hz", [None, 256])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("Mind Monitor at 1 Hz", "recording interval to Constant"),
        ("uneven LTspice", "uneven time steps"),
        ("labels", "labels in its cells"),
        ("hex", "hex format of a Cyton's SD card"),
        ("JSON", "is JSON"),
    ],
)
def test_a_layout_that_holds_no_usable_signal_is_refused_by_name(saved, kind, cause, rate_hz):
    with pytest.raises(InputError, match=cause):
        open_signal(saved(kind), rate_hz=rate_hz)


@pytest.mark.filterwarnings("ignore:.*pkg_resources")
@pytest.mark.parametrize(
    "board",
    "MUSE_2016 ENOPHONE MUSE_S BRAINBIT_BLED CROWN NOTION_2 NEUROPAWN_KNIGHT BIOLISTENER ANT_NEURO_EE_430 "  # noqa: SIM905
    "GANGLION UNICORN CYTON CYTON_WIFI CYTON_DAISY SYNTHETIC PIEEG FREEEEG32 "
    "ANT_NEURO_EE_212 ANT_NEURO_EE_211".split(),
)
def test_each_brainflow_board_has_the_rate_and_channels_that_brainflow_gives_it(tmp_path, board):
    about = BoardShim.get_board_descr(BoardIds[f"{board}_BOARD"].value)
    rows = np.random.default_rng(5).normal(0, 30, (about["num_rows"], 600))
    rows[about.get("other_channels", [])] = 1
    rows[about["package_num_channel"]] = ROWS % 256
    rows[about["timestamp_channel"]] = 1.7e9 + ROWS // 60 * 60 / about["sampling_rate"] + ROWS % 60 * 12e-6
    rows[about["marker_channel"]] = 0
    DataFilter.write_file(rows, str(tmp_path / "log.csv"), "w")
    signal, samples, _ = read(tmp_path / "log.csv")
    assert signal.rate_hz == about["sampling_rate"]
    assert_allclose(samples, DataFilter.read_file(str(tmp_path / "log.csv"))[about["eeg_channels"]])


@pytest.mark.parametrize(
    ("taken", "left"),
    [
        ("Fp1-F7,C3:M2,EEG O2-Ref,T3,M1,FFC1h", "Focus,CQ.Fp1,POW.Fp1.Alpha,Fp1 quality,Reward"),
        ("EEG 1,EEG2", "DT,Focus"),
        ("a,b", "GYR X,BAT,CNT"),
        ("A1,A2,B7,C3,D32", "EXG1"),
        ("left,right,trial2,EEG Temp L", "Epoch,Trial,EEG.Counter,SignalQuality,Sync,flag,TIME_STAMP_ms x"),
    ],
)
def test_the_default_is_the_electrodes_and_never_bookkeeping(saved, taken, left):
    labels = f"{left},{taken}"
    path = saved(table(f"{labels}\n", lambda n, a, b: ",".join([str(a)] * (labels.count(",") + 1))))
    assert names(open_signal(path, rate_hz=250)) == taken.split(",")


def test_a_counter_or_a_mostly_empty_column_is_left_out_whatever_its_name(saved, caplog):
    path = saved(table("t,a,b,c,d\n", lambda n, a, b: f"{n / 250},{n % 256},{'' if n % 9 else a},{b},"))
    assert names(open_signal(path, unit="uV")) == ["c"]
    assert [record.message for record in caplog.records] == [
        "Leaving out b, d: flat, railed or mostly empty."
    ]


@pytest.mark.parametrize("heading", ["valid", "ValidationIndicator"])
def test_a_flag_may_be_true_or_false(saved, heading):
    path = saved(table(f"t,a,b,{heading}\n", lambda n, a, b: f"{n / 250},{a},{b},{not FLAGGED[n]}"))
    assert_array_equal(read(path)[1], CUT)


def test_many_warnings_of_one_kind_are_one_line(saved, caplog):
    path = saved(table("t,a,b,c\n", lambda n, a, b: f"{n / 250}" + f",{a if n % 9 else ''}" * 3))
    open_signal(path, unit="uV")
    assert [record.message for record in caplog.records] == [f"{path} lacks up to 67 values of a, b, c."]


@pytest.mark.parametrize(
    ("kind", "unit", "warning"),
    [
        ("volts", None, "look like volts; if so, give --unit V."),
        ("volts", "V", ""),
        ("stated volts", None, "look like volts."),
        ("too large", None, "V, which is no EEG. They may be µV, taken for volts."),
        ("counts", None, "V, which is no EEG. They may be counts"),
    ],
)
def test_values_that_cannot_be_eeg_get_a_warning(saved, caplog, kind, unit, warning):
    open_signal(saved(kind), unit=unit)
    assert warning in caplog.text
    assert bool(caplog.text) == bool(warning)


def test_no_message_advises_an_option_that_is_then_refused(saved, caplog):
    answers = {"rate": {"rate_hz": 256}, "unit": {"unit": "V"}, "channel": {"channels": ["1"]}}
    caplog.set_level("INFO")
    advised = set()
    for kind in TABLES:
        caplog.clear()
        try:
            open_signal(saved(kind))
            said = caplog.text
        except InputError as error:
            said = f"{caplog.text} {error}"
        for option in set(re.findall(r"--(\w+)", said)):
            assert open_signal(saved(kind), **answers[option]).length, (kind, option)
            advised.add(option)
    assert advised == set(answers)
