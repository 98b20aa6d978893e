"""The nRF24L01's registers, FIFOs and Enhanced ShockBurst state machine.

A radio is plain data, so that processes which share an air can run each other's.
"""

import math
from enum import Enum, auto

from msgspec import Struct, field

CONFIG, EN_AA, EN_RXADDR, SETUP_AW, SETUP_RETR, RF_CH, RF_SETUP, STATUS, OBSERVE_TX, CD = range(10)
RX_ADDR_P0, RX_ADDR_P1, TX_ADDR, RX_PW_P0, FIFO_STATUS = 0x0A, 0x0B, 0x10, 0x11, 0x17
DYNPD, FEATURE = 0x1C, 0x1D
EN_CRC, CRCO, PWR_UP, PRIM_RX = 0x08, 0x04, 0x02, 0x01
RX_DR, TX_DS, MAX_RT = 0x40, 0x20, 0x10
RF_DR_LOW, RF_DR_HIGH = 0x20, 0x08
EN_DPL, EN_ACK_PAY, EN_DYN_ACK = 0x04, 0x02, 0x01

PIPES = 6
FIFO_DEPTH = 3
START_UP_S = 1.5e-3
SETTLE_S = 130e-6
ARD_STEP_S = 250e-6
LONGEST_TX_S = 4e-3
ROUNDING_S = 1e-9
# The longest ack payload at each bit rate, for an ARD of 250 µs, 500 µs and so on. Later steps allow any.
ACK_LIMITS = {2_000_000: (15,), 1_000_000: (5,), 250_000: (-1, 0, 8, 16, 24)}


class State(Enum):
    POWER_DOWN = auto()
    START_UP = auto()
    STANDBY = auto()
    RX = auto()
    ACK_SETTLING = auto()
    ACK_TX = auto()
    TX_SETTLING = auto()
    TX = auto()
    ACK_WAIT = auto()


class Packet(Struct, array_like=True):
    channel: int
    address: bytes  # low byte first, as on SPI
    payload: bytes
    bits_per_s: int
    crc_bytes: int
    pid: int
    start_s: float
    dynamic: bool = True
    no_ack: bool = False
    is_ack: bool = False
    lost: bool = False

    @property
    def end_s(self) -> float:
        bits = 8 * (1 + len(self.address) + len(self.payload) + self.crc_bytes) + 9
        return self.start_s + bits / self.bits_per_s


class Upload(Struct, array_like=True):
    """An entry of the TX FIFO."""

    payload: bytes
    pid: int = 0
    no_ack: bool = False
    ack_pipe: int | None = None
    sent: bool = False


def _reset_registers() -> list[int]:
    addresses = [0xE7E7E7E7E7, 0xC2C2C2C2C2, 0xC3, 0xC4, 0xC5, 0xC6, 0xE7E7E7E7E7]
    return [0x08, 0x3F, 0x03, 0x03, 0x03, 0x02, 0x0F, 0, 0, 0, *addresses] + [0] * 15


