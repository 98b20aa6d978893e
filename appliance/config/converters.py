"""The table of converters.

Each row's name is also that of its config section, of its overlay `pineal-NAME`, and of a file in
`appliance/sources/`, whose `make` and `make_model` build the converter on the real chip and on its model.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol


class ConverterKind(NamedTuple):
    gain_key: str
    """The key of its section that a base station's order for a gain sets."""
    pin_keys: tuple[str, ...] = ()
    """The keys of its section that name a pin."""
    uses_i2s: bool = False
    sensor_defaults: Mapping[str, Mapping[str, object]] = {}
    """The defaults of its section that differ with a sensor, by the sensor's name."""
    overlay_keys: tuple[str, ...] = ()
    """The keys of its section, besides `select`, that its overlay takes under the same name and default."""


CONVERTERS = {
    "ads1299": ConverterKind("gain", pin_keys=("drdy_pin",), sensor_defaults={"easyeeg": {"rate_hz": 1000}}),
    "wm8737": ConverterKind(
        "gain_db", uses_i2s=True, sensor_defaults={"easyeeg": {"gain_db": 30.0}}, overlay_keys=("slot_width",)
    ),
}
DEFAULT_CONVERTER = "ads1299"
"""What the service reads when its config names no source."""


class ConverterSection(Protocol):
    """The keys that every converter's section has."""

    @property
    def bus(self) -> int: ...

    @property
    def select(self) -> int: ...

    @property
    def channels(self) -> tuple[str, ...]: ...

    @property
    def rate_hz(self) -> int | None:
        """The EEG's rate. None leaves it to the sensor."""
