"""The stager: one small neural network for whole nights, and one that sees only the past."""

import json
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.staging.features import night_features
from appliance.stream import Samples

VERSION = 2
"""Rises when the features or the weights change."""
FILE = Path(__file__).with_name(f"model-{VERSION}.json")

Stages = NDArray[np.intp]


class Stage(IntEnum):
    UNUSABLE = -1
    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4

    @property
    def label(self) -> str:
        return "?" if self is Stage.UNUSABLE else self.name

    @property
    def letter(self) -> str:
        """One character, for a whole night in a string."""
        return self.label[-1] if self.label.startswith("N") else self.label[0]


SCORED = (Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM)


def in_n2_or_n3(stages: Stages) -> NDArray[np.bool_]:
    """Which epochs are of the sleep that has spindles and slow waves."""
    return np.isin(stages, (Stage.N2, Stage.N3))


class Hypnogram(NamedTuple):
    stages: Stages
    confidence: Samples
    """The probability that the model gives its choice. 0 for an unusable epoch."""


class Layer(NamedTuple):
    weights: Samples
    bias: Samples


Network = list[Layer]


class Model(NamedTuple):
    night: Network
    live: Network


def activations(network: Network, features: Samples) -> list[Samples]:
    """What goes into each layer, and last the probabilities: (epoch, stage)."""
    values = [features]
    for weights, bias in network[:-1]:
        values.append(np.maximum(values[-1] @ weights + bias, 0))
    scores = values[-1] @ network[-1].weights + network[-1].bias
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return [*values, odds / odds.sum(axis=1, keepdims=True)]


def _load() -> Model:
    stored = json.loads(FILE.read_bytes())
    return Model(*([Layer(*map(np.array, layer)) for layer in stored[name]] for name in Model._fields))


MODEL = _load()


def stage_night(powers_uv2: Samples, network: Network = MODEL.night) -> Hypnogram:
    chances = activations(network, night_features(powers_uv2))[-1]
    usable = np.isfinite(powers_uv2).all(axis=1)
    return Hypnogram(np.where(usable, chances.argmax(axis=1), Stage.UNUSABLE), chances.max(axis=1) * usable)
