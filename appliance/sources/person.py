"""A simulated person's scalp: 1/f background, alpha that follows the eyes, blinks and jaw clenches."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from appliance.config.schema import Simulation
from appliance.stream import Annotation, Block, Samples

SITES = ("Oz", "O1", "O2", "Pz", "Cz", "C3", "C4", "Fz")

BACKGROUND_UV_RMS = 15.0
ALPHA_OPEN_UV_RMS = 5.0
ALPHA_CLOSED_UV_RMS = 24.0
ALPHA_SHARED = 0.7
"""The share of each further site's alpha power that is the first site's rhythm."""
BLINK_UV, BLINK_S, BLINK_EVERY_S = 120.0, 0.35, 6.0
CLENCH_UV_RMS, CLENCH_S, CLENCH_EVERY_S = 70.0, 1.0, 50.0

_PIECE_S = 4.0
_EYES_TURN_S = 0.5


class _ColouredNoise:
    """Endless noise of unit power and a given spectrum: random frames, cross-faded at constant power."""

    def __init__(
        self,
        power: Callable[[Samples], Samples],
        rate_hz: float,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        self._rng = rng
        self._sites, self._hop = shape
        amplitude = np.sqrt(power(np.linspace(0, rate_hz / 2, self._hop + 1)))
        self._amplitude = amplitude / np.sqrt(np.mean(amplitude**2))
        self._fade = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop))
        self._tail = self._frame()[:, self._hop :]

    def _frame(self) -> Samples:
        white = self._rng.standard_normal((self._sites, 2 * self._hop))
        return np.fft.irfft(np.fft.rfft(white) * self._amplitude) * self._fade

    def piece(self) -> Samples:
        frame = self._frame()
        piece, self._tail = self._tail + frame[:, : self._hop], frame[:, self._hop :]
        return piece


class Person:
    """The same seed gives the same person, and the same EEG with or without artefacts."""

    def __init__(self, settings: Simulation, rate_hz: float) -> None:
        self._settings = settings
        self._rate_hz = rate_hz

    def blocks(self) -> Iterator[Block]:
        rate_hz, size = self._rate_hz, round(_PIECE_S * self._rate_hz)
        shape = (self._settings.sites, size)
        brain, body = np.random.default_rng(self._settings.seed).spawn(2)
        peak_hz = brain.uniform(9.5, 10.5)
        background = _ColouredNoise(
            lambda f: f**2 / (f**2 + 0.25) ** 1.5 / (1 + (f / 30) ** 4), rate_hz, shape, brain
        )
        # Narrow-band noise waxes and wanes in bursts of about a second, as alpha does.
        alpha = _ColouredNoise(lambda f: 1 / (1 + ((f - peak_hz) / 0.6) ** 4), rate_hz, shape, brain)
        muscle = _ColouredNoise(
            lambda f: (f / 25) ** 4 / (1 + (f / 25) ** 4) / (1 + (f / 90) ** 6), rate_hz, shape, body
        )

        for start in itertools.count(0, size):
            closed, annotations = self._eyes(start, size)
            alpha_uv = ALPHA_OPEN_UV_RMS + (ALPHA_CLOSED_UV_RMS - ALPHA_OPEN_UV_RMS) * closed
            scalp_uv = BACKGROUND_UV_RMS * background.piece() + alpha_uv * _in_step(alpha.piece())
            if self._settings.artefacts:
                annotations += self._add_artefacts(scalp_uv, start, closed, muscle, body)
            yield Block(start, scalp_uv, tuple(sorted(annotations)))

    def _eyes(self, start: int, size: int) -> tuple[Samples, list[Annotation]]:
        """How closed the eyes are, from 0 to 1, and where they turn."""
        open_samples = round(self._settings.eyes_open_s * self._rate_hz)
        cycle_samples = open_samples + round(self._settings.eyes_closed_s * self._rate_hz)
        cycle, place = np.divmod(start + np.arange(size), cycle_samples)
        turn_samples = _EYES_TURN_S * self._rate_hz
        closed = np.clip(
            np.maximum((place - open_samples) / turn_samples, (1 - place / turn_samples) * (cycle > 0)), 0, 1
        )
        turns = ((0, "eyes open"), (open_samples, "eyes closed"))
        return closed, [
            Annotation(start + int(n), text) for at, text in turns for n in np.flatnonzero(place == at)
        ]

    def _add_artefacts(
        self, scalp_uv: Samples, start: int, closed: Samples, muscle: _ColouredNoise, rng: np.random.Generator
    ) -> list[Annotation]:
        annotations = []
        for text, length_s, every_s in (
            ("blink", BLINK_S, BLINK_EVERY_S),
            ("jaw clench", CLENCH_S, CLENCH_EVERY_S),
        ):
            length = round(length_s * self._rate_hz)
            first = int(rng.integers(len(closed) - length))
            span = slice(first, first + length)
            if rng.random() > _PIECE_S / every_s or (text == "blink" and closed[span].any()):
                continue
            if text == "blink":
                scalp_uv[:, span] += BLINK_UV * np.hanning(length)
            else:
                scalp_uv[:, span] += (
                    CLENCH_UV_RMS * muscle.piece()[:, span] * np.minimum(8 * np.hanning(length), 1)
                )
            annotations.append(Annotation(start + first, text, length))
        return annotations


def _in_step(rhythms: Samples) -> Samples:
    """Mix the first site's rhythm into the others at equal power, so that there is a coherence to train."""
    further = np.sqrt(ALPHA_SHARED) * rhythms[0] + np.sqrt(1 - ALPHA_SHARED) * rhythms[1:]
    return np.vstack([rhythms[0], further])
