import pytest

from drivers.board import DeviceError
from drivers.nrf24l01 import SEND_TIMEOUT_S, Nrf24l01, Outcome, Packet, Wiring
from drivers.sim.air import Air
from drivers.sim.board import SimulatedBoard, VirtualClock
from drivers.sim.nrf24l01 import Nrf24l01Model

WIRING = Wiring(bus=0, select=1, ce_pin=25, irq_pin=24)
ADDRESSES = [bytes([0xC1 + pipe]) + b"\x35\x9a\x4d\xe6" for pipe in range(6)]


class Pair:
    def __init__(self, plus=True, **senders_pins):
        clock, self.air = VirtualClock(), Air()
        self.boards = SimulatedBoard(clock=clock), SimulatedBoard(clock=clock)
        self.model = Nrf24l01Model(self.boards[0], self.air, plus=plus, **senders_pins)
        Nrf24l01Model(self.boards[1], self.air, plus=plus)
        self.sender, self.receiver = (Nrf24l01(board, WIRING) for board in self.boards)
        self.receiver.start_receiver(76, ADDRESSES)
        self.aim(0)

    def aim(self, pipe):
        self.sender.start_sender(76, ADDRESSES[pipe], retries=3, retry_us=500)

    def send(self, payload):
        self.sender.send(payload)
        while not (outcome := self.sender.outcome()):
            self.sender.wait(0.01)
        return outcome


@pytest.fixture(params=[True, False], ids=["plus", "older"])
def pair(request):
    pair = Pair(request.param)
    yield pair
    assert not [each for board in pair.boards for each in board.violations]


def test_every_pipe_and_length_arrives_with_its_reply(pair):
    for pipe, length in enumerate([1, 2, 15, 16, 31, 32]):
        pair.aim(pipe)  # Also a restart of the computer, under a chip that is set up.
        pair.receiver.set_replies([Packet((pipe + 1) % 6, b"other"), Packet(pipe, b"r" * length)])
        assert pair.send(bytes(range(length))) == Outcome(True, 0, [b"r" * length])
        assert pair.receiver.receive() == [Packet(pipe, bytes(range(length)))]


def test_an_amplified_module_hears_its_acknowledgement_and_then_rests():
    pair = Pair(amplified=True)
    pair.receiver.set_replies([Packet(0, b"reply")])
    assert pair.send(b"hello") == Outcome(True, 0, [b"reply"])
    assert not pair.boards[0].level(WIRING.ce_pin)
    pair.air.down = True
    assert not pair.send(b"lost").acked
    assert (pair.boards[0].level(WIRING.ce_pin), pair.boards[0].violations) == (False, [])


def test_after_only_a_pulse_of_ce_an_amplified_module_misses_every_acknowledgement():
    pair = Pair(amplified=True)
    pair.sender.send(b"hello")
    pair.boards[0].drive(WIRING.ce_pin, False)
    pair.sender.wait(0.01)
    assert pair.sender.outcome() == Outcome(False, 3, [])
    assert pair.receiver.receive() == [Packet(0, b"hello")]


def test_a_packet_that_fails_does_not_block_the_next(pair):
    pair.air.down = True
    assert pair.send(b"lost") == Outcome(False, 3, [])
    pair.air.down = False
    assert pair.send(b"next").acked
    assert pair.receiver.receive() == [Packet(0, b"next")]


def test_a_packet_whose_acknowledgements_are_lost_arrives_once(pair):
    pair.air.ack_loss = 1.0
    assert not pair.send(b"once").acked
    assert pair.receiver.receive() == [Packet(0, b"once")]


def test_a_receiver_that_is_not_read_takes_three(pair):
    assert [pair.send(bytes([n])).acked for n in range(4)] == [True, True, True, False]
    assert [packet.payload[0] for packet in pair.receiver.receive()] == [0, 1, 2]
    assert pair.receiver.receive() == []


def test_a_scan_finds_the_carriers_and_comes_home(pair):
    pair.air.noisy_channels = {10, 40}
    assert pair.receiver.scan([8, 10, 40, 42]) == [False, True, True, False]
    assert pair.send(b"home").acked


def test_a_stopped_receiver_hears_nothing_and_frees_its_pins(pair):
    pair.receiver.stop()
    assert not pair.send(b"x").acked
    pair.boards[1].output(25)


def test_a_reset_is_noticed(pair):
    pair.model.brown_out()
    pair.boards[0].sleep(0.2)
    with pytest.raises(DeviceError, match="dip in its supply"):
        pair.sender.verify()


@pytest.mark.parametrize(
    ("byte", "cause"), [(0x00, "all 00: check the SPI"), (0xFF, "all FF: check the MISO")]
)
def test_a_stuck_bus_names_the_wiring(byte, cause):
    pair = Pair()
    pair.boards[0].stick_bus(0, byte)
    with pytest.raises(DeviceError, match=cause):
        pair.aim(0)


@pytest.mark.parametrize(
    ("pins", "wire"), [({"ce_pin": 23}, "GPIO25 to CE"), ({"irq_pin": 23}, "wire to IRQ")]
)
def test_a_loose_wire_is_named_within_the_time_out(pins, wire):
    pair = Pair(**pins)
    began_s = pair.boards[0].now_s()
    with pytest.raises(DeviceError, match=wire):
        pair.send(b"x")
    assert pair.boards[0].now_s() - began_s < 1.2 * SEND_TIMEOUT_S
