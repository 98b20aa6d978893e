"""The sound devices that ALSA has just now, under the names that PortAudio gives them."""

import ctypes
import functools
import os
import re
from collections.abc import Iterator
from ctypes import byref, c_char_p, c_uint, c_void_p
from pathlib import Path
from typing import Literal, NamedTuple

from appliance.errors import RunError

Direction = Literal["input", "output"]

PROC = Path("/proc/asound")
USUAL_RATE_HZ = 48_000
# These are parts from which devices are built, or they make no sound.
_NOT_DEVICES = {"cards", "dsnoop", "file", "hw", "null", "plug", "plughw", "rate_convert", "shm", "tee"}
_STREAMS = {"output": 0, "input": 1}
_NONBLOCK = 1


class Card(NamedTuple):
    name: str
    is_usb: bool


class Device(NamedTuple):
    name: str
    address: str | int
    """What ALSA opens it by, or else PortAudio's number for it."""
    channels: int
    """The nearest to two that it takes."""
    rate_hz: int
    """The nearest to the usual rate that it takes."""
    card: Card | None = None
    """Where its sound ends up, unless that is for a sound server to say."""

    @property
    def is_usb(self) -> bool:
        return self.card is not None and self.card.is_usb

    @property
    def label(self) -> str:
        """Its name, with its card's if that would not tell where to listen."""
        return (
            f"{self.name} ({self.card.name})" if self.card and self.card.name not in self.name else self.name
        )


def devices(direction: Direction) -> list[Device]:
    """The cards, and then the configured devices, that open that way. A busy one does not."""
    named = [*_cards(), *((name, name) for name in _configured())]
    cards, found = _card_table(), []
    for name, address in named:
        if form := _probe(address, direction):
            channels, rate_hz, index = form
            found.append(Device(name, address, channels, rate_hz, cards.get(index)))
    return found


def usb_players() -> list[str]:
    """The names of the USB cards that can play, busy or not. This opens nothing."""
    playing = set(map(int, re.findall(r"^(\d+)-.* : playback", _read("pcm"), re.MULTILINE)))
    return [card.name for index, card in _card_table().items() if card.is_usb and index in playing]


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libasound.so.2")
    except OSError as error:
        raise RunError("ALSA is missing. Install it: sudo apt install libportaudio2") from error
    # ALSA prints a line at each underflow, from the audio thread. Any harmless C function silences it.
    library.snd_lib_error_set_handler(ctypes.CDLL(None).getpid)
    for step in ("first", "next", "end", "entry"):
        function = getattr(library, f"snd_config_iterator_{step}")
        function.argtypes, function.restype = [c_void_p], c_void_p
    return library


def _read(name: str) -> str:
    try:
        return (PROC / name).read_text(errors="replace")
    except OSError:  # No sound driver is loaded.
        return ""


def _card_table() -> dict[int, Card]:
    rows = re.findall(r"^ ?(\d+) \[.*?\]: (.*?) - (.*)$", _read("cards"), re.MULTILINE)
    return {int(index): Card(name, driver == "USB-Audio") for index, driver, name in rows}


def _cards() -> Iterator[tuple[str, str]]:
    """The name and the address of each device on each card."""
    cards = _card_table()
    for index, device, pcm in re.findall(r"^0?(\d+)-0?(\d+): .*? : (.*?) : [pc]", _read("pcm"), re.MULTILINE):
        if card := cards.get(int(index)):  # It may have come between the two reads.
            address = f"hw:{index},{device}"
            yield f"{card.name}: {_without_repeat(pcm, card.name)} ({address})", address


def _without_repeat(pcm: str, card: str) -> str:
    """A device's name, less the words at its start that are in its card's name."""
    words = pcm.split()
    count = max(n for n in range(len(words) + 1) if not n or f" {' '.join(words[:n])} " in f" {card} ")
    return re.sub(r"^[-:] ", "", " ".join(words[count:])) or "-"


def _configured() -> list[str]:
    """The names under `pcm` in ALSA's configuration, which is read anew."""
    alsa, top, pcm, name, names = _library(), c_void_p(), c_void_p(), c_char_p(), []
    # ALSA watches only its top file. It would miss /etc/asound.conf, and the file that shares a late card.
    alsa.snd_config_update_free_global()
    if alsa.snd_config_update_ref(byref(top)) < 0:
        raise RunError("ALSA cannot read its configuration. Check /etc/asound.conf and ~/.asoundrc.")
    if alsa.snd_config_search(top, b"pcm", byref(pcm)) == 0:
        place = alsa.snd_config_iterator_first(pcm)
        while place != alsa.snd_config_iterator_end(pcm):
            alsa.snd_config_get_id(c_void_p(alsa.snd_config_iterator_entry(place)), byref(name))
            names.append(os.fsdecode(name.value or b""))
            place = alsa.snd_config_iterator_next(place)
    alsa.snd_config_unref(top)
    # The last two share a card, and keep it busy for a moment after they close.
    return sorted((name for name in names if name not in _NOT_DEVICES), key=("dmix", "default").__contains__)


def _probe(address: str, direction: Direction) -> tuple[int, int, int] | None:
    """Its channels, its rate and its card's index, if it opens. With no card the index is -1."""
    alsa, pcm, channels, rate_hz = _library(), c_void_p(), c_uint(2), c_uint(USUAL_RATE_HZ)
    if alsa.snd_pcm_open(byref(pcm), os.fsencode(address), _STREAMS[direction], _NONBLOCK) < 0:
        return None
    choices = ctypes.create_string_buffer(alsa.snd_pcm_hw_params_sizeof())
    works = (
        alsa.snd_pcm_hw_params_any(pcm, choices) >= 0
        and alsa.snd_pcm_hw_params_set_channels_near(pcm, choices, byref(channels)) >= 0
        and alsa.snd_pcm_hw_params_set_rate_near(pcm, choices, byref(rate_hz), None) >= 0
    )
    info = ctypes.create_string_buffer(alsa.snd_pcm_info_sizeof())
    index = alsa.snd_pcm_info_get_card(info) if alsa.snd_pcm_info(pcm, info) >= 0 else -1
    alsa.snd_pcm_close(pcm)
    return (channels.value, rate_hz.value, index) if works else None
