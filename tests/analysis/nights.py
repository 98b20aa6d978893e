"""Nights for the stager's tests and benchmark, and how stagings are compared."""

import csv
from datetime import datetime, timedelta, timezone

import edfio
import numpy as np

from appliance.stream import Channel
from tests.signals import background
from tests.storage.recorded import begin

LABELS = ["W", "N1", "N2", "N3", "REM"]
EVENING = datetime(2026, 3, 14, 23, tzinfo=timezone(timedelta(hours=1)))


def record_night(out, day=0, person="Ada", seconds=3630, gain=1, site="Fpz", config=(), **details):
    """A short recording of the sleep mode, left open."""
    run = {"mode": "sleep", "source": "ads1299", "sensor": "direct"}
    config = {"feedback": {"participant": person}, **dict(config), "run": run | dict(config).get("run", {})}
    details = {"config": config, "dated_by": "network"} | details
    out.mkdir(exist_ok=True)
    recording = begin(out, 100, [Channel(f"EEG {site}", -900, 900)], EVENING + timedelta(days=day), details)
    recording.append(gain * background(seconds, 100)[None])
    return recording


def write_night(*arguments, **options):
    recording = record_night(*arguments, **options)
    recording.close()
    return recording.folder


def write_edf(path, samples_uv, rate_hz, annotations=()):
    reach_uv = float(np.ceil(1.1 * np.abs(samples_uv).max())) or 1
    lead = edfio.EdfSignal(
        samples_uv, rate_hz, label="EEG C3", physical_dimension="uV", physical_range=(-reach_uv, reach_uv)
    )
    edfio.Edf([lead], annotations=[edfio.EdfAnnotation(*each) for each in annotations]).write(path)
    return path


def ucddb018(data):
    """Uncalibrated counts, their rate, and the expert's stages."""
    with np.load(data / "sleep-ucddb/ucddb018.npz", allow_pickle=False) as file:
        return file["eeg"].ravel().astype(float), int(file["fs"]), file["hypnogram"].astype(int)


def read_stages(folder):
    with (folder / "hypnogram.csv").open() as file:
        return np.array([["?", *LABELS].index(row["stage"]) - 1 for row in csv.DictReader(file)])


def confusion(expert, found):
    """Of the epochs that the expert scored. The last column is `?`, which counts as wrong."""
    counts = np.zeros((6, 6), int)
    np.add.at(counts, (expert[expert >= 0], found[expert >= 0]), 1)
    return counts


def kappa(counts):
    shares = counts / counts.sum()
    chance = shares.sum(axis=0) @ shares.sum(axis=1)
    return (np.trace(shares) - chance) / (1 - chance)
