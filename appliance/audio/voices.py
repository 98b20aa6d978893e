"""What a reward sounds like. Each voice stays within ±1, and is the same however it is cut into blocks.

A voice is a kernel, and a function that makes its state. The kernel fills two channels, given two numbers
from 0 to 1 for each frame: the smooth reward, which sets the timbre, and the loudness that the mixer makes of
it. It may run on PortAudio's thread.
"""

import math
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numba import types
from numpy.typing import NDArray

from appliance.audio.native import CFunction, c_function, record
from appliance.audio.track import Track
from appliance.config.sound import Voice, VoiceKind
from appliance.dsp.kernel import kernel
from appliance.stream import Samples

Sound = NDArray[np.float32]
"""(frame, channel), C-contiguous. Full scale is 1."""

_QUIETEST = 0.35  # The amplitude is the square of a swell that runs from this to 1: a range of 18 dB.
_LOUDEST_RMS = 0.3  # About the chord's, so that a change of voice needs no change of volume.

# A major ninth chord on A in just intonation, as (Hz, amplitude, pan from -1 to 1). Pure tones at
# least 110 Hz apart cannot beat slowly, so only the reward moves the loudness. Whole numbers of hertz
# make one second an exact loop at any rate.
_WARM = ((220, 1.0, 0.0), (330, 0.8, -0.2), (440, 0.6, 0.2), (550, 0.5, -0.3), (660, 0.3, 0.3))
_BRIGHT = ((825, 0.4, -0.4), (990, 0.35, 0.4), (1320, 0.22, -0.3), (1650, 0.12, 0.3))
WARM_HZ, BRIGHT_HZ = _WARM[1][0], _BRIGHT[1][0]
"""A note of each kind, by whose ratio a listener can tell the reward."""

_SURF_CORNERS_HZ = (120.0, 600.0, 2500.0)
_WAVE_S = (6.0, 12.0)
_SURF_FILTERS = np.dtype([(name, "f8") for name in ("hiss", "noise", "rumble", "wash")])

# A pentatonic scale on A, so that no two chimes clash.
_BARS_HZ = (366.7, 440.0, 495.0, 550.0, 660.0, 733.3, 880.0, 990.0)
_RING_S = 2.8  # So short that some bar is always at rest.
_QUICK_GAP_S = (0.45, 0.9)
_QUICK_BED = 0.14
_HOLD_S = 0.3  # Most bursts that come by chance are shorter.
_CALM_GAP_S = (7.0, 1.25)  # At no loudness and at full.
_GAP_SPREAD = (0.85, 1.15)  # Or steady success would tick like a clock.
_CALM_BED = 0.42  # So near the strikes that they do not startle. Fewer bars ring at once, which leaves room.

_SINC_REACH = 16  # Zero crossings each side.
_SINC_PHASES = 2048  # From one crossing to the next.
_PASSED_SHARE = 0.86  # Of the lower Nyquist frequency, so that the sinc's slope ends there.


def _player(render: Any, *state: object) -> CFunction:
    arguments = (types.float32[:, ::1], types.float64[::1], types.float64[::1])
    return c_function(render, types.void, arguments, state)


@kernel
def _swell(loudness: float) -> float:
    return _between((_QUIETEST, 1.0), loudness) ** 2


