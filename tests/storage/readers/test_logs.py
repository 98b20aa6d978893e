"""Logs in the shapes that the OpenBCI GUI, BrainFlow and Mind Monitor write."""

import numpy as np
import pytest
from brainflow import BoardIds, BoardShim, DataFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from appliance.storage.readers import text
from appliance.stream import Annotation
from tests.storage.readers.reading import names, read

COUNT = 700
EEG = np.random.default_rng(4).normal(-20_000, 50, (COUNT, 8)).round(2)
EARLY = (
    "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%Other Columns = EEG data in microvolts and Aux Data\n"
)
LATE = (
    "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\nSample Index, "
    + "".join(f"EXG Channel {n}, " for n in range(8))
    + "Accel Channel 0, Not Used, Digital Channel 0 (D11), Analog Channel 0, "
    "Timestamp, Marker Channel, Timestamp (Formatted)\n"
)
GUI_LOGS = {
    "2016": (EARLY, "{g}, {g}, {g}"),
    "clock": (EARLY, "{g}, {g}, {g}, {clock}"),
    "version 4": ("%Number of channels = 8\n" + EARLY, "{g}, {g}, {g}, {clock}, {ms}"),
    "version 5": (LATE, "{g}, 192.0, {g}, {g}, {giga_s:.12f}E9, 0.0, 2023-11-14 {clock}"),
    "version 6": (LATE, "{g},0,{g},{g}, {ms},0, {clock}"),
}


def write_gui_log(path, version, counts, kept):
    head, tail = GUI_LOGS[version]
    lines = []
    for n in kept:
        ms = 1_700_000_000_000 + n // 120 * 480 + n % 120 // 20  # The dongle delivers in bursts.
        clock = str(np.datetime64(int(ms), "ms"))[11:]
        rest = tail.format(g=n % 9 / 10, clock=clock, ms=ms, giga_s=ms / 1e12)
        lines.append(f"{counts[n]}, {', '.join(map(str, EEG[n]))}, {rest}\n")
    path.write_text(head + "".join(lines))
    return path


def without(samples, lost):
    return np.where(np.isin(np.arange(samples.shape[1]), lost), np.nan, samples)


@pytest.mark.parametrize("version", GUI_LOGS)
def test_a_short_gui_log_gives_its_eeg_alone_with_exact_gaps(tmp_path, version):
    kept = np.delete(np.arange(COUNT), [300, 301])
    signal, samples, _ = read(write_gui_log(tmp_path / "log.txt", version, np.arange(COUNT) % 256, kept))
    assert signal.rate_hz == 250
    assert_array_equal(samples, without(EEG.T, [300, 301]))


@pytest.mark.parametrize(("version", "cut"), [("version 4", 5), ("version 6", 22)])
def test_a_log_that_ends_inside_a_time_stamp_keeps_every_sample(tmp_path, version, cut):
    path = write_gui_log(tmp_path / "log.txt", version, np.arange(COUNT) % 256, range(COUNT))
    path.write_bytes(path.read_bytes()[:-cut])
    assert_array_equal(read(path)[1], EEG.T)


@given(at=st.integers(1, COUNT - 2), stray=st.integers(0, 255), read_chars=st.sampled_from([1, 2**17]))
def test_one_wrong_count_is_no_gap(tmp_path, monkeypatch, at, stray, read_chars):
    monkeypatch.setattr(text, "_READ_CHARS", read_chars)
    counts = np.arange(COUNT) % 256
    counts[at] = stray
    kept = range(max(at - 20, 0), min(at + 20, COUNT))
    assert_array_equal(read(write_gui_log(tmp_path / "log.txt", "2016", counts, kept))[1], EEG[kept].T)


@pytest.mark.filterwarnings("ignore:.*pkg_resources")
@pytest.mark.parametrize(
    ("board", "turn"),
    [
        ("CYTON_BOARD", range(256)),
        ("SYNTHETIC_BOARD", range(256)),
        ("CYTON_DAISY_BOARD", range(0, 256, 2)),
        ("GANGLION_BOARD", [0, *np.repeat(range(1, 101), 2)]),
        ("GANGLION_BOARD", [0, *np.repeat(range(101, 201), 2)]),
        ("MUSE_2_BOARD", np.repeat(range(500, 900), 12)),
    ],
)
def test_what_brainflow_writes_gives_the_channels_that_it_calls_eeg(tmp_path, caplog, board, turn):
    about = BoardShim.get_board_descr(BoardIds[board].value)
    rows = np.random.default_rng(5).normal(0, 30, (about["num_rows"], 3000))
    rows[about["package_num_channel"]] = np.resize(turn, 3000)
    rows[about["timestamp_channel"]] = 1.7e9 + np.arange(3000) // 24 * 24 / about["sampling_rate"]
    rows[about["marker_channel"]] = 3 * (np.arange(3000) == 900)
    lost = range(24, 36) if "MUSE" in board else [21, 22]
    DataFilter.write_file(np.ascontiguousarray(np.delete(rows, lost, axis=1)), str(tmp_path / "log.csv"), "w")
    signal, samples, annotations = read(tmp_path / "log.csv")
    assert (signal.rate_hz, annotations) == (about["sampling_rate"], [Annotation(900, "3")])
    assert_allclose(samples, without(rows[about["eeg_channels"]], lost), atol=1e-6)
    assert "assuming" not in caplog.text


def test_brainflows_data_may_be_saved_by_pandas_with_its_row_numbers(tmp_path):
    kept = np.delete(np.arange(COUNT), [300, 301])
    times_s = 1.7e9 + kept // 120 * 0.48 + kept * 12e-6
    rows = np.column_stack(
        [range(len(kept)), kept % 256, EEG[kept], EEG[kept] / 9, EEG[kept, :5], times_s, kept * 0]
    )
    np.savetxt(tmp_path / "log", rows, "%f", ",", header="".join(f",{n}" for n in range(24)), comments="")
    assert_array_equal(read(tmp_path / "log")[1], without(EEG.T, [300, 301]))


def test_a_mind_monitor_log_may_start_with_an_event(tmp_path):
    others = "AUX_RIGHT,Mellow,Accelerometer_X,Gyro_X,PPG_IR,Optics1,Heart_Rate,HeadBandOn,HSI_TP9,Battery"
    times = np.datetime64("2025-07-01T14:56:05.592") + (np.arange(COUNT) // 12 * 12_000 // 256).astype(
        "m8[ms]"
    )
    path = tmp_path / "mindMonitor.csv"
    path.write_text(
        f"TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,{others},Elements\n"
        f"2025-07-01 14:56:05.422{',' * 14}/muse/event/connected Muse\n"
        + "".join(
            f"{str(time).replace('T', ' ')},{n % 5},{EEG[n, 0]},{EEG[n, 1]}{f',{n % 7}' * 10}\n"
            for n, time in enumerate(times)
        )
    )
    signal, samples, annotations = read(path)
    assert (signal.rate_hz, names(signal)) == (256, ["RAW_TP9", "RAW_AF7"])
    assert_array_equal(samples, EEG.T[:2])
    assert annotations == [Annotation(0, "/muse/event/connected Muse")]
    assert_array_equal(read(path, "af7")[1], EEG.T[1:2])
