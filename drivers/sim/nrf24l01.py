"""The pins and SPI commands of the nRF24L01 (product specification 2.0) and nRF24L01+ (1.0).

Left out: REUSE_TX_PL, the test carrier, output power, and packets without a control field.
"""

import math

from drivers.sim import nrf24l01_radio as chip
from drivers.sim.air import POLL_S, Air
from drivers.sim.board import SimulatedBoard, Transfer
from drivers.sim.nrf24l01_radio import FIFO_DEPTH, ROUNDING_S, Radio, State, Upload

W_REGISTER, ACTIVATE, R_RX_PL_WID, R_RX_PAYLOAD = 0x20, 0x50, 0x60, 0x61
W_TX_PAYLOAD, W_ACK_PAYLOAD, W_TX_PAYLOAD_NOACK = 0xA0, 0xA8, 0xB0
FLUSH_TX, FLUSH_RX, NOP = 0xE1, 0xE2, 0xFF
ACTIVATE_KEY = b"\x73"

LONGEST_PAYLOAD = 32
HIGHEST_CHANNEL = 125
CE_PULSE_S = 10e-6
CE_TO_CSN_S = 4e-6
WIDE_REGISTERS = (chip.RX_ADDR_P0, chip.RX_ADDR_P1, chip.TX_ADDR)
# The values that each register may be given. Those of the others are any byte, or none.
ALLOWED = {
    chip.CONFIG: range(0x80),
    chip.EN_AA: range(0x40),
    chip.EN_RXADDR: range(0x40),
    chip.SETUP_AW: range(1, 4),
    chip.RF_CH: range(HIGHEST_CHANNEL + 1),
    chip.STATUS: range(0x80),
    chip.DYNPD: range(0x40),
    chip.FEATURE: range(0x08),
    **dict.fromkeys(range(chip.RX_PW_P0, chip.FIFO_STATUS), range(LONGEST_PAYLOAD + 1)),
    **dict.fromkeys((0x18, 0x19, 0x1A, 0x1B, 0x1E, 0x1F), range(0)),
}
READ_ONLY = (chip.OBSERVE_TX, chip.CD, chip.FIFO_STATUS)
SENDING = (State.TX_SETTLING, State.TX, State.ACK_WAIT)


