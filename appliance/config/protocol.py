"""A feedback protocol's file. `docs/feedback.md` explains it."""

import contextlib
import math
from pathlib import Path
from typing import Annotated, Literal, Self

from msgspec import Meta
from msgspec.structs import replace

from appliance.config.modes import MODES
from appliance.config.schema import Config, Feedback, RewardRate
from appliance.config.section import Positive, Section, Share
from appliance.config.sound import Voice
from appliance.config.toml_file import convert, read_toml
from appliance.errors import InputError

SHIPPED = Path(__file__).with_name("protocols")
_SPARE_RATE = 0.05

Hz = Annotated[float, Meta(ge=0.5, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]
SiteName = Annotated[str, Meta(min_length=1, max_length=80)]


class Rule(Section, frozen=True):
    band_hz: tuple[Hz, Hz]
    over_hz: tuple[Hz, Hz] | None = None
    smooth_s: Annotated[float, Meta(ge=0, le=10)] = 0.0
    threshold: Positive | None = None
    delay_s: Share | None = None
    stop_hz: tuple[Hz, Hz] | None = None
    site: SiteName | None = None
    over_site: SiteName | None = None
    with_site: SiteName | None = None

    def __post_init__(self) -> None:
        for key in ("band_hz", "over_hz", "stop_hz"):
            if (band_hz := getattr(self, key)) and band_hz[1] - band_hz[0] < 0.5:
                raise ValueError(f"{key} must rise by 0.5 Hz or more, as [8, 12]")
        if self.stop_hz and not self.stop_for(self.band_hz):
            raise ValueError("stop_hz must lie outside band_hz")
        if self.with_site and (self.over_hz or self.over_site):
            raise ValueError("with_site asks for a coherence, which takes neither over_hz nor over_site")
        if self.with_site and self.threshold and self.threshold >= 1:
            raise ValueError("the threshold of a coherence must be below 1")

    @property
    def kind(self) -> Literal["amplitude", "ratio", "coherence"]:
        return "coherence" if self.with_site else "ratio" if self.over_hz or self.over_site else "amplitude"

    @property
    def other_site(self) -> str | None:
        return self.over_site or self.with_site

    def around(self, centre_hz: float) -> Self:
        """The same rule with its band moved. A stop band that it then overlaps is dropped."""
        half_hz = min((self.band_hz[1] - self.band_hz[0]) / 2, centre_hz - 1)
        band_hz = (centre_hz - half_hz, centre_hz + half_hz)
        return replace(self, band_hz=band_hz, stop_hz=self.stop_for(band_hz))

    def stop_for(self, band_hz: tuple[float, float]) -> tuple[float, float] | None:
        """The stop band for one of the rule's bands. It is left out for a band that it overlaps."""
        stop_hz = self.stop_hz
        return stop_hz if stop_hz and (stop_hz[1] <= band_hz[0] or stop_hz[0] >= band_hz[1]) else None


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
    eyes: Literal["open", "closed"] | None = None
    blocks: Blocks | None = None
    sound: Voice = Voice()

    def __post_init__(self) -> None:
        most = math.prod(rule.pass_rate for rule in self.inhibit) - _SPARE_RATE
        if self.reward_rate > most + 1e-9:
            raise ValueError(f"reward_rate cannot pass {most:.2f} with these inhibits. Raise their pass_rate")

    @property
    def sites(self) -> list[str | None]:
        """The sites that the rules name, once each. None is the first channel."""
        rules = (*self.reward, *self.inhibit)
        return list(dict.fromkeys(name for r in rules for name in (r.site, r.other_site or r.site)))


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def names_files(settings: Feedback) -> bool:
    """Whether feedback needs a file besides the config. A bare word is a name, and may be mistyped."""
    paths = [Path(name) for name in (settings.protocol, settings.sound) if name]
    return bool(settings.sham) or any(path.suffix or len(path.parts) > 1 for path in paths)


def trained_sites(config: Config) -> list[str | None]:
    """The sites that a run needs, as in `Protocol.sites`. A bad protocol is left to the mode to report."""
    with contextlib.suppress(InputError):
        if MODES[config.run.mode].uses_protocol:
            return load_protocol(config.feedback).sites
    return [None]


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
    if settings.delay_s != Feedback().delay_s:
        protocol = replace(
            protocol,
            reward=tuple(replace(rule, delay_s=None) for rule in protocol.reward),
            inhibit=tuple(replace(rule, delay_s=None) for rule in protocol.inhibit),
        )
    if settings.sound:
        sound = (
            {"kind": "wav", "file": settings.sound}
            if settings.sound.lower().endswith(".wav")
            else {"kind": settings.sound}
        )
        sound["response"] = protocol.sound.response
        return replace(protocol, sound=convert(sound, Voice, "feedback.sound"))
    if protocol.sound.file:  # Beside the protocol, so that the two can be moved together.
        return replace(protocol, sound=replace(protocol.sound, file=str(path.parent / protocol.sound.file)))
    return protocol
