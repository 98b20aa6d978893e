"""Opens an EDF or BDF file. Our own recordings add two things: RAW and EEG signals, and further files."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from appliance.errors import InputError
from appliance.storage import manifest
from appliance.storage.bdf import file_name
from appliance.storage.readers import choice
from appliance.storage.readers.base import SignalFile
from appliance.storage.readers.choice import Offer, Request, clean_name, listing, looks_like_eeg
from appliance.storage.readers.counter import without_counters
from appliance.storage.readers.edf import EdfSignal
from appliance.storage.readers.edf_header import Header, read_header
from appliance.storage.readers.edf_timeline import mostly_missing
from appliance.storage.readers.units import PLAIN_NUMBER
from appliance.stream import MAX_RATE_HZ, MIN_RATE_HZ, Block

log = logging.getLogger(__name__)

FIRST_FILE = file_name(1)
_RAW, _MADE = ("RAW ",), ("EEG ", "ECG ")


class JoinedSignal:
    """Files that follow on from each other."""

    def __init__(self, parts: Sequence[SignalFile]) -> None:
        self.rate_hz = parts[0].rate_hz
        self.channels = parts[0].channels
        self.length = sum(part.length for part in parts)
        self._parts = parts

    def blocks(self) -> Iterator[Block]:
        offset = 0
        for part in self._parts:
            for start, samples, annotations in part.blocks():
                moved = tuple(note._replace(start=note.start + offset) for note in annotations)
                yield Block(start + offset, samples, moved)
            offset += part.length


def folder_of(path: Path) -> Path | None:
    """The recording folder that `path` is, or whose signal it is."""
    return path if path.is_dir() else path.parent if path.name == FIRST_FILE else None


def open_edf_files(path: Path, request: Request) -> SignalFile:
    """Open `path`, and with the first file of a recording also those that follow it."""
    first = read_header(path)
    own = _recording_offers(first, request.prefer_raw)
    offers = own or _offers(first)
    if not request.channels and all(first.rate_hz(first.signals[o.place]) < MIN_RATE_HZ for o in offers):
        raise InputError(f"{path} has no signal of {MIN_RATE_HZ:g} Hz or more. Give the raw recording.")
    sparse = []
    if not (own or request.channels):
        offers = _without_counters(first, offers)
        labels = mostly_missing(first)
        sparse = [offer for offer in choice.defaults(offers, request) if offer.label in labels]
    chosen = choice.choose_live(offers, sparse, request)
    choice.settle_rate(_shared_rate_hz(first, chosen), request)
    scales = choice.settle_units(chosen, request)

    parts = []
    for header in (first, *_further_headers(first)):
        signals = [header.signals[offer.place] for offer in chosen]
        channels = tuple(
            header.channel(signal, offer.name, *scale)
            for signal, offer, scale in zip(signals, chosen, scales, strict=True)
        )
        parts.append(EdfSignal(header, signals, channels))
    joined = JoinedSignal(parts)
    if not joined.length:
        raise InputError(f"{path} holds no samples. Give a recording that is at least one record long.")
    choice.check_size(joined, chosen, request)
    return joined


def _offers(header: Header) -> list[Offer]:
    """The file's signals. Of EEG at several rates, the default is that at the first usable one."""
    offers = [
        Offer(place, signal.label, signal.label, signal.unit, looks_like_eeg(signal.label, signal.unit))
        for place, signal in enumerate(header.signals)
        if signal.samples_per_record and not signal.holds_annotations
    ]
    rates_hz = [header.rate_hz(signal) for signal in header.signals]
    usable = [
        o
        for o in offers
        if o.is_eeg and rates_hz[o.place] >= MIN_RATE_HZ and header.signals[o.place].has_range
    ]
    if not usable:
        return offers
    return [o._replace(is_eeg=o in usable and rates_hz[o.place] == rates_hz[usable[0].place]) for o in offers]


def _without_counters(header: Header, offers: list[Offer]) -> list[Offer]:
    """Of the signals with no unit, those that count are no EEG, whatever their label."""
    unitless = [o for o in offers if o.is_eeg and not o.unit and header.signals[o.place].has_range]
    if not unitless or not header.record_count:
        return offers
    records = next(header.records(header.record_count))
    starts = {o.place: header.values(records, header.signals[o.place])[:2000] for o in unitless}
    return without_counters(offers, {place: np.rint(values) for place, values in starts.items()})


def _recording_offers(header: Header, prefer_raw: bool) -> list[Offer]:
    """The preferred signals come first, so that a channel's number counts those."""
    if not all(any(signal.label.startswith(kind) for signal in header.signals) for kind in (_RAW, _MADE)):
        return []
    preferred = _RAW if prefer_raw else _MADE
    full_labels = _full_labels(header.path.parent)
    offers = []
    for offer in _offers(header):
        label = full_labels.get(offer.label, offer.label)
        name = label[4:] if label.startswith(_RAW + _MADE) else label
        offers.append(
            Offer(offer.place, label, name, offer.unit or PLAIN_NUMBER, label.startswith(preferred))
        )
    return sorted(offers, key=lambda offer: not offer.is_eeg)


def _full_labels(folder: Path) -> dict[str, str]:
    """A BDF label has 16 ASCII characters. The manifest has the rest, but the signal does not need it."""
    return {channel.label: clean_name(channel.name) for channel in manifest.load_or_empty(folder).channels}


def _shared_rate_hz(header: Header, chosen: Sequence[Offer]) -> float:
    rates_hz = [header.rate_hz(header.signals[offer.place]) for offer in chosen]
    if len(set(rates_hz)) > 1:
        each = listing(f"{offer.label} {rate:g} Hz" for offer, rate in zip(chosen, rates_hz, strict=True))
        raise InputError(
            f"The channels of {header.path} differ in rate: {each}. Choose ones that share a rate."
        )
    if rates_hz[0] < MIN_RATE_HZ:
        raise InputError(
            f"{chosen[0].label} in {header.path} is sampled at {rates_hz[0]:g} Hz. "
            f"Choose a channel of {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
    return rates_hz[0]


def _further_headers(first: Header) -> Iterator[Header]:
    if first.path.name != FIRST_FILE:
        return
    paths = sorted(first.path.parent.glob("recording-[0-9][0-9][0-9].bdf"))
    for number, path in enumerate(paths, 2):
        if path.name != (expected := file_name(number)):
            raise InputError(f"{path.with_name(expected)} is missing. Restore it, or move {path.name} away.")
        if path == paths[-1] and path.stat().st_size <= 256 * (1 + len(first.signals)):
            log.warning("%s is cut short before its first record, and is left out.", path)
            return
        header = read_header(path)
        if _shape(header) != _shape(first):
            raise InputError(f"{path} has other signals than {first.path.name}. Move it out of the folder.")
        yield header


def _shape(header: Header) -> list[tuple[str, str, float]]:
    return [(s.label, s.unit, header.rate_hz(s)) for s in header.signals if not s.holds_annotations]
