"""Make recordings, and read them back with three programs that are not ours."""

import json
import warnings
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import edfio
import mne
import numpy as np
import pyedflib

from appliance.storage.recording import Recording
from appliance.stream import Channel

RATE = 250
START = datetime(2026, 3, 14, 13, 5, tzinfo=timezone(timedelta(hours=1)))
CHANNELS = [Channel(name, -(2**23), 2**23 - 1) for name in ("RAW Oz", "EEG Oz")]  # A count is 1 µV.
HEADER_BYTES = 256 * 4
SAMPLE_BYTES = 2 * RATE * 3  # Of one record.
RECORD_BYTES = SAMPLE_BYTES + 1200


class Reading(NamedTuple):
    samples: np.ndarray
    rate_hz: float
    labels: list
    annotations: list  # Sorted (start, text, length), in samples.


def begin(parent, rate_hz=RATE, channels=CHANNELS, start=START, details=None):
    recording = Recording(parent, rate_hz, channels, ["time (s)", "alpha"], details or {})
    recording.begin(start)
    return recording


def signal(start, stop):
    """Whole values that tell their own index and channel."""
    index = np.arange(start, stop, dtype=float)
    return np.stack([index + 1, -3 * index - 1])


def described(folder):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads((folder / "recording.json").read_text(), parse_constant=refuse)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def read(path):
    """What all three readers agree on, without a warning."""
    first, *others = (reader(path) for reader in READERS)
    for other in others:
        np.testing.assert_allclose(
            other.samples, first.samples, atol=1e-12 * np.abs(first.samples).max() + 1e-8
        )
        np.testing.assert_allclose(other.rate_hz, first.rate_hz, rtol=1e-12)
        assert (other.labels, other.annotations) == (first.labels, first.annotations)
    return first


def read_unfinished(path):
    """Each reader's view of a file whose count may be behind its size."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Number of records from|BDF header indicates|Incomplete data record"
        )
        return [reader(path) for reader in READERS]


def with_pyedflib(path):
    with pyedflib.EdfReader(str(path)) as file:
        samples = [file.readSignal(channel) for channel in range(file.signals_in_file)]
        annotations = zip(*file.readAnnotations(), strict=True)
        return _reading(samples, file.getSampleFrequency(0), file.getSignalLabels(), annotations)


def with_edfio(path):
    file = edfio.read_bdf(path)
    samples = [signal.data for signal in file.signals]
    return _reading(samples, file.signals[0].sampling_frequency, file.labels, file.annotations)


def with_mne(path):
    raw = mne.io.read_raw_bdf(path, preload=True, verbose="warning")
    scale = [[1e6 if raw._orig_units[name] == "µV" else 1] for name in raw.ch_names]
    annotations = ((a["onset"], a["duration"], a["description"]) for a in raw.annotations)
    return _reading(raw.get_data() * scale, raw.info["sfreq"], raw.ch_names, annotations)


READERS = (with_pyedflib, with_edfio, with_mne)


def _reading(samples, rate_hz, labels, annotations):
    placed = [
        (round(onset * rate_hz), str(text), round(max(duration or 0, 0) * rate_hz))
        for onset, duration, text in annotations
    ]
    return Reading(np.array(samples), rate_hz, list(labels), sorted(placed))
