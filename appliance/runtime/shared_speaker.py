"""A sound card takes one stream at a time, so the unit's other sounds borrow a run's speaker."""

import contextlib
import threading
from collections.abc import Iterator

from appliance.audio.speaker import Speaker
from appliance.config.schema import Audio
from appliance.config.sound import Voice

_taking_card = threading.Lock()
_open: set[Speaker] = set()


class RunSpeaker(Speaker):
    """Waits for a cue that has the card. Finding it busy would be reported as a fault."""

    def __init__(self, audio: Audio, voice: Voice | None) -> None:
        with _taking_card:
            super().__init__(audio.device_name, audio.volume, voice, audio.latency_s)
            _open.add(self)

    def close(self) -> None:
        with _taking_card:
            _open.discard(self)
            super().close()


def run_speaker() -> Speaker | None:
    with _taking_card:
        return next(iter(_open), None)


@contextlib.contextmanager
def speaker_for_cue(audio: Audio, volume: float) -> Iterator[Speaker]:
    """A run's speaker, or else one of its own. Keep it only briefly, since a run's start waits for it."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_taking_card)
        if speaker := next(iter(_open), None):
            stack.close()
        else:
            speaker = Speaker(audio.device_name, volume, None, audio.latency_s)
            stack.callback(speaker.close)
        yield speaker
