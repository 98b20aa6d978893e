"""The kernels that make all sound: they smooth the reward for a voice, fade it, and mix cues over it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.audio.burst import loudest_burst
from appliance.audio.cues import NOTES
from appliance.audio.native import Record, call, load_acquire, record, store_release
from appliance.audio.voices import Sound
from appliance.dsp.kernel import kernel
from appliance.stream import SILENT, Samples

LIMIT = 0.5  # -6 dBFS.
FADE_IN_S = 0.5
FADE_OUT_S = 0.2
GLIDE_S = 0.005
"""The mean delay of the two poles that smooth the reward. They cover 90 % of a step in twice this."""
CUE_NUMBERS = {cue: number for number, cue in enumerate(NOTES)}
BURST = -1
"""In place of a cue's number."""

# A calm voice's loudness follows mostly the reward's running mean, since real rewards leap twice a second.
_QUICK_SHARE = 0.25
_MEAN_S = 1.5
_GATED = 1e-6  # The gate gives 0, which an earned reward hardly ever is.
_BLINK_S = 1.0  # The mean waits this long for the gate to open. Longer artefacts must not stay loud.

_VOLUME_RAMP_S = 0.3  # From silence to the limit.
_VOICES_AT_ONCE = 3  # The one that plays, the one that is wanted, and a place for the next.
_CUE_SHARE = 0.45
_CUES_AT_ONCE = 64
_PIECE_FRAMES = 128  # Few, since each line of memory is cold when the device calls.
_NOTE = np.dtype([("delay_frames", "i8"), *((name, "f8") for name in ("hz", "length_s", "rise_s", "fall_s"))])
_VOICE = np.dtype([("address", "i8"), ("state_address", "i8")])
_CUE = np.dtype([("number", "i8"), ("frame", "i8"), ("gain", "f8")])


class Mixer(NamedTuple):
    state: Record
    voices: NDArray[np.void]
    """A row that holds no voice has zeros."""
    notes: NDArray[np.void]
    """(cue, note). Notes of no length fill each row."""
    cues: NDArray[np.void]
    """The first `cue_count` have not ended."""
    burst: Samples
    """The loudest, as a share of the peak."""
    smooth: Samples
    loudness: Samples
    fades: Samples
    stereo: Sound


def make_mixer(rate_hz: int, volume: float, *, is_quick: bool) -> Mixer:
    state = record(
        **dict.fromkeys(("rate_hz", "voice", "wanted_voice", "frames", "cue_count", "burst_end"), int),
        **dict.fromkeys(("peak", "wanted_peak", "glide", "halfway", "level", "fade"), float),
        **dict.fromkeys(("quick_share", "mean", "gated_s"), float),
    )
    state["quick_share"] = 1.0 if is_quick else _QUICK_SHARE
    state["rate_hz"], state["glide"] = rate_hz, -math.expm1(-2 / (GLIDE_S * rate_hz))
    state["peak"] = state["wanted_peak"] = peak_of(volume)
    voices = np.zeros(_VOICES_AT_ONCE, _VOICE)
    notes = np.zeros((len(NOTES), max(map(len, NOTES.values()))), _NOTE)
    for row, cue in zip(notes, NOTES.values(), strict=True):
        delay_frames = 0
        for place, note in enumerate(cue):
            row[place] = (delay_frames, *note)
            delay_frames += round(note.length_s * rate_hz)
    smooth, loudness, fades = np.zeros((3, _PIECE_FRAMES))
    stereo = np.zeros((_PIECE_FRAMES, 2), np.float32)
    burst = loudest_burst(rate_hz) / LIMIT
    return Mixer(state, voices, notes, np.zeros(_CUES_AT_ONCE, _CUE), burst, smooth, loudness, fades, stereo)


def peak_of(volume: float) -> float:
    return (min(volume, 1.0) if volume > 0 else 0.0) * 0.99 * LIMIT


@kernel
def want_peak(mixer: Mixer, peak: float) -> None:
    store_release(mixer.state[0], "wanted_peak", peak)


@kernel
def want_voice(mixer: Mixer, address: int, state_address: int) -> int:
    """Fade over to this voice, and give its row. The voice that had that row is no longer used."""
    state, row = mixer.state[0], 0
    playing = load_acquire(state, "voice")  # Another thread may change it, but only to the wanted one.
    while row in (playing, state["wanted_voice"]):
        row += 1
    voice = mixer.voices[row]
    voice["address"], voice["state_address"] = address, state_address
    store_release(state, "wanted_voice", row)
    return row


@kernel
def add_cue(mixer: Mixer, number: int, frame: int, gain: float) -> bool:
    """Begin it at that frame, or with the next one if that has passed. False if there is no room.

    Only a burst has a gain, from 0 to 1.
    """
    state = mixer.state[0]
    if state["cue_count"] == len(mixer.cues):
        return False
    cue = mixer.cues[state["cue_count"]]
    cue["number"], cue["frame"] = number, max(frame, state["frames"])
    if number == BURST:  # One that overlaps the last stays silent, or their sum would pass the cap.
        cue["gain"] = min(gain, 1.0) if gain > 0 and cue["frame"] >= state["burst_end"] else 0.0
        state["burst_end"] = max(state["burst_end"], cue["frame"] + len(mixer.burst))
    state["cue_count"] += 1
    return True


