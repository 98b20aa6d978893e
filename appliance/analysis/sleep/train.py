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
_VIEWS, _KEPT_SHARE = 8, 0.3  # Neighbouring epochs say much the same, so more views teach more.
_STEPS, _BATCH = 4000, 256
_LEARNING_RATE, _DECAY = 0.005, 0.4
# Standard deviations, in the logarithm of power.
_GAIN, _DRIFT, _RANGE = 0.4, 0.15, 0.14
_NOISE = (-1, 4)  # The logarithm of its power in the top band, over the night's median there.
_ODDS = (1, 1.3, 1, 1.5, 1)  # Without these, the rare stages N1 and N3 are called too seldom.


class ScoredNight(NamedTuple):
    person: str
    lead: str
    has_day: bool
    powers_uv2: Samples
    stages: Stages


def read_nights(data: Path) -> list[ScoredNight]:
    """All the nights on Fpz-Cz, and ten people's again with their days and on Pz-Oz."""
    nights = []
    for folder, key, lead in (
        ("measures", "measures", "Fpz-Cz"),
        ("bandpower", "power_fpz_cz", "Fpz-Cz"),
        ("bandpower", "power_pz_oz", "Pz-Oz"),
    ):
        if not (paths := sorted(data.glob(f"sleep-edf-{folder}/*.npz"))):
            raise FileNotFoundError(f"{data} has no nights in sleep-edf-{folder}.")
        for path in paths:
            with np.load(path, allow_pickle=False) as file:
                powers_uv2, stages = (
                    file[key][:, : len(BAND_BINS)].astype(float),
                    file["hypnogram"].astype(np.intp),
                )
                nights.append(ScoredNight(path.name[:5], lead, "sleep_window" in file, powers_uv2, stages))
    return nights


def train(nights: Sequence[ScoredNight]) -> Model:
    return Model(_train(nights, night_features), _train(nights, lambda powers: Past().features(powers)))


def _train(nights: Sequence[ScoredNight], features_of: Callable[[Samples], Samples]) -> Network:
    rng = np.random.default_rng(0)
    features, stages = [], []
    for night in nights:
        for powers_uv2, scored in _views(night, rng):
            kept = (scored >= 0) & np.isfinite(powers_uv2[:, 0]) & (rng.random(len(scored)) < _KEPT_SHARE)
            if kept.any():
                features.append(features_of(powers_uv2)[kept].astype(np.float32))
                stages.append(scored[kept])
    return _fit(np.concatenate(features), np.concatenate(stages), rng)


def _views(night: ScoredNight, rng: np.random.Generator) -> Iterator[tuple[Samples, Stages]]:
    """The night nearly whole, and stretches of one to three hours, which may hold no wake or no sleep."""
    count = len(night.stages)
    for _ in range(_VIEWS):
        start = rng.integers(count - 120)
        whole = slice(rng.integers(60), count - rng.integers(90))
        for span in (whole, slice(start, start + rng.integers(120, 360))):
            yield _disturbed(night.powers_uv2, rng)[span], night.stages[span]


def _disturbed(powers_uv2: Samples, rng: np.random.Generator) -> Samples:
    """As another head, lead and amplifier might give them. Half get white noise for a part of the night."""
    count, bands = powers_uv2.shape
    # Sleep-EDF's amplifiers are noisy, and a better one would have less of this white floor.
    floor_uv2 = np.nanpercentile(powers_uv2[:, -1], 2) / BAND_BINS[-1] * BAND_BINS
    logs = np.log(np.maximum(powers_uv2 - rng.uniform(0, 0.9) * floor_uv2, powers_uv2 / 10))
    middle = np.nanmedian(logs, axis=0)
    ranges, drifts = (rng.normal(0, spread, bands) + rng.normal(0, spread) for spread in (_RANGE, _DRIFT))
    gains = rng.normal(0, _GAIN, bands) + np.outer(np.linspace(-1, 1, count), drifts)
    disturbed_uv2: Samples = np.exp(middle + (logs - middle) * np.exp(ranges) + gains)
    if rng.random() < 0.5:
        density = np.nanmedian(disturbed_uv2[:, -1]) / BAND_BINS[-1] * np.exp(rng.uniform(*_NOISE))
        change = rng.integers(count)
        disturbed_uv2[slice(change) if rng.random() < 0.5 else slice(change, None)] += density * BAND_BINS
    return disturbed_uv2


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
    network[-1].bias[:] += np.log(_ODDS)
    # The first layer takes over the scaling, so that the stager needs none.
    weights, bias = network[0]
    return [Layer(weights / scale[:, None], bias - centre / scale @ weights), *network[1:]]


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("Name the folder of public recordings.")
    nights = read_nights(Path(sys.argv[1]))
    stored = {"version": VERSION, "trained_on": "Sleep-EDF (Kemp et al. 2000, PhysioNet)"} | {
        name: [[part.astype(float).round(4).tolist() for part in layer] for layer in network]
        for name, network in train(nights)._asdict().items()
    }
    write_atomically(FILE, (json.dumps(stored, separators=(",", ":")) + "\n").encode())
    print(FILE)


if __name__ == "__main__":
    main()
