"""Signals and small tools that many tests share."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy import signal

from appliance.config.load import load_config
from appliance.stream import Block, Channel

block_sizes = st.lists(
    st.sampled_from([0, 1, 2, 3, 4, 7, 64, 250, 251, 1000]), min_size=1, max_size=6
).filter(any)


def configure(*settings):
    return load_config(settings=settings)


def channels(*names, range_uv=1e6):
    return tuple(Channel(name, -range_uv, range_uv) for name in names)


def sine(frequency_hz, amplitude, seconds, rate_hz=250, phase=0.3):
    return amplitude * np.sin(
        2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz + phase
    )


def background(seconds, rate_hz=250, rms=20, seed=0):
    """Noise that falls with frequency, roughly as EEG does."""
    white = np.random.default_rng(seed).standard_normal(round(seconds * rate_hz))
    coloured = signal.lfilter([1], [1, -np.exp(-2 * np.pi * 3 / rate_hz)], white)
    return rms * coloured / coloured.std()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def split(samples, sizes):
    """Blocks of these sizes, over and over."""
    samples, start = np.atleast_2d(samples), 0
    for size in itertools.cycle(sizes):
        if start >= samples.shape[1]:
            return
        yield Block(start, np.ascontiguousarray(samples[:, start : start + size]))
        start += size


def eegmmidb(data, run, channel="Oz.."):
    """Microvolts at 160 Hz, by an independent reader."""
    import edfio

    return np.array(edfio.read_edf(data / "eegmmidb" / f"{run}.edf").get_signal(channel).data)


def read_bdf(folder):
    """A recording by an independent reader: signals by label, and (onset, duration, text) of annotations."""
    import pyedflib

    with pyedflib.EdfReader(str(folder / "recording.bdf")) as reader:
        signals = {label: reader.readSignal(i) for i, label in enumerate(reader.getSignalLabels())}
        return signals, list(zip(*reader.readAnnotations(), strict=True))


def write_csv(path, rate_hz, **columns_uv):
    table = np.column_stack(list(columns_uv.values()))
    header = ",".join(["time (s)", *(f"{name} (uV)" for name in columns_uv)])
    np.savetxt(
        path,
        np.column_stack([np.arange(len(table)) / rate_hz, table]),
        "%.6f",
        ",",
        header=header,
        comments="",
    )
    return path
