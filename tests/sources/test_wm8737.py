import msgspec
import numpy as np
import pytest
from scipy import signal

from appliance.audio.capture_ring import Chunk
from appliance.config.schema import Config, Run
from appliance.config.wm8737 import Wm8737
from appliance.dsp.guard import Guard
from appliance.errors import InputError, RunError
from appliance.sources.converter import ConverterSource
from appliance.sources.wm8737 import ModelCapture, Wm8737Converter, make_model
from drivers.sim.board import SimulatedBoard
from drivers.sim.wm8737 import Wm8737Model
from tests.signals import eegmmidb, rms

BLOCKS_S = [0.016, 0.2]


def ramp_uv(times_s):
    """A signal that tells the time."""
    return np.array([1000 + 10_000 * times_s] * 2)


class Bench:
    """The converter on the chip model, through a card that can be made to misbehave."""

    def __init__(self, signal_uv=ramp_uv, rate_hz=250, oscillator_hz=12_288_000, block_s=0.016, **settings):
        def inputs(first, count):
            return 1e-6 * signal_uv((first + np.arange(count)) / self.model.rate_hz)

        self.board = SimulatedBoard()
        self.model = Wm8737Model(self.board, inputs, mclk_hz=oscillator_hz)
        self._capture = ModelCapture(self.model.capture, self.board, block_s)
        self.close = self._capture.close
        self.tamper = lambda chunk: chunk
        self.converter = Wm8737Converter(Wm8737(**settings), self.board, rate_hz, self, block_s)

    def open(self):
        self._capture.open()
        self._first_s = self.model._next_number / (self.model.rate_hz or 1)

    def read(self):
        chunk = self._capture.read()
        return chunk and self.tamper(chunk)

    def take(self, seconds):
        end_s, parts = self.board.now_s() + seconds, []
        while self.board.now_s() < end_s:
            parts.append(self.converter.read())
        return np.hstack(parts)

    def run(self, seconds):
        self.converter.start()
        return self.take(seconds)

    def times_s(self, samples_uv):
        """When each sample since the start was at the pins, in the model's time."""
        converter = self.converter
        return self._first_s + converter.delay_s + np.arange(samples_uv.shape[1]) / converter.rate_hz

    def lose(self, seconds):
        self.board.sleep(seconds)
        self.model.capture()

    def once(self, **changes):
        def tamper(chunk):
            self.tamper = lambda chunk: chunk
            return chunk._replace(**changes)

        self.tamper = tamper


def time_error_s(bench, samples_uv):
    """How far from its place the worst sample of the ramp is."""
    gain = np.median(np.diff(samples_uv[0, :200])) * bench.converter.rate_hz / 10_000
    return np.nanmax(abs(samples_uv / gain - ramp_uv(bench.times_s(samples_uv)))) / 10_000


def gap_s(samples_uv):
    return np.isnan(samples_uv[0]).sum() / 250


@pytest.mark.parametrize(
    ("rate_hz", "settings"),
    [(250, {}), (250, {"gain_db": 30, "audio_rate_hz": 16_000}), (1000, {"gain_db": 30})],
)
def test_real_eeg_comes_out_with_its_amplitude_and_shape(data, rate_hz, settings):
    eeg_uv = [eegmmidb(data, run)[: 160 * 12] for run in ("S004R02", "S003R01")]
    eeg_uv = signal.sosfiltfilt(signal.butter(8, 40, fs=160, output="sos"), eeg_uv)
    fine_uv = signal.resample(eeg_uv, 48_000 * 12, axis=1)

    def signal_uv(times_s):
        return fine_uv[:, np.round(times_s * 48_000).astype(int)]

    bench = Bench(signal_uv, rate_hz, **settings)
    found_uv = bench.run(10)
    assert found_uv.shape[1] == pytest.approx(10 * rate_hz, rel=0.005)
    for found, wanted in zip(found_uv, signal_uv(bench.times_s(found_uv)), strict=True):
        assert rms(found - wanted) < 0.006 * rms(wanted)
    assert bench.board.violations == []


def test_the_pilot_stays_in_the_samples_at_1000_hz_and_the_channels_match():
    def signal_uv(times_s):
        return np.array([10_000 * np.sin(2 * np.pi * 270 * times_s)] * 2)

    bench = Bench(signal_uv, 1000, gain_db=30)
    found_uv = bench.run(2)
    assert found_uv == pytest.approx(signal_uv(bench.times_s(found_uv)), abs=60)
    assert np.array_equal(*found_uv)
    assert bench.converter.figures()["delay_s"] < 0.007


def test_the_range_follows_the_supply_and_the_gain_and_one_name_takes_the_left_input():
    bench = Bench(
        lambda t: np.outer([500, 900], 1 + 0 * t), gain_db=30, full_scale_vrms=0.758, channels=("Oz",)
    )
    (channel,) = bench.converter.channels
    assert (channel.name, channel.physical_max) == ("Oz", pytest.approx(33_900, abs=5))
    (found_uv,) = bench.run(2)
    assert found_uv == pytest.approx(500 * 0.758, rel=0.006)  # The model's supply is 3.3 V.


