"""The network's marker streams. They come and go, as a stimulus program often starts after the recording."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

from appliance.config.outputs import Lsl
from appliance.link import lsl
from appliance.link.lsl_streams import marker_text, plain

log = logging.getLogger(__name__)

MOST_CHANNELS = 1024
_MOST_STREAMS = 16
_MOST_A_PULL = 1000
_BUFFER = 10  # liblsl counts seconds of a regular stream, and hundreds of samples of any other.


class MarkerInlets:
    def __init__(self, settings: Lsl) -> None:
        self.names: frozenset[str] = frozenset()
        """The streams that have been taken. Any thread may read it."""
        self._pylsl, self._settings = lsl.library(), settings
        self._own_id = lsl.source_id(settings.name)
        self._inlets: dict[str, Any] = {}

    def take_up(self, streams: Iterable[Any], signal_id: str) -> None:
        """Open those of the streams that are new and wanted. `signal_id` is the signal's source ID."""
        for info in filter(is_markers, streams):
            is_new = info.uid() not in self._inlets and len(self._inlets) < _MOST_STREAMS
            if is_new and self._is_wanted(info, signal_id):
                self._inlets[info.uid()] = self._pylsl.StreamInlet(
                    info, _BUFFER, recover=False, as_numpy=True
                )
                if (name := plain(info.name())) not in self.names:
                    self.names |= {name}
                    log.info("Taking markers from the LSL stream %s.", name)

    def pull(self) -> Iterator[tuple[float, str]]:
        """The markers that have come, each with its corrected stamp. It never waits."""
        for uid, inlet in list(self._inlets.items()):
            try:
                inlet.open_stream(0.0)
                correction_s = inlet.time_correction(0.0)
                for _ in range(_MOST_A_PULL):
                    sample, stamp_s = inlet.pull_sample(0.0)
                    if stamp_s is None:
                        break
                    if text := marker_text(sample.tolist()):
                        yield stamp_s + correction_s, text
            except self._pylsl.util.TimeoutError:  # Its markers wait in the inlet until its clock is known.
                pass
            except RuntimeError:
                del self._inlets[uid]

    def _is_wanted(self, info: Any, signal_id: str) -> bool:
        source_id, wanted = info.source_id(), self._settings.markers
        if self._settings.enabled and source_id.startswith(self._own_id):
            return False
        if wanted is not None:
            return info.name() in wanted
        # Another Pineal's markers are about another person, and two would pass them back and forth.
        return not source_id.startswith("pineal-") or source_id == f"{signal_id}-markers"


def is_markers(info: Any) -> bool:
    return info.type().lower() in ("markers", "marker", "events") and info.channel_count() <= MOST_CHANNELS
