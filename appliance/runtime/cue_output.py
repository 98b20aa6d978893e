"""Plays and marks a night's slow-wave cues, and tells their timer how late the sound is."""

import math
from collections.abc import Callable

import numpy as np

from appliance.audio.speaker import Speaker
from appliance.config.schema import Config
from appliance.config.sleep import LOUDEST_CUE_DB
from appliance.dsp.slow_waves import FILTER_HZ, LONGEST_LEAD_S, VERSION
from appliance.errors import InputError
from appliance.modes.cue_timer import PAUSE_S, CueTimer
from appliance.runtime.clock import SampleClock
from appliance.runtime.cue_plan import Plan
from appliance.runtime.loop import Loop
from appliance.runtime.sound import Sound, WavSound
from appliance.sources.base import LIVE_BLOCK_S
from appliance.stream import CUE_MARKERS, Annotation, Block

_WORK_S = 0.002  # From a block's arrival until its cue is handed over.
_TOO_LATE_S = 60.0
_START_DB, _STEP_DB, _BACK_DB = -20.0, 1.0, 6.0
_AFRESH_S = 300.0


class SlowStart:
    """Cues begin faint and grow by a step each. A pause takes them back, and a long one to the start."""

    def __init__(self) -> None:
        self._db, self._last_s = _START_DB, -math.inf

    def db_at(self, now_s: float) -> float:
        quiet_s = now_s - self._last_s
        change_db = -math.inf if quiet_s >= _AFRESH_S else -_BACK_DB if quiet_s >= PAUSE_S else _STEP_DB
        return min(max(self._db + change_db, _START_DB), 0.0)

    def heard(self, at_s: float) -> None:
        """A cue that was dropped does not count, or a speaker that comes back would begin at full level."""
        self._db, self._last_s = self.db_at(at_s), at_s


class CueOutput:
    """A silent cue takes the same path as one that is heard, with a gain of 0, so both are timed alike."""

    def __init__(
        self,
        config: Config,
        loop: Loop,
        timer: CueTimer,
        plan: Plan,
        sound: Sound,
        clock: SampleClock,
        *,
        source_delay_s: float,
        lot: str | None,
        annotate: Callable[[Annotation], None],
    ) -> None:
        self._settings, self._timer, self._plan, self._lot = config.sleep, timer, plan, lot
        self._rate_hz, self._delay_samples = loop.rate_hz, loop.chain.sensor.delay_samples
        self._clock, self._annotate = clock, annotate
        self._wav = sound if isinstance(sound, WavSound) else None
        self._device = sound.bursts if isinstance(sound, Speaker) else None
        self._is_live = not (config.run.fast or self._wav)
        # Live, a cue is marked only if a device played it. A sham has no device.
        self._is_muted = self._is_live and not self._device and config.sleep.cues != "sham"
        self._heard_after_s = source_delay_s + config.sleep.cue_offset_s
        """From a sound's time at the DAC to the clock's time of the sample on which it is heard."""
        self._usual_notice_s = 1.5 * config.audio.latency_s  # The buffer, and one block of the callback.
        usual_s = LIVE_BLOCK_S + _WORK_S + self._usual_notice_s + max(self._heard_after_s, 0.0)
        self._usual_lead = timer.predictor.lead_for(self._delay_samples + math.ceil(usual_s * loop.rate_hz))
        if self._usual_lead is None:
            raise InputError(
                f"A cue would be heard over {1000 * LONGEST_LEAD_S:.0f} ms after the EEG, too late to meet a "
                "slow wave. Lower audio.latency_s or sleep.cue_offset_s."
            )
        self._filters_deg = np.degrees(np.unwrap(np.angle(loop.chain.response(FILTER_HZ)))).round(1).tolist()
        self._slow_start = SlowStart()
        self._number = plan.tally.night_cues
        self._sent = self._marked = 0
        self._waiting: tuple[str, bool] | None = None
        self._last_dac_s = self._late_s = 0.0
        timer.resume(plan.tally)

    @property
    def problem(self) -> str | None:
        if self._late_s < _TOO_LATE_S:
            return None
        return "The samples or the sound come too late for slow-wave cues. Use a wired speaker and source."

    def prepare(self, block: Block) -> Block:
        """Set the lead for this block. Gives it without the cues of an earlier run, which were not ours."""
        lead = self._usual_lead
        if self._is_live:
            notice_s = (self._device and self._device.notice_s) or self._usual_notice_s
            earliest = self._index_heard(self._clock.now_s() + _WORK_S + notice_s)
            lead = self._timer.predictor.lead_for(max(earliest - block.start, 0) + self._delay_samples)
            self._late_s = self._late_s + block.samples_uv.shape[1] / self._rate_hz if lead is None else 0.0
        is_timed = block.start > 0 or not self._is_live  # The clock knows nothing before the first block.
        self._timer.lead = lead if is_timed and not self._is_muted else None
        if not block.annotations:
            return block
        return block._replace(annotations=tuple(a for a in block.annotations if a.text not in CUE_MARKERS))

    def play(self) -> None:
        """Hand over the cues that the block has brought, before the sound gets that block."""
        self.mark_played()
        while self._timer.due:
            index = self._timer.due.pop(0)
            text, is_heard = self._plan.cue(self._number)
            self._number, self._sent = self._number + 1, self._sent + 1
            gain = self._next_gain(index) if is_heard else 0.0
            if self._device:
                now_s = self._clock.now_s()
                self._device.burst(now_s + (index - self._index_heard(now_s)) / self._rate_hz, gain)
                self._waiting = text, is_heard
                continue
            if self._wav:
                self._wav.burst(index, gain)
            self._mark(index, text, is_heard)

    def mark_played(self) -> None:
        if self._waiting and self._device and (dac_s := self._device.burst_dac_s) != self._last_dac_s:
            self._mark(self._index_heard(dac_s), *self._waiting)
            self._waiting, self._last_dac_s = None, dac_s

    def figures(self) -> dict[str, object]:
        """They are the same in both arms of a blind study."""
        plan = self._plan
        return {
            "predictor_version": VERSION,
            "phase_deg": self._settings.cue_phase_deg,
            "filters_deg": self._filters_deg,
            "marked": self._marked,
            "late": self._sent - self._marked,
            **self._timer.tally._asdict(),
            "run": self._lot,
            "night": plan.night,
            "alternate": plan.alternate,
            "condition": "blind" if plan.seal else plan.condition,
            "seal": plan.seal,
        }

    def _next_gain(self, index: int) -> float:
        level_db = self._settings.cue_level_db + self._slow_start.db_at(index / self._rate_hz)
        return float(10 ** ((level_db - LOUDEST_CUE_DB) / 20))

    def _index_heard(self, dac_s: float) -> int:
        return self._clock.index_at(dac_s + self._heard_after_s)

    def _mark(self, index: int, text: str, is_heard: bool) -> None:
        if is_heard:
            self._slow_start.heard(index / self._rate_hz)
        self._marked += 1
        self._annotate(Annotation(index, text))
