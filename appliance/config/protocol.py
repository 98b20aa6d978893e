"""A feedback protocol's file. `docs/feedback.md` explains it."""

import contextlib
import math
from pathlib import Path
from typing import Annotated, Literal, Self

from msgspec import Meta
from msgspec.structs import asdict, replace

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

    def under(self, settings: Feedback) -> Self:
        """The same rule with the config's site if it has none, and the config's delay if that was changed."""
        delay_s = self.delay_s if settings.delay_s == Feedback().delay_s else None
        return replace(self, site=self.site or settings.site or None, delay_s=delay_s)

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

    @property
    def length_s(self) -> float:
        return self.count * (self.train_s + self.rest_s) - self.rest_s + self.closing_s


class Protocol(Section, frozen=True):
    reward: Annotated[tuple[Reward, ...], Meta(min_length=1, max_length=4)]
    format: Literal[1] = 1
    description: str = ""
    instructions: str = ""
    inhibit: Annotated[tuple[Inhibit, ...], Meta(max_length=4)] = ()
    reward_rate: RewardRate = 0.3
    around_peak: bool = False
    eyes: Literal["open", "closed"] | None = None
    blocks: Blocks | None = None
    sound: Voice = Voice()

    def __post_init__(self) -> None:
        if self.reward_rate > (most := self.most_reward_rate) + 1e-9:
            raise ValueError(f"reward_rate cannot pass {most:.2f} with these inhibits. Raise their pass_rate")

    @property
    def most_reward_rate(self) -> float:
        return math.prod(rule.pass_rate for rule in self.inhibit) - _SPARE_RATE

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
    sound = protocol.sound
    if settings.sound:
        sound = with_sound(sound, settings.sound, "feedback.sound")
    elif sound.file:  # Beside the protocol, so that the two can be moved together.
        sound = replace(sound, file=str(path.parent / sound.file))
    return replace(
        protocol,
        sound=sound,
        reward=tuple(rule.under(settings) for rule in protocol.reward),
        inhibit=tuple(rule.under(settings) for rule in protocol.inhibit),
    )


def with_sound(voice: Voice, sound: str, origin: str) -> Voice:
    """The voice, changed to another kind or to a WAV file."""
    is_file = sound.lower().endswith(".wav")
    if "." in sound and not is_file:
        raise InputError(f"{origin}: give a kind of sound, or a file that ends in .wav, and not {sound}.")
    table = asdict(voice) | {"kind": "wav" if is_file else sound, "file": sound if is_file else None}
    changed: Voice = convert(table, Voice, origin)
    return changed
