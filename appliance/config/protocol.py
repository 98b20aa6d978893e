"""A feedback protocol's file. `docs/feedback.md` explains it."""

import math
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from appliance.config.schema import Feedback, RewardRate
from appliance.config.section import Positive, Section
from appliance.config.sound import Voice
from appliance.config.toml_file import convert, read_toml
from appliance.errors import InputError

SHIPPED = Path(__file__).with_name("protocols")
_SPARE_RATE = 0.05

Hz = Annotated[float, Meta(ge=0.5, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]


class Rule(Section, frozen=True):
    band_hz: tuple[Hz, Hz]
    over_hz: tuple[Hz, Hz] | None = None
    smooth_s: Annotated[float, Meta(ge=0, le=10)] = 0.0
    threshold: Positive | None = None

    def __post_init__(self) -> None:
        for key, band_hz in (("band_hz", self.band_hz), ("over_hz", self.over_hz)):
            if band_hz and band_hz[1] - band_hz[0] < 0.5:
                raise ValueError(f"{key} must rise by 0.5 Hz or more, as [8, 12]")


class Reward(Rule, frozen=True):
    direction: Literal["up", "down"] = "up"


class Inhibit(Rule, frozen=True):
    pass_rate: Annotated[float, Meta(ge=0.5, le=0.99)] = 0.9


class Blocks(Section, frozen=True):
    count: Annotated[int, Meta(ge=1, le=1000)] = 1
    train_s: Annotated[float, Meta(ge=1, le=86_400)] = 180.0
    rest_s: Seconds = 0.0
    closing_s: Seconds = 0.0


class Protocol(Section, frozen=True):
    reward: Annotated[tuple[Reward, ...], Meta(min_length=1, max_length=4)]
    format: Literal[1] = 1
    description: str = ""
    inhibit: Annotated[tuple[Inhibit, ...], Meta(max_length=4)] = ()
    reward_rate: RewardRate = 0.3
    around_peak: bool = False
    blocks: Blocks | None = None
    sound: Voice = Voice()

    def __post_init__(self) -> None:
        most = math.prod(rule.pass_rate for rule in self.inhibit) - _SPARE_RATE
        if self.reward_rate > most + 1e-9:
            raise ValueError(f"reward_rate cannot pass {most:.2f} with these inhibits. Raise their pass_rate")


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def names_files(settings: Feedback) -> bool:
    """Whether feedback needs a file besides the config. A bare word is a name, and may be mistyped."""
    paths = [Path(name) for name in (settings.protocol, settings.sound) if name]
    return bool(settings.sham) or any(path.suffix or len(path.parts) > 1 for path in paths)


def load_protocol(settings: Feedback) -> Protocol:
    """The named protocol or file, with what the config overrides."""
    name = settings.protocol
    path = SHIPPED / f"{name}.toml" if name in shipped_names() else Path(name)
    if not path.is_file():
        raise InputError(
            f"There is no protocol {name}. Give a TOML file, or one of: {', '.join(shipped_names())}."
        )
    table = read_toml(path)
    overrides = {"reward_rate": settings.reward_rate, "around_peak": settings.around_peak}
    protocol = convert(table | {k: v for k, v in overrides.items() if v is not None}, Protocol, name)
    if settings.sound:
        sound = (
            {"kind": "wav", "file": settings.sound}
            if settings.sound.lower().endswith(".wav")
            else {"kind": settings.sound}
        )
        return replace(protocol, sound=convert(sound, Voice, "feedback.sound"))
    if protocol.sound.file:  # Beside the protocol, so that the two can be moved together.
        return replace(protocol, sound=replace(protocol.sound, file=str(path.parent / protocol.sound.file)))
    return protocol
