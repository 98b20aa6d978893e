"""The model, driven by bytes taken from the datasheet."""

import numpy as np
import pytest

from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard

LSB_V = 4.5 / 2**23  # at gain 1
TOP, BOTTOM = 2**23 - 1, -(2**23)


def numbers(first, count):
    return np.arange(first, first + count)[None] * LSB_V


def steady(*volts):
    return lambda first, count: np.tile(np.array(volts)[:, None], count)


class Bench:
    def __init__(self, inputs=numbers, *, mode=1, speed_hz=2_000_000, paced=False, **chip):
        self.board = SimulatedBoard(paced=paced)
        self.chip = Ads1299Model(self.board, inputs, **chip)
        self.spi = self.board.spi(0, 0, mode=mode, speed_hz=speed_hz)
        self.drdy = self.board.input(26, edge="falling")

    def send(self, text):
        return self.spi.transfer(bytes.fromhex(text), hold_us=2)

    def reset(self):
        self.board.sleep(0.129)
        self.send("06")
        self.board.sleep(10e-6)
        self.send("11")
        return self

    def start(self, *writes):
        """Channel 1 on its electrode at gain 1, unless `writes` say otherwise."""
        self.reset()
        for text in "43 00 E0", "45 00 00", *writes:
            self.send(text)
        self.board.sleep(0.15)
        self.send("08")
        self.send("10")
        return self

    def read(self):
        frame = self.send("00" * 27)
        self.status = frame[:3].hex()
        return [int.from_bytes(frame[at : at + 3], signed=True) for at in range(3, 27, 3)]

    def next(self):
        assert self.drdy.edges(1)
        return self.read()

    def broke(self, rule):
        return bool(self.board.violations) and all(rule in text for text in self.board.violations)


def test_registers_have_their_reset_values():
    bench = Bench().reset()
    wanted = "3e96c06000" + "61" * 8 + "00" * 7 + "0f000000"
    assert bench.send("20 17" + "00" * 24)[2:].hex() == wanted
    assert bench.board.violations == []


def test_a_four_channel_part_says_so_and_sends_a_short_frame():
    bench = Bench(steady(*[LSB_V] * 4), channels=4).start("45 07" + "00" * 8)
    assert bench.next() == [1] * 4 + [0] * 4
    bench.send("11")
    assert bench.send("20 00 00")[2] & 0x1F == 0x1C


def test_a_good_reader_gets_every_conversion_and_the_inputs_are_pulled_in_batches():
    calls = []
    bench = Bench(lambda *span: calls.append(span) or numbers(*span)).start()
    assert [bench.next()[0] for _ in range(500)] == list(range(500))
    assert bench.status == "c00000"
    assert bench.board.violations == []
    assert len(calls) < 50
    assert [first + count for first, count in calls[:-1]] == [first for first, _ in calls[1:]]


@pytest.mark.parametrize(("config", "clocks", "rate_hz"), [("96", 32777, 250), ("93", 4105, 2000)])
def test_drdy_falls_after_the_settling_time_and_then_at_the_rate(config, clocks, rate_hz):
    bench = Bench(clock_error=0.005).start("41 00" + config)
    started_s = bench.board.now_s()
    bench.board.sleep(1)
    edges_s = bench.drdy.edges(0)
    assert edges_s[0] - started_s == pytest.approx(clocks / 2.048e6 / 1.005, abs=15e-6)
    assert np.diff(edges_s) == pytest.approx(1 / rate_hz / 1.005)


def test_a_paced_chip_wakes_its_reader():
    bench = Bench(steady(5 * LSB_V), paced=True).start()
    assert [bench.next()[0] for _ in range(3)] == [5] * 3


def test_a_new_rate_empties_the_filter():
    bench = Bench().start()
    bench.next()
    bench.send("11")
    bench.send("41 00 95")
    changed_s = bench.board.now_s()
    assert bench.drdy.edges(1)[0] - changed_s == pytest.approx(16393 / 2.048e6, abs=15e-6)


