"""Puts a generator's signal through a sensor's model, as a bench would."""

import numpy as np

from appliance.analysis.bench.trace import Trace
from appliance.sensors.catalog import make_circuit
from tests.signals import configure

BARE_PLATE = ("reference=false", "gain=10")
FLOATING = ("high_pass_hz=0.001", "bias_gohm=100000")


def board(sensor, *parts, contact=None):
    settings = [f"run.sensor={sensor}", *(f"{sensor}.{part}" for part in parts)]
    return configure(*settings, *([f'simulation.contact=["{contact}"]'] if contact else []))


def traces(config, drive_uv, rate_hz, common_uv=None):
    circuit = make_circuit(config, rate_hz, 1)
    common_uv = np.zeros(len(drive_uv)) if common_uv is None else common_uv
    raw_uv = circuit.process(drive_uv[None], common_uv)[:, circuit.delay_samples :]
    return [Trace("ab"[k], rate_hz, uv, drive_uv[: len(uv)]) for k, uv in enumerate(raw_uv)]


def trace(output_uv, rate_hz=250, drive_uv=()):
    return Trace("a", rate_hz, np.array(output_uv, float), np.array(drive_uv, float))


def white(seconds, rate_hz=250, rms=1.0, seed=1):
    return rms * np.random.default_rng(seed).standard_normal(round(seconds * rate_hz))


def sweep(low_hz, high_hz, peak_uv, seconds, rate_hz):
    growth = np.log(high_hz / low_hz) / seconds
    return peak_uv * np.sin(
        2 * np.pi * low_hz * np.expm1(growth * np.arange(seconds * rate_hz) / rate_hz) / growth
    )
