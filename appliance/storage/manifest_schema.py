"""The type of recording.json: the keys that Pineal reads back. docs/recordings.md gives their meaning.

A key may be missing, as most are after a recovery, so nearly all have a default.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct

from appliance.baseline_fit import is_far
from appliance.config.modes import MODES

MAX_PROBLEMS = 100
ALTERNATING_CUES = {"blocks": "cues by blocks", "nights": "cues by nights"}
"""What `pineal unblind` gives as the protocol of a night whose sleeper is in both arms."""
LEAST_BASELINE_S, LEAST_TRAINING_S = 5.0, 30.0
"""A result needs this much clean signal."""

# The bounds shut out NaN and infinity, which Python's JSON parser lets in.
Number = Annotated[float, Meta(gt=-1e15, lt=1e15)]
Amount = Annotated[float, Meta(ge=0, lt=1e15)]
Delay = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0, lt=10**15)]
MeasureKind = Literal["amplitude", "ratio", "coherence"]
DatedBy = Literal["network", "phone", "unit"]


class StoredChannel(Struct, frozen=True):
    name: str
    label: str


class ClockAnchor(Struct, frozen=True):
    sample: Count
    monotonic_s: Number
    wall: Annotated[datetime, Meta(tz=True)]


class StoredProblem(Struct, frozen=True):
    """A problem of the run. Times count from the folder's first sample, and no end means that it lasted."""

    kind: str = ""
    text: str = ""
    start_s: Number = 0.0
    end_s: Number | None = None


class Losses(Struct, frozen=True):
    gaps: Count | None = None


class Rule(Struct, frozen=True):
    kind: str
    band_hz: tuple[Amount, Amount]
    over_hz: tuple[Amount, Amount] | None = None
    direction: str = ""
    baseline_threshold: Number | None = None
    threshold: Number | None = None


class DefinedRule(Struct, frozen=True):
    site: str | None = None
    over_site: str | None = None
    with_site: str | None = None
    smooth_s: Amount = 0.0
    delay_s: Delay | None = None
    stop_hz: tuple[Amount, Amount] | None = None
    threshold: Number | None = None


class Definition(Struct, frozen=True):
    """The protocol's file, as the run read it."""

    description: str = ""
    around_peak: bool = False
    reward: tuple[DefinedRule, ...] = ()
    inhibit: tuple[DefinedRule, ...] = ()


class Seal(Struct, frozen=True):
    """What a blind recording keeps in place of its condition."""

    lot: str
    key_check: str
    key: str | None = None


class MeasuredPhase(Struct, frozen=True):
    phase: str
    block: Count | None = None
    start_s: Amount = 0.0
    length_s: Amount = 0.0
    clean_s: Amount = 0.0
    mean: Amount | None = None
    pinned: bool = False


class Result(NamedTuple):
    """The trained measure in training and in its baselines, and the clean time behind each."""

    training: float
    baseline: float
    training_s: float
    baseline_s: float


class Measure(Struct, frozen=True):
    """The first reward rule's own measure: µV, a ratio of amplitudes, or a magnitude-squared coherence."""

    kind: MeasureKind | None = None
    sites: tuple[str, ...] = ()
    phases: tuple[MeasuredPhase, ...] = ()

    def result(self) -> Result | None:
        """Each stretch of training counts against the baseline before it, if that fits it."""
        training = baseline = training_s = 0.0
        used = set()
        for each, reference in self._trainings():
            if each.mean and reference and reference.mean and not self._is_unfit(each, reference):
                training += each.clean_s * each.mean
                baseline += each.clean_s * reference.mean
                training_s += each.clean_s
                used.add(reference)
        if training_s < LEAST_TRAINING_S:
            return None
        baseline_s = sum(each.clean_s for each in used)
        return Result(training / training_s, baseline / training_s, training_s, baseline_s)

    def unfit(self) -> list[MeasuredPhase]:
        """The training that the result leaves out, since it was pinned or far from its baseline."""
        return [each for each, reference in self._trainings() if self._is_unfit(each, reference)]

    def _is_unfit(self, training: MeasuredPhase, baseline: MeasuredPhase | None) -> bool:
        return training.pinned or is_far(self.kind, training.mean, baseline.mean if baseline else None)

    def _trainings(self) -> Iterator[tuple[MeasuredPhase, MeasuredPhase | None]]:
        """Each stretch of training with the baseline before it, if that was long enough."""
        reference = None
        for each in self.phases:
            if each.phase == "baseline":
                reference = each if each.clean_s >= LEAST_BASELINE_S else None
            elif each.phase == "training":
                yield each, reference