class Radio(Struct, array_like=True):
    registers: list[int] = field(default_factory=_reset_registers)  # STATUS holds only its three flags
    rx_fifo: list[tuple[int, bytes]] = []  # pipe and payload
    tx_fifo: list[Upload] = []
    state: State = State.POWER_DOWN
    due_s: float = math.inf  # when the state ends by itself
    listening_s: float = math.inf  # when the receiver had settled
    transmitting_s: float = 0.0  # when the transmitter had
    ce: bool = False
    hung: bool = False
    previous: Packet | None = None  # the last one received
    ack: Packet | None = None
    air_time_s: float = 0.0
    irq_high: bool = True
    irq_changes: list[tuple[bool, float]] = []
    violations: list[str] = []
    amplified: bool = False  # CE also powers the module's receiving amplifier

    @property
    def bits_per_s(self) -> int:
        setup = self.registers[RF_SETUP]
        return 250_000 if setup & RF_DR_LOW else 2_000_000 if setup & RF_DR_HIGH else 1_000_000

    @property
    def crc_bytes(self) -> int:
        if not (self.registers[CONFIG] & EN_CRC or self.registers[EN_AA]):
            return 0
        return 2 if self.registers[CONFIG] & CRCO else 1

    def address(self, register: int) -> bytes:
        value = self.registers[register]
        if RX_ADDR_P1 < register < TX_ADDR:
            value |= self.registers[RX_ADDR_P1] & ~0xFF
        return value.to_bytes(5, "little")[: self.registers[SETUP_AW] + 2]

    def dynamic(self, pipe: int) -> bool:
        registers = self.registers
        return bool(registers[FEATURE] & EN_DPL and (registers[DYNPD] & registers[EN_AA]) >> pipe & 1)

    def flag(self, flags: int, now_s: float) -> None:
        self.registers[STATUS] |= flags
        high = not self.registers[STATUS] & ~self.registers[CONFIG]
        if high != self.irq_high:
            self.irq_high = high
            self.irq_changes.append((high, now_s))

    def review(self, now_s: float) -> None:
        """Follow a change that the host made."""
        self.flag(0, now_s)
        config = self.registers[CONFIG]
        if not config & PWR_UP:
            self._enter(State.POWER_DOWN)
        elif self.state is State.POWER_DOWN:
            self._enter(State.START_UP, now_s + START_UP_S)
        elif self.state is State.STANDBY or (self.state is State.RX and not self.ce):
            self.rest(now_s)

    def rest(self, now_s: float) -> None:
        """Go where CE, PRIM_RX and the TX FIFO lead from standby."""
        if self.ce and self.registers[CONFIG] & PRIM_RX:
            self._enter(State.RX)
            self.listening_s = now_s + SETTLE_S
        elif self.ce and self.tx_fifo and not self.registers[STATUS] & MAX_RT:
            self.registers[OBSERVE_TX] &= 0xF0
            self._enter(State.TX_SETTLING, now_s + SETTLE_S)
        else:
            self._enter(State.STANDBY)

    def _enter(self, state: State, due_s: float = math.inf) -> None:
        self.state, self.due_s = state, due_s

    def step(self) -> Packet | None:
        """End the state that is due. Returns the packet that starts then, if one does."""
        now_s, state = self.due_s, self.state
        if state is State.ACK_SETTLING and self.ack:
            return self._emit(State.ACK_TX, self.ack)
        if state in (State.START_UP, State.ACK_TX) or not self.tx_fifo:
            self.rest(now_s)
        elif state is State.TX_SETTLING:
            self.transmitting_s = now_s
            return self._transmit(now_s)
        elif state is State.ACK_WAIT:
            self._retry(now_s)
        elif self.registers[EN_AA] & 1 and not self.tx_fifo[0].no_ack:
            self.listening_s = now_s + SETTLE_S
            self._enter(State.ACK_WAIT, now_s + ((self.registers[SETUP_RETR] >> 4) + 1) * ARD_STEP_S)
        else:
            if now_s - self.transmitting_s > LONGEST_TX_S:
                self.violations.append("it stayed in TX mode for more than 4 ms")
            self._sent(now_s)
            if self.state is State.TX_SETTLING:  # it never left TX mode
                return self._transmit(now_s)
        return None

    def _emit(self, state: State, packet: Packet) -> Packet:
        self._enter(state, packet.end_s)
        self.air_time_s += self.due_s - packet.start_s
        return packet

    def packet(self, address: bytes, payload: bytes, pid: int, start_s: float) -> Packet:
        return Packet(self.registers[RF_CH], address, payload, self.bits_per_s, self.crc_bytes, pid, start_s)

    # As the primary transmitter

    def _transmit(self, now_s: float) -> Packet:
        upload = self.tx_fifo[0]
        packet = self.packet(self.address(TX_ADDR), upload.payload, upload.pid, now_s)
        packet.dynamic, packet.no_ack = self.dynamic(0), upload.no_ack
        return self._emit(State.TX, packet)

    def _sent(self, now_s: float) -> None:
        del self.tx_fifo[0]
        self.flag(TX_DS, now_s)
        self.rest(now_s)

    def _retry(self, now_s: float) -> None:
        lost, retries = divmod(self.registers[OBSERVE_TX], 16)
        if retries < self.registers[SETUP_RETR] & 0x0F:
            self.registers[OBSERVE_TX] += 1
            self._enter(State.TX_SETTLING, now_s + SETTLE_S)
        else:
            self.registers[OBSERVE_TX] = min(lost + 1, 15) << 4 | retries
            self.flag(MAX_RT, now_s)
            self.rest(now_s)

    def _take_ack(self, ack: Packet) -> None:
        step, limits = self.registers[SETUP_RETR] >> 4, ACK_LIMITS[ack.bits_per_s]
        if step < len(limits) and len(ack.payload) > limits[step]:
            self.violations.append(
                f"an ARD of {250 * (step + 1)} µs is too short for an ack of {len(ack.payload)} bytes"
            )
            return
        if self.state is not State.ACK_WAIT or not self.tx_fifo:
            return
        if ack.payload:
            allowed = self.dynamic(0) and self.registers[FEATURE] & EN_ACK_PAY
            if not allowed or len(self.rx_fifo) == FIFO_DEPTH:
                return
            self.rx_fifo.append((0, ack.payload))
            self.flag(RX_DR, ack.end_s)
        self._sent(ack.end_s)

    # As either

    def hear(self, packet: Packet) -> None:
        """A packet has just ended, whole."""
        if (
            self.hung
            or (self.amplified and not self.ce)
            or packet.start_s < self.listening_s - ROUNDING_S
            or packet.channel != self.registers[RF_CH]
            or (self.state is not State.RX and not packet.is_ack)
            or (packet.bits_per_s, packet.crc_bytes) != (self.bits_per_s, self.crc_bytes)
        ):
            return
        for pipe in range(1 if packet.is_ack else PIPES):
            if self.registers[EN_RXADDR] >> pipe & 1 and packet.address == self.address(RX_ADDR_P0 + pipe):
                if not packet.is_ack:
                    self._receive(pipe, packet)
                elif not self.registers[CONFIG] & PRIM_RX and packet.start_s < self.listening_s + ROUNDING_S:
                    self._take_ack(packet)
                return

    # As the primary receiver

    def _receive(self, pipe: int, packet: Packet) -> None:
        now_s = packet.end_s
        fits = (
            packet.dynamic if self.dynamic(pipe) else len(packet.payload) == self.registers[RX_PW_P0 + pipe]
        )
        if not fits or len(self.rx_fifo) == FIFO_DEPTH:
            return
        self.registers[CD] = 1
        acks = self.registers[EN_AA] >> pipe & 1 and not packet.no_ack
        previous, self.previous = self.previous, packet
        # The chip compares PID and CRC, and the CRC stands for the address and payload.
        seen = previous and (previous.pid, previous.address, previous.payload)
        if seen != (packet.pid, packet.address, packet.payload):
            self.rx_fifo.append((pipe, packet.payload))
            self.flag(RX_DR, now_s)
            # Only a new packet shows that the last ack arrived, so its payload stays queued until now.
            if (reply := self._reply(pipe)) and reply.sent:
                self.tx_fifo.remove(reply)
                self.flag(TX_DS, now_s)
        if acks:
            if reply := self._reply(pipe):
                reply.sent = True
            self.ack = self.packet(
                packet.address, reply.payload if reply else b"", packet.pid, now_s + SETTLE_S
            )
            self.ack.is_ack = True
            self._enter(State.ACK_SETTLING, self.ack.start_s)

    def _reply(self, pipe: int) -> Upload | None:
        return next((upload for upload in self.tx_fifo if upload.ack_pipe == pipe), None)
