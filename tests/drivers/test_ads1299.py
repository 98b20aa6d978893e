import dataclasses

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from drivers.ads1299 import Ads1299, DrdyCounter, Setup
from drivers.board import DeviceError
from drivers.nrf24l01 import Nrf24l01, Wiring
from drivers.panel import Button
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard
from tests.drivers import programs

PIEEG = Setup(
    bus=0,
    select=0,
    drdy_pin=26,
    speed_hz=2_000_000,
    inputs=8,
    gain=24,
    rate_hz=250,
    common_reference=True,
    bias_drive=True,
    lead_off=True,
    test_signal=False,
)
PERIOD_S = 0.004


class TappedBoard(SimulatedBoard):
    """Keeps its SPI handle as `bus`, and passes every answer through `alter`."""

    alter = staticmethod(lambda sent, answer: answer)

    def spi(self, *arguments, **options):
        self.bus = super().spi(*arguments, **options)
        transfer = self.bus.transfer
        self.bus.transfer = lambda data, hold_us=0: self.alter(data, transfer(data, hold_us))
        return self.bus

    def registers(self, first, last):
        answer = self.bus.transfer(bytes([0x20 + first, last - first]) + bytes(last - first + 1), 3)
        return answer[2:].hex(" ").upper()


def rig(volts=0.0, channels=8, **changes):
    board = TappedBoard()
    model = Ads1299Model(board, lambda first, count: np.full((channels, count), volts), channels=channels)
    return board, model, Ads1299(board, dataclasses.replace(PIEEG, **changes))


def read(chip, count):
    return [chip.read() for _ in range(count)]


@pytest.mark.parametrize(
    ("changes", "from_config1", "misc1_to_config4"),
    [
        ({}, "96 C0 EC 00 60 60 60 60 60 60 60 60 FF FF FF 00", "20 00 02"),
        (
            {"inputs": 2, "gain": 6, "rate_hz": 1000, "common_reference": False},
            "94 C0 EC 00 30 30 81 81 81 81 81 81 03 03 03 03",
            "00 00 02",
        ),
        (
            {"inputs": 1, "gain": 1, "bias_drive": False, "lead_off": False},
            "96 C0 E0 00 00 81 81 81 81 81 81 81 00 00 00 00",
            "20 00 00",
        ),
        ({"test_signal": True}, "96 D0 EC 00 65 65 65 65 65 65 65 65 00 00 00 00", "20 00 00"),
    ],
)
def test_registers_hold_the_datasheets_values(changes, from_config1, misc1_to_config4):
    board, _, chip = rig(**changes)
    chip.start()
    assert [conversion.number for conversion in read(chip, 1100)] == list(range(1100))
    assert board.registers(0x01, 0x10) == from_config1
    assert board.registers(0x15, 0x17) == misc1_to_config4
    assert board.violations == []


@pytest.mark.parametrize(
    ("volts", "count"), [(1, 0x7FFFFF), (-1, -0x800000), (0.1875 / 2**23, 1), (-0.1875 / 2**23, -1), (0, 0)]
)
def test_counts_are_twos_complement(volts, count):
    _, _, chip = rig(volts)
    chip.start()
    assert chip.read().counts == (count,) * 8


@pytest.mark.parametrize("channels", [4, 6])
def test_smaller_chips_work_and_refuse_more_channels_than_they_have(channels):
    board, _, chip = rig(0.1875 / 1024, channels, inputs=channels)
    chip.start()
    assert chip.read().counts == (8192,) * channels
    assert board.violations == []
    with pytest.raises(DeviceError, match=f"has {channels} inputs, but 8 channels"):
        rig(channels=channels)[2].start()


@pytest.mark.parametrize(
    ("byte", "cause"), [(0, "all 00.*wiring"), (255, "all FF.*wiring"), (0x92, "another chip")]
)
def test_a_wrong_id_gives_got_wanted_and_cause_and_frees_the_bus(byte, cause):
    board, _, chip = rig()
    board.stick_bus(0, byte)
    with pytest.raises(DeviceError, match=f"SPI0.0 gave ID {byte:02X}, wanted 3C, 3D or 3E.*{cause}"):
        chip.start()
    chip.stop()
    board.stick_bus(0, None)
    chip.start()
    assert chip.read().number == 0


