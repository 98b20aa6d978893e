"""The `[sound]` table of a protocol, and the default for `audio.latency_s`."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section

LATENCY_S = 0.02
KINDS = ("tone", "soundscape", "chimes", "binaural")
"""The kinds of sound that need no file."""

VoiceKind = Literal["tone", "soundscape", "chimes", "wav", "binaural"]


class Voice(Section, frozen=True):
    kind: VoiceKind = "tone"
    file: str | None = None
    carrier_hz: Annotated[float, Meta(ge=100, le=1000)] = 220.0
    beat_hz: Annotated[float, Meta(ge=0.5, le=40)] = 10.0
    response: Literal["calm", "quick"] = "calm"

    def __post_init__(self) -> None:
        if self.kind == "wav" and not self.file:
            raise ValueError('kind = "wav" needs `file`, the path of a WAV file')
        if self.kind != "wav" and self.file:
            raise ValueError('`file` is played only with kind = "wav"')
