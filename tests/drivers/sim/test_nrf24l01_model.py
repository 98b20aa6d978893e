import itertools

import pytest

from drivers.sim.air import Air
from drivers.sim.board import SimulatedBoard, VirtualClock
from drivers.sim.nrf24l01 import Nrf24l01Model
from tests.drivers.sim.radios import ADDRESS, CHANNEL, MAX_RT, RX_DR, TX_DS, Host

NO_RETRIES = {0x04: 0x10}


class Room:
    def __init__(self):
        self.air, self.clock, self.hosts = Air(), VirtualClock(), []

    def host(self, **options):
        self.hosts.append(Host(SimulatedBoard(clock=self.clock), self.air, **options))
        return self.hosts[-1]

    def pair(self, registers=()):
        return [self.host().start(listen=listen, registers=registers) for listen in (False, True)]


@pytest.fixture
def room():
    room = Room()
    yield room
    assert not [violation for host in room.hosts for violation in host.board.violations]


def complaint(host):
    (violation,) = host.board.violations
    host.board.violations.clear()
    return violation


def test_registers_reset_as_in_the_datasheet(room):
    host = room.host()
    assert [host.read(register) for register in range(10)] == [8, 0x3F, 3, 3, 3, 2, 0x0E, 0x0E, 0, 0]
    assert (host.read(0x17), host.command(0x0B, bytes(5))) == (0x11, b"\xc2" * 5)


@pytest.mark.parametrize(("setup", "bits_per_us"), [(0x0E, 2), (0x06, 1), (0x26, 0.25)])
def test_irq_falls_after_two_settlings_a_packet_and_its_ack(room, setup, bits_per_us):
    sender, receiver = room.pair({0x06: setup})
    sender.command(0xA0, bytes(32))
    began_s = room.clock.now_s
    sender.enable()
    assert sender.irq.edges(1) == pytest.approx([began_s + (260 + (329 + 73) / bits_per_us) * 1e-6], abs=1e-9)
    assert sender.model.air_time_s == pytest.approx(329e-6 / bits_per_us)
    assert receiver.model.air_time_s == pytest.approx(73e-6 / bits_per_us)


def test_a_masked_flag_leaves_irq_high(room):
    sender, _ = room.pair({0x00: 0x2E})
    sender.write(0x00, 0x3E)
    sender.launch(b"x")
    assert not sender.irq.edges(0.1)
    assert sender.read(7) & MAX_RT


def test_a_full_receiver_gives_no_ack(room):
    sender, receiver = room.pair()
    assert [sender.send(bytes([n])) for n in range(4)] == [TX_DS, TX_DS, TX_DS, MAX_RT]
    assert receiver.drain() == [b"\0", b"\1", b"\2"]


def test_max_rt_keeps_the_payload_and_blocks_until_cleared(room):
    sender, receiver = room.pair()
    room.air.down = True
    sender.launch(b"kept")
    sender.irq.edges(1)
    assert (sender.read(8), len(room.air.heard)) == (0x13, 4)
    room.air.down = False
    sender.enable()
    sender.board.sleep(0.1)
    assert receiver.drain() == []
    sender.write(7, MAX_RT)
    assert (sender.finish(), receiver.drain()) == (TX_DS, [b"kept"])


def test_a_retry_after_a_lost_ack_is_dropped_but_a_new_upload_is_not(room):
    sender, receiver = room.pair()
    room.air.ack_loss = 1
    assert [sender.send(b"x"), sender.send(b"x")] == [MAX_RT, MAX_RT]
    assert receiver.drain() == [b"x", b"x"]


def test_the_same_payload_after_three_lost_packets_passes_for_a_duplicate(room):
    sender, receiver = room.pair()
    for room.air.down in (False, True, True, True, False):
        flags = sender.send(b"x")
    assert (flags, receiver.drain()) == (TX_DS, [b"x"])


def test_an_ack_payload_stays_queued_until_the_next_new_packet(room):
    sender, receiver = room.pair()
    receiver.command(0xA8, b"reply")
    assert (sender.send(b"1"), sender.drain()) == (TX_DS | RX_DR, [b"reply"])
    assert (receiver.read(7) & TX_DS, receiver.read(0x17) & 0x10) == (0, 0)
    assert sender.send(b"2") == TX_DS
    assert (receiver.read(7) & TX_DS, receiver.read(0x17) & 0x10) == (TX_DS, 0x10)


@pytest.mark.parametrize(
    ("setup", "ard", "longest"), [(0x0E, 0, 15), (0x06, 0, 5), (0x26, 2, 8), (0x26, 4, 24)]
)
def test_ard_limits_the_ack_payload(room, setup, ard, longest):
    sender, receiver = room.pair({0x06: setup, 0x04: ard << 4})
    receiver.command(0xA8, bytes(longest))
    receiver.command(0xA8, bytes(longest + 1))
    assert [sender.send(b"1"), sender.send(b"2")] == [TX_DS | RX_DR, MAX_RT]
    sender.board.sleep(0.01)
    sender.read(7)
    assert "too short for an ack" in complaint(sender)