@pytest.mark.parametrize(("code", "gain"), list(enumerate([1, 2, 4, 6, 8, 12, 24])))
def test_gain_scales_and_the_codes_clip(code, gain):
    bench = Bench(steady(-1000 * LSB_V, 4.6 / gain, -4.6 / gain)).start("45 03" + f"{code}0" * 4)
    assert bench.next()[:4] == [-1000 * gain, TOP, BOTTOM, 0]


def test_the_multiplexer_and_power_down_take_the_electrode_away():
    bench = Bench(steady(1, 1, 1, 1)).start("45 03 01 80 04 03")
    assert np.multiply(bench.next()[:4], LSB_V) == pytest.approx([0, 0, 0.1453, 3.3 / 4], abs=1e-6)


@pytest.mark.parametrize(("config", "volts", "half_period"), [("D0", 1.875e-3, 128), ("D5", 3.75e-3, 64)])
def test_the_test_signal_is_a_square_wave(config, volts, half_period):
    bench = Bench().start("42 00" + config, "45 00 05")
    wave = np.array([bench.next()[0] for _ in range(400)]) * LSB_V
    assert abs(wave) == pytest.approx(volts, abs=LSB_V)
    assert set(np.diff(np.flatnonzero(np.diff(wave)))) == {half_period}


@pytest.mark.parametrize(
    ("writes", "status", "code"),
    [(["4F 00 03", "57 00 02"], "c02000", TOP), (["4F 00 03"], "c00000", TOP), (["57 00 02"], "c00000", 0)],
)
def test_lead_off_needs_both_the_current_and_the_comparators(writes, status, code):
    bench = Bench().start("46 00 00", *writes)
    bench.next()
    bench.chip.electrodes_off = {1, 2}
    assert (bench.next()[1], bench.status) == (code, status)


def test_the_status_word_shows_gpio_outputs_but_not_what_was_written_to_inputs():
    bench = Bench().start("54 00 91")
    bench.next()
    assert bench.status == "c00008"


def test_an_unread_conversion_is_overwritten():
    bench = Bench().start()
    bench.next()
    bench.board.sleep(0.013)
    assert len(bench.drdy.edges(0)) == 3
    assert bench.read()[0] == bench.read()[0] == 3


def test_traffic_to_another_chip_raises_drdy_and_leaves_the_data():
    bench = Bench().start()
    bench.next()
    bench.drdy.edges(1)
    assert not bench.drdy.read()
    bench.board.spi(0, 1, mode=0, speed_hz=1_000_000).transfer(b"\x06")
    assert bench.drdy.read()
    assert bench.read()[0] == 1


def test_a_read_across_a_conversion_is_torn_in_rdatac_mode():
    bench = Bench().start()
    bench.drdy.edges(1)
    bench.board.sleep(0.00395)
    assert bench.send("00" * 27)[12:18].hex() == "c00000000001"
    assert bench.broke("ran into the next conversion")


def test_rdata_may_overlap_a_conversion():
    bench = Bench().start()
    bench.send("11")
    bench.drdy.edges(1)
    bench.board.sleep(0.00795)
    assert bench.send("12" + "00" * 27)[1:].hex() == "c00000000001" + "00" * 21
    assert bench.board.violations == []


def test_stop_lets_one_conversion_finish():
    bench = Bench().start()
    bench.next()
    bench.send("0A")
    bench.board.sleep(1)
    assert len(bench.drdy.edges(0)) == 1


def test_single_shot_gives_one_conversion_a_start():
    bench = Bench().start("57 00 08")
    for _ in range(2):
        bench.board.sleep(1)
        assert len(bench.drdy.edges(0)) == 1
        bench.send("08")


def test_standby_halts_conversions_and_admits_only_wakeup():
    bench = Bench().start()
    bench.send("04")
    bench.send("08")
    assert bench.drdy.edges(1) == []
    assert bench.broke("only WAKEUP")
    bench.send("02")
    assert bench.drdy.edges(1)


