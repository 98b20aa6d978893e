"""The [ina333] section: an amplifier for wet electrodes. The defaults are those of Morsalin's thesis."""

from typing import Annotated

from msgspec import Meta

from appliance.config.section import Section


class Ina333(Section, frozen=True):
    electrode_kohm: Annotated[float, Meta(ge=0.001, le=10_000)] = 10.0
    """The resistance of a well prepared electrode, such as the reference."""
    input_pf: Annotated[float, Meta(ge=1, le=1000)] = 100.0
    """The capacitance from each input to ground, with its lead."""
    rg_kohm: Annotated[float, Meta(ge=0.1, le=1e6)] = 6.0
    second_gain: Annotated[float, Meta(ge=1, le=10_000)] = 15.06
    notch_hz: Annotated[float, Meta(ge=45, le=70)] = 60.0
    notch_q: Annotated[float, Meta(ge=0.1, le=20)] = 0.3
    notch_depth_db: Annotated[float, Meta(ge=20, le=80)] = 38.9
    high_pass_hz: Annotated[float, Meta(ge=0.001, le=4)] = 0.16
    low_pass_hz: Annotated[float, Meta(ge=10, le=100_000)] = 122.0
    cmrr_db: Annotated[float, Meta(ge=20, le=200)] = 100.0
    swing_v: Annotated[float, Meta(ge=0.1, le=15)] = 1.6
    noise_nv: Annotated[float, Meta(ge=0, le=1e6)] = 50.0
    """The amplifier's own noise, per √Hz."""
