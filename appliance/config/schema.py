"""Every section and key. `docs/config.md` explains them."""

from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from msgspec import Meta, field
from msgspec.structs import asdict

from appliance.config.ads1299 import Ads1299
from appliance.config.converters import CONVERTERS, ConverterSection
from appliance.config.cyton import Cyton
from appliance.config.easyeeg import EasyEeg
from appliance.config.eps import Eps
from appliance.config.headsets import headset_of
from appliance.config.ina333 import Ina333
from appliance.config.modes import BootMode, ModeName
from appliance.config.non_contact import NonContact
from appliance.config.outputs import Lsl, Serial
from appliance.config.pins import I2S_PINS, SECOND_DRDY_PIN, SECOND_SELECT_PIN, Pins, check_claims, spi_claims
from appliance.config.radio import Radio
from appliance.config.section import NonNegative, Positive, Section, Share
from appliance.config.sleep import Sleep
from appliance.config.sound import LATENCY_S
from appliance.config.two_part import TwoPart
from appliance.config.web import Web
from appliance.config.wm8737 import Wm8737

MAX_CHANNELS = 8

SensorName = Literal["direct", "two-part", "easyeeg", "eps", "non-contact", "ina333"]
SignalName = Literal["eeg", "ecg"]
RewardRate = Annotated[float, Meta(ge=0.05, le=0.95)]
Unit = Literal["uV", "mV", "V"]
VisitKey = Literal["eyes_open_s", "eyes_closed_s", "away_s"]


class Run(Section, frozen=True):
    source: str = "simulated"
    sensor: SensorName = "direct"
    mode: ModeName = "feedback"
    out: str = "recordings"
    duration_s: Positive | None = None
    fast: bool = False
    signal: SignalName = "eeg"
    simulate_hardware: bool = False

    def __post_init__(self) -> None:
        if self.signal == "ecg" and self.mode != "record":
            raise ValueError(f"the {self.mode} mode needs EEG. An ECG takes the record mode")


class Input(Section, frozen=True):
    channels: tuple[str, ...] = ()
    rate_hz: Positive | None = None
    unit: Unit | None = None
    reference: tuple[str, ...] = ()
    bipolar: tuple[str, ...] = ()


class Clean(Section, frozen=True):
    mains: Literal["auto", "off", 50, 60] = "auto"
    highpass_hz: Annotated[float, Meta(gt=0, le=2)] = 0.05
    lowpass_hz: Annotated[float, Meta(ge=10, le=1e6)] | None = None


class Feedback(Section, frozen=True):
    protocol: str = "alpha"
    baseline: Annotated[float, Meta(ge=2, le=1800)] = 20.0
    delay_s: Share = 0.1
    adapt: Annotated[float, Meta(ge=0, le=2)] = 0.25
    reward_rate: RewardRate | None = None
    around_peak: bool | None = None
    sound: str | None = None
    participant: str | None = None
    site: str | None = None
    sham: str | None = None
    blind: str | None = None

    def __post_init__(self) -> None:
        if self.blind and not self.sham:
            raise ValueError("blind needs sham, the recording that the sham condition plays")


class Kiosk(Section, frozen=True):
    eyes_open_s: Annotated[float, Meta(ge=5, le=300)] = 10.0
    eyes_closed_s: Annotated[float, Meta(ge=5, le=300)] = 15.0
    result_s: Annotated[float, Meta(ge=2, le=3600)] = 20.0
    keep_eeg: bool = False
    words: str | None = None


class Oddball(Section, frozen=True):
    tones: bool = True
    interval_s: Annotated[float, Meta(ge=0.3, le=60)] = 1.5
    jitter_s: Annotated[float, Meta(ge=0, le=30)] = 0.2
    rare_share: Annotated[float, Meta(ge=0.01, le=0.5)] = 0.2
    offset_s: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    seed: Annotated[int, Meta(ge=0)] | None = None

    def __post_init__(self) -> None:
        if self.interval_s - self.jitter_s < 0.2:
            raise ValueError("jitter_s must be at least 0.2 s less than interval_s")


class Audio(Section, frozen=True):
    device: str = "default"
    volume: Share = 0.7
    latency_s: Annotated[float, Meta(ge=0.005, le=0.5)] = LATENCY_S

    @property
    def is_wav(self) -> bool:
        return self.device.lower().endswith(".wav")

    @property
    def is_device(self) -> bool:
        return self.device != "none" and not self.is_wav

    @property
    def device_name(self) -> str | None:
        return None if self.device == "default" else self.device


class Control(Section, frozen=True):
    socket: str | None = None


class UnitSettings(Section, frozen=True):
    boot_mode: BootMode = "none"
    modes: Annotated[tuple[ModeName, ...], Meta(min_length=1)] = ("feedback", "record", "sleep", "kiosk")
    cues: bool = True
    idle_off_s: Annotated[float, Meta(ge=10, le=1e9)] | None = None
    low_battery_percent: Annotated[float, Meta(ge=0, le=100)] = 15.0
    off_battery_percent: Annotated[float, Meta(ge=-1, le=50)] = 5.0