@kernel
def mix(mixer: Mixer, out: Sound, rewards: Samples, ends: NDArray[np.int64]) -> None:
    """Fill `out`, gliding to each reward until its end frame. The last of those is len(out)."""
    state, start = mixer.state[0], 0
    for index in range(len(rewards)):
        while start < ends[index]:
            count = min(ends[index] - start, _PIECE_FRAMES)
            smooth, stereo = mixer.smooth[:count], mixer.stereo[:count]
            wanted = load_acquire(state, "wanted_voice")
            row = state["voice"] if state["fade"] else wanted  # The old voice fades out first.
            store_release(state, "voice", row)
            _glide(state, smooth, mixer.fades, rewards[index] if row == wanted else SILENT)
            _follow_mean(state, smooth, mixer.fades, mixer.loudness)
            voice = mixer.voices[row]
            if voice["address"]:
                call(voice["address"], (stereo, smooth, mixer.loudness), voice["state_address"])
            _fade(state, out[start : start + count], stereo, mixer.fades)
            start += count
    _mix_cues(state, out, mixer.cues, mixer.notes, mixer.burst)
    state["frames"] += len(out)


@kernel
def _glide(state: np.void, smooth: Samples, fades: Samples, reward: float) -> None:
    glide, halfway, level, fade = state["glide"], state["halfway"], state["level"], state["fade"]
    fade_step = (-1 / FADE_OUT_S if reward == SILENT else 1 / FADE_IN_S) / state["rate_hz"]
    # Not quite 0, which the glide would approach through denormal numbers, and those are slow.
    target = min(reward, 1.0) if 1e-9 < reward < math.inf else 1e-9
    for frame in range(len(smooth)):
        halfway += glide * (target - halfway)
        level += glide * (halfway - level)
        fade = min(max(fade + fade_step, 0.0), 1.0)
        smooth[frame], fades[frame] = level, fade * fade * (3.0 - 2.0 * fade)
    state["halfway"], state["level"], state["fade"] = halfway, level, fade


@kernel
def _follow_mean(state: np.void, smooth: Samples, fades: Samples, loudness: Samples) -> None:
    """Blend each reward with its running mean, which a blink does not lower and a silence forgets."""
    mean, gated_s, quick_share = state["mean"], state["gated_s"], state["quick_share"]
    frame_s = 1 / state["rate_hz"]
    for frame, reward in enumerate(smooth):
        gated_s = gated_s + frame_s if reward < _GATED else 0.0
        if not fades[frame]:
            mean = 0.0
        elif not 0 < gated_s < _BLINK_S:
            mean += frame_s / _MEAN_S * (reward - mean)
        loudness[frame] = reward + (1 - quick_share) * (mean - reward)
    state["mean"], state["gated_s"] = mean, gated_s


@kernel
def _fade(state: np.void, out: Sound, stereo: Sound, fades: Samples) -> None:
    peak, wanted = state["peak"], load_acquire(state, "wanted_peak")
    step = LIMIT / (_VOLUME_RAMP_S * state["rate_hz"])
    for frame in range(len(out)):
        peak = min(max(wanted, peak - step), peak + step)
        left = min(max(stereo[frame, 0], -1.0), 1.0) * fades[frame] * peak
        right = min(max(stereo[frame, 1], -1.0), 1.0) * fades[frame] * peak
        if out.shape[1] == 1:
            out[frame, 0] = (left + right) / 2
        else:
            out[frame, 0], out[frame, 1] = left, right
        for channel in range(2, out.shape[1]):  # Some cards take no fewer than four.
            out[frame, channel] = 0
    state["peak"] = peak


@kernel
def _mix_cues(
    state: np.void, out: Sound, cues: NDArray[np.void], notes: NDArray[np.void], burst: Samples
) -> None:
    kept = 0
    for index in range(state["cue_count"]):
        number, frame, goes_on = cues[index]["number"], cues[index]["frame"], False
        gain = cues[index]["gain"]
        if number == BURST:
            _mix_burst(state, out, burst, frame - state["frames"], gain)
            goes_on = frame + len(burst) - state["frames"] > len(out)
        for place in range(0 if number == BURST else notes.shape[1]):
            note = notes[number, place]
            start = frame + note["delay_frames"] - state["frames"]
            end = start + math.ceil(note["length_s"] * state["rate_hz"])
            _mix_note(state, out, note, start, end)
            goes_on |= end > len(out)
        if goes_on:
            cues[kept]["number"], cues[kept]["frame"], cues[kept]["gain"] = number, frame, gain
            kept += 1
    state["cue_count"] = kept


@kernel
def _mix_burst(state: np.void, out: Sound, burst: Samples, start: int, gain: float) -> None:
    peak = state["peak"]
    for frame in range(max(start, 0), min(start + len(burst), len(out))):
        for channel in range(min(out.shape[1], 2)):
            out[frame, channel] = min(
                max(out[frame, channel] + gain * peak * burst[frame - start], -peak), peak
            )


@kernel
def _mix_note(state: np.void, out: Sound, note: np.void, start: int, end: int) -> None:
    """A cross-fade and not a sum, so that no number of notes can pass the peak."""
    for frame in range(max(start, 0), min(end, len(out))):
        age_s = (frame - start) / state["rate_hz"]
        ramp = min(age_s / note["rise_s"], (note["length_s"] - age_s) / note["fall_s"], 1.0)
        share = _CUE_SHARE * math.sin(math.pi / 2 * ramp) ** 2
        value = state["peak"] * math.sin(2 * math.pi * note["hz"] * age_s)
        for channel in range(min(out.shape[1], 2)):
            out[frame, channel] += share * (value - out[frame, channel])
