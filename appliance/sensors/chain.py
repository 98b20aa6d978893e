"""From a source's samples to clean scalp µV. Live, replayed and offline data all come this way."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.headsets import HEADSETS
from appliance.config.schema import Clean, Config
from appliance.dsp.filters import Filter, butterworth, high_pass
from appliance.dsp.guard import Guard
from appliance.dsp.loss import LossTracker
from appliance.dsp.mains import MainsCanceller
from appliance.dsp.offset import OffsetRemover
from appliance.errors import InputError
from appliance.sensors.base import Reading
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.montage import Montage
from appliance.sensors.spread import SpreadSensor
from appliance.stream import GLITCH, Annotation, Block, Channel, Flags, Frame, Grade, Samples, Site

_LOWPASS_TOP = 0.45  # Of the rate. The converter has already cut what lies above.


class Chain:
    def __init__(self, config: Config, rate_hz: float, channels: Sequence[Channel]) -> None:
        front_end = FRONT_ENDS[config.run.sensor]
        per_site = front_end.inputs_per_site
        sites, self._montage = _electrodes(config, channels)
        sensor = front_end.sensor(front_end.parts(config), rate_hz, len(sites))
        if config.headset and HEADSETS[config.headset].grades_by_spread and config.run.sensor == "direct":
            sensor = SpreadSensor(rate_hz, len(sites))
        self.sensor = sensor
        self.sites = self._montage.sites if self._montage else sites
        self.kind = config.run.signal.upper()
        self._guard = Guard(rate_hz, channels, sensor.saturation_uv, paired=per_site == 2)
        self._loss = LossTracker(rate_hz, len(sites), per_site)

        self._mains: MainsCanceller | None = None
        if config.clean.mains != "off":
            grid_hz = None if config.clean.mains == "auto" else config.clean.mains
            self._mains = MainsCanceller(rate_hz, len(channels if sensor.mains_first else sites), grid_hz)
        highpassed = sensor.leaves_offset or config.clean.highpass_hz > Clean().highpass_hz
        self._offset = OffsetRemover(rate_hz, len(sites), config.clean.highpass_hz) if highpassed else None
        self._rate_hz = rate_hz
        self._high_passes_hz = sensor.high_passes_hz + (config.clean.highpass_hz,) * highpassed
        self._lowpass: Filter | None = None
        if config.clean.lowpass_hz and config.clean.lowpass_hz < _LOWPASS_TOP * rate_hz:
            self._lowpass = Filter(len(sites), butterworth(2, config.clean.lowpass_hz, rate_hz))

    @property
    def mains_hz(self) -> float | None:
        return self._mains.mains_hz if self._mains else None

    def response(self, hz: Samples) -> NDArray[np.complex128]:
        """From the scalp to a frame's EEG, well below the mains, and apart from the sensor's delay."""
        gain = self._lowpass.response(hz, self._rate_hz) if self._lowpass else np.ones(len(hz), complex)
        for corner_hz in self._high_passes_hz:
            gain *= high_pass(corner_hz).at(hz)
        return gain

    def process(self, block: Block, known_grade: Flags | None = None) -> Frame:
        """Take blocks with no index skipped. No electrode is graded better than its `known_grade`."""
        found = self._guard.process(block.samples_uv)
        mains, usable_uv = self._mains, found.usable_uv
        if mains and self.sensor.mains_first:
            mains.run(found.usable_uv, found.damaged, usable_uv := np.empty(usable_uv.shape))
            mains = None
        signal_uv, grade, contact = self.sensor.process(usable_uv, found.damaged)
        if mains or self._offset:
            sensed_uv, signal_uv = signal_uv, np.empty(signal_uv.shape)
            if mains:
                mains.run(sensed_uv, grade, signal_uv)
            if self._offset:
                self._offset.run(signal_uv if mains else sensed_uv, grade, signal_uv)
        if self._lowpass:
            signal_uv = self._lowpass.process(signal_uv)
        by_loss = self._loss.process(found, grade)
        if known_grade is not None:
            grade = np.maximum(grade, known_grade)
        if self._montage:
            if by_loss is not None:
                by_loss = self._montage.off_by_loss(grade, by_loss)
            signal_uv, grade, contact = self._montage.process(Reading(signal_uv, grade, contact))
        marks = (
            tuple(Annotation(block.start + at, GLITCH, 1) for at in found.glitches) if found.glitches else ()
        )
        return Frame(block.start, found.raw_uv, found.missing, signal_uv, grade, contact, marks, by_loss)

    def flush(self, last: Frame) -> Frame:
        """Push out the samples that the sensor's delay still holds after the last frame."""
        held_uv: Samples = np.repeat(last.raw_uv[:, -1:], self.sensor.delay_samples, axis=1)
        tail = self.process(Block(last.end, held_uv))
        # A sensor may go off for want of the samples that never came, which is no fault of its contact.
        was_off = last.contact_codes()[:, -1:] == Grade.OFF
        tail.off_by_loss = ((tail.grade == Grade.OFF) & ~was_off).astype(np.uint8)
        return tail


def sites_of(config: Config, channels: Sequence[Channel]) -> list[Site]:
    """The sites that a chain makes of these channels."""
    names, montage = _electrodes(config, channels)
    per_site = len(channels) // len(names)
    parts = montage.parts if montage else [[number] for number in range(len(names))]
    return [
        Site(name, tuple(per_site * number + half for number in numbers for half in range(per_site)))
        for name, numbers in zip(montage.sites if montage else names, parts, strict=True)
    ]


def _electrodes(config: Config, channels: Sequence[Channel]) -> tuple[list[str], Montage | None]:
    """The electrodes' names, and the montage that re-references them, if there is one."""
    names, per_site = [channel.name for channel in channels], FRONT_ENDS[config.run.sensor].inputs_per_site
    if len(names) % per_site:
        raise InputError(
            f"The {config.run.sensor} sensor needs {per_site} channels for each site, but got "
            f"{', '.join(names)}. Name them with --channel."
        )
    sites = [_site_name(names[i : i + per_site]) for i in range(0, len(names), per_site)]
    return sites, Montage(config.input, sites) if config.input.reference or config.input.bipolar else None


def _site_name(inputs: Sequence[str]) -> str:
    """`Oz a` and `Oz b` make `Oz`; `v1` and `v2` make `v1+v2`."""
    stems = {name.rpartition(" ")[0] for name in inputs}
    is_pair = [name.rpartition(" ")[2] for name in inputs] == ["a", "b"]
    return stems.pop() if is_pair and len(stems) == 1 and "" not in stems else "+".join(inputs)
