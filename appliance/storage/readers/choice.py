"""What the user asked for, held against what the file says: channels, unit and rate."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.base import SignalFile
from appliance.storage.readers.units import PLAIN_NUMBER, is_unstated, microvolts
from appliance.stream import MAX_RATE_HZ, MIN_RATE_HZ, name_key

log = logging.getLogger(__name__)

_LISTED_NAMES = 80
_RATE_TOLERANCE = 0.01
_EEG_SPREAD_UV = (0.1, 10_000.0)  # between the quartiles, from a shorted input to a lead full of hum

_NOT_EEG = re.compile(
    r"(?i)(?<![a-z])(status|trig(ger)?|stim\w*|sti|dig(ital)?|mark(er)?s?|events?|annotations?|analog|aux|other"
    r"|not used|acc(el\w*)?[xyz]?|gyr(o\w*)?|mag[xyz]?|[hvlri]?eog\w*|e[ck]g\w*|emg\w*|ppg|pleth|s[ap]o2"
    r"|heart|resp\w*|temp\w*|ergo|gsr|optics|hsi|headbandon|mellow|concentration|contact"
    r"|impedance|resistance|capacitance|[km]?ohms?|(delta|theta|alpha|beta|gamma)(?=_[a-z]+\d))(?![a-z])"
)
# These are no EEG even where the label starts with EEG.
_BOOKKEEPING = re.compile(
    r"(?i)(?<![a-z])(counter\w*|cnt|index|(sample|packet|package)[ _]?(num\w*|id|count)"
    r"|(epoch|trial)(?![ _]?\d)|time_?stamp|flags?|valid\w*|interpolated|sync|marker\w*"
    r"|bat(tery\w*)?|(raw)?cq|eq|rssi)(?![a-z])|quality"
)
_ECG = re.compile(r"(?i)(?<![a-z])e[ck]g")
_DECORATION = re.compile(r"(?i)^(eeg|raw)[ _.]+|-ref$")
_ELECTRODE = re.compile(r"(?i)(fp|af|f[ct]?|t[p]?|cp?|po?|o|i)(z|10|[1-9])h?([am][12])?(?![a-z\d])")
_EEG_INPUT = re.compile(r"(?i)eeg[ _]?\d")
# Caps also number their electrodes, as A1 to H32 or E1 to E256, and some of those look like positions.
_NUMBERED = re.compile(
    r"(?i)eeg|([a-hm]\d{1,3}|nz|[a-z]{2,3}(z|\d\d?h)|(aff|ffc|fcc|ccp|cpp|ppo|poo|cb)\d+)\b"
)


@dataclass(frozen=True)
class Request:
    """The arguments of `open_signal`."""

    path: Path
    channels: tuple[str, ...]
    rate_hz: float | None
    unit: str | None
    default_count: int | None
    prefer_raw: bool
    prefer_ecg: bool
    given_count: int | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and microvolts(self.unit) is None:
            raise InputError(f"--unit {self.unit!r} is not a unit of voltage. Use uV, mV or V.")
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"--rate is {self.rate_hz:g} Hz. Give {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz.")


class Offer(NamedTuple):
    """A signal that a file holds. `place` is the reader's own index for it."""

    place: int
    label: str
    name: str
    unit: str
    is_eeg: bool


def looks_like_eeg(label: str, unit: str) -> bool:
    """Anything is EEG unless its label or its unit says otherwise."""
    if not (microvolts(unit) or is_unstated(unit)) or _BOOKKEEPING.search(label):
        return False
    return label.upper().startswith("EEG") or not _NOT_EEG.search(label)


def clean_name(label: str) -> str:
    """A label without padding dots, control characters or doubled spaces."""
    return " ".join("".join(c if c.isprintable() else " " for c in label).split()).strip(". ")


def choose(offers: Sequence[Offer], request: Request) -> list[Offer]:
    """The channels asked for, in that order, or else the EEG channels. Their names all differ."""
    if not request.channels:
        return _with_distinct_names(_choose_eeg(offers, request))
    chosen = [_find(asked, offers, request.path) for asked in request.channels]
    for offer, count in Counter(chosen[: request.given_count]).items():
        if count > 1:
            raise InputError(f"The channel {offer.label} is asked for twice. Give each --channel once.")
    return _with_distinct_names(list(dict.fromkeys(chosen)))


