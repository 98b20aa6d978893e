"""Buttons and the LED. Neither has a thread: the caller polls the one and ticks the other."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from typing import Literal

from drivers.board import Board

Press = Literal["short", "long"]

DEBOUNCE_S = 0.02
LONG_PRESS_S = 2.0


class Button:
    """A switch from the pin to ground. A short press is told on release, a long one while still held."""

    def __init__(self, board: Board, pin: int) -> None:
        self._board = board
        self._pin = board.input(pin, pull="up", edge="both")
        self._down = not self._pin.read()
        # None once a press is told, and for one under way at the start: it may have switched the unit on.
        self._pressed_s: float | None = None
        self._last_bounce_s: float | None = None
        self._bounces = 0
        self._presses: deque[tuple[Press, float]] = deque()
        self.began_s = -math.inf
        """When the press that was last told began, on the board's clock."""

    def poll(self, timeout_s: float = 0) -> Press | None:
        """The oldest press not yet told. With none so far, waits this long for one.

        At rest it sleeps until an edge. Closing the button from another thread ends that, with DeviceError.
        """
        deadline_s = self._board.now_s() + timeout_s
        self._update()
        while not self._presses and (left_s := deadline_s - self._board.now_s()) > 0:
            idle = self._last_bounce_s is None and self._pressed_s is None
            self._note(self._pin.edges(left_s if idle else min(left_s, DEBOUNCE_S)))
            self._update()
        if not self._presses:
            return None
        press, self.began_s = self._presses.popleft()
        return press

    def close(self) -> None:
        self._pin.close()

    def _update(self) -> None:
        now_s, down = self._board.now_s(), not self._pin.read()
        self._note(self._pin.edges(0))
        if self._last_bounce_s is not None:
            if now_s - self._last_bounce_s >= DEBOUNCE_S:
                self._settle(down, self._last_bounce_s)
        elif down != self._down:
            self._last_bounce_s = now_s  # Its edge is late, or lost.
        if down and self._pressed_s is not None and now_s - self._pressed_s >= LONG_PRESS_S:
            self._presses.append(("long", self._pressed_s))
            self._pressed_s = None

    def _note(self, edges_s: list[float]) -> None:
        for edge_s in edges_s:
            if self._last_bounce_s is not None and edge_s - self._last_bounce_s >= DEBOUNCE_S:
                # The contact came to rest between two polls, so only the count of edges tells where.
                self._settle(self._down ^ (self._bounces % 2 == 1), self._last_bounce_s)
            self._last_bounce_s = edge_s
            self._bounces += 1

    def _settle(self, down: bool, at_s: float) -> None:
        if down and not self._down:
            self._pressed_s = at_s
        elif not down and self._pressed_s is not None:
            press: Press = "long" if at_s - self._pressed_s >= LONG_PRESS_S else "short"
            self._presses.append((press, self._pressed_s))
            self._pressed_s = None
        self._down, self._last_bounce_s, self._bounces = down, None, 0


class Led:
    """Lit while the pin is high."""

    def __init__(self, board: Board, pin: int) -> None:
        self._board = board
        self._pin = board.output(pin)
        self._lit = False
        self._pattern: tuple[float, ...] = ()
        self._began_s = 0.0

    def show(self, pattern: Sequence[float]) -> None:
        """Seconds on, off, on and so forth, repeating. Empty is dark, and one number is steady light.

        The pattern already on show keeps its rhythm.
        """
        if not all(0 <= seconds < math.inf for seconds in pattern):
            raise ValueError(f"{pattern} is not a list of durations")
        if tuple(pattern) != self._pattern:
            self._pattern, self._began_s = tuple(pattern), self._board.now_s()
        self.tick()

    def tick(self) -> float:
        """Sets the pin, and gives the seconds until it must next change: infinite if it never will."""
        lit, wait_s = self._state()
        if lit != self._lit:
            self._pin.write(lit)
            self._lit = lit
        return wait_s

    def close(self) -> None:
        try:
            self.show(())
        finally:
            self._pin.close()

    def _state(self) -> tuple[bool, float]:
        ever_on, ever_off = any(self._pattern[::2]), any(self._pattern[1::2])
        if not (ever_on and ever_off):
            return ever_on, math.inf
        ends_s = list(accumulate(self._pattern))
        # A microsecond ahead, or rounding could leave a caller who slept as told just short of the change.
        phase_s = (self._board.now_s() - self._began_s + 1e-6) % ends_s[-1]
        step = bisect_right(ends_s, phase_s)
        return step % 2 == 0, ends_s[step] - phase_s + 1e-6
