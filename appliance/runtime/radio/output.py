"""Puts a wearable's run into its radio's outbox."""

import dataclasses
import itertools
import logging
import threading

import numpy as np

from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from appliance.link.frames import MAX_MEASURES, NUMBERS, PIECE_VALUES, Contact
from appliance.link.notes import Description, Marker
from appliance.link.outbox import Outbox
from appliance.link.wearable import Wearable
from appliance.runtime.loop import Loop, Step
from appliance.runtime.problems import Kind, Problems, present
from appliance.sensors.catalog import FRONT_ENDS, part_values
from appliance.sources.replay import is_derived
from appliance.storage.bdf_header import fit_channels
from appliance.stream import Annotation, Channel, Grade

log = logging.getLogger(__name__)

_LONGEST_MARKER = 2000  # In characters. As JSON, that always fits a note.
_CONTACT_EVERY_S = 0.25


class RadioOutput:
    name = "radio"

    def __init__(self, wearable: Wearable, config: Config, loop: Loop, source_delay_s: float = 0.0) -> None:
        # As the recording's header has them, so that both ends write the same counts.
        channels = tuple(
            dataclasses.replace(fitted, name=channel.name, unit=channel.unit)
            for fitted, channel in zip(fit_channels(loop.channels), loop.channels, strict=True)
        )
        self._wearable = wearable
        self._outbox = Outbox(_description(config, loop, channels, source_delay_s))
        self._lowest, self._highest, self._step, self._lowest_uv = np.array(
            [(c.digital_min, c.digital_max, c.step, c.physical_min) for c in channels]
        ).T[:, :, None]
        self._most_samples = (NUMBERS - 1) * PIECE_VALUES // len(channels)
        self._contact_samples = round(_CONTACT_EVERY_S * loop.rate_hz)
        self._contact_at = 0
        self._failure: str | None = None
        self._serials = itertools.count()
        self._telling = threading.Lock()

    def problems(self) -> Problems:
        """The base's silence matters only during a run. The role tells of the chip's faults."""
        return present(
            {Kind.BASE: self._failure or (None if self._wearable.fault else self._wearable.problem)}
        )

    def put(self, step: Step) -> None:
        frame = step.frame
        if frame.end > self._most_samples:
            if not self._outbox.ended:
                self._failure = (
                    "This run has outlasted the radio's frame numbers. Start another to send again."
                )
                log.error("%s", self._failure)
            self.close()
            return
        if not frame.start:
            self._wearable.begin(self._outbox)
        counts = np.rint((frame.raw_uv - self._lowest_uv) / self._step + self._lowest)
        self._outbox.add(np.where(frame.missing, np.nan, counts.clip(self._lowest, self._highest)))
        for annotation in step.annotations:
            self.annotate(annotation)
        if frame.end >= self._contact_at:
            self._contact_at = frame.end + self._contact_samples
            measures = frame.contact[:, -1].reshape(len(frame.grade), -1)[:, :MAX_MEASURES].clip(-1e38, 1e38)
            self._wearable.contacts = [
                Contact(site, Grade(frame.grade[site, -1]), tuple(values))
                for site, values in enumerate(measures.tolist())
            ]
        self._wearable.wake()

    def annotate(self, annotation: Annotation) -> None:
        """What a mode makes of the signal stays here: the base's own mode finds it."""
        start, text, length = annotation
        with self._telling:
            if not (self._outbox.ended or is_derived(text)):
                text = text[:_LONGEST_MARKER].encode(errors="replace").decode()
                self._outbox.tell(Marker(next(self._serials), max(0, int(start)), text, int(length)))

    def close(self) -> None:
        with self._telling:
            if self._outbox.samples and not self._outbox.ended:
                self._outbox.end()
                self._wearable.contacts = []
                self._wearable.begin(Outbox())

    def figures(self) -> dict[str, object]:
        return {**self._wearable.counts, "pieces_expired": self._outbox.expired}


def _description(config: Config, loop: Loop, channels: tuple[Channel, ...], delay_s: float) -> Description:
    run, chip = config.run, config.converter
    settings: dict[str, dict[str, object]] = {
        "run": {"sensor": run.sensor, "signal": run.signal},
        "input": {"reference": config.input.reference, "bipolar": config.input.bipolar},
    }
    if not loop.mode.keeps_signal:
        settings["run"]["keep"] = False
    if parts := FRONT_ENDS[run.sensor].parts(config):
        settings[run.sensor] = part_values(parts)
    return Description(
        loop.rate_hz,
        channels,
        settings,
        tuple(loop.chain.sites),
        loop.chain.sensor.contact_measures[:MAX_MEASURES],
        getattr(chip, CONVERTERS[run.source].gain_key) if chip else None,
        delay_s,
    )
