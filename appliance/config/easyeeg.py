"""The [easyeeg] section: the parts on the board, and the pilot. The parts are those of Albet's thesis."""

from typing import Annotated

import msgspec

from appliance.config.section import Section

Picofarads = Annotated[float, msgspec.Meta(ge=0.1, le=10_000)]
HighpassHz = Annotated[float, msgspec.Meta(ge=0.05, le=5)]
LowpassHz = Annotated[float, msgspec.Meta(ge=10, le=2000)]


class EasyEeg(Section, frozen=True):
    """Each channel has a charge amplifier, then a first-order high-pass and low-pass."""

    feedback1_pf: Picofarads = 22.0
    highpass1_hz: HighpassHz = 0.7
    lowpass1_hz: LowpassHz = 40.0

    feedback2_pf: Picofarads = 22.0
    highpass2_hz: HighpassHz = 0.7
    lowpass2_hz: LowpassHz = 40.0

    pilot_hz: Annotated[float, msgspec.Meta(ge=150, le=2000)] = 270.0
    """The default is 20 Hz or more from every harmonic of 50 and 60 Hz."""
    pilot_mv: Annotated[float, msgspec.Meta(ge=0.1, le=1000)] = 10.0
    """The peak of the pilot's fundamental on the body. A square wave of ±A has 4A/π."""
    full_scale_mv: Annotated[float, msgspec.Meta(ge=1, le=10_000)] = 33.9
    """The peak at the converter's pins that clips: 0.758 V rms behind a gain of 30 dB."""