def defaults(offers: Sequence[Offer], request: Request) -> list[Offer]:
    """The signals that may be taken when none is named."""
    # A simulation's table ends with the true signal, which is not one of the sensor's outputs.
    usual = [o for o in offers if o.is_eeg and not (request.prefer_raw and o.label.startswith("truth"))]
    if any(offer.name != offer.label for offer in usual):  # Our own are marked.
        return usual
    placed = [o for o in usual if _ELECTRODE.match(_DECORATION.sub("", o.label)) or _EEG_INPUT.match(o.label)]
    if placed and not request.prefer_raw:
        usual = [offer for offer in usual if offer in placed or _NUMBERED.match(offer.label)]
    return [offer for offer in offers if request.prefer_ecg and _ECG.search(offer.label)] or usual


def choose_live(offers: Sequence[Offer], dead: Sequence[Offer], request: Request) -> list[Offer]:
    """As `choose`, but the default lacks the channels that are flat or mostly empty, unless all are."""
    live = [offer for offer in defaults(offers, request) if offer not in dead]
    # A sensor's channels belong together by position, so a dead one must not give way to the next.
    if dead and live and not request.channels and not request.prefer_raw:
        log.warning("Leaving out %s: flat, railed or mostly empty.", listing(offer.label for offer in dead))
        offers = [offer._replace(is_eeg=offer in live) for offer in offers]
    return choose(offers, request)


def _choose_eeg(offers: Sequence[Offer], request: Request) -> list[Offer]:
    usual = defaults(offers, request)
    chosen = usual[: request.default_count]
    if not chosen:
        raise InputError(
            f"{request.path} has no channel that looks like EEG. Choose with --channel: {_menu(offers)}."
        )
    is_ours = any(offer.name != offer.label for offer in usual)  # Its other signals are no further sites.
    if len(chosen) < len(usual if is_ours else offers):
        used = listing(offer.label for offer in chosen)
        log.info("Using %s of the %d signals in %s; --channel picks others.", used, len(offers), request.path)
    return chosen


def _find(asked: str, offers: Sequence[Offer], path: Path) -> Offer:
    key = name_key(asked)
    found = (
        [o for o in offers if key in (name_key(o.label), name_key(f"{o.label}({o.unit})"))]
        or [offer for offer in offers if offer.is_eeg and key == name_key(offer.name)]
        or [offer for offer in offers if key == name_key(_DECORATION.sub("", offer.label))]
        or [offer for offer in offers if key.replace("channel", "ch") == offer.label]
        or [offer for number, offer in enumerate(offers, 1) if key == str(number)]
    )
    if not found:
        raise InputError(f"{path} has no channel {asked!r}. Give a name or a number: {_menu(offers)}.")
    if len(found) > 1:
        numbers = " or ".join(str(offers.index(offer) + 1) for offer in found)
        raise InputError(f"{path} has {len(found)} channels called {asked!r}. Give a number: {numbers}.")
    return found[0]


def _with_distinct_names(chosen: Sequence[Offer]) -> list[Offer]:
    taken: dict[str, Offer] = {}
    for offer in chosen:
        name, copy = offer.label if offer.name in taken else offer.name, 1
        while name in taken:
            copy += 1
            name = f"{offer.name}#{copy}"
        taken[name] = offer._replace(name=name)
    return list(taken.values())


def _menu(offers: Sequence[Offer]) -> str:
    return listing(f"{number} {offer.label}" for number, offer in enumerate(offers, 1))


