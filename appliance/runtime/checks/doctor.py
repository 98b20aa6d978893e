"""Checks each part that a run needs, and says how to mend it."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from appliance.audio import alsa, portaudio
from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.pins import SECOND_SELECT_PIN, sets_pin, unserved_device
from appliance.config.schema import Config, Input
from appliance.dsp.kernel import cache_folder
from appliance.errors import InputError, RunError
from appliance.link.base_station import BaseStation
from appliance.runtime import local_time
from appliance.runtime.destination import is_writable
from appliance.runtime.loop import Loop
from appliance.runtime.mounts import is_in_memory
from appliance.runtime.outputs import OUTPUTS
from appliance.runtime.radio.setup import radio_board, radio_key
from appliance.runtime.space import NIGHT_S, bytes_per_s, free_bytes
from appliance.sensors.two_part.advice import advise
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from appliance.sources.headset import SILENT_S, HeadsetSource
from appliance.stream import Channel
from drivers.board import DeviceError
from drivers.pi import computer_model
from drivers.pi_input import header_chip
from drivers.power import PowerMonitor

LISTEN_S = 3.0
_RATE_TOLERANCE = 0.03
_BOOT_FOLDERS = ("boot/firmware", "boot")

Verdict = Literal["ok", "skip", "warn", "fail"]


class Check(NamedTuple):
    name: str
    verdict: Verdict
    finding: str
    remedy: str = ""


def boot_folder(root: Path) -> Path | None:
    return next((root / name for name in _BOOT_FOLDERS if (root / name / "config.txt").is_file()), None)


def examine(config: Config, root: Path = Path("/"), *, is_in_use: bool = False) -> Iterator[Check]:
    """If the unit `is_in_use`, its chips and its cache are left alone: the service reports their faults."""
    model = computer_model(root)
    is_pi = "Raspberry Pi" in model
    if is_pi:
        yield Check("computer", "ok", model)
        if not config.run.simulate_hardware:
            yield _pins()
    else:
        finding = "This is not a Raspberry Pi, so it has no pins or buses. Files and simulations work."
        remedy = f"Try the drivers with --source {DEFAULT_CONVERTER} --simulate-hardware."
        yield Check("computer", "skip", finding, remedy)

    source, chip = config.run.source, config.converter
    if config.headset:
        yield from [] if is_in_use else _headset(config)
    elif chip is None:
        yield Check(
            "chip",
            "skip",
            f"The source is {source}.",
            f"Name a converter: --source {' or '.join(CONVERTERS)}.",
        )
    elif is_pi or config.run.simulate_hardware:
        ways_in = [] if config.run.simulate_hardware else list(_ways_to_the_chip(config, model, root))
        yield from ways_in
        if not is_in_use and all(check.verdict != "fail" for check in ways_in):
            yield from _chip(config)
    else:
        yield Check(
            "chip", "fail", f"The {source} needs a Raspberry Pi.", "Add --simulate-hardware to use its model."
        )
    if config.run.sensor == "two-part":
        _, finding, remedy = advise(config.two_part)
        uneven = "This board works, but distorts the signal unless both halves of the electrode touch alike. "
        yield Check("sensor", "warn" if remedy else "ok", uneven * bool(remedy) + finding, remedy)
    if config.uses_radio and not is_in_use:
        yield _radio(config)
    yield _sound(config)
    yield from _outputs(config)
    yield _card(config)
    yield _clock(root)
    if not is_in_use:
        yield _cache(config)
    yield _power(root)


def _pins() -> Check:
    try:
        return Check("pins", "ok", f"The header is {header_chip()}.")
    except DeviceError as error:
        return Check("pins", "fail", str(error))


def _ways_to_the_chip(config: Config, model: str, root: Path) -> Iterator[Check]:
    source = config.run.source
    wanted = [f"pineal-{source}", *(["pineal-pilot"] if config.uses_pilot else [])]
    boot = boot_folder(root)
    text = (boot / "config.txt").read_text(errors="replace") if boot else ""
    named = re.findall(r"^\s*dtoverlay=([\w-]+)", text, re.MULTILINE)
    missing = [
        name
        for name in wanted
        if name not in named or not (boot and (boot / f"overlays/{name}.dtbo").exists())
    ]
    if missing:  # Only a warning: a stock overlay may do the same job.
        remedy = f"Run `sudo pineal install --source {source}`, then reboot."
        yield Check("overlays", "warn", f"Not set up: {', '.join(missing)}.", remedy)
    else:
        yield Check("overlays", "ok", ", ".join(wanted))

    yield from _boot_settings(config, model, text)

    bus, select = config.spi_devices[source]
    spi = root / f"dev/spidev{bus}.{select}"
    if spi.exists():
        yield Check("bus", "ok", f"/dev/{spi.name}")
    else:
        yield Check(
            "bus",
            "fail",
            f"/dev/{spi.name} is missing.",
            unserved_device(source, bus, select)
            or f"Put dtoverlay=pineal-{source} in config.txt, and reboot.",
        )

    nodes = {"spi": [spi], "gpio": list(root.glob("dev/gpiochip*")), "audio": list(root.glob("dev/snd/pcm*"))}
    groups = [
        group
        for group, paths in nodes.items()
        if any(p.exists() and not os.access(p, os.R_OK | os.W_OK) for p in paths)
    ]
    if groups:
        remedy = f"Run `sudo usermod -aG {','.join(groups)} $USER`, and log in again."
        yield Check(
            "permissions", "fail", f"This user may not open the devices of: {', '.join(groups)}.", remedy
        )
    else:
        yield Check("permissions", "ok", "This user may open the devices.")


def _boot_settings(config: Config, model: str, config_txt: str) -> Iterator[Check]:
    """Those keys of the config that take effect only through config.txt."""
    remedy = "Run `sudo pineal install`, then reboot."
    if config.may_have_second_chip and not sets_pin(config_txt, SECOND_SELECT_PIN):
        finding = f"GPIO{SECOND_SELECT_PIN} starts low, which selects the second chip of a PiEEG-16."
        yield Check("second chip", "warn", finding, remedy)
    for key, value in config.overlay_parameters.items():
        name = key.replace("_", " ")
        if key == "slot_width" and re.search("(Pi|Module) 5", model):
            advice = "Leave slot_width out, and clock the chip for 64 bit clocks a frame."
            yield Check(name, "fail", f"A Pi 5 takes only 32, not {value}.", advice)
        elif not re.search(rf"^[^#\n]*{key}={value}\b", config_txt, re.MULTILINE):
            yield Check(name, "warn", f"config.txt does not have {key}={value}.", remedy)


def _chip(config: Config) -> Iterator[Check]:
    try:
        source = open_source(replace(config, run=replace(config.run, fast=False)))
        rate_hz, lost = _listen(source)
    except RunError as error:
        yield Check("chip", "fail", str(error))
        return
    if source.problem:
        yield Check("chip", "fail", source.problem)
        return
    yield Check("chip", "ok", f"The {config.run.source}{' model' * config.run.simulate_hardware} converts.")
    finding = f"{rate_hz:.1f} samples/s, for {source.rate_hz:g} asked; {lost:.1%} lost."
    if abs(rate_hz / source.rate_hz - 1) > _RATE_TOLERANCE:
        yield Check(
            "rate", "fail", finding, "Check the converter's oscillator, and its clock and rate settings."
        )
    elif lost > 0.01:
        yield Check("rate", "warn", finding, "Stop other programs, and check the wiring.")
    else:
        yield Check("rate", "ok", finding)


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


def _headset(config: Config) -> Iterator[Check]:
    try:
        source = open_source(replace(config, run=replace(config.run, fast=False)))
        if not isinstance(source, HeadsetSource):  # A file of that name.
            return
        arrivals, got = list[tuple[float, int]](), 0
        with contextlib.closing(source.blocks()) as blocks:
            for start, samples_uv, _ in blocks:
                if count := int(np.isfinite(samples_uv).any(axis=0).sum()):
                    arrivals.append((time.monotonic(), start + samples_uv.shape[1]))
                    got += count
                if arrivals and time.monotonic() - arrivals[0][0] > LISTEN_S + SILENT_S:
                    break
        if source.problem:
            raise RunError(source.problem)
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
    finding = f"{rate_hz:.1f} samples/s, for {source.rate_hz:g} stated; {1 - got / end:.1%} lost."
    if abs(rate_hz / source.rate_hz - 1) > _RATE_TOLERANCE:
        yield Check(
            "rate", "fail", finding, "Check the rate that the sending program states, or give --rate."
        )
    elif got < 0.99 * end:
        yield Check("rate", "warn", finding, "Bring the headset nearer, and away from Wi-Fi and USB 3.")
    else:
        yield Check("rate", "ok", finding)
    if burst_s := source.figures()["burst_s"]:
        remedy = "Feedback is up to that late. Have the sender use smaller chunks."
        yield Check("delay", "warn", f"Samples come in bursts of {burst_s} s.", remedy)


def _radio(config: Config) -> Check:
    try:
        with radio_board(replace(config, run=replace(config.run, fast=False))) as board:
            base = BaseStation(board, config.radio, radio_key(config))
            base.require_chip()
            with base.running():  # Which powers the chip down at its end.
                pass
    except (InputError, RunError) as error:
        return Check("radio", "fail", str(error))
    return Check("radio", "ok", "The nRF24L01 keeps its settings, and there is a key.")


def _sound(config: Config) -> Check:
    wanted = config.audio.device
    if not config.audio.is_device:
        return Check("sound", "skip", f"audio.device is {wanted}.")
    try:
        devices = portaudio.devices("output")
    except RunError as error:
        return Check("sound", "warn", str(error))
    if device := portaudio.choose(devices, config.audio.device_name):
        if wanted == "default" and portaudio.yields_to_usb(device) and (busy := alsa.usb_players()):
            return Check("sound", "ok", f"{busy[0]}, which is in use. Until it is free: {device.label}")
        return Check("sound", "ok", device.label)
    names = ", ".join(repr(device.name) for device in devices)
    remedy = (
        f"Set audio.device to one of: {names}."
        if names
        else "Plug in a USB sound adapter, or use --audio FILE.wav."
    )
    return Check("sound", "warn", f"No device can play as {wanted!r}, so feedback is silent.", remedy)


def _outputs(config: Config) -> Iterator[Check]:
    for row in OUTPUTS:
        if row.is_on(config):
            problem = row.check(config)
            yield Check(row.problem.value, "warn" if problem else "ok", problem or "Nothing is missing.")


def _card(config: Config) -> Check:
    out = Path(config.run.out).absolute()
    if not is_writable(out):
        remedy = "Mount its disk, or set run.out to a folder of your own."
        return Check("card", "fail", f"Cannot write to {out}.", remedy)
    if is_in_memory(out):
        remedy = "Set run.out to a folder on a disk, or turn off the overlay file system in raspi-config."
        return Check("card", "warn", f"{out} is in memory, so a power-off erases its recordings.", remedy)
    free = free_bytes(out)
    hours = free / bytes_per_s(config) / 3600
    finding = f"{free / 1e9:.1f} GB free in {out}, for about {hours:.0f} hours."
    if hours * 3600 < NIGHT_S:
        return Check("card", "warn" if hours > 0.1 else "fail", finding, "Move old recordings off the card.")
    return Check("card", "ok", finding)


def _clock(root: Path) -> Check:
    if (root / "run/systemd/timesync/synchronized").exists():
        return Check("clock", "ok", "Set from the network.")
    if (now := local_time.now()).dated_by == "phone":
        return Check("clock", "ok", f"Recordings are dated by a phone's clock: {now.at:%Y-%m-%d %H:%M}.")
    finding = (
        f"It says {time.strftime('%Y-%m-%d %H:%M')}, unchecked. Only the dates of recordings depend on it."
    )
    return Check("clock", "warn", finding, "If that is wrong, open the page on a phone, or join a network.")


def _cache(config: Config) -> Check:
    began_s = time.monotonic()
    Loop(replace(config, input=Input()), 1000.0, [Channel(f"ch{number}", -1, 1) for number in range(2)])
    folder = cache_folder()
    if folder is None:
        finding = "There is nowhere to keep compiled code, so each start compiles it again."
        return Check("cache", "warn", finding, "Set NUMBA_CACHE_DIR to a folder that you can write to.")
    return Check("cache", "ok", f"The loop was ready in {time.monotonic() - began_s:.1f} s, from {folder}.")


def _power(root: Path) -> Check:
    power = PowerMonitor(root / "sys").read(time.monotonic())
    if power.under_voltage:
        return Check(
            "power", "fail", "The supply is under 4.63 V.", "Use a stronger supply or a shorter cable."
        )
    if power.percent is None:
        return Check("power", "skip", "No battery gauge was found, so the unit cannot warn before it dies.")
    if power.charging:
        return Check(
            "power", "warn", f"Charging, at {power.percent:.0f} %.", "Unplug the charger before you wear it."
        )
    return Check("power", "ok", f"The battery is at {power.percent:.0f} %.")
