"""Finds lost samples from a column that counts samples or packets."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.storage.readers.choice import Offer
from appliance.stream import Samples

_REGULAR_SHARE = 0.8


class CounterColumn(NamedTuple):
    """It rises by `step` once in `packet` samples, and wraps at `modulus` unless that is 0."""

    place: int
    step: float
    modulus: float
    packet: int = 1

    def without_strays(self, counts: Samples) -> Samples:
        """A damaged packet has a wrong count between two right ones, which is no whole turn of losses."""
        spans = counts[2:] - counts[:-2]
        is_flanked = (spans % self.modulus if self.modulus else spans) == 2 * self.step
        mended = counts.copy()
        if self.packet == 1:
            mended[1:-1][is_flanked] = counts[:-2][is_flanked] + self.step
        return mended

    def lost(self, counts: Samples) -> Samples:
        """The samples missing ahead of each count but the first."""
        steps = np.diff(counts)
        if self.modulus:
            steps %= self.modulus
        elif self.packet > 1:
            steps[counts[:-1] == 0] = 0  # A Ganglion counts 0, 101, 101, 102, 102.
        lost: Samples = np.fmax(np.round(steps / self.step) - 1, 0) * self.packet
        return lost


def as_counter(place: int, values: Samples) -> CounterColumn | None:
    """How these first values of a column count, if they do."""
    steps = np.diff(values)
    changes = np.flatnonzero(steps)
    if not len(changes) or np.any(steps % 1):
        return None
    step, packet = _usual(steps[changes]), _usual(np.diff(changes)) if len(changes) > 2 else 1
    if step <= 0 or not packet or (packet == 1 and _usual(steps) != step):
        return None
    wraps = Counter(steps[steps < -np.ptp(values) / 2].tolist()).most_common(1)
    if not wraps or packet > 1:
        return CounterColumn(place, step, 0, int(packet))
    regular = values[1:][steps == step]  # without the stray counts
    return CounterColumn(place, step, max(step - wraps[0][0], float(np.ptp(regular)) + step))


def without_counters(offers: list[Offer], first_values: Mapping[int, Samples]) -> list[Offer]:
    """A signal whose first values count is no EEG, unless no other is."""
    counting = {place for place, values in first_values.items() if len(values) > 20 and as_counter(0, values)}
    others = [offer._replace(is_eeg=False) if offer.place in counting else offer for offer in offers]
    return others if any(offer.is_eeg for offer in others) else offers


def _usual(values: NDArray[np.number]) -> float:
    """The value that nearly all have, or else 0."""
    usual = float(np.median(values))
    return usual if np.mean(values == usual) >= _REGULAR_SHARE else 0