class Feedback(Struct, frozen=True):
    protocol: str | None = None
    definition: Definition = Definition()
    band_hz: tuple[Amount, Amount] | None = None
    target_reward_rate: Amount | None = None
    reward_rate: Amount | None = None
    artefact_share: Amount | None = None
    peak_hz: Amount | None = None
    rules: tuple[Rule, ...] = ()
    condition: Literal["real", "sham", "blind"] | None = None
    seal: Seal | None = None
    eyes: Literal["open", "closed"] | None = None
    measure: Measure | None = None

    @property
    def is_blind(self) -> bool:
        """Either key is enough, so that damage to one of them unblinds nobody."""
        return self.condition == "blind" or self.seal is not None

    @property
    def main_rule(self) -> Rule | None:
        return next((rule for rule in self.rules if rule.kind == "reward"), None)


class Cues(Struct, frozen=True):
    """A night's slow-wave cues."""

    phase_deg: Number = 0.0
    filters_deg: tuple[Number, ...] = ()
    marked: Count = 0
    late: Count = 0
    night_cues: Count | None = None
    night_s: Amount = 0.0
    had_alarm: bool = False
    run: str | None = None
    night: Count | None = None
    alternate: str = "none"
    condition: Literal["real", "sham", "blind"] | None = None
    seal: Seal | None = None

    @property
    def is_blind(self) -> bool:
        return self.condition == "blind" or self.seal is not None

    @property
    def protocol(self) -> str:
        return ALTERNATING_CUES.get(self.alternate, "cues")


class Kiosk(Struct, frozen=True):
    visitors: Count = 0
    finished: Count = 0


class RunSettings(Struct, frozen=True):
    mode: str | None = None
    source: str | None = None
    sensor: str | None = None
    signal: str | None = None
    simulate_hardware: bool = False

    @property
    def is_night(self) -> bool:
        """A mode that this release does not know is no night."""
        return self.mode in MODES and MODES[self.mode].is_night

    @property
    def is_simulated(self) -> bool:
        return self.source == "simulated" or self.simulate_hardware


class FeedbackSettings(Struct, frozen=True):
    protocol: str | None = None
    participant: str | None = None
    delay_s: Delay = 0.1
    adapt: Amount = 0.25


class InputSettings(Struct, frozen=True):
    reference: tuple[str, ...] = ()


class Settings(Struct, frozen=True):
    """The run's config. It is looser than `Config`, since another release may have written it."""

    run: RunSettings = RunSettings()
    input: InputSettings = InputSettings()
    feedback: FeedbackSettings = FeedbackSettings()
    clean: dict[str, Any] | None = None


class SoundTiming(Struct, frozen=True):
    output_latency_s: Number | None = None
    underflows: Count | None = None


class Timing(Struct, frozen=True):
    sensor_delay_s: Amount | None = None
    block_p99_us: Amount | None = None
    sound: SoundTiming = SoundTiming()


class Manifest(Struct, frozen=True, kw_only=True):
    format: int | None = None
    state: str | None = None
    """A `manifest.State`, or one that a later release added."""
    error: str | None = None
    ended_by: str | None = None
    problems: tuple[StoredProblem, ...] = ()
    start: datetime | None = None
    dated_by: DatedBy | None = None
    time_zone: str | None = None
    rate_hz: Amount | None = None
    samples: Count | None = None
    channels: tuple[StoredChannel, ...] = ()
    losses: Losses = Losses()
    continues: str | None = None
    first_sample: Count = 0
    measured_rate_hz: Amount | None = None
    clock_anchors: tuple[ClockAnchor, ...] = ()
    boot_id: str | None = None
    clock_synchronised: bool | None = None
    config: Settings = Settings()
    mains_hz: Amount | None = None
    timing: Timing = Timing()
    feedback: Feedback | None = None
    cues: Cues | None = None
    kiosk: Kiosk | None = None

    @property
    def duration_s(self) -> float | None:
        return self.samples / self.rate_hz if self.samples is not None and self.rate_hz else None
