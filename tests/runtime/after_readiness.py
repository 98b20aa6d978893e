"""Gets a new process ready as the service does, then runs all that can be asked of it.

It gives the kernels that came late, and the phases that it saw. A kernel that is read from the cache counts
as late too, so the result does not depend on what ran before.
"""

import itertools
import multiprocessing
import os
import signal
import threading
from pathlib import Path
from typing import get_args

import numpy as np
from msgspec.structs import replace
from scipy.io import wavfile

from appliance.audio.callback import Feed
from appliance.audio.synth import Synth
from appliance.config.load import load_config, with_mode
from appliance.config.modes import MODES
from appliance.config.protocol import shipped_names
from appliance.config.sleep import Sleep
from appliance.config.sound import Voice, VoiceKind
from appliance.dsp import kernel
from appliance.runtime.checks.doctor import examine
from appliance.runtime.service.settings import choose_settings
from appliance.runtime.session import Session
from appliance.runtime.supervisor.preview import SignalPreview
from appliance.runtime.supervisor.role import Opened
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import Source, limited, part_of
from appliance.sources.catalog import open_source
from appliance.stream import Block
from tests.command import TIMEOUT_S
from tests.system.container import wait_for

QUICK = ["feedback.baseline=4", "kiosk.eyes_open_s=5", "kiosk.eyes_closed_s=5", "run.fast=true"]
IN_BLOCKS = """
around_peak = true
reward = [{band_hz = [8, 12]}]
blocks = {count = 2, train_s = 1, rest_s = 1, closing_s = 1}
"""
LENGTH_S = 24
COMMANDS = {
    7: lambda session: session.change(0.3, "stereo.wav", 0.4),
    8: lambda session: session.loop.mode.pause(True),
    10: lambda session: session.loop.mode.pause(False),
    12: lambda session: session.loop.mode.new_baseline(),
}


class Kept(Source):
    """A source's samples, for many runs. They come in blocks of many sizes and layouts, and with a gap."""

    def __init__(self, config):
        source = open_source(config)
        self.rate_hz, self.channels = source.rate_hz, source.channels
        blocks = limited(source.blocks(), round(LENGTH_S * self.rate_hz))
        self._whole = Block(0, np.hstack([block.samples_uv for block in blocks]))
        self.after_block = None

    def blocks(self):
        start, layouts = 0, itertools.cycle((np.asarray, np.ascontiguousarray, np.asfortranarray))
        for size in itertools.cycle((1, 4, 25, round(self.rate_hz))):
            if start >= (LENGTH_S - 3) * self.rate_hz:
                break
            yield Block(start, next(layouts)(part_of(self._whole, start, start + size).samples_uv))
            self.after_block(start / self.rate_hz, (start + size) / self.rate_hz)
            start += size
        yield part_of(self._whole, start + 10, start + 100)


def run(config, source, mode, phases, **feedback):
    config = with_mode(replace(config, feedback=replace(config.feedback, **feedback)), mode)
    session = Session(config, source)

    def after_block(from_s, to_s):
        phases.add(session.loop.mode.phase)
        session.loop.mode.view()
        for at_s, command in COMMANDS.items():
            if mode == "feedback" and not feedback and from_s < at_s <= to_s:
                command(session)

    source.after_block = after_block
    session.run(threading.Event())
    return session.result()["folder"]


def run_everything(config, source, phases):
    for mode in ["record"] if config.run.signal == "ecg" else MODES:
        run(config, source, mode, phases)
    if config.run.signal == "ecg":
        return
    run(replace(config, sleep=Sleep(cues="slow-wave")), source, "sleep", phases)
    names = {channel.name for channel in source.channels}
    has_sites = {"F3", "F4", "O1", "O2"} <= names
    for protocol in shipped_names() if has_sites else ["smr"]:
        run(config, source, "feedback", phases, protocol=protocol)
    run(config, source, "feedback", phases, protocol="blocks.toml")
    donor = run(config, source, "feedback", phases)
    run(config, source, "feedback", phases, sham=str(donor))


def preview(config):
    config = with_mode(config, "record")
    shown = SignalPreview(lambda: None)
    shown.show(lambda: Opened(config, open_source(config)))
    wait_for(lambda: len(shown.recent) > 3)
    shown.stop()
    wait_for(lambda: not shown.is_active)


def play_everything():
    """As a device does, which has a rate and channels of its own."""
    voices = [None]
    for kind, response in itertools.product(get_args(VoiceKind), ("calm", "quick")):
        files = ("mono.wav", "stereo.wav") if kind == "wav" else (None,)
        voices += [Voice(kind=kind, file=file, response=response) for file in files]
    formats = [(44_100, 2), (8000, 1), (48_000, 2)]
    for number, (voice, (rate_hz, channels)) in enumerate(zip(voices, itertools.cycle(formats))):
        synth, feed = Synth(rate_hz, 1, voice), Feed()
        synth.callback(feed, channels, 0.02)
        feed.cue("start")
        feed.offer(0.5, 0.0)
        feed.played()
        feed.burst(0.0, 1.0)
        synth.burst(0, 1)
        for other in voices if number < len(formats) else [None]:  # Every voice, once in each format.
            synth.change(0.5, other)
            synth.render(np.empty((100, channels), np.float32), 1)


def late_kernels_and_phases(folder, settings):
    signal.alarm(TIMEOUT_S)  # The pool would wait for ever for a process that hangs.
    os.chdir(folder)
    noise = np.random.default_rng(0).normal(0, 0.1, (4000, 2))
    wavfile.write("stereo.wav", 22_050, noise)
    wavfile.write("mono.wav", 8000, (30_000 * noise[:, 0]).astype(np.int16))
    Path("blocks.toml").write_text(IN_BLOCKS)
    config = choose_settings(None, Path(), lambda files: load_config(files, settings)).config
    late, phases, load = [], set(), kernel._ForgivingCache.load_overload

    def noting(cache, signature, context):
        late.append(f"{cache._py_func.__module__}.{cache._py_func.__name__}{signature}")
        return load(cache, signature, context)

    kernel._ForgivingCache.load_overload = noting
    settings = [*settings, *QUICK, "feedback.protocol=alpha", "audio.device=heard.wav"]
    if config.run.source == "radio":  # A wearable's own kernels are no part of its base.
        kinds = [*(f"run.sensor={sensor}" for sensor in FRONT_ENDS), "run.signal=ecg"]
        configs = [load_config((), [*settings, "run.source=simulated", kind]) for kind in kinds]
        with multiprocessing.get_context("fork").Pool(1) as pool:
            sources = pool.map(Kept, configs)
        for config, source in zip(configs, sources, strict=True):
            run(config, source, config.run.mode, phases)
    else:
        config = load_config((), settings)
        preview(config)
        list(examine(config, is_in_use=True))
        run_everything(config, Kept(config), phases)
    play_everything()
    return late, phases