@pytest.mark.parametrize("rate_hz", [250, 1000])
@pytest.mark.parametrize("tone_hz", [50, 270, 5000])
def test_a_clipped_tone_shows_as_damage_even_where_the_filter_would_hide_it(rate_hz, tone_hz):
    def signal_uv(times_s):
        return np.outer([46_000, 43_000], np.sin(2 * np.pi * tone_hz * times_s)) + 100 * times_s

    bench = Bench(signal_uv, rate_hz, gain_db=30)
    damage = Guard(rate_hz, bench.converter.channels, np.finfo(float).max).process(bench.run(2)).damaged
    assert damage[0, 2:].all()
    assert not damage[1].any()


@pytest.mark.parametrize(("lost_s", "flagged"), [(0.005, True), (0.05, True), (3.0, True), (0.4, False)])
@pytest.mark.parametrize("block_s", BLOCKS_S)
def test_a_loss_becomes_a_gap_as_long_as_the_clock_says(lost_s, flagged, block_s):
    bench = Bench(block_s=block_s)
    before_uv = bench.run(2)
    bench.lose(lost_s)
    bench.once(overrun=flagged)
    samples_uv = np.hstack([before_uv, bench.take(5)])
    if block_s > 0.1 and not flagged:  # A long block does not say where in it the loss lies.
        lost_s += block_s
    assert gap_s(samples_uv) == pytest.approx(lost_s + 2 * bench.converter.delay_s, abs=0.004)
    assert time_error_s(bench, samples_uv) < 0.001
    figures = bench.converter.figures()
    assert (figures["overruns"], figures["lost_frames"]) == (1, pytest.approx(lost_s * 48_000, abs=3))


def test_no_sample_is_misplaced_by_an_unflagged_loss_inside_a_long_block():
    bench = Bench(block_s=0.2)
    before_uv = bench.run(2)
    bench.board.sleep(0.1)
    half = bench.model.capture()
    bench.lose(0.4)
    bench.board.sleep(0.1)
    waiting = [Chunk(np.vstack([half, bench.model.capture()]), bench.board.now_s())]
    bench.read = lambda: waiting.pop() if waiting else Bench.read(bench)
    samples_uv = np.hstack([before_uv, bench.take(5)])
    assert gap_s(samples_uv) == pytest.approx(0.6 + 2 * bench.converter.delay_s, abs=0.004)
    assert time_error_s(bench, samples_uv) < 0.001


def test_long_blocks_give_the_same_samples_even_around_a_dead_line():
    frames = np.random.default_rng(0).integers(-(2**28), 2**28, (192_000, 2), np.int32)
    frames[100_100:103_000], frames[115_190:115_300], frames[150_000:150_010] = 0, -1, 0
    found_uv = []
    for block_s in BLOCKS_S:
        bench, size = Bench(block_s=block_s), round(48_000 * block_s)
        chunks = [Chunk(frames[end - size : end], end / 48_000) for end in range(size, len(frames) + 1, size)]
        bench.read = iter(chunks).__next__
        bench.converter.start()
        found_uv.append(np.hstack([bench.converter.read() for _ in chunks]))
    assert np.array_equal(*found_uv, equal_nan=True)
    assert gap_s(found_uv[0]) == pytest.approx(3010 / 48_000 + 4 * bench.converter.delay_s, abs=0.008)


@pytest.mark.parametrize(("mode", "samples"), [("feedback", 4), ("sleep", 50)])
def test_a_silent_run_reads_long_blocks_and_each_ends_with_the_newest_sample(mode, samples):
    board = SimulatedBoard()
    converter, _ = make_model(Config(run=Run(source="wm8737", mode=mode)), board)
    converter.start()
    began_s, count, sizes = board.now_s(), 0, []
    while count < 750:
        sizes.append(converter.read().shape[1])
        count += sizes[-1]
        if count:
            assert count / 250 == pytest.approx(board.now_s() - began_s - 2 * converter.delay_s, abs=0.0041)
    assert sizes[-3:] == [samples] * 3


def test_an_overrun_is_measured_well_on_a_drifting_clock_with_late_chunks():
    bench, rng = Bench(oscillator_hz=12_288_000 * 0.998), np.random.default_rng(0)
    overruns = []

    def jitter(chunk):
        late_s = 0.06 if overruns else rng.exponential(0.003)
        return chunk._replace(arrived_s=chunk.arrived_s + late_s, overrun=bool(overruns and overruns.pop()))

    bench.tamper = jitter
    assert gap_s(bench.run(30)) == 0
    bench.lose(0.3)
    overruns.append(True)
    bench.take(1)
    assert bench.converter.figures()["lost_frames"] / 48_000 == pytest.approx(0.3, abs=0.002)


