"""Runs a night with cues through real PortAudio, and times the bursts that come back. For a child process."""

import json
import tempfile

import numpy as np
from scipy import ndimage

from appliance.audio.burst import LENGTH_S
from appliance.runtime.checks.latency import Listener
from tests.modes.slow_waves import Live, in_deep_sleep, run_night
from tests.signals import configure


def print_captured(eeg_uv, at_once_s, card, *settings):
    """Prints the times of the markers and of the captured bursts, counted from the first sample."""
    source, listener = Live(eeg_uv, at_once_s), Listener(card)
    with tempfile.TemporaryDirectory() as folder, in_deep_sleep(), listener.listening():
        config = configure(
            "run.mode=sleep", "sleep.cues=slow-wave", f"audio.device={card}", f"run.out={folder}", *settings
        )
        session, cues_s = run_night(config, source)
    times_s, amplitude = listener.amplitude(source.began_s)
    bursts = ndimage.find_objects(ndimage.label(amplitude > 1e-6)[0])
    result = {
        "marked_s": {text: each.tolist() for text, each in cues_s.items()},
        "heard_s": [times_s[burst].mean() - LENGTH_S / 2 for burst in bursts],
        "loudest_db": 20 * np.log10(amplitude.max() + 1e-12),
        "late": session.cues.figures()["late"],
        "sound": session.sound.figures(),
    }
    print(json.dumps(result))
