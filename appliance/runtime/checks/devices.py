"""Checks a converter, a headset or the radio by opening it, so no run may be using it."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.link.base_station import BaseStation
from appliance.runtime.checks.check import Check
from appliance.runtime.radio.setup import radio_board, radio_key
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from appliance.sources.headset import SILENT_S, HeadsetSource

LISTEN_S = 3.0
_RATE_TOLERANCE = 0.03
_MOST_LOST = 0.01


def check_chip(config: Config) -> Iterator[Check]:
    try:
        source = open_source(_in_real_time(config))
        rate_hz, lost = _listen(source)
    except RunError as error:
        yield Check("chip", "fail", str(error))
        return
    if source.problem:
        yield Check("chip", "fail", source.problem)
        return
    yield Check("chip", "ok", f"The {config.run.source}{' model' * config.run.simulate_hardware} converts.")
    if_wrong = "Check the converter's oscillator, and its clock and rate settings."
    if_lost = "Stop other programs, and check the wiring."
    yield _rate(source, rate_hz, lost, "asked", if_wrong=if_wrong, if_lost=if_lost)


def _listen(source: Source) -> tuple[float, float]:
    """The true rate, and the share of samples lost."""
    times_s, counts, lost = [], [], 0
    with contextlib.closing(source.blocks()) as blocks:
        for start, samples_uv, _ in blocks:
            times_s.append(time.monotonic())
            counts.append(start + samples_uv.shape[1])
            lost += int(np.isnan(samples_uv).all(axis=0).sum())
            if times_s[-1] - times_s[0] > LISTEN_S:
                break
    if len(counts) < 4:
        raise RunError("The converter gave too few samples to time.")
    half = len(counts) // 2  # Slopes over half the time each; their median ignores late arrivals.
    slopes = (np.array(counts[-half:]) - counts[:half]) / (np.array(times_s[-half:]) - times_s[:half])
    return float(np.median(slopes)), lost / counts[-1]


def check_headset(config: Config) -> Iterator[Check]:
    try:
        source = open_source(_in_real_time(config))
        if not isinstance(source, HeadsetSource):  # A file of that name.
            return
        arrivals, got, began_s = list[tuple[float, int]](), 0, None
        with contextlib.closing(source.blocks()) as blocks:
            for start, samples_uv, _ in blocks:
                if count := int(np.isfinite(samples_uv).any(axis=0).sum()):
                    arrivals.append((time.monotonic(), start + samples_uv.shape[1]))
                    got += count
                began_s = began_s or (time.monotonic() if samples_uv.size else None)
                if began_s and time.monotonic() - began_s > LISTEN_S + SILENT_S:
                    break
        if source.problem or not arrivals:
            raise RunError(source.problem or f"{source.headset.name} sends only NaN. Check its headset.")
    except (InputError, RunError) as error:
        yield Check("headset", "fail", str(error))
        return
    names, percent = ", ".join(channel.name for channel in source.channels), source.battery_percent
    battery = "" if percent is None else f" Its battery is at {percent:.0f} %."
    yield Check("headset", "ok", f"{source.headset.name} sends {names}.{battery}")
    third = max(1, len(arrivals) // 3)  # The least late block of the first third, and that of the last.
    (first_s, first), (last_s, last) = (
        min(part, key=lambda arrival: arrival[0] - arrival[1] / source.rate_hz)
        for part in (arrivals[:third], arrivals[-third:])
    )
    rate_hz, end = (last - first) / max(last_s - first_s, 1e-3), arrivals[-1][1]
    if_wrong = "Check the rate that the sending program states, or give --rate."
    if_lost = "Bring the headset nearer, and away from Wi-Fi and USB 3."
    yield _rate(source, rate_hz, 1 - got / end, "stated", if_wrong=if_wrong, if_lost=if_lost)
    if burst_s := source.figures()["burst_s"]:
        remedy = "Feedback is up to that late. Have the sender use smaller chunks."
        yield Check("delay", "warn", f"Samples come in bursts of {burst_s} s.", remedy)


def check_radio(config: Config) -> Check:
    try:
        with radio_board(_in_real_time(config)) as board:
            base = BaseStation(board, config.radio, radio_key(config))
            base.require_chip()
            with base.running():  # Which powers the chip down at its end.
                pass
    except (InputError, RunError) as error:
        return Check("radio", "fail", str(error))
    return Check("radio", "ok", "The nRF24L01 keeps its settings, and there is a key.")


def _in_real_time(config: Config) -> Config:
    return replace(config, run=replace(config.run, fast=False))


def _rate(source: Source, rate_hz: float, lost: float, how: str, *, if_wrong: str, if_lost: str) -> Check:
    """`how` tells whether the source's own rate was asked for or stated."""
    finding = f"{rate_hz:.1f} samples/s, for {source.rate_hz:g} {how}; {lost:.1%} lost."
    if abs(rate_hz / source.rate_hz - 1) > _RATE_TOLERANCE:
        return Check("rate", "fail", finding, if_wrong)
    return Check("rate", "warn", finding, if_lost) if lost > _MOST_LOST else Check("rate", "ok", finding)
