"""Each sensor's name, and how to build its two directions from the config."""

import itertools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors import easyeeg, eps, ina333, non_contact
from appliance.sensors.base import Circuit, Sensor
from appliance.sensors.contact import contact_values, moving
from appliance.sensors.direct import DirectCircuit, DirectSensor
from appliance.sensors.two_part import response as two_part
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.circuit import TwoPartCircuit
from appliance.stream import Samples


class FrontEnd(NamedTuple):
    name: str
    sensor: Callable[[Any, float, int], Sensor]
    circuit: Callable[..., Circuit]
    response: Callable[[Any, Samples, Sequence[float]], NDArray[np.complex128]]
    calibrated: tuple[str, ...]
    usual_contact: tuple[float, ...]
    inputs_per_site: int = 1
    least_rate_hz: float = 0.0
    """A simulation of a slower signal runs at this rate."""

    def parts(self, config: Config) -> Any:
        """Its section of the config."""
        return getattr(config, self.name.replace("-", "_"), None)


def _front_end(
    name: str, model: ModuleType, sensor: Callable[..., Sensor], circuit: Callable[..., Circuit], **more: Any
) -> FrontEnd:
    return FrontEnd(name, sensor, circuit, model.response, model.CALIBRATED, model.USUAL_CONTACT, **more)


FRONT_ENDS = {
    front_end.name: front_end
    for front_end in (
        FrontEnd(
            "direct",
            lambda *_: DirectSensor(),
            DirectCircuit,
            lambda _, hz, __: np.ones((1, len(hz)), complex),
            (),
            (),
        ),
        _front_end("two-part", two_part, TwoPartSensor, TwoPartCircuit, inputs_per_site=2),
        _front_end(
            "easyeeg",
            easyeeg,
            easyeeg.EasyEegSensor,
            easyeeg.EasyEegCircuit,
            inputs_per_site=2,
            least_rate_hz=1000.0,
        ),
        _front_end("eps", eps, eps.EpsSensor, eps.EpsCircuit),
        _front_end("non-contact", non_contact, non_contact.NonContactSensor, non_contact.NonContactCircuit),
        _front_end("ina333", ina333, ina333.Ina333Sensor, ina333.Ina333Circuit),
    )
}


def part_values(parts: Any) -> dict[str, object]:
    """Every part by its key. A board's name only stands for such values, so it is left out."""
    return {key: value for key, value in msgspec.to_builtins(parts).items() if key != "board"}


def make_circuit(config: Config, rate_hz: float, sites: int) -> Circuit:
    """The config's sensor forwards, with the simulation's contact, motion and noise."""
    name, settings = config.run.sensor, config.simulation
    front_end = FRONT_ENDS[name]
    noise_rng, motion_rng, halves_rng = np.random.default_rng([settings.seed, 1]).spawn(3)
    if name != "two-part" and (settings.halves != 1 or settings.halves_motion):
        raise InputError(f"The {name} sensor has no halves to set or move. Only the two-part sensor has.")
    if name == "direct":
        if settings.contact or settings.motion:
            raise InputError("The direct sensor has no contact to set or move. Choose another with --sensor.")
        return DirectCircuit(noise_rng, settings.noise)
    values = contact_values(settings.contact, front_end.usual_contact)
    contact: dict[str, object]
    if name == "two-part":  # One contact, as a resistance and a time constant that holds as it moves.
        halves = moving(settings.halves, settings.halves_motion, halves_rng)
        contact = {
            "mismatch": lambda times_s: halves(times_s) - 1,
            "contact": moving(values[0], settings.motion, motion_rng),
            "contact_rc_s": two_part.contact_rc_s(values),
        }
    else:
        electrodes = itertools.islice(itertools.cycle(values), sites * front_end.inputs_per_site)
        contact = {"contacts": [moving(value, settings.motion, motion_rng) for value in electrodes]}
    return front_end.circuit(
        front_end.parts(config), rate_hz, sites, noise_rng, noise=settings.noise, **contact
    )
