import csv
import threading

import mne
import numpy as np
import pyedflib
import pytest

from appliance.config.ads1299 import Ads1299
from appliance.errors import RunError
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop
from appliance.runtime.session import Session
from appliance.sources.ads1299 import Ads1299Converter
from appliance.sources.converter import ConverterSource
from appliance.stream import Block
from drivers.board import DeviceError
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard
from tests.command import folder_of, pineal
from tests.signals import configure, eegmmidb, read_bdf, sine
from tests.sources.child_boards import numbered

COUNT_UV = 4.5e6 / 24 / 2**23


def playing(samples_uv):
    def inputs(first, count):
        return np.tile(samples_uv.take(range(first, first + count), mode="wrap") * 1e-6, (8, 1))

    return inputs


def rig(inputs=numbered, clock_error=0.0, board=None, each_s=0.016, **settings):
    board = board or SimulatedBoard()
    model = Ads1299Model(board, inputs, clock_error=clock_error)
    return board, model, Ads1299Converter(Ads1299(**settings), board, each_s)


def take(converter, count):
    pieces = []
    while sum(piece.shape[1] for piece in pieces) < count:
        pieces.append(converter.read())
    return np.hstack(pieces)


def missing(samples_uv):
    """Where the numbered conversions are NaN, having checked that the others are in their places."""
    is_missing = np.isnan(samples_uv[0])
    np.testing.assert_allclose(samples_uv[0, ~is_missing], np.flatnonzero(~is_missing), atol=0.1)
    return np.flatnonzero(is_missing).tolist()


def record(tmp_path, board, converter, seconds):
    config = configure("run.mode=record", f"run.out={tmp_path}", f"run.duration_s={seconds}")
    session = Session(config, ConverterSource(converter, board), SampleClock(250, board.now_s))
    session.run(threading.Event())
    return session.recorder.folder


def at(converter, seconds, board, action):
    """Act once, between two reads."""
    read, actions = converter.read, [action]

    def act_and_read():
        if actions and board.now_s() >= seconds:
            actions.pop()()
        return read()

    converter.read = act_and_read


@pytest.mark.parametrize("gain", [1, 2, 4, 6, 8, 12, 24])
def test_the_recording_holds_the_very_counts_at_the_datasheets_scale(tmp_path, gain):
    counts = np.array([-(2**23), -(2**23) + 1, -1, 0, 1, 1234567, 2**23 - 2, 2**23 - 1])
    count_uv = 4.5e6 / gain / 2**23
    board, _, converter = rig(playing(counts * count_uv), gain=gain, channels=("Oz",))
    with pyedflib.EdfReader(str(record(tmp_path, board, converter, 1) / "recording.bdf")) as reader:
        assert reader.readSignal(0, digital=True)[:8].tolist() == counts.tolist()
        np.testing.assert_allclose(reader.readSignal(0)[:8], counts * count_uv, rtol=0, atol=1.001 * count_uv)


def test_real_eeg_comes_through_to_a_count(data):
    eeg_uv = eegmmidb(data, "S003R02")[:2000]
    board, _, converter = rig(playing(eeg_uv))
    converter.start()
    np.testing.assert_allclose(take(converter, 2000), np.tile(eeg_uv, (8, 1)), rtol=0, atol=1.5 * COUNT_UV)
    assert board.violations == []


@pytest.mark.parametrize("rate_hz", [250, 500, 1000])
def test_the_test_signal_is_1875_uv_at_about_1_hz(rate_hz):
    board, _, converter = rig(test_signal=True, rate_hz=rate_hz)
    converter.start()
    samples_uv = take(converter, 3 * rate_hz)
    np.testing.assert_allclose(abs(samples_uv), 1875, atol=0.1)
    np.testing.assert_allclose(np.diff(np.flatnonzero(np.diff(samples_uv[0]))) / rate_hz, 0.512)
    assert board.violations == []


@pytest.mark.parametrize("clock_error", [-0.025, 0, 0.025])
@pytest.mark.parametrize("missed", [1, 2, 40, 256, 2500])
def test_missed_conversions_are_counted_exactly_and_given_as_nan(clock_error, missed):
    board, _, converter = rig(clock_error=clock_error)
    converter.start()
    before = take(converter, 200)
    board.sleep((missed + 1.3) / 250 / (1 + clock_error))
    assert missing(np.hstack([before, take(converter, missed + 100)])) == list(range(200, 200 + missed))
    assert converter.figures()["missed_conversions"] == missed