def test_frames_dropped_from_a_full_queue_leave_a_gap_of_their_exact_length():
    bench = Bench()
    before_uv = bench.run(2)
    bench.board.sleep(0.5)
    dropped = len(bench.model.capture())
    bench.once(dropped=dropped)
    assert time_error_s(bench, np.hstack([before_uv, bench.take(2)])) < 0.0001
    assert bench.converter.figures()["lost_frames"] == dropped


@pytest.mark.parametrize("stall_s", [0.05, 0.2, 2.5])
@pytest.mark.parametrize("block_s", BLOCKS_S)
def test_a_burst_after_a_stall_is_no_gap(stall_s, block_s):
    bench = Bench(block_s=block_s)
    parts = [bench.run(2)]
    bench.board.sleep(stall_s)
    backlog = np.array_split(bench.model.capture(), max(1, round(stall_s / block_s)))
    bench.read = lambda: Chunk(backlog.pop(0), bench.board.now_s()) if backlog else Bench.read(bench)
    samples_uv = np.hstack([*parts, bench.take(5)])
    assert gap_s(samples_uv) == 0
    assert time_error_s(bench, samples_uv) < 0.0001


@pytest.mark.parametrize(
    ("oscillator_hz", "rate"), [(12_000_000, 46900), (11_289_600, 44100), (24_576_000, 96000), (3e6, 11700)]
)
@pytest.mark.parametrize("block_s", BLOCKS_S)
def test_a_wrong_oscillator_is_an_error_before_any_sample_is_given(oscillator_hz, rate, block_s):
    bench = Bench(oscillator_hz=oscillator_hz, block_s=block_s)
    with pytest.raises(RunError, match=f"about {rate} frames/s, not 48000.*mclk_hz"):
        next(ConverterSource(bench.converter, bench.board).blocks())


def test_a_rate_that_goes_wrong_later_is_an_error():
    bench = Bench()
    bench.run(3)
    bench.tamper = lambda chunk: chunk._replace(frames=chunk.frames[::2].copy())
    with pytest.raises(RunError, match="about 24000 frames/s"):
        bench.take(5)


@pytest.mark.parametrize("error", [-0.005, 0.005])
@pytest.mark.parametrize("block_s", BLOCKS_S)
def test_a_clock_half_a_percent_off_makes_no_gap_and_no_error(error, block_s):
    assert gap_s(Bench(oscillator_hz=12_288_000 * (1 + error), block_s=block_s).run(40)) == 0


def test_a_missing_clock_is_an_error_that_names_the_wiring():
    bench = Bench()
    bench.model.stop_clock()
    with pytest.raises(RunError, match=r"No I2S clock.*MCLK.*BCLK \(GPIO18\).*SPI"):
        next(ConverterSource(bench.converter, bench.board).blocks())


@pytest.mark.parametrize(("word", "level"), [(0, "low"), (-1, "high"), (-256, "high")])
def test_a_dead_data_line_gives_no_samples_and_then_an_error(word, level):
    bench = Bench()
    bench.run(2)
    bench.tamper = lambda chunk: chunk._replace(frames=np.full_like(chunk.frames, word))
    assert np.isnan(bench.take(0.2)).all()
    with pytest.raises(RunError, match=f"stuck {level}.*ADCDAT"):
        bench.take(0.1)


@pytest.mark.parametrize("stall_s", [0, 1.5])
def test_a_chip_that_resets_leaves_a_gap_and_is_set_up_again(caplog, stall_s):
    def reset_while_it_waits(chunk):
        bench.model.brown_out()
        bench.board.sleep(stall_s)
        bench.tamper = lambda chunk: chunk
        return chunk

    bench = Bench(gain_db=12)
    source = ConverterSource(bench.converter, bench.board, ended=lambda: bench.board.now_s() > 8 + stall_s)
    parts, reset = [], False
    for block in source.blocks():
        parts.append(block.samples_uv)
        if bench.board.now_s() > 3 and not reset:
            bench.tamper = reset_while_it_waits
            reset, first_s = True, bench._first_s
    samples_uv, bench._first_s = np.hstack(parts), first_s
    assert 1.5 < gap_s(samples_uv) - stall_s < 1.8
    assert np.isfinite(samples_uv[:, -500:]).all()
    assert time_error_s(bench, samples_uv) < 0.008
    assert "as they do when the chip resets" in caplog.text
    assert (source.figures()["failures"], bench.model.rate_hz, bench.board.violations) == (1, None, [])


@pytest.mark.parametrize("rate_hz", [256, 100, 48_000, float("nan")])
def test_a_rate_that_cannot_be_made_is_refused(rate_hz):
    with pytest.raises(InputError, match=r"wm8737\.rate_hz"):
        Wm8737Converter(Wm8737(), SimulatedBoard(), rate_hz)


@pytest.mark.parametrize(
    "table",
    [{"gain_db": 0.3}, {"gain_db": 31}, {"card": " "}, {"channels": []}, {"channels": ["Oz", "oz"]}],
)
def test_bad_settings_are_refused(table):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(table, Wm8737)
