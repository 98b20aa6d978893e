"""What the user asked for, held against what the file says: channels, unit and rate."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from appliance.errors import InputError
from appliance.storage.readers.units import PLAIN_NUMBER, is_unstated, microvolts
from appliance.stream import MAX_RATE_HZ, MIN_RATE_HZ, name_key

log = logging.getLogger(__name__)

_LISTED_NAMES = 80
_RATE_TOLERANCE = 0.01

_NOT_EEG = re.compile(
    r"(?<![a-z])(status|trig(ger)?|stim\w*|sti|dig(ital)?|mark(er)?s?|events?|annotations?|analog|aux|other"
    r"|not used|acc(el\w*)?[xyz]?|gyro\w*|mag[xyz]?|[hvlri]?eog\w*|e[ck]g\w*|emg\w*|ppg|pleth|s[ap]o2|heart"
    r"|resp\w*|temp\w*|ergo|gsr|optics|battery|hsi|headbandon|mellow|concentration|quality|contact"
    r"|impedance|resistance|capacitance|[km]?ohms?|(delta|theta|alpha|beta|gamma)(?=_[a-z]+\d))(?![a-z])",
    re.I,
)
_ECG = re.compile(r"(?<![a-z])e[ck]g", re.I)
_DECORATION = re.compile(r"^(eeg|raw)[ _]+|-ref$", re.I)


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
    if not (microvolts(unit) or is_unstated(unit)):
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
    for offer, count in Counter(chosen).items():
        if count > 1:
            raise InputError(f"The channel {offer.label} is asked for twice. Give each --channel once.")
    return _with_distinct_names(chosen)


def defaults(offers: Sequence[Offer], request: Request) -> list[Offer]:
    """The signals that may be taken when none is named."""
    # A simulation's table ends with the true signal, which is not one of the sensor's outputs.
    usual = [o for o in offers if o.is_eeg and not (request.prefer_raw and o.label.startswith("truth"))]
    if not request.prefer_ecg or any(offer.name != offer.label for offer in usual):  # Our own are marked.
        return usual
    return [offer for offer in offers if _ECG.search(offer.label)] or usual


def _choose_eeg(offers: Sequence[Offer], request: Request) -> list[Offer]:
    chosen = defaults(offers, request)[: request.default_count]
    if not chosen:
        raise InputError(
            f"{request.path} has no channel that looks like EEG. Choose with --channel: {_menu(offers)}."
        )
    if len(chosen) < len(offers):
        used = listing(offer.label for offer in chosen)
        log.info("Using %s of the %d signals in %s; --channel picks others.", used, len(offers), request.path)
    return chosen


def _find(asked: str, offers: Sequence[Offer], path: Path) -> Offer:
    key = name_key(asked)
    found = (
        [
            offer
            for offer in offers
            if key in (name_key(offer.label), name_key(f"{offer.label}({offer.unit})"))
        ]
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
        elif offer.unit == PLAIN_NUMBER:
            scales.append((1.0, ""))
        else:
            log.warning(
                "%s is not a voltage (unit: %s); its values are left as they are.", offer.name, offer.unit
            )
            scales.append((1.0, offer.unit))
    return scales


def rates_agree(one_hz: float, other_hz: float) -> bool:
    """Whether two rates differ by no more than two clocks might."""
    return abs(one_hz - other_hz) <= _RATE_TOLERANCE * other_hz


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
