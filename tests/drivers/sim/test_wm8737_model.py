"""The model, driven by hand-made control words."""

import numpy as np
import pytest

from drivers.sim.board import SimulatedBoard
from drivers.sim.wm8737 import Wm8737Model

PEAK_V = 2**0.5


def steady(first, count):
    """A hundredth of full scale on the left, and two on the right."""
    return np.tile([[0.01 * PEAK_V], [0.02 * PEAK_V]], count)


def numbers(first, count):
    return np.arange(first, first + count)[None] * PEAK_V / 2**23


class Bench:
    def __init__(self, inputs=steady, *, mode=0, speed_hz=1_000_000, **chip):
        self.board = SimulatedBoard()
        self.chip = Wm8737Model(self.board, inputs, **chip)
        self.spi = self.board.spi(0, 0, mode=mode, speed_hz=speed_hz)

    def send(self, words):
        for word in words.split():
            self.spi.transfer(bytes.fromhex(word))

    def start(self, words="", power="0DFC"):
        """Master, I2S, 24 bits, 48 kHz and no high-pass, unless `words` say otherwise."""
        self.send("1E00 140B 0D80")
        self.board.sleep(0.5)
        self.send(f"1403 0A01 0E4A {words} {power}")
        return self

    def listen(self, seconds=0.01):
        self.board.sleep(seconds)
        return self.chip.capture()

    def percent(self):
        return self.listen()[-1] / 2**31 * 100

    def broke(self, rule):
        return bool(self.board.violations) and all(rule in text for text in self.board.violations)


def test_every_frame_comes_once_with_24_bits_at_the_top():
    bench = Bench(numbers).start()
    frames = np.concatenate([bench.listen(0.0123) for _ in range(100)])
    assert frames.dtype == np.int32
    assert frames.tolist() == [[number << 8, 0] for number in range(59040)]
    assert bench.board.violations == []


@pytest.mark.parametrize(
    ("mclk_hz", "word", "rate_hz"),
    [
        (12_288_000, "1014", 16000),
        (12_288_000, "1018", 32000),
        (12_288_000, "101C", 96000),
        (24_576_000, "1040", 48000),
        (11_289_600, "1020", 44100),
        (18_432_000, "1002", 48000),
        (12_000_000, "1001", 48000),
        (12_000_000, "1000", 46875),
    ],
)
def test_the_rate_comes_from_mclk_and_the_clocking_register(mclk_hz, word, rate_hz):
    bench = Bench(mclk_hz=mclk_hz).start(word)
    assert bench.chip.rate_hz == rate_hz
    assert len(bench.listen(1)) == rate_hz


@pytest.mark.parametrize(
    ("words", "percent"),
    [
        pytest.param("", [1, 2], id="reset"),
        pytest.param("01FF", [31.62, 2], id="30 dB"),
        pytest.param("039B", [1, 0.2], id="-20 dB"),
        pytest.param("0100", [0, 2], id="mute"),
        pytest.param("00EB", [1, 2], id="volume waits for the update bit"),
        pytest.param("00EB 03EB", [10, 20], id="the update bit loads both"),
        pytest.param("0417 0657", [4.467, 50.24], id="boost"),
        pytest.param("0467", [1, 2], id="boost not enabled"),
        pytest.param("01FF 0477", [100, 2], id="clipped"),
        pytest.param("0487", [0, 2], id="another input"),
        pytest.param("1207", [1, 0], id="ACIN"),
        pytest.param("0A21", [-1, 2], id="polarity"),
        pytest.param("0E5A", [2, 1], id="LRP"),
        pytest.param("0E49", [4, 2], id="left-justified"),
        pytest.param("0ECA", [0, 0], id="ADCDAT off"),
    ],
)
def test_the_signal_follows_the_registers(words, percent):
    assert Bench().start(words).percent() == pytest.approx(percent, rel=1e-3)


def test_the_signal_can_be_wired_to_another_input():
    bench = Bench().start("0507")
    bench.chip.wired_input = 3
    assert bench.percent() == pytest.approx([1, 0], rel=1e-3)


@pytest.mark.parametrize(
    ("power", "percent"),
    [
        ("0CFC", [0, 0]),
        ("0D7C", [0, 0]),
        ("0DDC", [0, 2]),
        ("0DEC", [1, 0]),
        ("0DF4", [0, 2]),
        ("0DF8", [1, 0]),
    ],
)
def test_each_stage_needs_its_power(power, percent):
    assert Bench().start(power=power).percent() == pytest.approx(percent, rel=1e-3)


def test_16_bit_words_lose_the_low_bits():
    assert set(Bench(numbers).start("0E42").listen()[:, 0]) == {0, 1 << 16}


def test_the_high_pass_removes_dc_across_calls():
    bench = Bench().start("0A00")
    left = np.concatenate([bench.listen()[:, 0] for _ in range(10)]) / 2**31
    assert left == pytest.approx(0.01 * 0.9995 ** np.arange(4800), abs=2**-23)


def test_a_new_gain_leaves_earlier_frames_alone():
    bench = Bench().start()
    bench.board.sleep(0.01)
    bench.send("0100")
    assert np.count_nonzero(bench.listen()[:, 0]) == 480


@pytest.mark.parametrize(("words", "power"), [("0E0A", "0DFC"), ("", "0DBC"), ("1004", "0DFC")])
def test_there_is_no_clock_as_a_slave_or_with_the_interface_off_or_with_no_rate(words, power):
    bench = Bench().start(words, power)
    assert bench.chip.rate_hz is None
    assert bench.listen().shape == (0, 2)


@pytest.mark.parametrize(("wiring", "rule"), [({"mode": 1}, "rising"), ({"speed_hz": 20_000_000}, "above")])
def test_a_wrong_mode_or_speed_sets_nothing(wiring, rule):
    bench = Bench(**wiring).start()
    assert bench.chip.rate_hz is None
    assert bench.broke(rule)


def test_only_the_last_word_under_a_chip_select_is_latched():
    bench = Bench().start("01000300")
    assert bench.percent() == pytest.approx([1, 0], rel=1e-3)
    assert bench.broke("32 bits")


@pytest.mark.parametrize(
    ("words", "rule"),
    [
        ("0E", "8 bits"),
        ("2000", "no register 10"),
        ("1004", "no sample rate"),
        ("1008", "below"),
        ("0DFC 1014", "interface was on"),
        ("0DFC 0E42", "interface was on"),
        ("0C00 0DFC", "VMID"),
        ("19FC", "not modelled"),
    ],
)
def test_a_bad_word_is_reported(words, rule):
    assert Bench().start(words).broke(rule)


def test_vmid_charges_slowly_through_its_running_divider():
    bench = Bench()
    bench.send("0D80")
    bench.board.sleep(0.5)
    bench.send("0DFC")
    assert bench.broke("VMID")


def test_a_brown_out_stops_the_clock_and_the_numbers_skip_the_outage():
    bench = Bench(numbers).start()
    started_s = bench.board.now_s()
    bench.chip.brown_out()
    assert len(bench.listen(1)) == 0
    bench.start()
    assert (bench.board.now_s() - started_s) * 48000 == pytest.approx(bench.listen()[0, 0] >> 8, abs=0.5)


def test_frames_stop_and_resume_with_mclk():
    bench = Bench(numbers).start()
    bench.chip.stop_clock()
    assert len(bench.listen(1)) == 0
    bench.chip.stop_clock(False)
    assert bench.listen()[0, 0] >> 8 == 48000
