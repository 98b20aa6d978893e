"""A live two-part run through real PortAudio: time to the first sound, processor share and memory."""

import contextlib
import json
import sys
import tempfile
import time
from subprocess import PIPE

import numpy as np

from appliance.config.sound import LATENCY_S
from tests.benchmarks.process import costs
from tests.command import PINEAL, pineal
from tests.system.pulse import pulse_audio, running

MEASURED_S = 30
# The least that any numba program with sound does.
BARE = f"""
import numba, sounddevice, time
numba.njit(lambda x: x)(1)
settings = dict(samplerate=48000, channels=2, latency={LATENCY_S}, blocksize={round(24_000 * LATENCY_S)})
with sounddevice.OutputStream(callback=lambda out, *_: out.fill(0.1), **settings):
    time.sleep(600)
"""


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        arguments = ["run", "--sensor", "two-part", "--out", folder, "--json", "--set", "feedback.baseline=2"]
        pineal(*arguments, "--duration", 1)  # Warms the cache.
        processes, first_s = [], []
        for command in ([*PINEAL, *arguments], [sys.executable, "-c", BARE]):
            pulse = stack.enter_context(pulse_audio("card"))
            with pulse.capture("card") as heard:
                processes.append(
                    stack.enter_context(running(command, env=pulse.env, stdout=PIPE, stderr=PIPE))
                )
                time.sleep(6)
            lead_s = 0.025  # The capture took one block before it said that it was running.
            first_s.append(np.flatnonzero(abs(heard.sound[:, 0]) > 1e-3)[0] / heard.rate_hz - lead_s)
        rows = np.column_stack([first_s, costs(processes, MEASURED_S)])
        processes[0].terminate()
        underflows = json.loads(processes[0].communicate()[0])["timing"]["sound"]["underflows"]
    print("| Program | First sound (s) | Share of a core | Wake-ups a second | MB |\n|---|---|---|---|---|")
    for name, (sound_s, share, wake_ups, mb) in zip(
        ("Pineal", "Bare numba and sounddevice"), rows, strict=True
    ):
        print(f"| {name} | {sound_s:.2f} | {share:.1%} | {wake_ups:.0f} | {mb:.0f} |")
    print("| Ratio | " + " | ".join(f"{ratio:.2f}" for ratio in rows[0] / rows[1]) + " |")
    print(f"\nUnderflows: {underflows}")