@pytest.mark.parametrize(
    ("wiring", "rule"),
    [({"mode": 0}, "needs mode 1"), ({"speed_hz": 25_000_000}, "above"), ({"speed_hz": 5_000_000}, "4 MHz")],
)
def test_a_wrong_mode_or_speed_gets_no_id(wiring, rule):
    bench = Bench(**wiring).reset()
    assert bench.send("20 00 00")[2] != 0x3E
    assert bench.broke(rule)


def test_a_command_is_lost_when_cs_rises_too_soon():
    bench = Bench().start()
    bench.spi.transfer(b"\x0a", hold_us=1)
    bench.board.sleep(1)
    assert len(bench.drdy.edges(0)) > 200
    assert bench.broke("CS rose less")


def test_commands_are_ignored_during_power_on():
    bench = Bench()
    bench.board.sleep(0.127)
    bench.send("08")
    assert bench.drdy.edges(1) == []
    assert bench.broke("power-on wait")


def test_commands_are_ignored_just_after_reset():
    bench = Bench().reset()
    bench.send("06")
    bench.send("08")
    assert bench.drdy.edges(1) == []
    assert bench.broke("18 clocks")


def test_registers_cannot_be_written_before_a_reset():
    bench = Bench()
    bench.board.sleep(1)
    bench.send("11")
    bench.send("45 00 00")
    assert bench.send("25 00 00")[2] == 0x61
    assert bench.broke("needs a RESET")


def test_rdatac_mode_ignores_register_access():
    bench = Bench().start()
    bench.send("45 00 60")
    assert bench.send("20 00 00")[2] != 0x3E
    bench.send("11")
    assert bench.send("25 00 00")[2] == 0x00
    assert bench.broke("SDATAC first")


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("41 00 06", "fixed bits"),
        ("42 00 10", "fixed bits"),
        ("43 00 80", "fixed bits"),
        ("44 00 10", "fixed bits"),
        ("55 00 21", "fixed bits"),
        ("57 00 04", "fixed bits"),
        ("41 00 97", "forbidden"),
        ("42 00 D2", "forbidden"),
        ("4C 00 70", "forbidden"),
        ("57 01 02 00", "past the last"),
        ("45 00", "middle"),
        ("45", "middle"),
        ("FF FF FF", "no such command"),
    ],
)
def test_a_bad_command_is_reported_and_changes_nothing(text, rule):
    bench = Bench().reset()
    before = bench.send("20 17" + "00" * 24)
    bench.send(text)
    assert bench.send("20 17" + "00" * 24) == before
    assert bench.broke(rule)


@pytest.mark.parametrize(("address", "kept"), [(0x00, 0x3E), (0x03, 0xFE), (0x12, 0), (0x13, 0)])
def test_read_only_bits_keep_their_values(address, kept):
    bench = Bench().reset()
    bench.send(f"{0x40 + address:02X} 00 FF")
    assert bench.send(f"{0x20 + address:02X} 00 00")[2] == kept


@pytest.mark.parametrize(("config", "later"), [("60", TOP), ("E0", 7)])
def test_data_are_garbage_until_the_reference_has_been_on_for_150_ms(config, later):
    bench = Bench(steady(7 * LSB_V)).reset()
    for text in "45 00 00", "43 00" + config, "08", "10":
        bench.send(text)
    bench.board.sleep(0.146)
    assert bench.read()[0] == TOP
    assert bench.broke("no reference")
    bench.board.sleep(0.008)
    assert bench.read()[0] == later


def test_a_brown_out_stops_conversions_and_their_numbers_skip_the_outage():
    bench = Bench().start()
    first_s = bench.drdy.edges(1)[0]
    bench.chip.brown_out()
    assert bench.drdy.edges(1) == []
    bench.send("11")
    assert bench.send("25 00 00")[2] == 0x61
    again_s = bench.start().drdy.edges(1)[0]
    assert bench.read()[0] == round((again_s - first_s) * 250)


def test_with_no_clock_the_chip_is_deaf_and_silent():
    bench = Bench().start()
    bench.next()
    bench.chip.stop_clock()
    bench.send("06")
    assert bench.drdy.edges(1) == []
    bench.chip.stop_clock(False)
    assert bench.next()[0] == 254
