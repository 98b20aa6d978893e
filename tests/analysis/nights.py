"""Nights for the stager's tests and benchmark, and how stagings are compared."""

import csv

import edfio
import numpy as np

LABELS = ["W", "N1", "N2", "N3", "REM"]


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
