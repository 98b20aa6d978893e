"""Finds lost frames and a wrong rate by the clock, since a sound card tells neither.

A chunk's lateness is when it came, less the time that all the frames so far should take. Chunks can be
late but never early, so the least lateness of a few is steady: a step is a loss, and a slope a wrong rate.
"""

import math

from appliance.audio.capture_ring import Chunk
from appliance.dsp.decimate import Frames
from appliance.errors import RunError

RATE_TOLERANCE = 0.01  # A 12 MHz oscillator in place of 12.288 MHz is 2.3 % slow.
_WINDOW_S = 0.5
_WRONG_WINDOWS = 6
_SUSPECT_S = 0.1
_CATCH_UP_S = 0.25
_CATCH_UP_BLOCKS = 2.5
_CAUGHT_UP_S = 0.01


class CaptureLossDetector:
    def __init__(self, rate_hz: int, block_s: float) -> None:
        self._rate_hz = rate_hz
        self._block_s = block_s
        self.rate_checked = False
        """Whether the frames have come at the right rate for a while, or at least at no steady wrong one."""
        self._count = 0  # Frames that came, and those known to be lost.
        self._unflagged = 0  # Frames that only the clock says were lost.
        self._held: list[tuple[Chunk, float]] = []  # Each with its lateness.
        self._usual_s: float | None = None
        self._window_began_s: float | None = None
        self._least_s = math.inf
        self._windows: list[tuple[float, float]] = []  # When the last few began, and their least lateness.

    def place(self, chunk: Chunk) -> list[tuple[int, Frames]]:
        """Chunks whose place is now known, each after its count of lost frames. Raises on a wrong rate."""
        self._count += chunk.dropped + len(chunk.frames)
        late_s = chunk.arrived_s - self._count / self._rate_hz
        self._watch_rate(chunk.arrived_s, late_s)
        self._held.append((chunk, late_s - self._unflagged / self._rate_hz))
        lost = self._loss()
        if lost is None:
            return []
        # The loss lies at the first overrun, or else where the chunks began to be late.
        held, self._held = [chunk for chunk, _ in self._held], []
        at = next((n for n, chunk in enumerate(held) if chunk.overrun), 0)
        if held[at].overrun:
            self._count += lost
        else:
            self._unflagged += lost
            if lost and self._block_s > _SUSPECT_S:
                # It may lie anywhere in that chunk, which is too long to be put on the wrong side of it.
                lost, held[0] = lost + len(held[0].frames), held[0]._replace(frames=held[0].frames[:0])
        return [(chunk.dropped + lost * (n == at), chunk.frames) for n, chunk in enumerate(held)]

    def _loss(self) -> int | None:
        """The frames missing among the held chunks, or None while they may still prove to be a burst."""
        (first, first_late_s), (last, late_s) = self._held[0], self._held[-1]
        if self._usual_s is None:
            self._usual_s = late_s
        overrun = [n for n, (chunk, _) in enumerate(self._held) if chunk.overrun]
        on_time = first_late_s - self._usual_s < _SUSPECT_S or late_s - self._usual_s < _CAUGHT_UP_S
        if on_time and not overrun:
            # Creeping up lets it follow a slow crystal.
            creep_s = RATE_TOLERANCE * len(last.frames) / self._rate_hz
            self._usual_s = min(self._usual_s + creep_s, late_s)
            return 0
        if last.arrived_s - first.arrived_s < max(_CATCH_UP_S, _CATCH_UP_BLOCKS * self._block_s):
            return None
        least_s = min(late_s for _, late_s in self._held[overrun[-1] if overrun else 0 :])
        # An overrun of no length would pass for an unbroken signal.
        return max(len(overrun), round((least_s - self._usual_s) * self._rate_hz))

    def _watch_rate(self, now_s: float, late_s: float) -> None:
        if self._window_began_s is None:
            self._window_began_s = now_s
        if now_s - self._window_began_s >= _WINDOW_S:
            self._windows = [*self._windows[-_WRONG_WINDOWS:], (self._window_began_s, self._least_s)]
            self._window_began_s, self._least_s = now_s, math.inf
            self._judge_rate()
        self._least_s = min(self._least_s, late_s)

    def _judge_rate(self) -> None:
        slopes = sorted(
            (late_s - was_late_s) / (began_s - was_s)
            for (was_s, was_late_s), (began_s, late_s) in zip(self._windows, self._windows[1:], strict=False)
        )
        enough = len(slopes) == _WRONG_WINDOWS
        if enough and (slopes[0] > RATE_TOLERANCE or slopes[-1] < -RATE_TOLERANCE):
            rate_hz = self._rate_hz * (1 - slopes[len(slopes) // 2])
            raise RunError(
                f"The converter delivers about {round(rate_hz, -2):.0f} frames/s, not {self._rate_hz}. "
                "Check that `mclk_hz` is its oscillator's frequency, and the BCLK and LRCLK wires."
            )
        self.rate_checked |= enough or any(abs(slope) <= RATE_TOLERANCE for slope in slopes)
