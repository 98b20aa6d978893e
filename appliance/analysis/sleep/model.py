"""The stager: a few small neural networks, whose votes are averaged."""

import json
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.sleep.features import features_of
from appliance.stream import Samples

VERSION = 1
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


SCORED = (Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM)


class Hypnogram(NamedTuple):
    stages: Stages
    confidence: Samples
    """The probability that the model gives its choice. 0 for an unusable epoch."""


class Network(NamedTuple):
    hidden_weights: Samples
    hidden_bias: Samples
    output_weights: Samples
    output_bias: Samples

    def forward(self, features: Samples) -> tuple[Samples, Samples]:
        """The hidden layer, and the probability of each stage."""
        hidden = np.maximum(features @ self.hidden_weights + self.hidden_bias, 0)
        scores = hidden @ self.output_weights + self.output_bias
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return hidden, odds / odds.sum(axis=1, keepdims=True)


def load() -> list[Network]:
    networks = json.loads(FILE.read_bytes())["networks"]
    return [Network(**{name: np.array(values) for name, values in each.items()}) for each in networks]


def stage(measures: Samples, networks: list[Network]) -> Hypnogram:
    features, usable = features_of(measures), np.isfinite(measures).all(axis=1)
    chances = np.mean([network.forward(features)[1] for network in networks], axis=0)
    return Hypnogram(np.where(usable, chances.argmax(axis=1), Stage.UNUSABLE), chances.max(axis=1) * usable)
