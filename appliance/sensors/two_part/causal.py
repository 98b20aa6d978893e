"""The two-part sensor backwards, live."""

import numpy as np
from numpy.typing import NDArray

from appliance.config.two_part import TwoPart
from appliance.dsp.bind import FLAGS, SAMPLES, convert
from appliance.sensors.base import Reading
from appliance.sensors.two_part.amplifier import amplifiers
from appliance.sensors.two_part.contact import Contact
from appliance.sensors.two_part.currents import NO_CURRENTS, Currents
from appliance.stream import Flags, Samples

_DELAY_MS = 40


class TwoPartSensor:
    """Converter µV in, scalp µV and the contact's resistance out."""

    inputs_per_site = 2
    contact_measures: tuple[str, ...] = ("resistance (Mohm)",)
    mains_first = True
    leaves_offset = False
    high_passes_hz: tuple[float, ...] = ()  # It takes the phase shift of its own out of the band.

    def __init__(self, parts: TwoPart, rate_hz: float, sites: int) -> None:
        pair = amplifiers(parts)
        self.delay_samples = int(_DELAY_MS * rate_hz / 1000)
        self.saturation_uv = 0.95 * parts.swing_v * 1e6
        self._currents = Currents(pair, rate_hz, sites, self.saturation_uv)
        # The rest of the delay lets the contact estimate see a change before the output needs it.
        self._contact = Contact(pair, rate_hz, sites, self.delay_samples - self._currents.delay_samples)
        self._found: NDArray[np.void] = np.empty((2 * sites, 0), NO_CURRENTS.dtype)

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        rows = len(self._found)
        raw_uv = convert(raw_uv, SAMPLES, rows)[:rows]
        if raw_uv.shape != self._found.shape:
            self._found = np.empty(raw_uv.shape, NO_CURRENTS.dtype)
        self._currents.run(raw_uv, convert(damaged, FLAGS, *raw_uv.shape), self._found)
        shape = rows // 2, raw_uv.shape[1]
        eeg_uv, grade, resistance_mohm = np.empty(shape), np.empty(shape, np.uint8), np.empty(shape)
        self._contact.run(self._found, eeg_uv, grade, resistance_mohm)
        return Reading(eeg_uv, grade, resistance_mohm)
