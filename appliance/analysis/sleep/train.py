"""Rebuilds the sleep model: `python -m appliance.analysis.sleep.train DATA`."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.files import write_atomically
from appliance.staging.epochs import BAND_BINS
from appliance.staging.features import Past, night_features
from appliance.staging.model import FILE, SCORED, VERSION, Layer, Model, Network, Stages, activations
from appliance.stream import Samples

_HIDDEN = (48, 24)
_VIEWS = 4
_STEPS, _BATCH = 4000, 256
_LEARNING_RATE, _DECAY = 0.005, 0.1
_TILT = 0.4


class ScoredNight(NamedTuple):
    person: str
    powers_uv2: Samples
    stages: Stages


def read_nights(data: Path) -> list[ScoredNight]:
    nights = []
    for path in sorted(data.glob("sleep-edf-measures/*.npz")):
        with np.load(path, allow_pickle=False) as file:
            powers_uv2 = file["measures"][:, : len(BAND_BINS)].astype(float)
            nights.append(ScoredNight(path.name[:5], powers_uv2, file["hypnogram"].astype(np.intp)))
    for path in sorted(data.glob("sleep-edf-bandpower/*.npz")):
        with np.load(path, allow_pickle=False) as file:
            for lead in ("fpz_cz", "pz_oz"):
                powers_uv2 = file[f"power_{lead}"].astype(float)
                nights.append(ScoredNight(path.name[:5], powers_uv2, file["hypnogram"].astype(np.intp)))
    return nights


def train(nights: Sequence[ScoredNight]) -> Model:
    return Model(_train(nights, night_features), _train(nights, lambda powers: Past().features(powers)))


def _train(nights: Sequence[ScoredNight], features_of: Callable[[Samples], Samples]) -> Network:
    rng = np.random.default_rng(0)
    features, stages = [], []
    for night in nights:
        for powers_uv2, scored in _views(night, rng):
            if (kept := (scored >= 0) & np.isfinite(powers_uv2[:, 0])).any():
                features.append(features_of(powers_uv2)[kept].astype(np.float32))
                stages.append(scored[kept])
    return _fit(np.concatenate(features), np.concatenate(stages), rng)


def _views(night: ScoredNight, rng: np.random.Generator) -> Iterator[tuple[Samples, Stages]]:
    """The night as others might record it: whole or in part, through a filter, and with noise."""
    count = len(night.stages)
    for _ in range(_VIEWS):
        start = rng.integers(count - 120)
        for span in (
            slice(rng.integers(60), count - rng.integers(90)),
            slice(start, start + rng.integers(120, 360)),
        ):
            powers_uv2 = night.powers_uv2 * np.exp(rng.normal(0, _TILT, len(BAND_BINS)))
            if rng.random() < 0.5:
                noise_uv2 = (
                    np.nanmedian(powers_uv2[:, -1]) * np.exp(rng.uniform(-1, 3)) * BAND_BINS / BAND_BINS[-1]
                )
                change = rng.integers(count)
                powers_uv2[slice(change) if rng.random() < 0.5 else slice(change, None)] += noise_uv2
            yield powers_uv2[span], night.stages[span]


def _fit(features: Samples, stages: Stages, rng: np.random.Generator) -> Network:
    """Cross-entropy, by Adam with weight decay."""
    centre, scale = features[::7].mean(axis=0), features[::7].std(axis=0)
    network = [
        Layer(rng.normal(0, inputs**-0.5, (inputs, outputs)).astype("f"), np.zeros(outputs, "f"))
        for inputs, outputs in pairwise((features.shape[1], *_HIDDEN, len(SCORED)))
    ]
    parts = [part for layer in network for part in layer]
    means, squares = ([np.zeros_like(part) for part in parts] for _ in range(2))
    for step in range(1, _STEPS + 1):
        chosen = rng.integers(len(stages), size=_BATCH)
        *inputs, error = activations(network, (features[chosen] - centre) / scale)
        error[np.arange(_BATCH), stages[chosen]] -= 1
        gradients: list[Samples] = []
        for layer, values in zip(network[::-1], inputs[::-1], strict=True):
            gradients[:0] = values.T @ error, error.sum(axis=0)
            if layer is not network[0]:
                error = error @ layer.weights.T * (values > 0)
        rate = _LEARNING_RATE * (1 - step / _STEPS)
        for part, gradient, mean, square in zip(parts, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-6)
            part -= rate * (direction + _DECAY * part)
    # The first layer takes over the scaling, so that the stager needs none.
    weights, bias = network[0]
    return [Layer(weights / scale[:, None], bias - centre / scale @ weights), *network[1:]]


def main() -> None:
    nights = read_nights(Path(sys.argv[1])) if len(sys.argv) == 2 else []
    if not nights:
        sys.exit("Name the folder of public recordings, which holds sleep-edf-measures.")
    stored = {"version": VERSION, "trained_on": "Sleep-EDF (Kemp et al. 2000, PhysioNet)"} | {
        name: [[part.astype(float).round(4).tolist() for part in layer] for layer in network]
        for name, network in train(nights)._asdict().items()
    }
    write_atomically(FILE, (json.dumps(stored, separators=(",", ":")) + "\n").encode())
    print(FILE)


if __name__ == "__main__":
    main()
