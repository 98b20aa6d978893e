"""Every section and key. `docs/config.md` explains them."""

from typing import Annotated, Literal

from msgspec import Meta, field

from appliance.config.section import NonNegative, Positive, Section, Share
from appliance.config.two_part import TwoPart

MAX_CHANNELS = 8

SensorName = Literal["direct", "two-part"]
ModeName = Literal["feedback", "record"]
Unit = Literal["uV", "mV", "V"]


class Run(Section, frozen=True):
    source: str = "simulated"
    sensor: SensorName = "direct"
    mode: ModeName = "feedback"
    out: str = "recordings"
    duration_s: Positive | None = None
    fast: bool = False


class Input(Section, frozen=True):
    channels: tuple[str, ...] = ()
    rate_hz: Positive | None = None
    unit: Unit | None = None


class Clean(Section, frozen=True):
    mains: Literal["auto", "off", 50, 60] = "auto"
    highpass_hz: Annotated[float, Meta(gt=0, le=2)] = 0.05


class Feedback(Section, frozen=True):
    protocol: str = "alpha"
    baseline: Annotated[float, Meta(ge=2, le=1800)] = 20.0
    delay_s: Share = 0.1
    reward_rate: Annotated[float, Meta(ge=0.05, le=0.95)] = 0.3


class Audio(Section, frozen=True):
    device: str = "default"
    volume: Share = 0.7


class Simulation(Section, frozen=True):
    seed: Annotated[int, Meta(ge=0)] = 0
    eeg: str | None = None
    rate_hz: Annotated[float, Meta(ge=100, le=16000)] | None = None
    sites: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1
    eyes_open_s: Annotated[float, Meta(ge=1, le=1e9)] = 30.0
    eyes_closed_s: Annotated[float, Meta(ge=1, le=1e9)] = 15.0
    artefacts: bool = True
    mains_hz: Positive = 50.0
    mains_uv: NonNegative = 20.0
    noise: NonNegative = 1.0


class Config(Section, frozen=True):
    format: Literal[1] = 1
    run: Run = Run()
    input: Input = Input()
    clean: Clean = Clean()
    feedback: Feedback = Feedback()
    audio: Audio = Audio()
    simulation: Simulation = Simulation()
    two_part: TwoPart = field(default=TwoPart(), name="two-part")
