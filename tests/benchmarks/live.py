"""A live two-part run through real PortAudio: time to the first sound, processor share and memory."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

from appliance.config.sound import LATENCY_S
from tests.benchmarks.process import cpu_s, resident_mb
from tests.command import PINEAL, pineal
from tests.system.pulse import pulse_audio, running

MEASURED_S = 20
# The least that any numba program with sound does.
BARE = f"""
import numba, sounddevice, time
numba.njit(lambda x: x)(1)
settings = dict(samplerate=48000, channels=2, latency={LATENCY_S}, blocksize={round(24_000 * LATENCY_S)})
with sounddevice.OutputStream(callback=lambda out, *_: out.fill(0.1), **settings):
    time.sleep(60)
"""


def measure(command):
    with pulse_audio("card") as pulse:
        with pulse.capture("card") as heard:
            with running(command, env=pulse.env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
                time.sleep(6)
                before_s = cpu_s(process.pid)
                time.sleep(MEASURED_S)
                assert process.poll() is None, process.stderr.read().decode()
                share, memory_mb = (cpu_s(process.pid) - before_s) / MEASURED_S, resident_mb(process.pid)
                process.terminate()
                stdout, _ = process.communicate()
            lead_s = 0.025  # The capture took one block before it said that it was running.
        first_s = np.flatnonzero(abs(heard.sound[:, 0]) > 1e-3)[0] / heard.rate_hz - lead_s
    return first_s, share, memory_mb, stdout


def main():
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", "--sensor", "two-part", "--out", folder, "--json"]
        pineal(*arguments, "--duration", 1)  # Warms the cache.
        *ours, stdout = measure([*PINEAL, *arguments])
    *bare, _ = measure([sys.executable, "-c", BARE])
    print("| Program | First sound (s) | Share of a core | MB |\n|---|---|---|---|")
    for name, (first_s, share, memory_mb) in (("Pineal", ours), ("Bare numba and sounddevice", bare)):
        print(f"| {name} | {first_s:.2f} | {share:.1%} | {memory_mb:.0f} |")
    print("| Ratio | " + " | ".join(f"{a / b:.1f}" for a, b in zip(ours, bare, strict=True)) + " |")
    print(f"\nGoal: under 5 % of a core. Underflows: {json.loads(stdout)['timing']['sound']['underflows']}")
