"""The wearable's end of the link. It alone sends: the base speaks only in its chip's acknowledgements."""

import itertools
import math
import queue
import random
import threading
from collections import deque

from appliance.config.radio import RADIO_CHANNELS, Radio
from appliance.link.frames import (
    Contact,
    FrameError,
    Kind,
    Order,
    Receipt,
    ReplayedError,
    Status,
    parse_header,
)
from appliance.link.keys import Cipher, Keys
from appliance.link.notes import Answer
from appliance.link.outbox import NoteSender, Outbox
from appliance.link.radio_end import RadioEnd
from drivers.board import Board
from drivers.nrf24l01 import SEND_TIMEOUT_S, Outcome

RETRIES = 7
CALL_EVERY_S = 0.1
"""The longest silence, so that the base always has an acknowledgement to speak in."""
STATUS_EVERY_S = 0.5
UNANSWERED_S = 2.0
"""Acknowledgements for this long with no receipt mean that the base has restarted."""
LOST_S = 1.0
TAIL_S = 10.0
"""How long the backlog of a run that has ended is still offered."""
_BACK_OFF_S = 0.02
_LONG_LOST_S = 30.0  # From then on it searches slowly, to spare the battery.
_LINK_S = 30 * 86_400.0  # Frame numbers last twenty times as long.


class _Link:
    def __init__(self, cipher: Cipher, outbox: Outbox, now_s: float) -> None:
        self.cipher = cipher
        self.notes = NoteSender(outbox)
        self.statuses = itertools.count()
        self.status_at_s = now_s
        self.last_receipt = -1
        self.unanswered_s = 0.0
        self.expires_s = now_s + _LINK_S


