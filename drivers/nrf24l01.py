"""Nordic's nRF24L01 and nRF24L01+ in Enhanced ShockBurst mode. Names are those of their specifications."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from drivers.board import Board, DeviceError, Input, Output, Spi

W_REGISTER, ACTIVATE, R_RX_PL_WID, R_RX_PAYLOAD = 0x20, 0x50, 0x60, 0x61
W_TX_PAYLOAD, W_ACK_PAYLOAD, FLUSH_TX, FLUSH_RX, NOP = 0xA0, 0xA8, 0xE1, 0xE2, 0xFF


class Register(IntEnum):
    CONFIG = 0x00
    EN_AA = 0x01
    EN_RXADDR = 0x02
    SETUP_AW = 0x03
    SETUP_RETR = 0x04
    RF_CH = 0x05
    RF_SETUP = 0x06
    STATUS = 0x07
    OBSERVE_TX = 0x08
    RPD = 0x09  # CD on the older chip.
    RX_ADDR_P0 = 0x0A
    RX_ADDR_P1 = 0x0B
    RX_ADDR_P2 = 0x0C
    RX_ADDR_P3 = 0x0D
    RX_ADDR_P4 = 0x0E
    RX_ADDR_P5 = 0x0F
    TX_ADDR = 0x10
    RX_PW_P0 = 0x11
    RX_PW_P1 = 0x12
    RX_PW_P2 = 0x13
    RX_PW_P3 = 0x14
    RX_PW_P4 = 0x15
    RX_PW_P5 = 0x16
    DYNPD = 0x1C
    FEATURE = 0x1D


EN_CRC, CRCO, PWR_UP, PRIM_RX = 0x08, 0x04, 0x02, 0x01  # CONFIG
RF_DR_HIGH, RF_PWR_0DBM, LNA_HCURR = 0x08, 0x06, 0x01  # RF_SETUP. The plus ignores the last.
RX_DR, TX_DS, MAX_RT = 0x40, 0x20, 0x10  # STATUS
EN_DPL, EN_ACK_PAY = 0x04, 0x02  # FEATURE

PIPES = 6
FIFO_DEPTH = 3
MAX_PAYLOAD_BYTES = 32
SEND_TIMEOUT_S = 0.1  # Sixteen tries at the longest spacing take 70 ms.

_FLAGS = RX_DR | TX_DS | MAX_RT
_ALL_PIPES = 0x3F
_RX_EMPTY = 7
_ACTIVATE_KEY = 0x73
_SPI_MODE = 0
_SPI_HZ = 4_000_000  # Half the limit, which jumper wires can carry.
_POWER_ON_S = 0.1
_POWER_UP_S = 0.005  # Tpd2stby is 1.5 ms, and up to 4.5 ms with a slow crystal.
_CE_PULSE_S = 15e-6
_LONGEST_ACK_S = 300e-6
_CARRIER_S = 300e-6  # 130 µs to settle, and then the older chip needs 128 µs of carrier.


@dataclass(frozen=True, kw_only=True)
class Wiring:
    bus: int
    select: int
    ce_pin: int
    irq_pin: int


class Packet(NamedTuple):
    pipe: int
    payload: bytes


class Outcome(NamedTuple):
    acked: bool
    """If not, the packet may still have arrived."""
    retries: int
    replies: list[bytes]
    """What came in the acknowledgement."""


class Nrf24l01:
    """2 Mbit/s, five-byte addresses with the low byte first, a two-byte CRC and dynamic lengths.

    Either start works from any state. `stop` must follow, even if the start fails.
    """

    _spi: Spi
    _ce: Output
    _irq: Input

    def __init__(self, board: Board, wiring: Wiring) -> None:
        self._board = board
        self._wiring = wiring
        self._name = f"The nRF24L01 on SPI{wiring.bus}.{wiring.select}"
        self._opened = contextlib.ExitStack()
        self._written: dict[Register, bytes] = {}
        self._listening = False
        self._sent_s = 0.0

    def start_sender(self, channel: int, address: bytes, *, retries: int, retry_us: int) -> None:
        """`retry_us` is a multiple of 250, and at least 500 to leave time for a long reply."""
        if retries not in range(16) or retry_us not in range(500, 4001, 250):
            raise ValueError(f"SETUP_RETR cannot hold {retries} retries {retry_us} µs apart")
        registers = {
            Register.EN_RXADDR: bytes([1]),
            Register.SETUP_RETR: bytes([(retry_us // 250 - 1) << 4 | retries]),
            Register.TX_ADDR: address,
            Register.RX_ADDR_P0: address,
        }
        self._start(channel, registers, listening=False)

    def start_receiver(self, channel: int, addresses: Sequence[bytes]) -> None:
        """An address for each pipe. From the second on, they may differ only in the first byte."""
        registers = {Register.EN_RXADDR: bytes([(1 << len(addresses)) - 1])}
        for pipe, address in enumerate(addresses):
            registers[Register(Register.RX_ADDR_P0 + pipe)] = address if pipe < 2 else address[:1]
        self._start(channel, registers, listening=True)

    def stop(self) -> None:
        with contextlib.suppress(DeviceError):
            self._opened.close()

    def tune(self, channel: int) -> None:
        """To 2400 + `channel` MHz. Not while a packet is on its way."""
        self._ce.write(False)
        if self._listening:  # Registers may change only in standby, and an acknowledgement may be going out.
            self._board.sleep(_LONGEST_ACK_S)
        self._set(Register.RF_CH, bytes([channel]))
        self._enable(self._listening)

    def send(self, payload: bytes) -> None:
        """Ask `outcome` until it has one, before sending another."""
        self._command(W_TX_PAYLOAD, payload)
        self._enable(True)  # Until the outcome: an amplified module hears only while CE is high.
        self._sent_s = self._board.now_s()

    def outcome(self) -> Outcome | None:
        late = self._board.now_s() - self._sent_s > SEND_TIMEOUT_S  # First, in case this thread stalls.
        status = self._status()
        if not status & (TX_DS | MAX_RT):
            if late:
                self.verify()
                raise DeviceError(
                    f"{self._name} did not finish sending in {SEND_TIMEOUT_S:g} s. "
                    f"Check its supply, and the wire from GPIO{self._wiring.ce_pin} to CE."
                )
            return None
        self._ce.write(False)
        self._check_irq()
        retries = self._read(Register.OBSERVE_TX, 1)[0] & 0x0F
        if status & MAX_RT:
            self._command(FLUSH_TX)  # The chip keeps a packet that failed.
        return Outcome(bool(status & TX_DS), retries, [packet.payload for packet in self._drain()])

    def receive(self) -> list[Packet]:
        """At most a FIFO's worth, so that a flood cannot hold the caller."""
        status = self._status()
        if status & _FLAGS:
            self._check_irq()
        return self._drain() if status & _FLAGS or _pipe(status) != _RX_EMPTY else []

    def set_replies(self, replies: Sequence[Packet]) -> None:
        """Up to three payloads, each for its pipe's next acknowledgement, in place of any that wait."""
        self._command(FLUSH_TX)
        for pipe, payload in replies:
            self._command(W_ACK_PAYLOAD | pipe, payload)

    def scan(self, channels: Iterable[int]) -> list[bool]:
        """Whether each has a carrier just now. For a receiver, which misses its own packets meanwhile."""
        home, busy = self._written[Register.RF_CH][0], []
        for channel in channels:
            self.tune(channel)
            self._board.sleep(_CARRIER_S)
            busy.append(bool(self._read(Register.RPD, 1)[0] & 1))
        self.tune(home)
        return busy

    def wait(self, timeout_s: float) -> None:
        """Until the chip has news, or for this long."""
        self._irq.edges(timeout_s if self._irq.read() else 0)

    def verify(self) -> None:
        """A reset shows in nothing but the registers."""
        for register, wanted in self._written.items():
            got = self._read(register, len(wanted))
            ignored = LNA_HCURR if register is Register.RF_SETUP else 0
            if int.from_bytes(got) | ignored != int.from_bytes(wanted):
                raise DeviceError(
                    f"{self._name} gave {register.name} {got.hex().upper()}, "
                    f"wanted {wanted.hex().upper()}. {self._likely_cause()}"
                )

    def _start(self, channel: int, registers: dict[Register, bytes], *, listening: bool) -> None:
        board, wiring = self._board, self._wiring
        self.stop()
        board.sleep(_POWER_ON_S)
        self._spi = board.spi(wiring.bus, wiring.select, mode=_SPI_MODE, speed_hz=_SPI_HZ)
        self._opened.callback(self._spi.close)
        self._ce = board.output(wiring.ce_pin)
        self._opened.callback(self._ce.close)
        self._irq = board.input(wiring.irq_pin, pull="up", edge="falling")
        self._opened.callback(self._irq.close)
        self._opened.callback(self._power_down)

        # The registers outlive a restart of the computer, and no command resets them.
        self._written, self._listening = {}, listening
        self._power_down()
        features = bytes([EN_DPL | EN_ACK_PAY])
        self._set(Register.FEATURE, features)
        if self._read(Register.FEATURE, 1) != features:  # The older chip. ACTIVATE toggles, so ask first.
            self._command(ACTIVATE, bytes([_ACTIVATE_KEY]))
            self._set(Register.FEATURE, features)
        for register, value in {
            Register.SETUP_AW: 0x03,
            Register.EN_AA: _ALL_PIPES,
            Register.DYNPD: _ALL_PIPES,
            Register.RF_SETUP: RF_DR_HIGH | RF_PWR_0DBM | LNA_HCURR,
            Register.RF_CH: channel,
            # Dynamic lengths ignore these, but 0 is documented as a pipe not in use.
            **{Register(Register.RX_PW_P0 + pipe): MAX_PAYLOAD_BYTES for pipe in range(PIPES)},
        }.items():
            self._set(register, bytes([value]))
        for register, content in registers.items():
            self._set(register, content)
        self._command(FLUSH_TX)
        self._command(FLUSH_RX)
        self._clear_flags()
        self._set(Register.CONFIG, bytes([EN_CRC | CRCO | PWR_UP | PRIM_RX * listening]))
        board.sleep(_POWER_UP_S)
        self.verify()
        self._enable(listening)

    def _power_down(self) -> None:
        self._ce.write(False)
        self._command(W_REGISTER | Register.CONFIG, bytes([EN_CRC | CRCO]))

    def _enable(self, high: bool) -> None:
        if high:
            self._ce.write(True)
            self._board.sleep(_CE_PULSE_S)  # Also covers the 4 µs that must pass before the next command.

    def _drain(self) -> list[Packet]:
        packets = []
        self._clear_flags()  # First, so that a packet which comes meanwhile raises its flag again.
        for _ in range(FIFO_DEPTH):
            if (pipe := _pipe(self._status())) == _RX_EMPTY:
                break
            length = self._command(R_RX_PL_WID, bytes(1))[0]
            if pipe >= PIPES or not 0 < length <= MAX_PAYLOAD_BYTES:
                self._command(FLUSH_RX)  # Noise has passed the CRC, or the bus is at fault.
                self.verify()
                break
            # The pipe number can be wrong just as IRQ falls, so take it from this later status.
            answer = self._spi.transfer(bytes([R_RX_PAYLOAD]) + bytes(length))
            packets.append(Packet(min(_pipe(answer[0]), PIPES - 1), answer[1:]))
        return packets

    def _check_irq(self) -> None:
        """For when a flag is up."""
        if self._irq.read():
            self.verify()
            raise DeviceError(
                f"{self._name} has news, but GPIO{self._wiring.irq_pin} is high. Check the wire to IRQ."
            )

    def _likely_cause(self) -> str:
        answer = set(self._spi.transfer(bytes([Register.SETUP_AW, 0])))
        if answer == {0x00}:
            return "The bus reads all 00: check the SPI wiring and the module's 3.3 V."
        if answer == {0xFF}:
            return "The bus reads all FF: check the MISO and CSN wiring."
        return "It was reset by a dip in its supply, or its wires pick up noise. Fit 10 µF at the module."

    def _status(self) -> int:
        return self._spi.transfer(bytes([NOP]))[0]

    def _clear_flags(self) -> None:
        self._command(W_REGISTER | Register.STATUS, bytes([_FLAGS]))

    def _read(self, register: Register, length: int) -> bytes:
        return self._command(register, bytes(length))

    def _set(self, register: Register, content: bytes) -> None:
        self._command(W_REGISTER | register, content)
        self._written[register] = content

    def _command(self, opcode: int, data: bytes = b"") -> bytes:
        return self._spi.transfer(bytes([opcode]) + data)[1:]


def _pipe(status: int) -> int:
    return status >> 1 & 7
