"""The chosen columns of a CSV or text table."""

import logging
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers import choice
from appliance.storage.readers.base import annotate, place, report_gaps, with_headroom
from appliance.storage.readers.choice import Offer, Request, listing
from appliance.storage.readers.columns import find_columns, stated_rate_hz
from appliance.storage.readers.layout import find_layout
from appliance.storage.readers.rows import RowReader
from appliance.storage.readers.survey import TableScan
from appliance.stream import MIN_RATE_HZ, Block, Samples

log = logging.getLogger(__name__)


class TableSignal:
    """Opening reads the table once, so a bad line is refused before any work is done."""

    def __init__(self, path: Path, request: Request) -> None:
        self._path = path
        self._layout = find_layout(path)
        self._columns = find_columns(self._layout, request)
        offers, program = self._columns.signals, self._columns.program
        stated_hz = stated_rate_hz(self._layout)
        told_hz = request.rate_hz or stated_hz
        known_hz = (told_hz,) if told_hz else program.rates_hz
        if not (self._columns.time or known_hz):
            choice.settle_rate(None, request)  # This refuses now, and not after the whole table.

        candidates = choice.choose(offers, request) if request.channels else choice.defaults(offers, request)
        scan = self._scan(candidates, known_hz)
        stamped_hz = scan.stamps.finish(told_hz)
        if program.if_slow and stamped_hz and stamped_hz < MIN_RATE_HZ / 2:
            raise InputError(f"{path} has only a row every {1 / stamped_hz:.2g} s. {program.if_slow}")
        self.rate_hz = choice.believed_rate(stated_hz, stamped_hz or next(iter(known_hz), None), request)

        are_dead = scan.are_flat | (2 * scan.present < scan.present.max(initial=0))
        chosen = choice.choose_live(offers, list(compress(candidates, are_dead)), request)
        self._places = [offer.place for offer in chosen]
        scanned = [[offer.place for offer in candidates].index(place) for place in self._places]
        lacking, labels = scan.row_count - scan.present[scanned], np.array([o.label for o in chosen])
        if len(empty := labels[lacking == scan.row_count]):
            raise InputError(f"{path} has no values for {listing(empty)}. Choose columns that have some.")
        if lacking.any():
            log.warning("%s lacks up to %d values of %s.", path, lacking.max(), listing(labels[lacking > 0]))
        if len(flat := labels[scan.are_flat[scanned]]):
            log.warning("%s is flat or railed in %s.", listing(flat), path)

        self._scales = np.array([[scale] for scale, _ in choice.settle_units(chosen, request)])
        peaks_uv = scan.peaks[scanned] * self._scales[:, 0]
        self.channels = tuple(map(with_headroom, (offer.name for offer in chosen), peaks_uv))
        self._row_count = scan.row_count
        self._gaps = scan.gaps(stamped_hz or self.rate_hz)
        report_gaps(path, self._gaps, self.rate_hz)
        self._annotations = scan.annotations(self._gaps)
        self.length = scan.row_count + sum(gap.length for gap in self._gaps)
        del scan  # Its stamps need not stay while the first rows are read again.
        choice.check_size(self, chosen, request)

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

    def _scan(self, signals: Sequence[Offer], known_hz: Sequence[float]) -> TableScan:
        path, wanted = self._path, (*signals, self._columns.counter, self._columns.time)
        scan = TableScan(path, self._columns, len(signals), known_hz)
        reader = RowReader(path, self._layout, self._columns, [c.place for c in wanted if c])
        if any(wanted):
            scan.take(reader)
        if reader.blank_lines:
            advice = "which are skipped. Write NaN for a lost sample."
            log.warning("%s has blank lines among its values (%d), %s", path, reader.blank_lines, advice)
        if reader.cut_line:
            log.warning("%s ends in an incomplete row; line %d is left out.", path, reader.cut_line)
        return scan
