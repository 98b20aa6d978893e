"""The two-part sensor backwards, live."""

from appliance.config.two_part import TwoPart
from appliance.sensors.base import Reading
from appliance.sensors.two_part.amplifier import amplifiers
from appliance.sensors.two_part.contact import Contact
from appliance.sensors.two_part.currents import Currents
from appliance.stream import Flags, Samples

_DELAY_MS = 40


class TwoPartSensor:
    """Converter µV in, scalp µV and the contact's resistance out."""

    inputs_per_site = 2
    contact_measures: tuple[str, ...] = ("resistance (Mohm)",)
    mains_first = True
    leaves_offset = False

    def __init__(self, parts: TwoPart, rate_hz: float, sites: int) -> None:
        pair = amplifiers(parts)
        self.delay_samples = int(_DELAY_MS * rate_hz / 1000)
        self.saturation_uv = 0.95 * parts.swing_v * 1e6
        self._currents = Currents(pair, rate_hz, sites, self.saturation_uv)
        # The rest of the delay lets the contact estimate see a change before the output needs it.
        self._contact = Contact(pair, rate_hz, sites, self.delay_samples - self._currents.delay_samples)

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        return self._contact.process(self._currents.process(raw_uv, damaged))