class Wearable(RadioEnd):
    """Other threads may call `begin` and `wake`, take `orders`, and set the three values below them."""

    def __init__(self, board: Board, settings: Radio, key: bytes) -> None:
        super().__init__(board, settings)
        self.orders: queue.Queue[Order] = queue.Queue()
        self.answer: Answer | None = None
        self.battery_percent: int | None = None
        self.contacts: list[Contact] = []
        self.counts.update(sent=0, retries=0, unacknowledged=0, links=0)
        self._number = settings.number
        self._keys = Keys(key, settings.number)
        self._random = random.Random(settings.number)
        self._outbox = Outbox()
        self._coming: deque[Outbox] = deque()
        self._give_up_s = math.inf
        self._hello = self._keys.hello(self._outbox.stream_id)
        self._link: _Link | None = None
        self._in_flight: tuple[Kind, int] | None = None
        self._last_order: int | None = None
        self._send_at_s = self._call_at_s = 0.0
        self._acked_s = self._receipt_s = board.now_s()
        self._base_channel = self._acked_channel = settings.channel
        self._search = itertools.cycle(RADIO_CHANNELS)
        self._news = threading.Event()

    @property
    def problem(self) -> str | None:
        if self.fault or self._board.now_s() - self._receipt_s < 2 * UNANSWERED_S:
            return self.fault
        return "The base station does not answer. Check that it is on, in range, and has the same key."

    @property
    def delivered(self) -> bool:
        return all(
            outbox.delivered or not outbox.description for outbox in (*self._coming.copy(), self._outbox)
        )

    def begin(self, outbox: Outbox) -> None:
        """It goes out once the run before it is delivered, or given up."""
        self._coming.append(outbox)

    def wake(self) -> None:
        self._news.set()

    def _use_key(self, key: bytes) -> None:
        self._keys = Keys(key, self._number)
        self._unlink()

    def _set_up(self) -> None:
        self._in_flight = None
        # Each wearable retries at its own pace, so two that collide do not collide again.
        retry_us = 250 + 250 * self._number
        self._chip.start_sender(self.channel, self._keys.address, retries=RETRIES, retry_us=retry_us)

    def _keep_house(self, now_s: float) -> None:
        for outbox in (self._outbox, *self._coming.copy()):
            outbox.expire()
        outbox = self._outbox
        if self._in_flight and self._is_set_up:
            return
        if outbox.ended and self._coming:
            self._give_up_s = min(self._give_up_s, now_s + TAIL_S * bool(outbox.description))
            if outbox.delivered or now_s >= self._give_up_s:
                self._outbox, self._give_up_s = self._coming[0], math.inf
                self._coming.popleft()  # Only now, so that `delivered` never misses it.
                self._unlink()
        elif self._link and (self._link.unanswered_s > UNANSWERED_S or now_s > self._link.expires_s):
            self._unlink()

    def _unlink(self) -> None:
        self._link, self._hello = None, self._keys.hello(self._outbox.stream_id)

    def _work(self, now_s: float) -> float:
        if self._in_flight:
            if not (outcome := self._chip.outcome()):
                return SEND_TIMEOUT_S / 4
            self._conclude(*self._in_flight, outcome, now_s)
            self._in_flight = None
            return 0.0
        if now_s < self._send_at_s:
            return self._send_at_s - now_s
        if not (frame := self._next_frame(now_s)):
            return self._call_at_s - now_s
        self._chip.send(frame)
        self._in_flight = parse_header(frame)
        return SEND_TIMEOUT_S / 4

    def _wait(self, seconds: float) -> None:
        if self._in_flight:
            self._chip.wait(seconds)
        elif seconds and self._news.wait(seconds):
            self._news.clear()

    def _next_frame(self, now_s: float) -> bytes | None:
        link, outbox = self._link, self._outbox
        if link is None:
            return self._hello if now_s >= self._call_at_s else None
        if now_s < link.status_at_s:
            for kind, due in (
                (Kind.SAMPLES, outbox.live),
                (Kind.NOTE, link.notes.due),
                (Kind.SAMPLES, outbox.owed),
            ):
                if found := due():
                    return link.cipher.seal(kind, *found)
            if now_s < self._call_at_s:
                return None
        number, contacts = next(link.statuses), self.contacts
        contact = contacts[number % len(contacts)] if contacts else None
        return link.cipher.seal(
            Kind.STATUS, number, Status(outbox.oldest, self.battery_percent, contact).pack()
        )

    def _conclude(self, kind: Kind, number: int, outcome: Outcome, now_s: float) -> None:
        self.counts["sent"] += 1
        self.counts["retries"] += outcome.retries
        if not outcome.acked:
            self.counts["unacknowledged"] += 1
            self._look_elsewhere(now_s)
            return
        if link := self._link:
            link.unanswered_s += min(now_s - self._acked_s, CALL_EVERY_S)
            if kind is Kind.SAMPLES:
                self._outbox.acked(number, now_s)
            elif kind is Kind.NOTE:
                link.notes.acked(number)
            else:
                link.status_at_s = now_s + STATUS_EVERY_S
        self._acked_s, self._acked_channel, self._call_at_s = now_s, self.channel, now_s + CALL_EVERY_S
        for reply in outcome.replies:
            with self._dropping_bad_frames():
                self._hear(reply, now_s)

    def _look_elsewhere(self, now_s: float) -> None:
        """Every other try is where the base last was. Between them: where it said it would go, then all."""
        lost_s, channel = now_s - self._acked_s, self._acked_channel
        if self.channel == channel:
            channel = next(self._search) if lost_s > LOST_S else self._base_channel
        if channel != self.channel:
            self.channel = channel
            self._chip.tune(channel)
        pause_s = CALL_EVERY_S if lost_s > _LONG_LOST_S else _BACK_OFF_S
        self._send_at_s = now_s + self._random.uniform(0, 2 * pause_s)

    def _hear(self, frame: bytes, now_s: float) -> None:
        kind, number = parse_header(frame)
        link = self._link
        if kind not in (Kind.WELCOME, Kind.RECEIPT):
            raise FrameError
        if kind is Kind.WELCOME and not link:
            self._link = _Link(self._keys.cipher(self._hello, frame), self._outbox, now_s)
            self.counts["links"] += 1
        elif kind is Kind.RECEIPT and link:
            receipt = Receipt.parse(link.cipher.open(frame))
            if number <= link.last_receipt:
                raise ReplayedError
            link.last_receipt, link.unanswered_s, self._receipt_s = number, 0.0, now_s
            self._outbox.take_receipt(receipt, now_s)
            link.notes.take_receipt(receipt, now_s)
            self._base_channel = receipt.channel if receipt.channel in RADIO_CHANNELS else self.channel
            if receipt.order:
                self._take_order(receipt.order)

    def _take_order(self, order: Order) -> None:
        """The base repeats an order until it has the answer, which may have to go on a later link."""
        answer = self.answer
        if order.serial != self._last_order:
            self._last_order = order.serial
            self.orders.put(order)
        elif answer and answer.serial == order.serial and answer not in self._outbox.notes.copy():
            self._outbox.tell(answer)
