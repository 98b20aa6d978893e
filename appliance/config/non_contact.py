"""The [non-contact] section: the sensor that works through clothing. The defaults are Ryan's."""

from typing import Annotated

from msgspec import Meta

from appliance.config.section import Section, Share


class NonContact(Section, frozen=True):
    plate_cm2: Annotated[float, Meta(ge=0.5, le=1000)] = 7.07
    insulation_mm: Annotated[float, Meta(ge=0.001, le=10)] = 0.5
    insulation_permittivity: Annotated[float, Meta(ge=1, le=10_000)] = 11.0
    distance_mm: Annotated[float, Meta(ge=0, le=1000)] = 0.2
    """The usual gap between insulation and skin. The equaliser assumes it."""

    input_pf: Annotated[float, Meta(ge=0, le=1000)] = 12.0
    neutralised: Share = 1.0
    """The share of `input_pf` that the feedback cancels."""
    series_gohm: Annotated[float, Meta(ge=0, le=100)] = 10.0
    bias_gohm: Annotated[float, Meta(ge=50, le=100_000)] = 1400.0
    bias_pf: Annotated[float, Meta(ge=0.001, le=10)] = 0.056
    bias_current_fa: Annotated[float, Meta(ge=-1e4, le=1e4)] = 2.8
    high_pass_hz: Annotated[float, Meta(ge=0.001, le=5)] = 0.04
    """The lowest corner that the active bias allows."""
    settling_s: Annotated[float, Meta(ge=0.5, le=60)] = 2.0

    reference: bool = True
    """Whether the amplifier subtracts a second sensor."""
    gain: Annotated[float, Meta(ge=1, le=100_000)] = 100.0
    low_pass_hz: Annotated[float, Meta(ge=10, le=100_000)] = 20_000.0
    cmrr_db: Annotated[float, Meta(ge=20, le=200)] = 100.0
    swing_v: Annotated[float, Meta(ge=0.1, le=15)] = 2.5
    noise_nv: Annotated[float, Meta(ge=0, le=1e6)] = 122.5
    """The white floor, per √Hz. With the corner it gives 5 µV at 1 Hz and 200 nV at 1 kHz."""
    noise_corner_hz: Annotated[float, Meta(ge=0, le=100_000)] = 1665.0
