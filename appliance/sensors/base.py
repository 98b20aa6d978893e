"""What the loop and the simulator need from a front end."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from appliance.stream import Flags, Samples

Contact = Callable[[Samples], Samples]
"""An electrode's contact at given times in seconds: ohms, or farads for a capacitive one."""


class Reading(NamedTuple):
    """A sensor's result for one block, sample by sample."""

    eeg_uv: Samples
    """(site, sample), late by the sensor's delay. Always finite."""
    grade: Flags
    """(site, sample) of `Grade`."""
    contact: Samples
    """(site × contact measure, sample): all measures of the first site, then of the next."""


class Sensor(Protocol):
    """A front end, backwards: from the converter's input to the scalp, causally."""

    inputs_per_site: int
    """Consecutive raw channels that make one EEG signal."""
    delay_samples: int
    saturation_uv: float
    """A raw magnitude at which the amplifier has stopped being linear."""
    contact_measures: tuple[str, ...]
    """Column titles with units, as `resistance (Mohm)`."""
    mains_first: bool
    """True to have mains taken out of the raw channels, rather than out of the result."""
    leaves_offset: bool
    """False if the result has no offset, so that no further high-pass need bend its phase."""
    high_passes_hz: tuple[float, ...]
    """The corners of the first-order high-passes that its result has still been through."""

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        """Take finite samples. `damaged` is `Grade.OFF` where one was missing, railed or flat."""


class Circuit(Protocol):
    """A front end, forwards: from the scalp to the converter's input, with its noise and limits."""

    range_uv: float
    """No output is larger in magnitude."""
    delay_samples: int
    """What the model's own interpolation adds to the circuit's response."""

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        """Take (site, sample) of EEG and (sample,) of hum on the body; give (raw channel, sample)."""
