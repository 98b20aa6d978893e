"""The [pins] section, and the check that no pin has two jobs. Numbers are BCM."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section

Pin = Annotated[int, Meta(ge=2, le=27)]

I2S_PINS = (18, 19, 20, 21)
SECOND_SELECT_PIN, SECOND_DRDY_PIN = 19, 13  # Of a PiEEG-16.
OVERLAY_DEVICES = ((0, 0), (0, 1))
"""Each bus and select that Pineal's overlays serve."""
_SPI_WIRES = {0: (9, 10, 11), 1: (19, 20, 21)}
_SPI_SELECTS = {0: (8, 7), 1: (18, 17, 16)}


class Pins(Section, frozen=True):
    start_button: Pin | Literal["none"] = 5
    marker_button: Pin | Literal["none"] = 6
    led: Pin | Literal["none"] = 16
    trigger: Pin | Literal["none"] = 17
    pilot: Pin | Literal["none"] = 12
    power_hold: Pin | Literal["none"] = 22


def spi_claims(section: str, bus: int, select: int) -> list[tuple[int, str]]:
    """Chips share a bus's wires, but each needs a chip select of its own."""
    selects = _SPI_SELECTS.get(bus, ())
    claims = [
        (pin, f"SPI{bus}") for pin in (*_SPI_WIRES.get(bus, ()), *selects[: 2 if bus == 0 else select + 1])
    ]
    return [*claims, (-1 - 10 * bus - select, f"{section}.select")]


def unserved_device(section: str, bus: int, select: int) -> str | None:
    """The remedy for a missing device, if it is one that Pineal's overlays cannot give."""
    if (bus, select) in OVERLAY_DEVICES:
        return None
    return (
        f"Pineal's overlays serve only bus 0, with select 0 or 1. Change {section}.bus and {section}.select, "
        f"or put an SPI overlay that gives /dev/spidev{bus}.{select} in config.txt, and reboot."
    )


def sets_pin(config_txt: str, pin: int) -> bool:
    """Whether a `gpio=` line names it: alone, in a list, or in a range."""
    lists = re.findall(r"^[ \t]*gpio=([\d,-]+)=", config_txt, re.MULTILINE)
    spans = re.findall(r"(\d+)(?:-(\d+))?", ",".join(lists))
    return any(int(first) <= pin <= int(last or first) for first, last in spans)


def check_claims(claims: Iterable[tuple[int | str, str]]) -> None:
    """Refuses two users of one pin. A claim is (pin, its user). A negative pin stands for a chip select."""
    users: dict[int | str, str] = {}
    for pin, user in claims:
        if pin != "none" and users.setdefault(pin, user) != user:
            what = "one chip select" if int(pin) < 0 else f"GPIO{pin}"
            raise ValueError(f"{users[pin]} and {user} both use {what}. Move one of them")
