"""What PortAudio's thread runs to play, and what it shares with the other threads.

That thread never takes the GIL, allocates or waits. While it runs, each shared field has one writer.
"""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.audio.mixer import BURST, CUE_NUMBERS, GLIDE_S, Mixer, add_cue, mix
from appliance.audio.native import (
    CFunction,
    Record,
    frames_at,
    load_acquire,
    monotonic_s,
    record,
    store_release,
)
from appliance.audio.portaudio import CONTINUE, CURRENT_TIME, DAC_TIME, OUTPUT_UNDERFLOW, c_callback
from appliance.dsp.bind import bind
from appliance.dsp.kernel import kernel
from appliance.stream import SILENT, Cue

_STALE_REWARD_S = 0.5
_KEPT_CUES = 64
_FURTHEST_DAC_S = 2.0
_LATEST_BURST_S = 0.002
_NOTICE_MEMORY_S = 2.0
_CUE = np.dtype([("number", "i8"), ("dac_s", "f8")])
_CUE_NAMES = list(CUE_NUMBERS)


class Feed:
    """Takes rewards and cues to the callback, and its times and counts back. Outlives any one stream."""

    def __init__(self) -> None:
        self._shared = record(
            # From the other threads. The version is odd while the reward and its time are being written.
            version=int,
            reward=float,
            came_s=float,
            cues_sent=int,
            closing=int,
            bursts_sent=int,
            burst_due_s=float,
            burst_gain=float,
            # From the callback.
            cues_begun=int,
            bursts_seen=int,
            burst_dac_s=float,
            notice_s=float,
            underflows=int,
            untimed_blocks=int,
            rewards=int,
            mean_delay_s=float,
            longest_delay_s=float,
        )
        self._cues = np.zeros(_KEPT_CUES, _CUE)  # A ring. The callback fills in each one's time.
        self._cues_sent = self._cues_told = 0
        self._lock = threading.Lock()  # Among the threads that send cues. The callback never takes it.
        self.offer = bind(_offer, (self._shared,), 0.0, 0.0)
        """Replace the reward, and the monotonic time at which it came. For one thread only."""
        self.offer(SILENT, 0.0)
        _set_cues_sent(self._shared, 0)  # Compiles it before any cue waits on it.
        self._send_burst = bind(_send_burst, (self._shared,), 0.0, 0.0)
        self._notice_s, self._burst_dac_s = self._shared["notice_s"], self._shared["burst_dac_s"]

    def cue(self, cue: Cue) -> None:
        """It is dropped if too many are waiting."""
        with self._lock:
            if self._cues_sent - _cues_begun(self._shared) < _KEPT_CUES:
                self._cues[self._cues_sent % _KEPT_CUES] = (CUE_NUMBERS[cue], math.nan)
                self._cues_sent += 1
                _set_cues_sent(self._shared, self._cues_sent)

    def played(self) -> list[tuple[Cue, float]]:
        """The cues begun since the last call, each with its monotonic time at the DAC."""
        if self._cues_told == self._cues_sent:
            return []
        with self._lock:
            first = max(self._cues_told, self._cues_sent - _KEPT_CUES)
            self._cues_told = _cues_begun(self._shared)
            cues = [self._cues[n % _KEPT_CUES].item() for n in range(first, self._cues_told)]
        return [(_CUE_NAMES[number], dac_s) for number, dac_s in cues if not math.isnan(dac_s)]

    def burst(self, due_s: float, gain: float) -> None:
        """Have a burst reach the DAC at this monotonic time, or never. For one thread, and one at a time."""
        self._send_burst(due_s, gain)

    @property
    def burst_dac_s(self) -> float:
        """When the last burst that was in time reached the DAC, or will. It is 0 before the first."""
        return float(self._burst_dac_s[0])

    @property
    def notice_s(self) -> float:
        """How long before its time a burst has lately had to be sent. It is 0 until a device has played."""
        return float(self._notice_s[0])

    @property
    def has_cues(self) -> bool:
        return _cues_begun(self._shared) < self._cues_sent

    def fade_out(self) -> None:
        """For good, whatever rewards still come."""
        self._shared["closing"] = True

    def figures(self) -> dict[str, object]:
        shared = self._shared[0]
        delays_s = {"mean": shared["mean_delay_s"], "longest": shared["longest_delay_s"]}
        return {
            "underflows": int(shared["underflows"]),
            **{f"reward_to_dac_{name}_s": round(float(s), 4) if s else None for name, s in delays_s.items()},
            "blocks_without_dac_time": int(shared["untimed_blocks"]),
            "glide_s": GLIDE_S,
        }

    def callback(self, mixer: Mixer, channels: int, buffer_s: float) -> CFunction:
        """For a new stream, while no other runs."""
        with self._lock:
            if self.has_cues:  # Those that found no device would now come late, and all at once.
                self._shared["cues_begun"] = self._cues_sent
        own = record(channels=int, buffer_s=float, first_version=int, version=int, reward=float, came_s=float)
        own[0] = (channels, buffer_s, self._shared["version"][0], 0, SILENT, 0.0)
        state = (mixer, self._shared, self._cues, own, np.zeros(1), np.zeros(1, np.int64))
        return c_callback(_play, state)


