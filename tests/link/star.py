"""A base and its wearables, on the real driver and the chip's model, stepped on one virtual clock."""

import math

import numpy as np

from appliance.config.radio import Radio
from appliance.link.base_station import BaseStation
from appliance.link.notes import Description
from appliance.link.outbox import Outbox
from appliance.link.wearable import Wearable
from appliance.stream import Channel
from drivers.sim.air import Air
from drivers.sim.board import SimulatedBoard, VirtualClock
from drivers.sim.nrf24l01 import Nrf24l01Model

KEY = bytes(range(32))
RATE_HZ = 250
BLOCK_S = 0.016


class Node:
    """A computer and its chip. It polls when its thread would wake: on IRQ, on news, or when time is up."""

    def __init__(self, star, kind, plus=True, key=KEY, **settings):
        self.board = SimulatedBoard(clock=star.clock)
        self.chip = Nrf24l01Model(self.board, star.air, plus=plus)
        self._make = lambda: kind(self.board, Radio(**settings), key)
        self.end = None
        self.restart()

    def restart(self):
        if self.end:
            self.end.stop()
        self.end, self.due_s, self.stalled = self._make(), 0.0, False

    def step(self):
        if not self.stalled and (self.board.now_s() >= self.due_s or not self.board.lines[24].high):
            self.due_s = self.end.poll() + self.board.now_s()


class Run:
    """Random 24-bit counts, handed over in blocks as a converter would."""

    def __init__(self, star, node, channels, seconds, rate_hz):
        shape = channels, round(seconds * rate_hz)
        self.counts = star.random.integers(-(2**23), 2**23, shape).astype(float)
        self.counts[0, :5] = [-(2**23), -1, 0, 1, 2**23 - 1]
        described = tuple(Channel(f"ch{number}", -1000, 1000) for number in range(channels))
        self.outbox = Outbox(Description(rate_hz, described))
        self.node, self.rate_hz = node, rate_hz
        self.began_s = self.due_s = star.clock.now_s + star.random.uniform(0, BLOCK_S)
        node.end.begin(self.outbox)

    def step(self, now_s):
        if now_s < self.due_s:
            return
        block = round(BLOCK_S * self.rate_hz)
        blocks = math.floor((now_s - self.began_s) * self.rate_hz / block + 1e-9)
        self.outbox.add(self.counts[:, self.outbox.samples : blocks * block])
        self.due_s, self.node.due_s = self.began_s + (blocks + 1) * block / self.rate_hz, 0.0
        if self.outbox.samples == self.counts.shape[1]:
            self.outbox.end()
            self.due_s = math.inf


class Star:
    def __init__(self, wearables=1, seed=0, plus=True):
        self.clock, self.air, self.random = VirtualClock(), Air(seed), np.random.default_rng(seed)
        self.base = Node(self, BaseStation, plus)
        self.wearables = [Node(self, Wearable, plus, number=number + 1) for number in range(wearables)]
        self.runs = []
        self.wait(0.2 * (wearables + 1))

    def start(self, seconds, channels=2, wearable=0, rate_hz=RATE_HZ):
        self.runs.append(Run(self, self.wearables[wearable], channels, seconds, rate_hz))
        return self.runs[-1]

    def inbox(self, wearable=0):
        return self.base.end.peers[wearable].inbox

    def wait(self, seconds, until=lambda: False):
        """Whether `until` came true in time."""
        clock, nodes = self.clock, [self.base, *self.wearables]
        end_s = clock.now_s + seconds
        while clock.now_s < end_s:
            with clock.lock:
                for node in nodes:
                    node.board.catch_up()
            if until():
                return True
            for run in self.runs:
                run.step(clock.now_s)
            for node in nodes:
                node.step()
            dues_s = [each.due_s for each in (*self.runs, *nodes) if not getattr(each, "stalled", False)]
            clock.now_s = max(clock.now_s + 1e-6, min(*dues_s, self.air.next_s, end_s))
        return False

    def deliver(self, seconds=60):
        assert self.wait(seconds, lambda: all(run.outbox.delivered for run in self.runs))

    def received(self, wearable=0):
        inbox = self.inbox(wearable)
        assert inbox.finished
        return inbox.counts(inbox.first_sample, inbox.length)

    def violations(self):
        return [each for node in (self.base, *self.wearables) for each in node.board.violations]