def test_later_pipes_share_the_upper_bytes_of_pipe_1(room):
    sender, receiver = room.pair({0x02: 0x3F})
    for register in (0x0A, 0x10):
        sender.write(register, 0xC5, 0xC2, 0xC2, 0xC2, 0xC2)
    assert (sender.send(b"x"), receiver.read(7) >> 1 & 7) == (TX_DS, 4)


@pytest.mark.parametrize("other", [{0x05: 3}, {0x06: 0x06}, {0x03: 2}, {0x00: 0x0B}, {0x1C: 0}, {0x02: 2}])
def test_both_ends_must_match(room, other):
    receiver = room.host().start(listen=True, registers=other)
    assert (room.host().start(listen=False).send(b"x"), receiver.drain()) == (MAX_RT, [])


def test_the_first_chip_needs_activate_which_toggles(room):
    host = room.host(plus=False)
    seen = []
    for _ in range(3):
        host.write(0x1D, 6)
        seen.append(host.read(0x1D))
        host.command(0x50, b"\x73")
    assert seen == [0, 6, 0]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda host: (host.enable(), host.command(0xA0, b"x"), host.write(5, 9)), "needs standby"),
        (lambda host: (host.command(0xA0, b"x"), host.ce.write(True), host.ce.write(False)), "10 µs"),
        (lambda host: (host.ce.write(True), host.read(7)), "4 µs"),
        (lambda host: (host.write(0, 0), host.write(0, 2), host.enable()), "1.5 ms"),
        (lambda host: [host.command(0xA0, b"x") for _ in range(4)], "full TX FIFO"),
        (lambda host: host.command(0xA0, bytes(33)), "33 bytes"),
        (lambda host: host.command(0x61, b"\0"), "empty"),
        (lambda host: host.write(5, 126), "cannot be"),
        (lambda host: host.write(0x18, 0), "cannot be"),
        (lambda host: (host.write(0x1D, 4), host.command(0xA8, b"x")), "EN_ACK_PAY"),
    ],
)
def test_a_broken_rule_is_reported(room, mistake, words):
    host = room.host().start(listen=False)
    mistake(host)
    assert words in complaint(host)


def test_a_write_during_the_power_on_reset_is_reported():
    board = SimulatedBoard()
    Nrf24l01Model(board, Air())
    board.spi(0, 1, mode=0, speed_hz=1_000_000).transfer(b"\x25\x09")
    assert "power-on" in board.violations[0]


def test_a_hung_chip_is_deaf_and_a_brown_out_forgets_everything(room):
    sender, receiver = room.pair()
    receiver.model.hang(True)
    assert sender.send(b"1") == MAX_RT
    receiver.model.hang(False)
    assert sender.send(b"2") == TX_DS
    receiver.model.brown_out()
    receiver.board.sleep(0.1)
    assert (sender.send(b"3"), receiver.read(0), receiver.drain(), receiver.irq.read()) == (
        MAX_RT,
        8,
        [],
        True,
    )


def test_carrier_detect_needs_time_and_a_busy_channel(room):
    host = room.host().start(listen=True)
    room.air.noisy_channels = {CHANNEL}
    assert host.read(9) == 0
    host.board.sleep(40e-6)
    host.ce.write(False)
    assert host.read(9) == 1
    host.write(5, CHANNEL + 1)
    host.enable()
    host.board.sleep(0.001)
    assert host.read(9) == 0


def test_overlapping_packets_collide(room):
    first, receiver = room.pair(NO_RETRIES)
    second = room.host().start(listen=False, registers=NO_RETRIES)
    first.launch(bytes(32))
    second.launch(b"x")
    assert (first.finish(), second.finish(), receiver.drain()) == (MAX_RT, MAX_RT, [])


@pytest.mark.parametrize(("burst", "fade"), [(1, 1 / 0.7), (8, 8)])
def test_loss_has_its_share_and_its_bursts(room, burst, fade):
    sender = room.host().start(listen=False, registers={0x04: 0x0F})
    room.air.loss, room.air.burst = 0.3, burst
    for _ in range(600):
        sender.send(b"x")
    lost = [packet.lost for packet in room.air.heard]
    fades = sum(is_lost for is_lost, _ in itertools.groupby(lost))
    assert sum(lost) / len(lost) == pytest.approx(0.3, abs=0.04)
    assert sum(lost) / fades == pytest.approx(fade, rel=0.15)


def test_an_injected_packet_reaches_only_its_channel_and_address(room):
    _, receiver = room.pair()
    room.air.inject(CHANNEL + 1, ADDRESS, b"1")
    room.air.inject(CHANNEL, b"other", b"2")
    room.air.inject(CHANNEL, ADDRESS, b"3")
    room.air.inject(CHANNEL, ADDRESS, b"3")
    assert (receiver.irq.read(), receiver.drain()) == (False, [b"3", b"3"])


def test_boards_on_different_clocks_cannot_share_an_air(room):
    room.host()
    with pytest.raises(ValueError, match="VirtualClock"):
        Nrf24l01Model(SimulatedBoard(), room.air)
