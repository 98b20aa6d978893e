"""The one-input sensors side by side, and how to run them forwards and backwards."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from appliance.config.eps import Eps
from appliance.config.ina333 import Ina333
from appliance.config.non_contact import NonContact
from appliance.config.section import Section
from appliance.dsp.guard import Guard
from appliance.sensors import eps, ina333, non_contact
from appliance.sensors.base import Reading
from appliance.stream import Channel


class Rig(NamedTuple):
    module: ModuleType
    sensor: type
    circuit: type
    parts: Section

    def changed(self, **values):
        return self._replace(parts=replace(self.parts, **values))

    def response(self, hz, contact=None):
        return self.module.response(self.parts, hz, [contact] if contact else self.module.USUAL_CONTACT)[0]

    def build(self, rate_hz, contacts, noise=1.0, seed=0):
        """A contact is a function of time, a fixed value, or None for the usual one."""
        contacts = [contact or self.module.USUAL_CONTACT[0] for contact in contacts]
        contacts = [c if callable(c) else lambda t, c=c: np.full_like(t, c) for c in contacts]
        rng = np.random.default_rng(seed)
        return self.circuit(self.parts, rate_hz, len(contacts), rng, contacts=contacts, noise=noise)

    def forwards(self, scalp_uv, rate_hz=250, contacts=None, mains_uv=0.0, noise=1.0, seed=0):
        """Raw channels, aligned with the scalp."""
        scalp_uv = np.atleast_2d(scalp_uv)
        circuit = self.build(rate_hz, contacts or [None] * len(scalp_uv), noise, seed)
        delay = circuit.delay_samples
        drive_uv = np.vstack([scalp_uv, np.broadcast_to(mains_uv, scalp_uv.shape[1])])
        drive_uv = np.pad(drive_uv, [(0, 0), (0, delay)], "reflect", reflect_type="odd")
        return circuit.process(drive_uv[:-1], drive_uv[-1])[:, delay:].copy()

    def backwards(self, raw_uv, rate_hz=250):
        """A reading behind the guard, with the EEG aligned with the input."""
        sensor = self.sensor(self.parts, rate_hz, len(raw_uv))
        range_uv = self.parts.swing_v * 1e6
        guard = Guard(rate_hz, [Channel("x", -range_uv, range_uv)] * len(raw_uv), sensor.saturation_uv)
        eeg_uv, grade, contact = sensor.process(*astuple(guard.process(raw_uv))[:2])
        delay = sensor.delay_samples
        return Reading(np.pad(eeg_uv[:, delay:], [(0, 0), (0, delay)]), grade, contact)


EPS = Rig(eps, eps.EpsSensor, eps.EpsCircuit, Eps())
NON_CONTACT = Rig(non_contact, non_contact.NonContactSensor, non_contact.NonContactCircuit, NonContact())
INA333 = Rig(ina333, ina333.Ina333Sensor, ina333.Ina333Circuit, Ina333())
RIGS = {"eps": EPS, "eps box": EPS.changed(box=True), "non-contact": NON_CONTACT, "ina333": INA333}


def phasor(samples, frequency_hz, rate_hz):
    """The complex amplitude of a tone in the second half, by least squares beside a slow curve."""
    times_s = (np.arange(len(samples)) / rate_hz)[len(samples) // 2 :]
    turns = 2 * np.pi * frequency_hz * times_s
    basis = np.column_stack([np.cos(turns), -np.sin(turns), np.vander(times_s - times_s.mean(), 3)])
    real, imaginary, *_ = np.linalg.solve(basis.T @ basis, basis.T @ samples[len(samples) // 2 :])
    return complex(real, imaginary)
