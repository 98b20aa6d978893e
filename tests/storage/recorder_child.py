"""A process that records, to be killed or to fill a card."""

import contextlib
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from appliance.errors import RunError
from appliance.storage.recording import Recording
from appliance.stream import Annotation, Channel

RATE = 250


def record(parent, seconds, step_s=1):
    """Print how many seconds have been synced, and at the end any error."""
    channels = [Channel(name, -(2**23), 2**23 - 1) for name in ("RAW Oz", "EEG Oz")]
    recording = Recording(parent, RATE, channels, ["time (s)", "alpha"], {})
    recording.begin(datetime.now(UTC))
    try:
        for second in range(0, seconds, step_s):
            print(second, flush=True)
            index = np.arange(second * RATE, (second + step_s) * RATE, dtype=float)
            recording.append(np.stack([index + 1, -3 * index - 1]))
            recording.annotate(Annotation(second * RATE, f"second {second}"))
            recording.add_rows([[second, 1.5]])
            recording.sync()
            if second % 5 == 4:
                recording.describe({"second": second})
    except RunError as error:
        print(error)
    recording.close({"closing": "x" * 20_000})


def fill(card, copy, step_s):
    """Record beside an older recording until the card is full, then try again on a card with no room."""
    record(card, 3)
    shutil.copytree(card, copy / "before")
    record(card, 10_000, step_s)
    with contextlib.suppress(OSError):
        (card / "filler").write_bytes(bytes(shutil.disk_usage(card).total))
    try:
        record(card, 3)
    except RunError as error:
        print(error)
    shutil.copytree(card, copy / "after")


if __name__ == "__main__":
    if sys.argv[1] == "fill":
        fill(Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
    else:
        record(Path(sys.argv[2]), 10_000)