class Nrf24l01Model:
    """Powered on when it is made. What breaks a rule of the datasheet is reported to the board.

    An `amplified` module (PA and LNA) hears nothing while CE is low, not even an acknowledgement.
    """

    def __init__(
        self,
        board: SimulatedBoard,
        air: Air,
        *,
        bus: int = 0,
        select: int = 1,
        ce_pin: int = 25,
        irq_pin: int = 24,
        plus: bool = True,
        amplified: bool = False,
    ) -> None:
        self._board, self._air, self._plus = board, air, plus
        self._amplified = amplified
        self._power_on_s = 0.1 if plus else 10.3e-3
        self._fastest_sck_hz = 10_000_000 if plus else 8_000_000
        self._carrier_wait_s = 40e-6 if plus else 128e-6
        self._ce_rose_s = -math.inf
        with board.lock:
            self._name = air.join(board)
            self._ce, self._irq = board.lines[ce_pin], board.lines[irq_pin]
            self._ce.listener, self._irq.driven = self._ce_changed, True
            self._reset()
            self._host_knows_of_reset = True
            board.attach(self, bus, select)

    @property
    def air_time_s(self) -> float:
        """How long it has transmitted, acks included."""
        with self._air as world:
            return world.radios[self._name].air_time_s

    def brown_out(self) -> None:
        """The supply dips: the chip is deaf for its power-on reset, and then has its first settings."""
        with self._board.lock:
            self._board.catch_up()
            self._reset()
            self._host_knows_of_reset = False
            self._board.lock.notify_all()

    def hang(self, on: bool = True) -> None:
        """A hung chip still answers on SPI, but sends nothing, hears nothing and raises no flag."""
        with self._board.lock, self._air as world:
            radio = world.radios[self._name]
            radio.hung, radio.due_s = on, max(radio.due_s, world.now_s)
            if not on and radio.state in (State.ACK_SETTLING, State.ACK_TX):
                radio.rest(world.now_s)
            self._air.expect(radio.due_s)
            self._board.lock.notify_all()

    def _reset(self) -> None:
        with self._air as world:
            radio = Radio(ce=self._ce.high, air_time_s=world.radios[self._name].air_time_s)
            radio.amplified = self._amplified
            radio.registers[chip.RF_SETUP] = 0x0E if self._plus else 0x0F
            world.radios[self._name] = radio
            self._ready_s = world.now_s + self._power_on_s
            self._irq.set(True, world.now_s)
        self._activated = self._plus
        self._pid = 0

    # Pins

    def catch_up(self, now_s: float) -> float:
        with self._air as world:
            self._show(world.radios[self._name])
            return min(self._air.next_s, now_s + POLL_S) if self._board.paced else self._air.next_s

    def _show(self, radio: Radio) -> None:
        while radio.irq_changes:
            self._irq.set(*radio.irq_changes.pop(0))
        while radio.violations:
            self._report(radio.violations.pop(0))

    def _follow(self, radio: Radio, now_s: float) -> None:
        radio.review(now_s)
        self._air.expect(radio.due_s)
        self._show(radio)

    def _ce_changed(self, high: bool, at_s: float) -> None:
        with self._air as world:
            radio = world.radios[self._name]
            self._sense_carrier(radio)
            radio.ce = high
            if high:
                self._ce_rose_s = at_s
                radio.registers[chip.CD] = 0
                if radio.state is State.START_UP and not radio.hung:
                    self._report("CE rose less than 1.5 ms after PWR_UP")
            elif radio.state is State.TX_SETTLING and at_s - self._ce_rose_s < CE_PULSE_S - ROUNDING_S:
                self._report("a CE pulse was shorter than 10 µs")
                radio.rest(world.now_s)
            self._follow(radio, world.now_s)

    def _sense_carrier(self, radio: Radio) -> None:
        """The bit keeps what was sensed until CE next rises."""
        settled = self._air.world.now_s >= radio.listening_s + self._carrier_wait_s - ROUNDING_S
        if radio.state is State.RX and settled and not radio.hung:
            radio.registers[chip.CD] |= self._air.carrier(radio.registers[chip.RF_CH])

    # The serial interface

    def overhear(self, transfer: Transfer) -> None:
        pass

    def exchange(self, transfer: Transfer) -> bytes:
        command, data, size = transfer.data[0], transfer.data[1:], len(transfer.data)
        if transfer.mode != 0:
            self._report(f"SPI mode {transfer.mode}, but it needs mode 0")
            return bytes(size)
        if transfer.speed_hz > self._fastest_sck_hz:
            self._report(f"SCK is {transfer.speed_hz} Hz, above the limit of {self._fastest_sck_hz} Hz")
            return bytes(size)
        if transfer.start_s < self._ready_s - ROUNDING_S:
            if self._host_knows_of_reset and W_REGISTER <= command < NOP:
                self._report(f"command {command:02X} came during the power-on reset")
            return bytes(size)
        if transfer.start_s - self._ce_rose_s < CE_TO_CSN_S - ROUNDING_S:
            self._report("CSN fell less than 4 µs after CE rose")
        with self._air as world:
            radio = world.radios[self._name]
            status = self._status(radio)
            answer = self._command(radio, command, data)
            self._follow(radio, world.now_s)
        return (bytes([status]) + answer).ljust(size, b"\0")[:size]

    def _status(self, radio: Radio) -> int:
        pipe = radio.rx_fifo[0][0] if radio.rx_fifo else 7
        return radio.registers[chip.STATUS] | pipe << 1 | (len(radio.tx_fifo) == FIFO_DEPTH)

    def _command(self, radio: Radio, command: int, data: bytes) -> bytes:
        if command < W_REGISTER:
            return self._read(radio, command)
        if command == R_RX_PAYLOAD:
            return self._download(radio, len(data))
        if command == R_RX_PL_WID:
            return bytes([len(radio.rx_fifo[0][1]) if radio.rx_fifo and self._activated else 0])
        if command < 2 * W_REGISTER:
            self._write(radio, command - W_REGISTER, data)
        elif command in (W_TX_PAYLOAD, W_TX_PAYLOAD_NOACK) or 0 <= command - W_ACK_PAYLOAD < chip.PIPES:
            self._upload(radio, command, data)
        elif command == FLUSH_TX:
            radio.tx_fifo.clear()
            if radio.state in SENDING:
                radio.rest(self._air.world.now_s)
        elif command == FLUSH_RX:
            radio.rx_fifo.clear()
        elif command == ACTIVATE and data == ACTIVATE_KEY:
            if not self._plus and self._may_configure(radio, "ACTIVATE"):
                self._activated = not self._activated
                radio.registers[chip.FEATURE] = radio.registers[chip.DYNPD] = 0
        elif command != NOP:
            self._report(f"command {command:02X} is unknown")
        return b""

    def _read(self, radio: Radio, register: int) -> bytes:
        if register == chip.STATUS:
            return bytes([self._status(radio)])
        if register == chip.FIFO_STATUS:
            tx, rx = len(radio.tx_fifo), len(radio.rx_fifo)
            return bytes([(tx == FIFO_DEPTH) << 5 | (tx == 0) << 4 | (rx == FIFO_DEPTH) << 1 | (rx == 0)])
        if register == chip.CD:
            self._sense_carrier(radio)
        return radio.registers[register].to_bytes(5, "little")

    def _may_configure(self, radio: Radio, what: str) -> bool:
        busy = radio.state in SENDING or (radio.ce and radio.state.name.startswith(("RX", "ACK")))
        if busy and not radio.hung:
            self._report(f"{what} was ignored: it needs standby or power-down")
            return False
        return True

    def _write(self, radio: Radio, register: int, data: bytes) -> None:
        if not 1 <= len(data) <= (5 if register in WIDE_REGISTERS else 1):
            self._report(f"{len(data)} bytes were written to register {register:02X}")
            return
        value = data[0]
        if not self._allows(register, value):
            self._report(f"register {register:02X} cannot be {value:02X}")
            return
        if register == chip.STATUS:
            radio.registers[register] &= ~value
            return
        powers_down = register == chip.CONFIG and not value & chip.PWR_UP
        if not powers_down and not self._may_configure(radio, f"a write to register {register:02X}"):
            return
        if register in READ_ONLY or (register in (chip.DYNPD, chip.FEATURE) and not self._activated):
            return
        if register == chip.RF_CH:
            radio.registers[chip.OBSERVE_TX] &= 0x0F
        if register == chip.RF_SETUP and not self._plus:
            data = bytes([value & ~chip.RF_DR_LOW])  # which is how a driver tells the two chips apart
        kept = radio.registers[register].to_bytes(5, "little")[len(data) :]
        radio.registers[register] = int.from_bytes(data + kept, "little")

    def _allows(self, register: int, value: int) -> bool:
        if register == chip.RF_SETUP:
            both_rates = chip.RF_DR_LOW | chip.RF_DR_HIGH
            return not value & 0xD0 and value & both_rates != both_rates
        return value in ALLOWED.get(register, range(0x100))

    def _download(self, radio: Radio, size: int) -> bytes:
        if not radio.rx_fifo:
            self._report("the RX FIFO was read while it was empty")
            return b""
        _, payload = radio.rx_fifo.pop(0)
        if size != len(payload):
            self._report(f"{size} bytes were read of a payload of {len(payload)}")
        return payload

    def _upload(self, radio: Radio, command: int, data: bytes) -> None:
        feature = radio.registers[chip.FEATURE]
        pipe = None if command in (W_TX_PAYLOAD, W_TX_PAYLOAD_NOACK) else command - W_ACK_PAYLOAD
        if not 1 <= len(data) <= LONGEST_PAYLOAD:
            self._report(f"a payload of {len(data)} bytes was written")
        elif len(radio.tx_fifo) == FIFO_DEPTH:
            self._report("a payload was written to a full TX FIFO")
        elif command == W_TX_PAYLOAD_NOACK and not feature & chip.EN_DYN_ACK:
            self._report("W_TX_PAYLOAD_NOACK needs EN_DYN_ACK")
        elif pipe is None:
            self._pid = (self._pid + 1) % 4
            radio.tx_fifo.append(Upload(data, self._pid, no_ack=command == W_TX_PAYLOAD_NOACK))
        elif feature & chip.EN_ACK_PAY and radio.dynamic(0) and radio.dynamic(pipe):
            radio.tx_fifo.append(Upload(data, ack_pipe=pipe))
        else:
            self._report("W_ACK_PAYLOAD needs EN_ACK_PAY, and dynamic lengths on its pipe and on pipe 0")

    def _report(self, violation: str) -> None:
        self._board.report(f"nRF24L01: {violation}")
