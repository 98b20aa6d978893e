"""Rebuilds the model from Sleep-EDF band powers: `python -m appliance.analysis.sleep.train FOLDER`."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.analysis.sleep.features import features_of
from appliance.analysis.sleep.model import FILE, SCORED, VERSION, Network, Stages
from appliance.files import write_atomically
from appliance.stream import Samples

LEADS = ("fpz_cz", "pz_oz")
_NETWORKS, _HIDDEN = 3, 32
_VIEWS_OF_LEAD = {"fpz_cz": 4, "pz_oz": 2}
_STEPS, _BATCH = 2500, 256
_LEARNING_RATE, _DECAY, _INPUT_NOISE = 0.01, 0.05, 0.2
_TILT = 0.5


class ScoredNight(NamedTuple):
    person: str
    measures: dict[str, Samples]
    """By lead, for the whole record, which includes the day."""
    stages: Stages
    window: slice
    """The night, with half an hour of wake at each end."""


def read_nights(folder: Path) -> list[ScoredNight]:
    nights = []
    for path in sorted(folder.glob("SC*.npz")):
        with np.load(path, allow_pickle=False) as file:
            measures = {
                lead: np.column_stack([file[f"{kind}_{lead}"] for kind in ("power", "variance", "mobility")])
                for lead in LEADS
            }
            stages = file["hypnogram"].astype(np.intp)
            nights.append(ScoredNight(path.name[3:5], measures, stages, slice(*file["sleep_window"])))
    return nights


def train(nights: Sequence[ScoredNight]) -> list[Network]:
    rng = np.random.default_rng(0)
    networks = []
    for _ in range(_NETWORKS):
        features, stages = map(np.concatenate, zip(*_views(nights, rng), strict=True))
        networks.append(_fit(features[stages >= 0], stages[stages >= 0], rng))
    return networks


def _views(nights: Sequence[ScoredNight], rng: np.random.Generator) -> Iterator[tuple[Samples, Stages]]:
    """Each night as others might record it: on either lead, for more or less time, through a filter."""
    for night in nights:
        for lead, count in _VIEWS_OF_LEAD.items():
            for span in _spans(night, count, rng):
                measures = night.measures[lead][span]
                response = np.exp(rng.normal(0, _TILT, measures.shape[1]))
                yield features_of(measures * response).astype(np.float32), night.stages[span]


def _spans(night: ScoredNight, count: int, rng: np.random.Generator) -> Iterator[slice]:
    first, end = night.window.start, night.window.stop
    for _ in range(count):
        yield slice(max(first - rng.integers(-60, 120), 0), end + rng.integers(-180, 120))
    # Without stretches of the day, the middle of any record would be taken for N2, asleep or not.
    for _ in range(count // 2):
        length = rng.integers(120, len(night.stages))
        start = rng.integers(len(night.stages) - length)
        yield slice(start, start + length)
        length = rng.integers(120, 480)
        start = rng.integers(first + 60)
        yield slice(start, start + length)


def _fit(features: Samples, stages: Stages, rng: np.random.Generator) -> Network:
    """Cross-entropy, by Adam with weight decay."""
    inputs, outputs = features.shape[1], len(SCORED)
    network = Network(
        rng.normal(0, inputs**-0.5, (inputs, _HIDDEN)),
        np.zeros(_HIDDEN),
        rng.normal(0, _HIDDEN**-0.5, (_HIDDEN, outputs)),
        np.zeros(outputs),
    )
    means, squares = ([np.zeros_like(part) for part in network] for _ in range(2))
    for step in range(1, _STEPS + 1):
        chosen = rng.integers(len(stages), size=_BATCH)
        batch = features[chosen] + rng.normal(0, _INPUT_NOISE, (_BATCH, inputs))
        hidden, chances = network.forward(batch)
        error = (chances - np.eye(outputs)[stages[chosen]]) / _BATCH
        back = error @ network.output_weights.T * (hidden > 0)
        gradients = (batch.T @ back, back.sum(axis=0), hidden.T @ error, error.sum(axis=0))
        rate = _LEARNING_RATE * (1 - step / _STEPS)
        for part, gradient, mean, square in zip(network, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
            part -= rate * (direction + _DECAY * part)
    return network


def main() -> None:
    nights = read_nights(Path(sys.argv[1])) if len(sys.argv) == 2 else []
    if not nights:
        sys.exit("Name the folder that holds the nights, as SC4001E0.npz and so on.")
    model = {
        "version": VERSION,
        "trained_on": f"{len(nights)} nights of Sleep-EDF (Kemp et al. 2000, PhysioNet)",
        "networks": [
            {name: part.round(4).tolist() for name, part in network._asdict().items()}
            for network in train(nights)
        ],
    }
    write_atomically(FILE, (json.dumps(model, separators=(",", ":")) + "\n").encode())
    print(FILE)


if __name__ == "__main__":
    main()