def test_a_register_that_does_not_hold_is_named():
    board, _, chip = rig()
    board.alter = lambda sent, answer: answer[:8] + b"\x61" + answer[9:] if sent[0] == 0x20 else answer
    with pytest.raises(DeviceError, match="CH2SET 61, wanted 60"):
        chip.start()


def test_a_wrong_drdy_pin_is_named():
    _, _, chip = rig(drdy_pin=25)
    chip.start()
    with pytest.raises(DeviceError, match="no DRDY edge on GPIO25"):
        read(chip, 20)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda board, model: board.stick_bus(0, 0x00), "all 00"),
        (lambda board, model: board.stick_bus(0, 0xFF), "all FF"),
        (lambda board, model: board.stick_bus(0, 0xC0), "CONFIG3 C0, wanted EC"),
        (lambda board, model: model.brown_out(), "CONFIG3 60, wanted EC. It was reset"),
        (lambda board, model: model.stop_clock(), "clock"),
        (lambda board, model: board.bus.transfer(b"\x45\x00\x50", 3), "CH1SET 50, wanted 60"),
    ],
)
def test_a_fault_in_mid_run_raises_within_a_second_or_so(fault, message):
    board, model, chip = rig()
    chip.start()
    read(chip, 10)
    fault(board, model)
    began_s = board.now_s()
    with pytest.raises(DeviceError, match=message):
        read(chip, 300)
    assert board.now_s() - began_s < 1.1


def test_one_bad_status_costs_one_conversion_and_many_raise():
    board, _, chip = rig()
    chip.start()
    board.alter = lambda sent, answer: b"\0\x60" + answer[2:] if sent[0] == 0x12 else answer
    spoil = board.alter
    assert chip.read() is None
    del board.alter
    assert (chip.read().number, chip.bad_frames) == (1, 1)
    board.alter = spoil
    with pytest.raises(DeviceError, match="status 600000, wanted Cxxxxx"):
        read(chip, 30)


def test_an_open_lead_leaves_the_bias_derivation_until_it_is_back():
    board, model, chip = rig()
    chip.start()
    model.electrodes_off = {2}
    assert read(chip, 260)[-1].leads_off == 0b100
    assert board.registers(0x0D, 0x0E) == "FB FB"
    model.electrodes_off = set()
    assert read(chip, 260)[-1].leads_off == 0
    assert board.registers(0x0D, 0x0E) == "FF FF"
    assert board.violations == []


def test_stop_is_safe_at_any_point_and_leaves_no_current_on():
    board, _, chip = rig()
    chip.stop()
    chip.start()
    chip.stop()
    chip.stop()
    board.spi(0, 0, mode=1, speed_hz=1_000_000).transfer(b"\x11", 3)
    assert board.registers(0x03, 0x03) == "60"
    assert board.registers(0x0D, 0x10) == "00 00 00 00"
    assert board.input(26, edge="falling").edges(1.0) == []
    assert board.violations == []


def test_a_chip_left_in_standby_starts():
    board, _, chip = rig()
    board.sleep(1)
    other = board.spi(0, 0, mode=1, speed_hz=1_000_000)
    other.transfer(b"\x04", 3)
    other.close()
    chip.start()
    assert chip.read().number == 0


def numbered(first, count):
    """Each conversion is its own number, in counts."""
    return np.tile(np.arange(first, first + count) * 0.1875 / 2**23, (8, 1))


def test_a_newer_edge_during_a_read_spoils_it_even_before_the_deadline():
    board = SimulatedBoard()
    Ads1299Model(board, numbered, clock_error=1)
    programs.delay_transfers(board, [0, 0, 0, 0, 0.6 * PERIOD_S])
    chip = Ads1299(board, PIEEG)
    chip.start()
    numbers, counts = zip(*programs.read_conversions(chip, 100), strict=True)
    assert numbers == counts
    assert 70 < len(numbers) < 90


