"""The base's end of the link: a star of up to six wearables, one on each pipe of the chip."""

import itertools
import logging
import math
from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from appliance.config.radio import RADIO_CHANNELS, Radio
from appliance.link.frames import (
    Contact,
    ForgedError,
    FrameError,
    Kind,
    Order,
    Receipt,
    ReplayedError,
    Status,
    parse_header,
    parse_piece,
)
from appliance.link.inbox import Inbox
from appliance.link.keys import Cipher, Keys
from appliance.link.notes import MAX_NOTE_BYTES, Answer, parse_note
from appliance.link.radio_end import RadioEnd
from drivers.board import Board
from drivers.nrf24l01 import FIFO_DEPTH, PIPES, Packet

log = logging.getLogger(__name__)

ROUND_S = 0.125
"""The chip holds replies for three wearables, so they take turns. In a round, each calls at least once."""
SILENT_S = 0.5
GONE_S = 600.0
DEAF_S = 5.0
"""A chip that has hung looks like an empty room, so after this much silence it is set up again."""
NOTICE_S = 1.0
SCAN_SWEEPS = 20
_TWIN_HELLOS = 20


@dataclass
class _Link:
    hello: bytes
    welcome: bytes
    stream_id: bytes
    cipher: Cipher
    receipts: "itertools.count[int]" = field(default_factory=itertools.count)
    last_status: int = -1
    notes: int = 0
    line: bytes = b""


class Peer:
    """One wearable, as the base knows it. Another thread may read it, and set `order`."""

    def __init__(self, key: bytes, number: int) -> None:
        self.number = number
        self.keys = Keys(key, number)
        self.inbox: Inbox | None = None
        self.battery_percent: int | None = None
        self.contacts: dict[int, Contact] = {}
        self.order: Order | None = None
        self.answer: Answer | None = None
        self.heard_s = self._hailed_s = -math.inf
        self._link: _Link | None = None
        self._offered: _Link | None = None
        self._ignored_hellos = 0

    def hear(self, frame: bytes, now_s: float) -> None:
        kind, number = parse_header(frame)
        if kind is Kind.HELLO:
            self._take_hello(frame, now_s)
            return
        if kind not in (Kind.STATUS, Kind.SAMPLES, Kind.NOTE):
            raise FrameError
        if kind is Kind.STATUS and self._offered:
            self._try_offer(self._offered, frame)
        if not (self._link and self.inbox):
            raise ForgedError
        body = self._link.cipher.open(frame)
        if kind is Kind.SAMPLES:
            self.inbox.add(number, parse_piece(body))
        elif kind is Kind.NOTE:
            self._take_note(self._link, self.inbox, number, body)
        else:
            self._take_status(self._link, self.inbox, number, Status.parse(body))
        self.heard_s = now_s

    def is_calling(self, now_s: float) -> bool:
        return now_s - max(self.heard_s, self._hailed_s) < SILENT_S

    def reply(self, channel: int) -> bytes | None:
        link, inbox = self._link, self.inbox
        if self._offered and self._hailed_s > self.heard_s:
            return self._offered.welcome
        if not (link and inbox):
            return None
        receipt = Receipt(inbox.settled, inbox.lacking(), link.notes, channel, self.order)
        return link.cipher.seal(Kind.RECEIPT, next(link.receipts), receipt.pack())

    def _take_hello(self, hello: bytes, now_s: float) -> None:
        """A hello may be a recording, so it ends no link. Only a frame under the new key does."""
        stream_id = self.keys.stream_of(hello)
        if self._link and hello == self._link.hello:
            raise ReplayedError
        if now_s - self.heard_s < SILENT_S:
            self._ignored_hellos += 1
            if self._ignored_hellos == _TWIN_HELLOS:
                log.warning("Two wearables have the number %d. Change radio.number on one.", self.number)
            return
        if not self._offered or hello != self._offered.hello:
            welcome = self.keys.welcome(hello)
            self._offered = _Link(hello, welcome, stream_id, self.keys.cipher(hello, welcome))
        self._hailed_s = now_s

    def _try_offer(self, offered: _Link, frame: bytes) -> None:
        try:
            status = Status.parse(offered.cipher.open(frame))
        except ForgedError:
            return
        self._link, self._offered, self._ignored_hellos = offered, None, 0
        if self.inbox and self.inbox.stream_id != offered.stream_id:
            self.inbox.abandon()
        if not self.inbox or self.inbox.abandoned:
            self.inbox, self.contacts = Inbox(offered.stream_id, status.oldest), {}

    def _take_status(self, link: _Link, inbox: Inbox, number: int, status: Status) -> None:
        if number <= link.last_status:
            raise ReplayedError
        link.last_status, self.battery_percent = number, status.battery_percent
        inbox.give_up_before(status.oldest)
        if status.contact:
            self.contacts = self.contacts | {status.contact.site: status.contact}

    def _take_note(self, link: _Link, inbox: Inbox, number: int, chunk: bytes) -> None:
        if number < link.notes:
            raise ReplayedError
        if number > link.notes:  # The receipts will bring the wearable back to the one that is lacking.
            return
        link.notes += 1
        link.line = (link.line + chunk)[-MAX_NOTE_BYTES:]
        if chunk.endswith(b"\n"):
            line, link.line = link.line, b""
            if isinstance(note := parse_note(line), Answer):
                self.answer = note
            else:
                inbox.take_note(note)

    def watch(self, now_s: float) -> None:
        if self.inbox:
            self.inbox.silent = now_s - self.heard_s > 2 * SILENT_S
            if now_s - self.heard_s > GONE_S:
                self.inbox.abandon()
                self.inbox = self._link = None


