"""The [wm8737] section: how the converter is wired, clocked and scaled."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section

Name = Annotated[str, Meta(pattern=r"\S")]


class Wm8737(Section, frozen=True):
    bus: Annotated[int, Meta(ge=0, le=15)] = 0
    select: Annotated[int, Meta(ge=0, le=15)] = 0
    speed_hz: Annotated[int, Meta(ge=10_000, le=4_000_000)] = 500_000
    card: Name = "pineal-wm8737"
    """Part of the capture device's name, as PortAudio shows it."""

    input: Literal["input1", "input2", "input3", "input1-dc", "acin"] = "input1"
    gain_db: Annotated[float, Meta(ge=-97, le=30, multiple_of=0.5)] = 0.0
    full_scale_vrms: Annotated[float, Meta(ge=0.1, le=2)] = 1.0
    """The largest sine at 0 dB: AVDD / 3.3 V."""

    mclk_hz: Literal[12_000_000, 12_288_000, 18_432_000, 24_000_000, 24_576_000, 36_864_000] = 12_288_000
    audio_rate_hz: Literal[16_000, 32_000, 48_000] = 48_000
    slot_width: Annotated[int, Meta(ge=24, le=512)] = 32
    """Half the bit clocks in a frame. `pineal install` hands it to the overlay."""
    rate_hz: Literal[250, 500, 1000, 2000, 4000, 8000] | None = None
    """The EEG's rate. None leaves it to the sensor."""

    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=2)] = ("ch1 a", "ch1 b")
    """The names of the left and the right input. With one name, the right is left out."""

    def __post_init__(self) -> None:
        if len({name.casefold() for name in self.channels}) < len(self.channels):
            raise ValueError("the two channels need different names")
