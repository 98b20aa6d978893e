"""Compiles kernels ahead of the runs that need them. A compilation during a start would take a Pi minutes.

A kernel depends on the types of its arguments and not on their sizes, so one protocol stands for all.
"""

import contextlib

import numpy as np
from msgspec.structs import replace

from appliance.audio.alsa import USUAL_RATE_HZ
from appliance.audio.synth import Synth
from appliance.audio.voices import compile_voices
from appliance.config.load import load_config, with_mode
from appliance.config.modes import MODES
from appliance.config.schema import Config, Feedback
from appliance.config.sleep import Sleep
from appliance.config.sound import Voice
from appliance.dsp.resample import resample
from appliance.errors import InputError
from appliance.runtime.loop import Loop
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from appliance.sources.headset import model_inputs


def compile_modes(config: Config, source: Source) -> None:
    """Also those that the buttons do not offer, since `pineal start` takes any."""
    config = replace(config, feedback=Feedback(), sleep=Sleep(cues="sham"))
    for mode in ["record"] if config.run.signal == "ecg" else MODES:
        with contextlib.suppress(InputError):  # Its start would be refused too.
            Loop(with_mode(config, mode), source.rate_hz, source.channels)


def compile_outputs(config: Config) -> None:
    Synth(USUAL_RATE_HZ, config.audio.volume, Voice())
    compile_voices()
    if config.serial.port:
        resample(np.zeros((1, 1)), 1.0, 2.0)


def compile_sensors() -> None:
    """For a base station, whose wearables may have any sensor, or record an ECG."""
    for choice in (*({"run.sensor": name} for name in FRONT_ENDS), {"run.signal": "ecg"}):
        config = load_config(options={"run.mode": "record", **choice})
        source = open_source(config)
        Loop(config, source.rate_hz, source.channels)


def compile_simulation(config: Config) -> None:
    """A simulated circuit compiles as it gives its first samples."""
    if config.headset and config.run.simulate_hardware:
        model_inputs(config, 1, open_source(config).rate_hz)(0, 1)
    elif config.run.source == "simulated" or config.run.simulate_hardware:
        source = open_source(replace(config, run=replace(config.run, fast=True)))
        with contextlib.closing(source.blocks()) as blocks:
            next((block for block in blocks if block.samples_uv.size), None)
