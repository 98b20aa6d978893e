"""Pineal's one marked block in the firmware's config.txt. Every other byte stays as it was."""

import re

from appliance.config.pins import SECOND_SELECT_PIN, sets_pin
from appliance.config.schema import Config
from appliance.errors import InputError
from drivers.pilot import HARDWARE_PINS

BEGIN = "# BEGIN Pineal: `pineal install` rewrites these lines, so put your own outside them"
END = "# END Pineal"

_MARK = re.compile(rb"^[ \t]*# (BEGIN|END) Pineal\b.*\n?", re.MULTILINE)
_FILTER = re.compile(rb"^[ \t]*\[(.*?)\]", re.MULTILINE)
_SPI_OVERLAY = re.compile(rb"^[ \t]*dtoverlay=[\w-]*spi", re.MULTILINE)


def overlay_lines(config: Config) -> list[str]:
    """The lines that switch on the config's overlays.

    pineal-power is never among them. No setting tells of a latch, and without one it breaks powering off.
    """
    lines = []
    if chip := config.converter:
        lines.append(f"dtoverlay=pineal-{config.run.source}" + ",select=1" * (chip.select == 1))
        lines[-1] += "".join(f",{key}={value}" for key, value in config.overlay_parameters.items())
    if config.uses_radio:
        lines.append("dtoverlay=pineal-radio" + ",select=0" * (config.radio.select == 0))
    if config.uses_pilot and config.pins.pilot in HARDWARE_PINS:
        lines.append(f"dtoverlay=pineal-pilot,pin={config.pins.pilot}")
    return lines


def pin_lines(config: Config, text: bytes = b"") -> list[str]:
    """The line that pulls a PiEEG-16's second select up. A pull takes the pin from no overlay.

    It would override the user's own line for that pin, so the config must then name that chip.
    """
    is_users = sets_pin(without_block(text).decode(errors="replace"), SECOND_SELECT_PIN)
    is_wanted = config.has_second_chip or (config.may_have_second_chip and not is_users)
    return [f"gpio={SECOND_SELECT_PIN}=pu"] if is_wanted else []


def has_own_spi_overlay(text: bytes) -> bool:
    return bool(_SPI_OVERLAY.search(without_block(text)))


def with_block(text: bytes, lines: list[str]) -> bytes:
    before, after = _around_block(text)
    newline = _newline(text)
    if before and not before.endswith(b"\n"):
        before += newline
    # [all] ends any filter above. The bare dtoverlay= keeps a later dtparam from going to our overlay.
    block = [BEGIN, "[all]", *lines, *(["dtoverlay="] if lines else []), END]
    return before + b"".join(line.encode() + newline for line in block) + after


def without_block(text: bytes) -> bytes:
    before, after = _around_block(text)
    filtered = _FILTER.findall(before)[-1:] not in ([], [b"all"])
    if filtered and after.strip():  # What follows has relied on the block's [all].
        return before + b"[all]" + _newline(text) + after
    return before + after


def _around_block(text: bytes) -> tuple[bytes, bytes]:
    marks = list(_MARK.finditer(text))
    if not marks:
        return text, b""
    if [mark[1] for mark in marks] != [b"BEGIN", b"END"]:
        raise InputError(
            "The BEGIN Pineal and END Pineal lines of config.txt are not one pair. "
            "Delete them and Pineal's lines between them, then try again."
        )
    return text[: marks[0].start()], text[marks[1].end() :]


def _newline(text: bytes) -> bytes:
    return b"\r\n" if b"\r\n" in text else b"\n"
