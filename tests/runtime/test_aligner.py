import csv
from datetime import datetime

import numpy as np
import pytest

from appliance.runtime.aligner import RecordingAligner
from appliance.runtime.loop import Loop
from appliance.storage.recording import Recording
from appliance.stream import EEG_RANGE_UV, GAP, Channel
from tests.signals import background, channels, configure, split
from tests.storage.recorded import read


def align(out, loop, steps, tail, first_sample=0):
    """Gives the recording's samples, spans and rows."""
    eeg = [Channel(f"EEG {site}", -EEG_RANGE_UV, EEG_RANGE_UV) for site in loop.chain.sites]
    recording = Recording(out, loop.rate_hz, [*loop.channels, *eeg], loop.band_log.columns, {})
    recording.begin(datetime.now().astimezone())
    aligner = RecordingAligner(recording, loop, first_sample)
    for first in range(0, len(steps), 3):
        aligner.add(steps[first : first + 3])
    aligner.end(tail)
    recording.close()
    reading = read(recording.folder / "recording.bdf")
    _, *rows = csv.reader((recording.folder / "bands.csv").read_text().splitlines())
    return reading.samples, reading.annotations, rows


@pytest.mark.parametrize("rate_hz", [250.0, 250.5])
@pytest.mark.parametrize("sensor", ["direct", "two-part"])
@pytest.mark.parametrize("earliest", [0, 740, 1000], ids=["the whole run", "a second early", "just in time"])
@pytest.mark.parametrize("dropped", [range(0), range(1500, 2100)], ids=["every step", "steps dropped"])
def test_a_recording_from_a_later_sample_is_the_rest_of_the_whole_one(
    tmp_path, rate_hz, sensor, earliest, dropped
):
    samples_uv = np.stack([background(10, seed=seed) for seed in range(2)])
    samples_uv[:, 990:1010] = samples_uv[:, 1200:1203] = np.nan
    loop = Loop(configure("run.mode=record", f"run.sensor={sensor}"), rate_hz, channels("A", "B"))
    steps = [loop.process(block) for block in split(samples_uv, [20])]
    tail = loop.chain.flush(steps[-1].frame)
    steps = [step for step in steps if step.frame.start not in dropped]
    first = round(4 * rate_hz)

    whole, whole_spans, whole_rows = align(tmp_path, loop, steps, tail)
    rest, spans, rows = align(tmp_path, loop, [s for s in steps if s.frame.start >= earliest], tail, first)

    assert np.array_equal(rest[:, : 2500 - first], whole[:, first:2500])
    assert rows == [[str(int(second) - 4), *cells] for second, *cells in whole_rows[4:]]
    assert (0, GAP, 1010 - first) in spans
    assert sorted(span for span in spans if span[1] != "BAD_padding") == sorted(
        (max(start - first, 0), text, start + length - max(start, first))
        for start, text, length in whole_spans
        if start + length > first and text != "BAD_padding"
    )