class BusyBoard(SimulatedBoard):
    """Now and then it stalls, before or after it sees an edge. The edges that wait come one by one."""

    def input(self, *arguments, **options):
        pin, rng, waiting = super().input(*arguments, **options), np.random.default_rng(0), []
        edges = pin.edges

        def stall():
            self.sleep(rng.uniform(0, 0.03) * (rng.random() < 0.02))

        def late_edges(timeout_s):
            waiting.extend(edges(0 if waiting else timeout_s))
            if not waiting:
                return []
            stall()
            waiting.pop()
            seen_s = self.now_s()
            stall()
            return [seen_s]

        pin.edges = late_edges
        return pin


@pytest.mark.parametrize("clock_error", [-0.025, 0, 0.025])
def test_edges_seen_late_in_a_bunch_put_no_sample_in_the_wrong_place(clock_error):
    _, _, converter = rig(clock_error=clock_error, board=BusyBoard())
    converter.start()
    lost = missing(take(converter, 5000))
    # About 200 stalls of 15 ms each cover about 750 conversions.
    assert 400 < len(lost) == converter.figures()["missed_conversions"] < 900


def test_a_chip_at_60_samples_a_second_is_a_wrong_rate_and_not_gaps(tmp_path):
    board, _, converter = rig(clock_error=60 / 250 - 1)
    with pytest.raises(RunError, match="60 samples/s, not 250"):
        record(tmp_path, board, converter, 60)
    assert converter.figures()["missed_conversions"] == 0


def test_a_chip_that_resets_leaves_an_annotated_gap_and_goes_on_in_time(tmp_path):
    board, model, converter = rig(channels=("Oz",))
    at(converter, 2, board, model.brown_out)
    signals, annotations = read_bdf(record(tmp_path, board, converter, 5))
    [(onset_s, length_s)] = [(onset, length) for onset, length, text in annotations if text == "BAD_gap"]
    assert (onset_s, length_s) == pytest.approx((1.7, 0.8), abs=0.1)
    assert signals["RAW Oz"][-1] == pytest.approx(1249, abs=1.1)


def test_a_chip_whose_clock_stops_is_set_up_again_when_it_is_back():
    board, model, converter = rig()
    at(converter, 1, board, model.stop_clock)
    source = ConverterSource(converter, board)
    blocks = source.blocks()
    next(block for block in blocks if board.now_s() > 4)
    assert "clock" in source.problem
    model.stop_clock(False)
    block = next(block for block in blocks if np.isfinite(block.samples_uv).any())
    assert block.samples_uv[0, 0] == pytest.approx(block.start, abs=1.1)
    assert (source.problem, source.figures()["failures"]) == (None, 1)


@pytest.mark.parametrize("gain", [1, 24])
def test_a_lead_that_is_off_is_contact_off_while_the_others_go_on(tmp_path, gain):
    board, model, converter = rig(playing(sine(10, 20, 1)), channels=("Oz", "Cz"), gain=gain)
    at(converter, 2, board, lambda: model.electrodes_off.add(1))
    at(converter, 3, board, model.electrodes_off.clear)
    signals, annotations = read_bdf(record(tmp_path, board, converter, 5))
    [(onset_s, length_s, text)] = annotations
    assert text == "contact off Cz"
    assert (onset_s, length_s) == pytest.approx((1.7, 1.25), abs=0.05)
    np.testing.assert_allclose(signals["RAW Oz"], sine(10, 20, 5), atol=1.5 * COUNT_UV * 24 / gain)
    np.testing.assert_allclose(signals["RAW Cz"][450:650], 4.5e6 / gain)
    assert converter.figures()["lead_off_samples"] == {"Oz": 0, "Cz": pytest.approx(250, abs=4)}


def test_a_headband_that_is_off_is_no_gap_when_recorded_or_replayed(tmp_path):
    board, model, converter = rig(playing(sine(10, 20, 1) + sine(50, 100, 1)), channels=("Oz",))
    at(converter, 2.3, board, lambda: model.electrodes_off.add(0))
    at(converter, 5.3, board, model.electrodes_off.clear)
    live = record(tmp_path, board, converter, 8)
    replay = pineal("run", "--source", live, "--mode", "record", "--fast", "--out", tmp_path)
    for folder in (live, folder_of(replay.stdout)):
        assert sorted(text for *_, text in read_bdf(folder)[1]) == [
            "BAD_artefact no contact",
            "contact off Oz",
        ]
        rows = csv.DictReader((folder / "bands.csv").read_text().splitlines())
        assert [row["Oz contact"] for row in rows] == ["good"] * 2 + ["off"] * 3 + ["good"] * 3


