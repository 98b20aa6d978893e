"""Nights for the stager's tests and benchmark, and how stagings are compared."""

import csv
from datetime import datetime, timedelta, timezone

import edfio
import numpy as np

from appliance.analysis.sleep.night import read_night
from appliance.dsp.resample import resample
from appliance.runtime.loop import Loop
from appliance.staging.epochs import measure
from appliance.stream import Block, Channel, Grade
from tests.sensors import accuracy
from tests.signals import background, configure
from tests.storage.recorded import begin

UV_PER_COUNT = 0.25
"""Assumed for `ucddb018`, whose N2 then has 21 µV rms."""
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


def with_noise(samples_uv, expert, half):
    """White noise at a fifth of N2's amplitude in the first half (0) or the second (1)."""
    n2_uv = np.median(
        samples_uv[: len(samples_uv) // len(expert) * len(expert)]
        .reshape(len(expert), -1)[expert == 2]
        .std(axis=1)
    )
    is_noisy = 2 * np.arange(len(samples_uv)) // len(samples_uv) == half
    return samples_uv + is_noisy * np.random.default_rng(0).normal(0, n2_uv / 5, len(samples_uv))


def through_wide_board(samples_uv, rate_hz, contact=accuracy.drift):
    """The board's two outputs at 250 Hz, with its noise, while the halves of the contact move apart."""
    case = accuracy.WIDE_CASES["wide-drift"]._replace(contact=contact)
    return accuracy.simulate(case, resample(samples_uv[None], rate_hz, 250)[0], 250, np.random.default_rng(0))


def sleep_through(raw_uv, rate_hz, *settings):
    """Each epoch's live estimate, and the EEG and its spans without contact, as a run records them."""
    channels = [Channel(f"v{number}", -1e7, 1e7) for number in range(len(raw_uv))]
    loop = Loop(configure("run.mode=sleep", "run.sensor=direct", *settings), rate_hz, channels)
    delay = loop.chain.sensor.delay_samples
    raw_uv = np.pad(raw_uv, ((0, 0), (0, delay)), "edge")
    estimates, frames = {}, []
    for start in range(0, raw_uv.shape[1], 2000):
        frames.append(loop.process(Block(start, raw_uv[:, start : start + 2000].copy())).frame)
        estimates[loop.mode.stager.latest.end] = loop.mode.stager.latest
    eeg_uv, grade = (
        np.concatenate([getattr(f, name)[0] for f in frames])[delay:] for name in ("eeg_uv", "grade")
    )
    edges_s = (
        np.flatnonzero(np.diff(grade == Grade.OFF, prepend=False, append=False)).reshape(-1, 2) / rate_hz
    )
    off = [(start_s, end_s - start_s, "BAD_artefact no contact") for start_s, end_s in edges_s]
    return [each for end, each in estimates.items() if end], eeg_uv, off


def morning_powers(folder, samples_uv, rate_hz, annotations=()):
    return measure(
        read_night(write_edf(folder / "night.edf", samples_uv, rate_hz, annotations), configure())[0]
    ).powers_uv2


def stretches_asleep(expert):
    """Each hour without wake, at steps of a quarter of an hour, and each whole stretch of an hour or more."""
    edges = np.flatnonzero(np.diff(expert > 0, prepend=False, append=False)).reshape(-1, 2)
    long = [(first, end) for first, end in edges if end - first >= 120]
    return [slice(*each) for each in long] + [
        slice(at, at + 120) for first, end in long for at in range(first, end - 120, 30)
    ]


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