class Simulation(Section, frozen=True):
    seed: Annotated[int, Meta(ge=0)] = 0
    eeg: str | None = None
    rate_hz: Annotated[float, Meta(ge=100, le=16000)] | None = None
    sites: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1
    eyes_open_s: Annotated[float, Meta(ge=1, le=1e9)] = 30.0
    eyes_closed_s: Annotated[float, Meta(ge=1, le=1e9)] = 15.0
    away_s: tuple[NonNegative, NonNegative] = (0.0, 0.0)
    follow_mode: tuple[VisitKey, ...] = get_args(VisitKey)
    """The keys that a kiosk may set, to make visitors. The loader leaves out those that the user gave."""

    artefacts: bool = True
    mains_hz: Positive = 50.0
    mains_uv: NonNegative = 20.0
    noise: Annotated[float, Meta(ge=0, le=1e6)] = 1.0
    contact: tuple[str | float, ...] = ()
    motion: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    halves: Annotated[float, Meta(ge=0.01, le=100)] = 1.0
    """The contact of a two-part electrode's second half, as a multiple of the first's."""

    halves_motion: Annotated[float, Meta(ge=0, le=100)] = 0.0
    radio_loss: Share = 0.0


class Config(Section, frozen=True):
    format: Literal[1] = 1
    run: Run = Run()
    input: Input = Input()
    clean: Clean = Clean()
    feedback: Feedback = Feedback()
    kiosk: Kiosk = Kiosk()
    oddball: Oddball = Oddball()
    sleep: Sleep = Sleep()
    audio: Audio = Audio()
    simulation: Simulation = Simulation()
    two_part: TwoPart = field(default=TwoPart(), name="two-part")
    easyeeg: EasyEeg = EasyEeg()
    eps: Eps = Eps()
    non_contact: NonContact = field(default=NonContact(), name="non-contact")
    ina333: Ina333 = Ina333()
    ads1299: Ads1299 = Ads1299()
    wm8737: Wm8737 = Wm8737()
    cyton: Cyton = Cyton()
    radio: Radio = Radio()
    pins: Pins = Pins()
    control: Control = Control()
    unit: UnitSettings = UnitSettings()
    web: Web = Web()
    serial: Serial = Serial()
    lsl: Lsl = Lsl()

    def __post_init__(self) -> None:
        check_claims(self._pin_claims())

    @property
    def converter(self) -> ConverterSection | None:
        """The section of the converter that is the source, if one is."""
        return getattr(self, self.run.source) if self.run.source in CONVERTERS else None

    @property
    def headset(self) -> str | None:
        """The kind of headset that is the source, if one is."""
        return headset_of(self.run.source)

    @property
    def uses_pilot(self) -> bool:
        return self.run.sensor == "easyeeg" and self.run.source in CONVERTERS and self.pins.pilot != "none"

    @property
    def offered_modes(self) -> tuple[ModeName, ...]:
        """The modes that the marker button and the page offer. An ECG can only be recorded."""
        return ("record",) if self.run.signal == "ecg" else self.unit.modes

    @property
    def uses_radio(self) -> bool:
        return self.radio.enabled or self.run.source == "radio"

    @property
    def spi_devices(self) -> dict[str, tuple[int, int]]:
        """The bus and select of each chip in use, by its section."""
        devices = {self.run.source: (chip.bus, chip.select)} if (chip := self.converter) else {}
        return devices | ({"radio": (self.radio.bus, self.radio.select)} if self.uses_radio else {})

    @property
    def overlay_parameters(self) -> dict[str, object]:
        """The converter's settings that its overlay must be told, since they are not its defaults."""
        if not (chip := self.converter):
            return {}
        keys, usual = CONVERTERS[self.run.source].overlay_keys, type(chip)()
        return {key: getattr(chip, key) for key in keys if getattr(chip, key) != getattr(usual, key)}

    @property
    def has_second_chip(self) -> bool:
        """Whether the board is a PiEEG-16. Other rooms ask here, so that they name no converter."""
        return self.ads1299.second_chip

    @property
    def may_have_second_chip(self) -> bool:
        """Whether the board is a PiEEG-16, or could be one that the config does not mention."""
        is_free = all(pin != SECOND_SELECT_PIN for pin, _ in self._pin_claims())
        return self.ads1299.second_chip or (self.run.source == "ads1299" and is_free)

    def _pin_claims(self) -> Iterator[tuple[int | str, str]]:
        if chip := self.converter:
            name, kind = self.run.source, CONVERTERS[self.run.source]
            yield from spi_claims(name, chip.bus, chip.select)
            yield from ((getattr(chip, key), f"{name}.{key}") for key in kind.pin_keys)
            yield from ((pin, "I2S") for pin in I2S_PINS if kind.uses_i2s)
        if self.uses_radio:
            yield from spi_claims("radio", self.radio.bus, self.radio.select)
            yield self.radio.ce_pin, "radio.ce_pin"
            yield self.radio.irq_pin, "radio.irq_pin"
        if self.ads1299.second_chip:
            yield from ((pin, "ads1299.second_chip") for pin in (SECOND_SELECT_PIN, SECOND_DRDY_PIN))
        for key, pin in asdict(self.pins).items():
            if key != "pilot" or self.uses_pilot:
                yield pin, f"pins.{key}"