@pytest.mark.parametrize("off_s", [2.3, 2.304, 2.308, 2.312, 2.316])
def test_mne_leaves_out_every_sample_of_a_headband_that_is_off(tmp_path, off_s):
    board, model, converter = rig(playing(sine(10, 20, 1)), channels=("Oz", "Cz"))
    at(converter, off_s, board, lambda: model.electrodes_off.update((0, 1)))
    at(converter, 3.3, board, model.electrodes_off.clear)
    raw = mne.io.read_raw_bdf(record(tmp_path, board, converter, 5) / "recording.bdf", verbose="error")
    kept_uv = 1e6 * raw.get_data(["RAW Oz", "RAW Cz"], reject_by_annotation="omit", verbose="error")
    assert abs(kept_uv).max() == pytest.approx(20, abs=1)
    assert kept_uv.shape[1] / 250 == pytest.approx(3.75, abs=0.05)


@pytest.mark.parametrize("gain", [1, 24])
def test_an_open_lead_does_not_coarsen_an_edf_export(tmp_path, gain):
    board, model, converter = rig(playing(sine(10, 20, 1)), channels=("Oz", "Cz"), gain=gain)
    at(converter, 2, board, lambda: model.electrodes_off.add(1))
    at(converter, 3, board, model.electrodes_off.clear)
    folder = record(tmp_path, board, converter, 5)
    said = pineal("export", folder, "--format", "edf", "-o", tmp_path / "out.edf").stderr
    assert (said.count("are clipped in RAW Cz"), "steps" in said) == (1, False)
    stored_uv = read_bdf(folder)[0]["RAW Cz"]
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as reader:
        exported_uv = reader.readSignal(reader.getSignalLabels().index("RAW Cz"))
    is_open = stored_uv > 1e5
    np.testing.assert_allclose(exported_uv[~is_open], stored_uv[~is_open], atol=0.001)
    np.testing.assert_allclose(exported_uv[is_open], 20, atol=1)


def test_the_kiosk_follows_a_headband_that_is_put_on_and_taken_off():
    board, model, converter = rig(playing(sine(10, 20, 1) + sine(50, 300, 1) + 20_000), channels=("Oz",))
    model.electrodes_off.add(0)
    at(converter, 5.3, board, model.electrodes_off.clear)
    at(converter, 37.3, board, lambda: model.electrodes_off.add(0))
    converter.start()
    step = Loop(configure("run.mode=kiosk"), 250, converter.channels).process(
        Block(0, take(converter, 10_000))
    )
    assert {text: start / 250 for start, text, _ in step.annotations} == pytest.approx(
        {"fitting": 5.75, "eyes open": 8.75, "eyes closed": 18.75, "result": 33.75, "waiting": 39}, abs=0.1
    )


def test_radio_traffic_just_after_each_edge_hides_no_conversion():
    class RadioBoard(SimulatedBoard):
        def input(self, *arguments, **options):
            pin, radio = super().input(*arguments, **options), self.spi(0, 1, mode=0, speed_hz=4_000_000)
            edges = pin.edges

            def edges_then_traffic(timeout_s):
                edges_s = edges(timeout_s)
                radio.transfer(b"\xa0" + bytes(range(32)))
                assert pin.read()
                return edges_s

            pin.edges = edges_then_traffic
            return pin

    board, _, converter = rig(board=RadioBoard())
    converter.start()
    assert missing(take(converter, 600)) == []
    assert board.violations == []


def test_long_blocks_hold_the_same_samples_and_come_at_the_time_of_their_last():
    def run(each_s):
        _, model, converter = rig(each_s=each_s, board=BusyBoard())
        model.electrodes_off.add(3)
        converter.start()
        return take(converter, 1000)[:, :1000]

    short_uv = run(0.016)
    assert 0 < len(missing(short_uv)) < 500
    np.testing.assert_array_equal(run(0.2), short_uv)

    board, _, converter = rig(each_s=0.2)
    converter.start()
    first_s = board.now_s() + 0.016  # The filter settles for four conversions.
    for end in range(50, 500, 50):
        assert converter.read().shape == (8, 50)
        assert board.now_s() == pytest.approx(first_s + (end - 1) / 250, abs=0.001)


def test_a_long_block_that_a_fault_cuts_short_comes_before_the_error():
    board, model, converter = rig(each_s=0.2)
    converter.start()
    exchange = model.exchange

    def fail_after_70(transfer):
        board.stick_bus(0, 0xFF if model._latest_number >= 70 else None)
        return exchange(transfer)

    model.exchange = fail_after_70
    samples_uv = take(converter, 51)
    assert (samples_uv.shape[1], missing(samples_uv)) == (70, [])
    with pytest.raises(DeviceError, match="all FF"):
        converter.read()
    assert converter.figures()["bad_frames"] == 1


@pytest.mark.parametrize("names", [("Oz", " oz."), ("Oz", " ")])
def test_each_channel_needs_its_own_name(names):
    with pytest.raises(ValueError, match="name of its own"):
        Ads1299(channels=names)