@pytest.mark.parametrize("rate_hz", [500, 1000])
def test_on_the_real_libraries_a_late_read_is_a_gap_and_never_the_next_conversion(
    kernel, process, pi, rate_hz
):
    Ads1299Model(kernel.world, numbered)
    late_s = np.random.default_rng(0).uniform(0.5, 1.5, 100) / rate_hz * (np.arange(100) % 4 == 0)
    process.call(programs.delay_transfers, pi, late_s.tolist())
    chip = process.call(Ads1299, pi, dataclasses.replace(PIEEG, rate_hz=rate_hz))
    numbers, counts = zip(*process.call(programs.start_and_read, chip, rate_hz), strict=True)
    assert numbers == counts
    assert max(np.diff(numbers)) > 1
    assert kernel.world.violations == []


def test_a_stall_longer_than_the_kernels_buffer_keeps_every_conversion_in_its_place(kernel, process, pi):
    Ads1299Model(kernel.world, numbered, clock_error=0.02)
    chip = process.call(Ads1299, pi, dataclasses.replace(PIEEG, rate_hz=1000))
    process.call(programs.start_and_read, chip, 20)
    pi.sleep(1.2)
    chip.read()
    numbers, counts = zip(*process.call(programs.read_conversions, chip, 200), strict=True)
    assert numbers == counts
    assert numbers[0] > 1200


def test_a_radio_that_fails_and_closes_its_irq_pin_leaves_drdy_and_the_buttons_hearing(kernel, process, pi):
    Ads1299Model(kernel.world, numbered)
    button, chip = process.call(Button, pi, 5), process.call(Ads1299, pi, PIEEG)
    process.call(programs.start_and_read, chip, 1)
    radio = process.call(Nrf24l01, pi, Wiring(bus=0, select=1, ce_pin=25, irq_pin=24))
    with pytest.raises(DeviceError, match="all 00"):
        radio.start_receiver(76, [b"pipe0"])
    radio.stop()
    assert sorted(kernel.held()) == [5, 26]
    for high in (False, True):  # Between two polls, so that only its edges tell of the press.
        kernel.world.drive(5, high)
        pi.sleep(0.05)
    assert button.poll() == "short"
    chip.read()
    numbers, counts = zip(*process.call(programs.read_conversions, chip, 100), strict=True)
    assert numbers == counts


def counted(seen_s):
    counter = DrdyCounter(250)
    for at_s in seen_s:
        counter.add(at_s)
    return counter


clock_errors = st.sampled_from([-0.025, 0, 0.025])


@given(clock_errors, st.lists(st.tuples(st.integers(0, 1500), st.floats(0, 1)), max_size=10))
@example(-0.025, [(0, 0.5)])
@example(0.025, [(0, 0.4), (25, 0.8)])
def test_edges_held_up_by_stalls_add_no_count(clock_error, stalls):
    seen_s = np.arange(2000) * PERIOD_S / (1 + clock_error) + np.random.default_rng(0).uniform(0, 0.002, 2000)
    for first, length_s in stalls:
        seen_s[first:] = np.maximum(seen_s[first:], seen_s[first] + length_s)
    assert counted(seen_s).count == 2000


@given(clock_errors, st.sampled_from([1, 2, 17, 256, 1000]))
def test_edges_that_the_kernel_lost_are_counted_from_the_measured_period(clock_error, lost):
    seen_s = np.arange(4000) * PERIOD_S / (1 + clock_error) + np.random.default_rng(0).uniform(0, 2e-4, 4000)
    assert counted(np.delete(seen_s, range(2000, 2000 + lost))).count == 4000


@given(clock_errors, st.integers(2, 300), st.floats(2.05, 6.95))
@example(0.025, 20, 2.5)
def test_edges_that_merge_in_a_held_interrupt_put_no_conversion_in_the_wrong_place(clock_error, first, held):
    counter = DrdyCounter(250)
    for periods in [*range(first + 1), first + held, *range(int(first + held) + 1, 400)]:
        stamp_s = periods * PERIOD_S / (1 + clock_error)
        counter.add(stamp_s)
        assert counter.count - 1 == int(periods) or stamp_s + 1e-4 > counter.deadline_s
    assert counter.count == 400


@pytest.mark.parametrize("rate_hz", [60, 125, 200, 232, 239, 241, 500])
def test_a_wrong_rate_is_not_taken_for_lost_edges(rate_hz):
    assert counted(np.arange(1000) / rate_hz + np.random.default_rng(0).uniform(0, 2e-4, 1000)).count == 1000
