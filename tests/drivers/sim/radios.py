"""A host that talks to the radio model in the datasheet's own bytes, with no driver."""

from drivers.sim.nrf24l01 import Nrf24l01Model

ADDRESS = b"\xe7" * 5
CHANNEL = 2
RX_DR, TX_DS, MAX_RT = 0x40, 0x20, 0x10


class Host:
    def __init__(self, board, air, *, plus=True):
        self.board = board
        self.model = Nrf24l01Model(board, air, plus=plus)
        self.spi = board.spi(0, 1, mode=0, speed_hz=8_000_000)
        self.ce = board.output(25)
        self.irq = board.input(24, pull="up", edge="falling")
        board.sleep(0.1)

    def command(self, command, data=b""):
        return self.spi.transfer(bytes([command]) + data)[1:]

    def read(self, register):
        return self.command(register, b"\0")[0]

    def write(self, register, *values):
        self.command(0x20 + register, bytes(values))

    def enable(self):
        self.ce.write(True)
        self.board.sleep(10e-6)

    def start(self, *, listen, registers=()):
        """2 Mbit/s, two CRC bytes, dynamic lengths, ack payloads, and three retries 500 µs apart."""
        for register, value in (
            {0x1D: 7, 0x1C: 0x3F, 0x04: 0x13, 0x00: 0x0E | listen} | dict(registers)
        ).items():
            self.write(register, value)
        self.board.sleep(1.5e-3)
        if listen:
            self.enable()
            self.board.sleep(130e-6)
        return self

    def launch(self, payload, command=0xA0):
        self.command(command, payload)
        self.enable()
        self.ce.write(False)

    def finish(self):
        self.irq.edges(1.0)
        flags = self.read(7) & 0x70
        if flags & MAX_RT:
            self.command(0xE1)
        self.write(7, 0x70)
        return flags

    def send(self, payload, command=0xA0):
        self.launch(payload, command)
        return self.finish()

    def drain(self):
        payloads = []
        while not self.read(0x17) & 1:
            payloads.append(self.command(0x61, bytes(self.read(0x60))))
        self.write(7, RX_DR)
        return payloads
