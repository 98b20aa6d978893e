"""Band powers and contact for each site: live at every block, and as one row for each second."""

from collections.abc import Sequence

import numpy as np

from appliance.dsp.bands import BANDS_HZ, BandMeter
from appliance.stream import CONTACT_WORDS, Flags, Frame, Samples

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
        self._codes: list[Flags] = []

    def process(self, frame: Frame) -> list[Row]:
        """Give the rows of the seconds that end in this frame."""
        count, codes = frame.eeg_uv.shape[1], frame.contact_codes()
        if frame.start + count < self._row_ends:
            self.meter.run(frame.eeg_uv)
            self._codes.append(codes)
            return []
        rows, first = [], 0
        while (end := self._row_ends - frame.start) <= count:
            self._take(frame.eeg_uv[:, first:end], codes[:, first:end])
            rows.append(self._finish_row(frame.contact[:, end - 1]))
            first = end
        self._take(frame.eeg_uv[:, first:], codes[:, first:])
        return rows

    def _take(self, eeg_uv: Samples, codes: Flags) -> None:
        self.meter.run(eeg_uv)
        self._codes.append(codes)

    def _finish_row(self, contact: Samples) -> Row:
        codes = np.concatenate(self._codes, axis=1)
        filled = min(self._second / WINDOW_S, 1)  # After one second the window is half full.
        row: Row = [self._second]
        for powers_uv2, site_codes, measures in zip(
            (self.meter.powers_uv2 / filled).tolist(),
            codes,
            contact.reshape(len(codes), -1).tolist(),
            strict=True,
        ):
            row += [*powers_uv2, *_quality_and_word(site_codes), *measures]
        self._codes.clear()
        self._second += 1
        self._row_ends = round(self._second * self._rate_hz)
        return row


def _quality_and_word(codes: Flags) -> tuple[float, str]:
    """The share of samples that are usable, and the usual word. Off and missing count together at first."""
    good, poor, off, missing = np.bincount(codes, minlength=len(CONTACT_WORDS)).tolist()
    if off + missing > max(good, poor):
        word = "missing" if missing > off else "off"
    else:
        word = "poor" if poor > good else "good"
    return 1 - (off + missing) / len(codes), word
