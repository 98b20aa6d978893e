"""The [eps] section: the electric potential sensor. The defaults are those of Fatoorechi's thesis."""

from typing import Annotated

from msgspec import Meta

from appliance.config.section import Section

HighPassHz = Annotated[float, Meta(ge=0.001, le=5)]
LowPassHz = Annotated[float, Meta(ge=10, le=100_000)]


class Eps(Section, frozen=True):
    coupling_pf: Annotated[float, Meta(ge=20, le=1e6)] = 1000.0
    """The coupling of a well seated electrode, which the equaliser assumes."""
    input_pf: Annotated[float, Meta(ge=0.01, le=1000)] = 8.0
    input_gohm: Annotated[float, Meta(ge=0.5, le=10_000)] = 1.0
    gain: Annotated[float, Meta(ge=1, le=100_000)] = 49.49
    high_pass_hz: HighPassHz = 0.1
    low_pass_hz: LowPassHz = 78.0
    swing_v: Annotated[float, Meta(ge=0.1, le=15)] = 2.5
    noise_nv: Annotated[float, Meta(ge=0, le=1e6)] = 30.0
    """The amplifier's own noise, per √Hz."""

    box: bool = False
    """Whether the filter box follows the sensor."""
    box_gain: Annotated[float, Meta(ge=1, le=10_000)] = 100.0
    box_high_pass_hz: HighPassHz = 0.5
    box_low_pass_hz: LowPassHz = 30.0
    box_notch_hz: Annotated[float, Meta(ge=45, le=70)] = 50.0
    box_notch_q: Annotated[float, Meta(ge=0.1, le=20)] = 2.0
