"""The chosen columns of a CSV or text table."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.base import annotate, place, report_gaps
from appliance.storage.readers.choice import (
    Offer,
    Request,
    choose,
    defaults,
    listing,
    rates_agree,
    settle_rate,
    settle_units,
)
from appliance.storage.readers.columns import find_columns, stated_rate_hz
from appliance.storage.readers.layout import find_layout
from appliance.storage.readers.rows import RowReader
from appliance.storage.readers.survey import Survey
from appliance.stream import Block, Channel, Samples

log = logging.getLogger(__name__)

_HEADROOM = 1.1


class TableSignal:
    """Opening reads the table once, so a bad line is refused before any work is done."""

    def __init__(self, path: Path, request: Request) -> None:
        self._path = path
        self._layout = find_layout(path)
        self._columns = find_columns(self._layout, request)
        offers = self._columns.signals
        stated_hz = stated_rate_hz(self._layout)
        if not self._columns.time:
            settle_rate(stated_hz, request)  # refuse now, and not after the whole table

        candidates = defaults(offers, request)
        if request.channels or not candidates:
            candidates = choose(offers, request)
        survey = self._survey(candidates)
        chosen = (
            candidates
            if request.channels
            else choose(self._without_flat(candidates, survey, request), request)
        )
        self._places = [offer.place for offer in chosen]
        surveyed = [[offer.place for offer in candidates].index(place) for place in self._places]
        for offer, present in zip(chosen, survey.present[surveyed], strict=True):
            if not present:
                raise InputError(f"{path} has no values for {offer.label}. Choose another with --channel.")
            if present < survey.row_count:
                log.warning("%s lacks %d of the values of %s.", path, survey.row_count - present, offer.label)

        if flat := [o.label for o, is_flat in zip(chosen, survey.are_flat[surveyed], strict=True) if is_flat]:
            log.warning("%s is flat or railed in %s. --channel picks another.", listing(flat), path)

        self.rate_hz = _rate_hz(stated_hz, survey.stamps.finish(stated_hz or request.rate_hz), request)
        self._scales = np.array([[scale] for scale, _ in settle_units(chosen, request)])
        peaks_uv = survey.peaks[surveyed] * self._scales[:, 0]
        self.channels = tuple(
            Channel(offer.name, -limit_uv, limit_uv)
            for offer, limit_uv in zip(chosen, map(_round_limit, peaks_uv), strict=True)
        )
        self._row_count = survey.row_count
        self._gaps = survey.gaps(self.rate_hz)
        report_gaps(path, self._gaps, self.rate_hz)
        self._annotations = survey.annotations(self._gaps)
        self.length = survey.row_count + sum(gap.length for gap in self._gaps)

    def blocks(self) -> Iterator[Block]:
        return annotate(place(self._pieces(), self._gaps), self._annotations, self.length)

    def _pieces(self) -> Iterator[Samples]:
        left = self._row_count
        for rows in RowReader(self._path, self._layout, self._columns, self._places):
            yield rows.values[:, :left] * self._scales
            left -= rows.values.shape[1]
            if left <= 0:
                return
        raise InputError(f"{self._path} became shorter while it was read. Try again.")

    def _survey(self, signals: Sequence[Offer]) -> Survey:
        wanted = (*signals, self._columns.counter, self._columns.time)
        reader = RowReader(self._path, self._layout, self._columns, [c.place for c in wanted if c])
        survey = Survey(self._path, self._columns, len(signals))
        survey.take(reader)
        if reader.blank_lines:
            log.warning(
                "%s has blank lines among its values (%d), which are skipped. Write NaN for a lost sample.",
                self._path,
                reader.blank_lines,
            )
        if reader.cut_line:
            log.warning("%s ends in an incomplete row; line %d is left out.", self._path, reader.cut_line)
        return survey

    def _without_flat(self, candidates: Sequence[Offer], survey: Survey, request: Request) -> list[Offer]:
        """All the table's signals, with flat ones no longer a default, unless nothing else is."""
        flat = [offer for offer, verdict in zip(candidates, survey.are_flat, strict=True) if verdict]
        # A sensor's channels belong together by position, so a dead one must not give way to the next.
        if request.prefer_raw or not flat or len(flat) == len(candidates):
            return self._columns.signals
        log.warning("Leaving out %s: flat, railed or empty.", listing(offer.label for offer in flat))
        return [offer._replace(is_eeg=False) if offer in flat else offer for offer in self._columns.signals]


def _rate_hz(stated_hz: float | None, stamped_hz: float | None, request: Request) -> float:
    """A rate that is written down is more exact than the stamps, but must agree with them."""
    if stated_hz and stamped_hz and not rates_agree(stamped_hz, stated_hz):
        raise InputError(
            f"{request.path} states {stated_hz:g} Hz, but its time column runs at {stamped_hz:g} Hz. "
            "Correct or remove the one that is wrong."
        )
    rate_hz = settle_rate(stated_hz or stamped_hz, request)
    return float(stated_hz or request.rate_hz or rate_hz)


def _round_limit(peak_uv: float) -> float:
    """The next of 1, 2, 5, 10 and so on that leaves some headroom."""
    needed_uv = max(peak_uv * _HEADROOM, 1.0)
    decade = 10.0 ** math.floor(math.log10(needed_uv))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed_uv)