@kernel
def _offer(shared: Record, reward: float, came_s: float) -> None:
    fields = shared[0]
    version = fields["version"]
    store_release(fields, "version", version + 1)
    store_release(fields, "reward", reward)
    store_release(fields, "came_s", came_s)
    store_release(fields, "version", version + 2)


@kernel
def _set_cues_sent(shared: Record, count: int) -> None:
    store_release(shared[0], "cues_sent", count)


@kernel
def _send_burst(shared: Record, due_s: float, gain: float) -> None:
    fields = shared[0]
    store_release(fields, "burst_gain", gain)
    store_release(fields, "burst_due_s", due_s)
    store_release(fields, "bursts_sent", fields["bursts_sent"] + 1)


@kernel
def _cues_begun(shared: Record) -> int:
    return int(load_acquire(shared[0], "cues_begun"))


@kernel
def _play(_input: Any, output: Any, frames: int, times: Any, flags: int, state: Any) -> int:
    mixer, shared_record, cues, own_record, rewards, ends = state[0]
    shared, own, now_s = shared_record[0], own_record[0], monotonic_s()
    ahead_s = times[DAC_TIME] - times[CURRENT_TIME]
    if not 0 < ahead_s < _FURTHEST_DAC_S:  # Some drivers give zeros, or nonsense.
        ahead_s = own["buffer_s"]
        store_release(shared, "untimed_blocks", shared["untimed_blocks"] + 1)
    if flags & OUTPUT_UNDERFLOW:
        store_release(shared, "underflows", shared["underflows"] + 1)
    _begin_cues(shared, cues, mixer, now_s + ahead_s)
    _begin_burst(shared, mixer, now_s + ahead_s)
    block_s = frames / mixer.state[0]["rate_hz"]
    faded_s = shared["notice_s"] * (1 - block_s / _NOTICE_MEMORY_S)
    store_release(shared, "notice_s", max(ahead_s + block_s, faded_s))
    _take_reward(shared, own, now_s + ahead_s)
    if load_acquire(shared, "closing") or own["reward"] == SILENT:
        rewards[0] = SILENT
    else:
        rewards[0] = 0.0 if now_s - own["came_s"] > _STALE_REWARD_S else own["reward"]
    ends[0] = frames
    mix(mixer, frames_at(output, frames, own["channels"]), rewards, ends)
    return CONTINUE


@kernel
def _begin_cues(shared: np.void, cues: NDArray[np.void], mixer: Mixer, dac_s: float) -> None:
    for count in range(shared["cues_begun"], load_acquire(shared, "cues_sent")):
        cue = cues[count % _KEPT_CUES]
        if not add_cue(mixer, cue["number"], mixer.state[0]["frames"], 1.0):
            return
        cue["dac_s"] = dac_s
        store_release(shared, "cues_begun", count + 1)


@kernel
def _begin_burst(shared: np.void, mixer: Mixer, dac_s: float) -> None:
    sent = load_acquire(shared, "bursts_sent")
    if sent == shared["bursts_seen"]:
        return
    shared["bursts_seen"] = sent
    wait_s, state = load_acquire(shared, "burst_due_s") - dac_s, mixer.state[0]
    if -_LATEST_BURST_S <= wait_s < _FURTHEST_DAC_S:
        frame = state["frames"] + round(wait_s * state["rate_hz"])
        if add_cue(mixer, BURST, frame, load_acquire(shared, "burst_gain")):
            store_release(shared, "burst_dac_s", dac_s + max(wait_s, 0.0))


@kernel
def _take_reward(shared: np.void, own: np.void, dac_s: float) -> None:
    """One that is half written is left for the next block, since its writer may be asleep."""
    version = load_acquire(shared, "version")
    reward, came_s = load_acquire(shared, "reward"), load_acquire(shared, "came_s")
    if version == own["version"] or version % 2 or version != load_acquire(shared, "version"):
        return
    own["version"], own["reward"], own["came_s"] = version, reward, came_s
    if version > own["first_version"] + 1:  # An older one waited for a device, and not for the DAC.
        shared["rewards"] += 1
        delay_s, mean_s = dac_s - came_s, shared["mean_delay_s"]
        store_release(shared, "longest_delay_s", max(shared["longest_delay_s"], delay_s))
        store_release(shared, "mean_delay_s", mean_s + (delay_s - mean_s) / shared["rewards"])
