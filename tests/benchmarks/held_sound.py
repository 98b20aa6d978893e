"""Underflows and capture overruns while another thread holds the interpreter for 200 ms of each second.

Held and free seconds take turns in one process, so both meet the same machine. The peer is a stream with a
Python callback, beside ours. PINEAL_BENCH_S sets the seconds in all.
"""

import contextlib
import ctypes
import json
import os
import subprocess
import sys
import threading
import time

import numpy as np

from appliance.audio.capture import CardCapture
from appliance.audio.capture_loss import CaptureLossDetector
from appliance.audio.speaker import Speaker
from appliance.config.sound import LATENCY_S, Voice
from appliance.sources.base import LIVE_BLOCK_S
from tests.benchmarks.latency import real_time
from tests.benchmarks.process import cores_awake
from tests.system.pulse import RATE_HZ, pulse_audio

HELD_S = 0.2
COUNTS = ("Underflows", "Capture overruns", "Underflows of a Python callback")


def take_turns(seconds):
    """Runs in a child, where the card is a null sink. Prints the counts of the free and the held seconds."""
    import sounddevice

    speaker, capture = Speaker("card", 0.7, Voice()), CardCapture("card", RATE_HZ, LIVE_BLOCK_S)
    overruns, peer_underflows, done = [], [], threading.Event()

    def loop():
        detector = CaptureLossDetector(RATE_HZ, LIVE_BLOCK_S)
        while not done.is_set():
            if chunk := capture.read():
                overruns.extend(lost for lost, _ in detector.place(chunk) if lost)
                speaker.play(np.ones(4))

    def peer(out, _frames, _times, status):
        out.fill(0)
        if status.output_underflow:
            peer_underflows.append(1)

    def counts():
        assert speaker.problem is None, speaker.problem
        assert reader.is_alive()
        return np.array([speaker.figures()["underflows"], len(overruns), len(peer_underflows)])

    capture.open()
    reader, totals = threading.Thread(target=loop), np.zeros((2, len(COUNTS)), int)
    settings = {"samplerate": RATE_HZ, "latency": LATENCY_S, "blocksize": round(RATE_HZ * LATENCY_S / 2)}
    with contextlib.ExitStack() as stack:
        reader.start()
        for step in (speaker.close, capture.close, reader.join, done.set):
            stack.callback(step)
        stack.enter_context(sounddevice.OutputStream(channels=2, callback=peer, **settings))
        time.sleep(3)
        for second in range(seconds):
            is_held, before = second % 2, counts()
            (ctypes.PyDLL if is_held else ctypes.CDLL)(None).usleep(round(1e6 * HELD_S))
            time.sleep(1 - HELD_S)
            totals[is_held] += counts() - before
    print(json.dumps(totals.T.tolist()))


def main():
    seconds = 2 * round(float(os.environ.get("PINEAL_BENCH_S", 120)) / 2)
    child = [sys.executable, "-c", f"from tests.benchmarks.held_sound import *; take_turns({seconds})"]
    with cores_awake(), real_time() as granted, pulse_audio("card") as pulse:
        totals = json.loads(subprocess.check_output(child, env=pulse.env))
    print(f"Real-time priority: {'yes' if granted else 'refused'}.\n")
    print(f"| In {seconds // 2} s each | Free | Held |\n|---|---|---|")
    for title, (free, held) in zip(COUNTS, totals, strict=True):
        print(f"| {title} | {free} | {held} |")
