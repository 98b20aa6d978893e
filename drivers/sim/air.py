"""What lies between simulated radios. It has no thread: whoever looks first runs every radio up to now."""

import math
import random
import threading
import time
from collections import deque
from collections.abc import Callable

from msgspec import Struct

from drivers.sim.board import SimulatedBoard, VirtualClock
from drivers.sim.nrf24l01_radio import Packet, Radio

MOST_HEARD = 10_000
NOISY_LOSS = 0.5
POLL_S = 1e-3  # in real time another thread or process may start a packet at any moment


class Weather(Struct, array_like=True):
    loss: float
    ack_loss: float
    burst: float
    down: bool
    noisy_channels: set[int]


class World(Struct, array_like=True):
    now_s: float = 0.0
    radios: dict[str, Radio] = {}
    flying: list[Packet] = []
    fading: set[str] = set()  # the radios whose last packet was lost


class Air:
    """Every radio is in range of every other. Packets that overlap in time and frequency are all lost.

    `loss` is the share of packets lost, in fades of `burst` on average. `ack_loss` is that of acks.
    A noisy channel shows a carrier and loses half of what is left. While `down`, nothing arrives.
    `heard` holds the latest packets and acks, lost ones too, as an eavesdropper would have them.
    """

    def __init__(self, seed: int = 0) -> None:
        self.loss = 0.0
        self.ack_loss = 0.0
        self.burst = 1.0
        self.down = False
        self.noisy_channels: set[int] = set()
        self.heard: deque[Packet] = deque(maxlen=MOST_HEARD)
        self.world = World()
        self.next_s = math.inf  # of the next event
        self._random = random.Random(seed)
        self._lock = threading.Lock()
        self._clock: VirtualClock | None = None
        self._now_s: Callable[[], float] = time.monotonic
        self._joined = 0
        self._injected = 0

    def inject(self, channel: int, address: bytes, payload: bytes) -> None:
        """A stranger's packet arrives now, whatever the weather, in the format that each radio expects."""
        with self:
            self._injected += 1
            for radio in self.world.radios.values():
                packet = radio.packet(address, payload, self._injected % 4, 0.0)
                packet.channel, packet.start_s = channel, self.world.now_s - packet.end_s
                # It takes no time, so a receiver need not have been listening before.
                listening_s, radio.listening_s = radio.listening_s, -math.inf
                packet.no_ack = True
                radio.hear(packet)
                radio.listening_s = listening_s

    # For chips

    def join(self, board: SimulatedBoard) -> str:
        """Add a radio. Returns its name in `world.radios`."""
        clock = None if board.paced else board.clock
        if self._joined and clock is not self._clock:
            raise ValueError("the boards of one air must all be paced, or share one VirtualClock")
        self._clock, self._now_s = clock, board.now_s
        with self:
            self._joined += 1
            name = self._name(self._joined)
            self.world.radios[name] = Radio()
        return name

    def __enter__(self) -> World:
        """Hold the world, brought up to now."""
        self._lock.acquire()
        try:
            self._fetch()
        except BaseException:
            self._lock.release()
            raise
        self.world.now_s = self._now_s()
        if self.next_s <= self.world.now_s:
            self._run()
        return self.world

    def __exit__(self, *_: object) -> None:
        try:
            self._store()
        finally:
            self._lock.release()

    def expect(self, due_s: float) -> None:
        self.next_s = min(self.next_s, due_s)

    def carrier(self, channel: int) -> bool:
        weather = self._weather()
        busy = any(packet.channel == channel for packet in self.world.flying)
        return channel in weather.noisy_channels or (busy and not weather.down)

    # What an air between processes does differently

    def _name(self, number: int) -> str:
        return str(number)

    def _fetch(self) -> None:
        pass

    def _store(self) -> None:
        pass

    def _weather(self) -> Weather:
        return Weather(self.loss, self.ack_loss, self.burst, self.down, self.noisy_channels)

    # Events, in order of time

    def _run(self) -> None:
        world = self.world
        while True:
            due_s, sender = math.inf, ""
            for name, radio in world.radios.items():
                if radio.due_s < due_s and not radio.hung:
                    due_s, sender = radio.due_s, name
            end_s = world.flying[0].end_s if world.flying else math.inf
            self.next_s = min(due_s, end_s)
            if self.next_s > world.now_s:
                return
            if end_s <= due_s:
                self._land(world.flying.pop(0))
            elif packet := world.radios[sender].step():
                self._launch(sender, packet)

    def _launch(self, sender: str, packet: Packet) -> None:
        weather, chance = self._weather(), self._random.random
        faded = chance() < weather.ack_loss if packet.is_ack else self._fades(sender, weather)
        jammed = packet.channel in weather.noisy_channels and chance() < NOISY_LOSS
        packet.lost = faded or jammed or weather.down
        for other in self.world.flying:
            width_mhz = 2 if 2_000_000 in (packet.bits_per_s, other.bits_per_s) else 1
            if abs(packet.channel - other.channel) < width_mhz:
                packet.lost = other.lost = True
        self.world.flying.append(packet)
        self.world.flying.sort(key=lambda flying: flying.end_s)

    def _land(self, packet: Packet) -> None:
        self.heard.append(packet)
        if not packet.lost:
            for radio in self.world.radios.values():
                radio.hear(packet)

    def _fades(self, sender: str, weather: Weather) -> bool:
        """Gilbert's two states, for each sender. Fades are never shorter than chance alone makes them."""
        loss, fading = weather.loss, self.world.fading
        if 0 < loss < 1 and weather.burst * (1 - loss) > 1:
            loss = 1 - 1 / weather.burst if sender in fading else loss / (1 - loss) / weather.burst
        lost = self._random.random() < loss
        (fading.add if lost else fading.discard)(sender)
        return lost
