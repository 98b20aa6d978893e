"""One pass over a table when it is opened, for all that must be known before its first sample."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.storage.readers.base import MAX_EVENTS, Gap, check_event_count, past_gaps
from appliance.storage.readers.columns import Columns
from appliance.storage.readers.counter import CounterColumn
from appliance.storage.readers.rows import Rows
from appliance.storage.readers.stamps import BURST_ROWS, StampReader
from appliance.stream import Annotation, Samples

_FLAT_SHARE = 0.98  # of samples that equal the one before, in an input that is railed or switched off


class TableScan:
    """A table's peaks, gaps and markers. Its rows hold some signals, then any counter, then any time."""

    def __init__(
        self, path: Path, columns: Columns, signal_count: int, known_hz: Sequence[float] = ()
    ) -> None:
        self.row_count = 0
        self.peaks = np.zeros(signal_count)
        self.present = np.zeros(signal_count, int)
        self._repeats = np.zeros(signal_count, int)
        self.stamps = StampReader(path, known_hz)
        self._path = path
        self._columns = columns
        self._counted_gaps: list[Gap] = []
        self._repeated_rows: deque[int] = deque(maxlen=MAX_EVENTS)
        self._lost = 0
        self._last_count = self._last_clock_s = np.nan
        self._has_wrapped = False
        self._marks: list[tuple[int, str]] = []
        self._last_marks: dict[int, tuple[int, str]] = {}

    @property
    def are_flat(self) -> NDArray[np.bool_]:
        return self._repeats >= _FLAT_SHARE * self.present

    def take(self, table: Iterable[Rows]) -> None:
        for rows, following in pairwise(chain(table, [Rows(np.empty((0, 0)), [])])):
            self._add(rows, following)
            gap_count = len(self._counted_gaps) + len(self.stamps.jumps_s)
            check_event_count(self._path, len(self._marks), gap_count)

    def _add(self, rows: Rows, following: Rows) -> None:
        for row, column, text in rows.marks:
            row += self.row_count
            if self._last_marks.get(column) != (row - 1, text):  # a held value is one marker
                self._marks.append((row, text))
            self._last_marks[column] = (row, text)
        count = rows.values.shape[1]
        if not count:
            return
        signals = rows.values[: len(self.peaks)]
        self.peaks = np.fmax(self.peaks, np.fmax.reduce(np.abs(signals), axis=1))
        self.present += count - np.isnan(signals).sum(axis=1)
        self._repeats += (signals[:, 1:] == signals[:, :-1]).sum(axis=1)

        indices = np.arange(count, dtype=np.float64) + self.row_count + self._lost
        if counter := self._columns.counter:
            indices += np.cumsum(self._count_lost(counter, rows, following))
        if time := self._columns.time:
            times_s = rows.values[-1] * time.unit_s
            if time.place and not following.values.size and count > 1 and times_s[-1] < times_s[-2] / 2:
                times_s[-1] = np.nan  # A log that was cut off may end in the first digits of a stamp.
            self.stamps.add(indices, self._unwrapped(times_s, time.wrap_s) if time.is_clock else times_s)
        self.row_count += count

    def gaps(self, rate_hz: float) -> list[Gap]:
        """Gaps by the counter and by the stamps, each ahead of a row."""
        counter, counted = self._columns.counter, self._counted_gaps
        if counter and self._columns.program.counter is not None and not self._has_wrapped:
            return counted  # A device's own counter has missed nothing. Any other may only number the rows.
        lengths = Counter(dict(counted))
        lost = [0, *accumulate(gap.length for gap in counted)]
        starts = [gap.before + earlier for gap, earlier in zip(counted, lost, strict=False)]
        # What a wrapping counter misses is a whole number of its turns.
        turn = max(1, round(counter.modulus / counter.step)) if counter else 1
        # A loss of one sample less than whole turns repeats the count.
        offsets = dict.fromkeys(self._repeated_rows, -1)
        slips = sorted([*lengths, *offsets])
        for index, jump_s in self.stamps.jumps_s.items():
            row = index - lost[bisect_left(starts, index)]
            if turn > 1 and not self.stamps.are_even:
                # The stamps jump between bursts, and the counter shows where in the burst the loss was.
                near = bisect_left(slips, row)
                row = next((at for at in slips[near : near + 1] if at < row + BURST_ROWS), row)
            if turns := round(jump_s * rate_hz / turn):
                lengths[row] += turn * turns + offsets.pop(row, 0)
        return [Gap(row, length) for row, length in sorted(lengths.items()) if length]

    def annotations(self, gaps: list[Gap]) -> list[Annotation]:
        starts = past_gaps([row for row, _ in self._marks], gaps).tolist()
        return [Annotation(start, text) for start, (_, text) in zip(starts, self._marks, strict=True)]

    def _count_lost(self, counter: CounterColumn, rows: Rows, following: Rows) -> Samples:
        at = len(self.peaks)
        next_count = following.values[at, 0] if following.values.size else np.nan
        counts = counter.without_strays(np.hstack([self._last_count, rows.values[at], next_count]))[:-1]
        self._last_count = counts[-1]
        self._has_wrapped |= bool(np.any(counts[1:] < counts[:-1]))
        if counter.modulus:
            self._repeated_rows += (self.row_count + np.flatnonzero(np.diff(counts) == 0)).tolist()
        lost = counter.lost(counts)
        for row in np.flatnonzero(lost).tolist():
            self._counted_gaps.append(Gap(self.row_count + row, int(lost[row])))
            self._lost += int(lost[row])
        return lost

    def _unwrapped(self, times_s: Samples, wrap_s: int) -> Samples:
        """A time of day starts again at midnight, and one without hours at each hour."""
        known = ~np.isnan(times_s)
        if known.any() and times_s[known][0] <= wrap_s:
            last_s = times_s[known][0] if np.isnan(self._last_clock_s) else self._last_clock_s
            times_s[known] = np.unwrap(np.append(last_s, times_s[known]), period=wrap_s)[1:]
            self._last_clock_s = times_s[known][-1]
        return times_s


Survey = TableScan  # Scripts written for the first release use this name.