def listing(names: Iterable[str]) -> str:
    """Names for a message."""
    names = list(names)
    rest = len(names) - _LISTED_NAMES
    return ", ".join(names[:_LISTED_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def settle_units(chosen: Sequence[Offer], request: Request) -> list[tuple[float, str]]:
    """For each channel, the factor for its values and the unit that they then have."""
    unstated = [offer for offer in chosen if is_unstated(offer.unit)]
    given_uv = microvolts(request.unit or "uV") or 1.0
    if unstated and not request.unit:
        names = listing(offer.name for offer in unstated)
        log.warning("%s gives no unit for %s: assuming µV. --unit sets another.", request.path, names)
    if others := [o for o in chosen if not (microvolts(o.unit) or o in unstated or o.unit == PLAIN_NUMBER)]:
        names = listing(f"{offer.name} ({offer.unit})" for offer in others)
        log.warning("Not a voltage, so the values are left as they are: %s.", names)
    scales = []
    for offer in chosen:
        stated_uv = microvolts(offer.unit)
        if request.unit and not unstated and stated_uv != given_uv:
            raise InputError(
                f"{request.path} says that {offer.label} is in {offer.unit}, not {request.unit}. "
                "Leave out --unit: it is for a file that does not say."
            )
        if stated_uv or offer in unstated:
            scales.append((stated_uv or given_uv, "uV"))
        else:
            scales.append((1.0, "" if offer.unit == PLAIN_NUMBER else offer.unit))
    return scales


def check_size(signal: SignalFile, chosen: Sequence[Offer], request: Request) -> None:
    """Warn if the first values of every channel are too small or too large for EEG."""
    if request.prefer_raw or not all(offer.is_eeg and offer.name == offer.label for offer in chosen):
        return  # A sensor's output may have any size.
    rows = (row[~np.isnan(row)] for block in islice(signal.blocks(), 1) for row in block.samples_uv)
    spreads_uv = [uv for row in rows if len(row) > 100 and (uv := np.ptp(np.quantile(row, [0.25, 0.75])))]
    least_uv, most_uv = _EEG_SPREAD_UV
    if not spreads_uv or (max(spreads_uv) >= least_uv and min(spreads_uv) <= most_uv):
        return
    spread_uv = float(np.median(spreads_uv))
    name, unit = ("millivolts", "mV") if 1e-3 < spread_uv < 1e6 else ("volts", "V")
    if spread_uv < least_uv:
        may_give_unit = not request.unit and all(is_unstated(offer.unit) for offer in chosen)
        size = f"{spread_uv:.2g} µV"
        verdict = f"The values look like {name}" + f"; if so, give --unit {unit}" * may_give_unit
    else:
        was_scaled_up = any((microvolts(request.unit or offer.unit) or 1) > 1 for offer in chosen)
        size = f"{spread_uv / 1e6:.2g} V"
        likely = f"µV, taken for {name}" if was_scaled_up else "counts, or a sensor's output"
        verdict = f"They may be {likely}"
    log.warning("%s varies by about %s, which is no EEG. %s.", request.path, size, verdict)


def rates_agree(one_hz: float, other_hz: float) -> bool:
    """Whether two rates differ by no more than two clocks might."""
    return abs(one_hz - other_hz) <= _RATE_TOLERANCE * other_hz


def believed_rate(stated_hz: float | None, stamped_hz: float | None, request: Request) -> float:
    """The user's rate, or else the stated one, or else that of the stamps."""
    rate_hz = settle_rate(request.rate_hz or stated_hz or stamped_hz, request)
    for source, other_hz in (("it states", stated_hz), ("its time stamps run at", stamped_hz)):
        if other_hz and not rates_agree(other_hz, rate_hz):
            log.warning("%s is read at %g Hz, though %s %g Hz.", request.path, rate_hz, source, other_hz)
            break
    return float(rate_hz)


def settle_rate(stated_hz: float | None, request: Request) -> float:
    """The file's own rate, or else the user's."""
    if stated_hz is None:
        if request.rate_hz is None:
            raise InputError(f"{request.path} has no time column and states no rate. Give it with --rate HZ.")
        return float(request.rate_hz)
    if request.rate_hz is not None and not rates_agree(request.rate_hz, stated_hz):
        raise InputError(
            f"{request.path} is sampled at {stated_hz:g} Hz, not {request.rate_hz:g} Hz. "
            "Leave out --rate: it is for a file that does not say."
        )
    if not MIN_RATE_HZ <= stated_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{request.path} is sampled at {stated_hz:g} Hz. "
            f"Give a raw signal sampled at {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
    return stated_hz
