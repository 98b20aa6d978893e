"""Band powers and contact for each site: live at every block, and as one row for each second."""

from collections.abc import Sequence

import numpy as np

from appliance.dsp.bands import BANDS_HZ, BandMeter
from appliance.stream import Flags, Frame, Grade, Samples

WINDOW_S = 2.0

Row = list[float | str]


class BandLog:
    def __init__(self, rate_hz: float, sites: Sequence[str], contact_measures: Sequence[str]) -> None:
        titles = [*(f"{band} (uV^2)" for band in BANDS_HZ), "quality", "contact", *contact_measures]
        self.columns = ["time (s)", *(f"{site} {title}" for site in sites for title in titles)]
        self.meter = BandMeter(rate_hz, len(sites), WINDOW_S)
        self._rate_hz = rate_hz
        self._second = 1
        self._row_ends = round(rate_hz)
        self._grades: list[Flags] = []

    def process(self, frame: Frame) -> list[Row]:
        """Give the rows of the seconds that end in this frame."""
        count = frame.eeg_uv.shape[1]
        if frame.start + count < self._row_ends:
            self._take(frame.eeg_uv, frame.grade)
            return []
        rows, first = [], 0
        while (end := self._row_ends - frame.start) <= count:
            self._take(np.ascontiguousarray(frame.eeg_uv[:, first:end]), frame.grade[:, first:end])
            rows.append(self._finish_row(frame.contact[:, end - 1]))
            first = end
        self._take(np.ascontiguousarray(frame.eeg_uv[:, first:]), frame.grade[:, first:])
        return rows

    def _take(self, eeg_uv: Samples, grade: Flags) -> None:
        self.meter.process(eeg_uv)
        self._grades.append(grade)

    def _finish_row(self, contact: Samples) -> Row:
        grades = np.concatenate(self._grades, axis=1)
        filled = min(self._second / WINDOW_S, 1)  # After one second the window is half full.
        row: Row = [self._second]
        for powers_uv2, site_grades, measures in zip(
            (self.meter.powers_uv2 / filled).tolist(),
            grades,
            contact.reshape(len(grades), -1).tolist(),
            strict=True,
        ):
            counts = np.bincount(site_grades, minlength=len(Grade)).tolist()
            usual = Grade(counts.index(max(counts)))
            row += [*powers_uv2, 1 - counts[Grade.OFF] / len(site_grades), usual.name.lower(), *measures]
        self._grades.clear()
        self._second += 1
        self._row_ends = round(self._second * self._rate_hz)
        return row
