"""What the WM8737's 48 kHz path costs, as a share of one core."""

import ctypes
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import signal

from appliance.audio import portaudio
from appliance.audio.capture import CARD_BUFFER_S
from appliance.audio.capture_ring import Chunk
from appliance.audio.native import CFunction
from appliance.config.wm8737 import Wm8737
from appliance.dsp.decimate import design
from appliance.sources.base import LIVE_BLOCK_S, LONG_BLOCK_S
from appliance.sources.wm8737 import Wm8737Converter
from drivers.sim.board import SimulatedBoard
from tests.system.pulse import RATE_HZ, pulse_audio, running

SECONDS = 10
CHUNK = round(LIVE_BLOCK_S * RATE_HZ)
NOISE = np.random.default_rng(0).integers(-(2**28), 2**28, (CHUNK, 2), np.int32)


class Endless:
    """A card that has the next chunk ready at once."""

    def open(self):
        self._count = 0

    def read(self):
        self._count += 1
        return Chunk(NOISE, self._count * LIVE_BLOCK_S)

    def close(self):
        pass


def share_of_sound(step):
    """Processor time over the length of the sound, with no waiting between chunks."""
    best_s = np.inf
    for _ in range(5):
        began_s = time.process_time()
        for _ in range(500):
            step()
        best_s = min(best_s, time.process_time() - began_s)
    return best_s / (500 * LIVE_BLOCK_S)


def offline(rate_hz, pass_hz):
    converter = Wm8737Converter(Wm8737(), SimulatedBoard(), rate_hz, Endless())
    converter.start()
    factor = RATE_HZ // rate_hz
    taps = design(factor, pass_hz / rate_hz)
    history = np.zeros((2, len(taps) + CHUNK))

    def with_scipy():
        history[:] = np.hstack([history[:, CHUNK:], NOISE.T])
        return signal.upfirdn(taps, history, down=factor)

    return converter.delay_s, share_of_sound(converter.read), share_of_sound(with_scipy)


def busy_s():
    """Processor time so far: of this thread, of PortAudio's, and of the plug-in that a real card lacks."""
    plugin_s = sum(
        int((task / "schedstat").read_text().split()[0]) / 1e9
        for task in Path("/proc/self/task").iterdir()
        if (task / "comm").read_text().strip() == "threaded-ml"
    )
    return np.array([time.thread_time(), time.process_time() - time.thread_time() - plugin_s, plugin_s])


def shares_of_time(step):
    warm_s = time.monotonic() + 2
    while time.monotonic() < warm_s:
        step()
    before_s, began_s = busy_s(), time.monotonic()
    while time.monotonic() < began_s + SECONDS:
        step()
    return list((busy_s() - before_s) / (time.monotonic() - began_s))


def idle_stream():
    """The same stream with nothing of ours in it. The callback is a C function that returns 0."""
    device = portaudio.choose(portaudio.devices("input"), "card")
    nothing = CFunction(ctypes.cast(ctypes.CDLL("libm.so.6").fegetround, ctypes.c_void_p).value, 0, None)
    periods = round(CARD_BUFFER_S / LIVE_BLOCK_S)
    return portaudio.stream("input", device, nothing, lambda: None, buffer_s=CARD_BUFFER_S, periods=periods)


def live():
    """Runs in a child, where the card is a null sink."""
    figures = {}
    with idle_stream():
        figures["An empty C callback, and a reader that only wakes"] = shares_of_time(
            lambda: time.sleep(LIVE_BLOCK_S)
        )
    for rate_hz, block_s in ((250, LIVE_BLOCK_S), (1000, LIVE_BLOCK_S), (250, LONG_BLOCK_S)):
        converter = Wm8737Converter(Wm8737(card="card"), SimulatedBoard(paced=True), rate_hz, block_s=block_s)
        converter.start()
        figures[f"To {rate_hz} Hz, in blocks of {1000 * block_s:g} ms"] = shares_of_time(converter.read)
        assert converter.figures()["lost_frames"] < RATE_HZ, "The machine is too busy to measure on"
        converter.stop()
    print(json.dumps(figures))


def main():
    print("| Checks and filter | Delay | Share of a core | Over SciPy's `upfirdn` alone |\n|---|---|---|---|")
    for rate_hz, pass_hz in ((250, 45), (1000, 350)):
        delay_s, ours, peer = offline(rate_hz, pass_hz)
        print(f"| To {rate_hz} Hz | {1000 * delay_s:.1f} ms | {ours:.2%} | {ours / peer:.2f} |")
    play = ["pacat", "--format=s16le", f"--rate={RATE_HZ}", "--latency-msec=500", "--raw", "/dev/urandom"]
    with pulse_audio("card") as pulse, running(play, env=pulse.env):
        child = [sys.executable, "-c", "from tests.benchmarks.wm8737 import live; live()"]
        figures = json.loads(subprocess.check_output(child, env=pulse.env))
    print("\n| Live, from a null sink | Reader | PortAudio's thread | Both | PulseAudio plug-in |")
    print("|---|---|---|---|---|")
    for title, (reader, callback, plugin) in figures.items():
        print(f"| {title} | {reader:.2%} | {callback:.2%} | {reader + callback:.2%} | {plugin:.2%} |")
