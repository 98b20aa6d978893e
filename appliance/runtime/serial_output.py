"""Puts the loop's cleaned signal on a serial port."""

import logging
from pathlib import Path

from appliance.config.outputs import Serial
from appliance.link.serial_formats import FORMATS
from appliance.link.serial_stream import SerialStream
from appliance.runtime.loop import Loop, Step
from appliance.runtime.problems import Kind, Problems, present
from appliance.stream import Annotation

log = logging.getLogger(__name__)


class SerialOutput:
    name = "serial"

    def __init__(self, settings: Serial, loop: Loop) -> None:
        port, format_name = str(settings.port), settings.format
        wire, sites = FORMATS[format_name](), loop.chain.sites
        self._stream = SerialStream(Path(port), wire, loop.rate_hz, len(sites))
        if left_out := ", ".join(sites[wire.channels :]):
            log.warning(
                "The %s format has %d channels, so it leaves out %s.", format_name, wire.channels, left_out
            )

    def put(self, step: Step) -> None:
        self._stream.put(step.frame.eeg_uv)

    def annotate(self, annotation: Annotation) -> None:
        """Neither format has room for text."""

    def problems(self) -> Problems:
        return present({Kind.SERIAL: self._stream.problem})

    def close(self) -> None:
        self._stream.close()

    def figures(self) -> dict[str, object]:
        stream = self._stream
        return {
            "packets": stream.packets,
            "dropped_packets": stream.dropped_packets,
            "dropped_blocks": stream.dropped_blocks,
        }