@kernel
def _random(seed: NDArray[np.uint64]) -> float:
    """From 0 to 1, by Knuth's 64-bit congruence."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(seed[0] >> np.uint64(32))) / 2.0**32


@kernel
def _between(limits: tuple[float, float], share: float) -> float:
    return limits[0] + share * (limits[1] - limits[0])


def _one_second(notes: tuple[tuple[int, float, float], ...], rate_hz: int) -> Samples:
    turns = np.arange(rate_hz) / rate_hz
    sound = np.zeros((rate_hz, 2))
    for number, (hz, amplitude, pan) in enumerate(notes):
        phase = np.pi * number**2 / len(notes)  # Keeps the notes from peaking together.
        sound += np.outer(amplitude * np.sin(2 * np.pi * hz * turns + phase), (1 - pan, 1 + pan))
    return sound


def _make_chord(rate_hz: int) -> CFunction:
    """Swells and brightens."""
    warm, bright = _one_second(_WARM, rate_hz), _one_second(_BRIGHT, rate_hz)
    peak = max(np.abs(warm).max(), np.abs(warm + bright).max())
    tables = ((each / peak).astype(np.float32) for each in (warm, bright))
    return _player(_chord, *tables, np.zeros(1, np.int64))


@kernel
def _chord(out: Sound, rewards: Samples, loudness: Samples, state: Any) -> None:
    warm, bright, positions = state[0]
    position = positions[0]
    for frame, reward in enumerate(rewards):
        for side in range(2):
            out[frame, side] = _swell(loudness[frame]) * (
                warm[position, side] + reward * bright[position, side]
            )
        position = position + 1 if position + 1 < len(warm) else 0
    positions[0] = position


def _make_surf(rate_hz: int) -> CFunction:
    """Fresh noise in each ear: a low wash, and spray that the reward brings in and slow waves sway."""
    wave = record(progress=float, length_s=float)
    wave["length_s"] = _WAVE_S[0]
    return _player(_surf, rate_hz, np.ones(1, np.uint64), np.zeros(2, _SURF_FILTERS), wave)


@kernel
def _surf(out: Sound, rewards: Samples, loudness: Samples, state: Any) -> None:
    rate_hz, seed, ears, wave_record = state[0]
    wave = wave_record[0]
    low = -math.expm1(-2 * math.pi * _SURF_CORNERS_HZ[0] / rate_hz)
    middle = -math.expm1(-2 * math.pi * _SURF_CORNERS_HZ[1] / rate_hz)
    high = -math.expm1(-2 * math.pi * _SURF_CORNERS_HZ[2] / rate_hz)
    density = 0.025 * math.sqrt(rate_hz)
    for frame, reward in enumerate(rewards):
        wave["progress"] += 1 / (wave["length_s"] * rate_hz)
        if wave["progress"] >= 1:
            wave["progress"], wave["length_s"] = 0.0, _between(_WAVE_S, _random(seed))
        crest = (4 * wave["progress"] * (1 - wave["progress"])) ** 2
        # The waves change the colour far more than the loudness, which belongs to the reward.
        spray = (0.05 + 0.3 * reward) * (0.4 + 0.6 * crest)
        for side in range(2):
            ear = ears[side]
            ear["hiss"] += high * (density * (_random(seed) - 0.5) - ear["hiss"])
            ear["noise"] += high * (ear["hiss"] - ear["noise"])
            ear["rumble"] += low * (ear["noise"] - ear["rumble"])
            band = ear["noise"] - ear["rumble"]
            ear["wash"] += middle * (band - ear["wash"])
            value = _swell(loudness[frame]) * (ear["wash"] + spray * (band - ear["wash"]))
            out[frame, side] = value / math.sqrt(1 + value * value)  # Rounds off the rare peak.


def _make_chimes(rate_hz: int, is_quick: bool) -> CFunction:
    """Bars that are struck while the reward is above one half, over a quiet chord.

    Calm ones wait until it has held, and come closer together as success grows. Quick ones do neither.
    """
    chord = _one_second(_WARM[:3], rate_hz)
    bed = ((_QUICK_BED if is_quick else _CALM_BED) * chord / np.abs(chord).max()).astype(np.float32)
    age_s = np.arange(round(_RING_S * rate_hz)) / rate_hz
    ring = np.sin(np.pi / 2 * np.minimum(age_s / 0.008, 1)) ** 2 * np.exp(-age_s / 0.6)
    ring *= np.cos(np.pi / 2 * age_s / _RING_S)
    overtone = 0.25 * ring * np.exp(-age_s / 0.15)  # A free bar's, at 2.76 times its pitch.
    # At most, bars that were struck as often as can be all peak together.
    hardest = np.maximum.accumulate((ring + overtone)[::-1])[::-1]
    scale = (1 - _QUICK_BED) / hardest[:: int(_QUICK_GAP_S[0] * rate_hz)].sum()
    # The calm bed is loud enough to cancel a bar of its own pitch.
    pitches_hz = [hz for hz in _BARS_HZ if is_quick or hz != _WARM[2][0]]
    bars = np.empty((len(pitches_hz), len(age_s)), np.float32)
    for bar, hz in zip(bars, pitches_hz, strict=True):
        phase = 2 * np.pi * hz * age_s
        bar[:] = scale * (ring * np.sin(phase) + overtone * np.sin(2.76 * phase))
    ages = np.full(len(bars), len(age_s))
    clocks = record(place=int, held=int, since_strike=int, gap=float)
    return _player(_chimes, int(is_quick), bed, bars, np.ones(1, np.uint64), ages, clocks)


@kernel
def _chimes(out: Sound, rewards: Samples, loudness: Samples, state: Any) -> None:
    is_quick, bed, bars, seed, ages, clock_record = state[0]
    clocks, rate_hz, (count, ring_frames) = clock_record[0], len(bed), bars.shape
    for frame, reward in enumerate(rewards):
        clocks["held"] = clocks["held"] + 1 if reward > 0.5 else 0
        clocks["since_strike"] += 1
        if is_quick:
            hold_s, gap_s = 0.0, clocks["gap"]
            bed_gain, bar_gain = 0.6 + 0.4 * reward, 0.3 + 0.7 * reward
        else:
            hold_s, gap_s = _HOLD_S, clocks["gap"] * _between(_CALM_GAP_S, loudness[frame] ** 2)
            bed_gain = bar_gain = _swell(loudness[frame])
        if clocks["held"] > hold_s * rate_hz and clocks["since_strike"] >= int(gap_s * rate_hz):
            bar = int(_random(seed) * count)
            while ages[bar] < ring_frames:
                bar = (bar + 3) % count
            ages[bar] = clocks["since_strike"] = 0
            clocks["gap"] = _between(_QUICK_GAP_S if is_quick else _GAP_SPREAD, _random(seed))
        left, right = bed_gain * bed[clocks["place"], 0], bed_gain * bed[clocks["place"], 1]
        clocks["place"] = clocks["place"] + 1 if clocks["place"] + 1 < rate_hz else 0
        for bar in range(count):
            if ages[bar] < ring_frames:
                value = bar_gain * bars[bar, ages[bar]]
                left += value * (1 - 0.4 * bar / count)
                right += value * (0.6 + 0.4 * bar / count)
                ages[bar] += 1
        out[frame, 0], out[frame, 1] = left, right


def _make_binaural(rate_hz: int, carrier_hz: float, beat_hz: float) -> CFunction:
    """A pure tone in each ear, half the beat below and above the carrier."""
    steps = np.array([carrier_hz - beat_hz / 2, carrier_hz + beat_hz / 2]) / rate_hz
    return _player(_binaural, steps, np.zeros(2))


@kernel
def _binaural(out: Sound, rewards: Samples, loudness: Samples, state: Any) -> None:
    steps, turns = state[0]
    for frame in range(len(rewards)):
        for side in range(2):
            out[frame, side] = (
                _swell(loudness[frame]) * _LOUDEST_RMS * 2**0.5 * math.sin(2 * math.pi * turns[side])
            )
            turns[side] += steps[side]
            if turns[side] >= 1:
                turns[side] -= 1


def _make_track(rate_hz: int, file_rate_hz: int, counts: NDArray[np.int16], length: int) -> CFunction:
    """The user's file, in a loop. It is resampled as it plays, since all at once would delay the start."""
    rms = math.sqrt(np.einsum("ij,ij", counts, counts, dtype=float) / counts.size)
    peak = max(int(counts.max()), -int(counts.min()))
    step = file_rate_hz / rate_hz
    stretch = max(1.0, step) / _PASSED_SHARE
    reach = math.ceil(_SINC_REACH * stretch)
    phases = round(_SINC_PHASES / stretch)
    distance = np.arange(1 - reach, reach + 1) - np.arange(phases)[:, None] / phases
    taps = np.sinc(distance / stretch) * np.i0(8 * np.sqrt(1 - (distance / reach) ** 2))
    gain = min(_LOUDEST_RMS / rms, 0.8 / peak)  # The wave between samples can pass their peak.
    taps = (gain * taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return _player(_track, counts, length, taps, step, np.zeros(1))


@kernel
def _track(out: Sound, rewards: Samples, loudness: Samples, state: Any) -> None:
    counts, length, taps, step, places = state[0]
    place = places[0]
    for frame in range(len(rewards)):
        weights = taps[int(place % 1 * len(taps))]
        for side in range(len(counts)):
            window, value = counts[side, int(place) :], np.float32(0)
            for n in range(len(weights)):
                value += weights[n] * np.float32(window[n])
            out[frame, side] = out[frame, 1] = _swell(loudness[frame]) * value  # Mono goes to both ears.
        place += step
        if place >= length:
            place -= length
    places[0] = place


def check_voice(voice: Voice) -> None:
    """Raise the InputError that playing it would raise."""
    if voice.file:
        Track(Path(voice.file))


def compile_voices() -> None:
    """A voice's kernel is the same at every rate and for every file, so small ones stand in."""
    rate_hz = 8000
    for kind in get_args(VoiceKind):
        if kind == "wav":
            _make_track(rate_hz, rate_hz, np.ones((1, 1), np.int16), 1)
        else:
            make_player(Voice(kind=kind), rate_hz)


def make_player(voice: Voice, rate_hz: int) -> CFunction:
    if voice.file:
        track = Track(Path(voice.file))
        return _make_track(rate_hz, track.rate_hz, *track.as_loop())
    if voice.kind == "binaural":
        return _make_binaural(rate_hz, voice.carrier_hz, voice.beat_hz)
    if voice.kind == "soundscape":
        return _make_surf(rate_hz)
    if voice.kind == "chimes":
        return _make_chimes(rate_hz, voice.response == "quick")
    return _make_chord(rate_hz)
