"""Times the oddball tones that come back through a capture device against their markers."""

import tempfile
import threading

import numpy as np

from appliance.audio.cues import duration_s
from appliance.config.schema import Config, Oddball, Run
from appliance.errors import RunError
from appliance.runtime.checks.latency import RATE_HZ, Bursts, Listener, checked_duration_s
from appliance.runtime.session import Session
from appliance.storage.readers import open_signal

_INTERVAL_S = 0.8
_REACH_S = 0.3
_FEWEST_TONES = 8


def time_tones(config: Config, capture_device: str, stop: threading.Event) -> dict[str, float]:
    """How long after its marker each tone is heard, as a fixed offset and what is left over."""
    source, listener = Bursts(checked_duration_s(config)), Listener(capture_device)
    with tempfile.TemporaryDirectory() as folder:
        oddball = Oddball(interval_s=_INTERVAL_S, jitter_s=0.1)
        with listener.listening():
            session = Session(
                Config(run=Run(out=folder, mode="oddball"), oddball=oddball, audio=config.audio), source
            )
            session.run(stop)
        assert session.recorder.folder
        blocks = open_signal(session.recorder.folder, channels=["1"]).blocks()
        marked_s = [
            a.start / RATE_HZ for block in blocks for a in block.annotations if a.text in ("standard", "rare")
        ]
    times_s, amplitude = listener.amplitude(source.began_s)
    offsets_s = []
    for marker_s in marked_s[:-1]:  # The end of the run may have cut the last.
        near = abs(times_s - marker_s - duration_s("standard") / 2) < _REACH_S
        if near.any() and amplitude[near].max() > 3 * np.median(amplitude[near]):
            loud = near & (amplitude > amplitude[near].max() / 2)
            offsets_s.append(times_s[loud].mean() - duration_s("standard") / 2 - marker_s)
    if len(offsets_s) < max(_FEWEST_TONES, len(marked_s) / 2):
        raise RunError(
            f"Heard {len(offsets_s)} of {len(marked_s)} tones on {capture_device!r}. "
            "Connect the output to that input, and check both volumes."
        )
    left_s = abs(offsets_s - np.median(offsets_s))
    return {
        "tones": len(offsets_s),
        "offset_s": round(float(np.median(offsets_s)), 4),
        "median_error_s": round(float(np.median(left_s)), 4),
        "largest_error_s": round(float(left_s.max()), 4),
        "share_within_5_ms": float(np.mean(left_s <= 0.005)),
    }
