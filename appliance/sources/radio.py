"""A wearable's run as a source: at once as it arrives, and again once its holes are filled."""

from collections.abc import Callable, Generator

import numpy as np

from appliance.link.inbox import Inbox
from appliance.link.notes import Description
from appliance.sources.base import LIVE_BLOCK_S, Source
from appliance.stream import Annotation, Block, Samples

_PATIENCE_S = 0.1


class RadioSource(Source):
    """Its sample 0 is the oldest that the base can still have."""

    live = True

    def __init__(
        self, inbox: Inbox, description: Description, link_figures: Callable[[], dict[str, object]] = dict
    ) -> None:
        self.rate_hz = description.rate_hz
        self.channels = description.channels
        self.delay_s = description.delay_s
        self.may_be_kept = description.settings.get("run", {}).get("keep") is not False
        self._inbox = inbox
        self._link_figures = link_figures
        self._origin = inbox.first_sample
        self._given = self._live_gap_samples = 0
        self._least_samples = max(1, round(LIVE_BLOCK_S * self.rate_hz))
        self._lowest, self._step, self._lowest_uv = np.array(
            [(channel.digital_min, channel.step, channel.physical_min) for channel in self.channels]
        ).T[:, :, None]

    def blocks(self) -> Generator[Block, None, None]:
        inbox = self._inbox
        while True:
            self._wait(lambda: inbox.finished or self._ready() >= self._least_samples, _PATIENCE_S)
            finished = inbox.finished
            if inbox.abandoned and inbox.length is None:
                self.problem = "It went off the air without ending its run."
            else:
                self.problem = "It is silent: out of range, or off." if inbox.silent else None
            yield self._next_block()
            if finished:
                return

    @property
    def settled(self) -> int:
        """No sample before this one will change."""
        return self._inbox.settled_end - self._origin

    def wait_until_settled(self, end: int, timeout_s: float) -> None:
        self._wait(lambda: self.settled >= end or self._inbox.silent, timeout_s)

    def take_filled(self, start: int, end: int) -> Block:
        """In order, and only what `blocks` has given. What has not come by now is given up."""
        block = Block(start, self._samples_uv(start, end))
        self._inbox.release(self._origin + end)
        return block

    def figures(self) -> dict[str, object]:
        return {
            "first_sample": self._origin,
            "samples_missing_live": self._live_gap_samples,
            "pieces_filled": self._inbox.filled,
            **self._link_figures(),
        }

    def _wait(self, until: Callable[[], bool], timeout_s: float) -> None:
        with self._inbox.changed:
            self._inbox.changed.wait_for(until, timeout_s)

    def _ready(self) -> int:
        return max(0, self._inbox.live_end - self._origin - self._given)

    def _next_block(self) -> Block:
        """Up to the newest sample, whatever is lacking before it."""
        start, markers = self._given, []
        self._given += self._ready()
        while self._inbox.markers:
            at, text, length = self._inbox.markers.popleft()
            if at >= self._origin:
                markers.append(Annotation(at - self._origin, text, length))
        samples_uv = self._samples_uv(start, self._given)
        self._live_gap_samples += int(np.isnan(samples_uv).all(axis=0).sum())
        return Block(start, samples_uv, tuple(markers))

    def _samples_uv(self, start: int, end: int) -> Samples:
        counts = self._inbox.counts(self._origin + start, self._origin + end)
        return np.asarray((counts - self._lowest) * self._step + self._lowest_uv)