class BaseStation(RadioEnd):
    """Other threads may read `peers`, and call `move` and `scan`."""

    def __init__(self, board: Board, settings: Radio, key: bytes) -> None:
        super().__init__(board, settings)
        self.peers = [Peer(key, pipe + 1) for pipe in range(PIPES)]
        self._turns = deque(self.peers)
        self._round_at_s = self._heard_s = 0.0
        self._move = (settings.channel, 0.0)  # Where to, and when.
        self._scans: deque[Future[dict[int, float]]] = deque()
        self._sweeps = 0
        self._carriers: Counter[int] = Counter()

    def move(self, channel: int) -> None:
        """After a notice in the receipts. A wearable that misses it finds the base by searching."""
        self._move = (channel, self._board.now_s() + NOTICE_S)

    def scan(self) -> Future[dict[int, float]]:
        """The share of the time for which each channel is busy. It looks once a round, so samples flow on."""
        result: Future[dict[int, float]] = Future()
        self._scans.append(result)
        return result

    def _use_key(self, key: bytes) -> None:
        for peer in self.peers:
            peer.keys = Keys(key, peer.number)

    def _set_up(self) -> None:
        self._chip.start_receiver(self.channel, [peer.keys.address for peer in self.peers])
        self._heard_s = self._board.now_s()

    def _keep_house(self, now_s: float) -> None:
        for peer in self.peers:
            peer.watch(now_s)

    def _work(self, now_s: float) -> float:
        packets = self._chip.receive()
        for pipe, frame in packets:
            self._heard_s = now_s
            with self._dropping_bad_frames():
                self.peers[pipe].hear(frame, now_s)
        if now_s - self._heard_s > DEAF_S:
            self._set_up()
        if now_s >= self._round_at_s:
            self._next_round(now_s)
            self._round_at_s = self._board.now_s() + ROUND_S
        return 0.0 if len(packets) == FIFO_DEPTH else self._round_at_s - now_s

    def _next_round(self, now_s: float) -> None:
        channel, at_s = self._move
        if channel != self.channel and now_s >= at_s:
            self.channel = channel
            self._chip.tune(channel)
        if self._scans:
            self._sweep()
        chosen = [peer for peer in self._turns if peer.is_calling(now_s)][:FIFO_DEPTH]
        for peer in chosen:
            self._turns.remove(peer)
            self._turns.append(peer)
        replies = ((peer.number - 1, peer.reply(channel)) for peer in chosen)
        self._chip.set_replies([Packet(pipe, reply) for pipe, reply in replies if reply])

    def _sweep(self) -> None:
        self._carriers.update(itertools.compress(RADIO_CHANNELS, self._chip.scan(RADIO_CHANNELS)))
        self._sweeps += 1
        if self._sweeps == SCAN_SWEEPS:
            shares = {channel: self._carriers[channel] / SCAN_SWEEPS for channel in RADIO_CHANNELS}
            self._sweeps, self._carriers = 0, Counter()
            while self._scans:
                self._scans.popleft().set_result(shares)


def quietest(shares: dict[int, float]) -> int:
    """Neighbours count too, since Wi-Fi is 20 MHz wide and a scan is brief. Of equals, the highest."""
    return min(
        reversed(shares),
        key=lambda channel: sum(share / (1 + abs(other - channel)) ** 2 for other, share in shares.items()),
    )
