"""Checks each part that a run needs, and says how to mend it."""

import time
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from appliance.audio import alsa, portaudio
from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.schema import Config, Feedback, Input
from appliance.dsp.kernel import cache_folder
from appliance.errors import InputError, RunError
from appliance.runtime import local_time
from appliance.runtime.checks.check import Check
from appliance.runtime.checks.devices import check_chip, check_headset, check_radio
from appliance.runtime.checks.pi_setup import check_bus, check_pins
from appliance.runtime.destination import is_writable
from appliance.runtime.loop import Loop
from appliance.runtime.mode_catalog import FAST_RATE_HZ, check_mode
from appliance.runtime.mounts import is_in_memory
from appliance.runtime.outputs import OUTPUTS
from appliance.runtime.space import NIGHT_S, bytes_per_s, free_bytes
from appliance.sensors.two_part.advice import advise
from appliance.stream import Channel
from drivers.pi import computer_model
from drivers.power import PowerMonitor


def examine(config: Config, root: Path = Path("/"), *, is_in_use: bool = False) -> Iterator[Check]:
    """If the unit `is_in_use`, its chips and its cache are left alone: the service reports their faults."""
    model = computer_model(root)
    is_pi = "Raspberry Pi" in model
    if is_pi:
        yield Check("computer", "ok", model)
        if not config.run.simulate_hardware:
            yield check_pins()
    else:
        finding = "This is not a Raspberry Pi, so it has no pins or buses. Files and simulations work."
        remedy = f"Try the drivers with --source {DEFAULT_CONVERTER} --simulate-hardware."
        yield Check("computer", "skip", finding, remedy)

    source, chip = config.run.source, config.converter
    if config.headset:
        yield from [] if is_in_use else check_headset(config)
    elif chip is None:
        yield Check(
            "chip",
            "skip",
            f"The source is {source}.",
            f"Name a converter: --source {' or '.join(CONVERTERS)}.",
        )
    elif is_pi or config.run.simulate_hardware:
        ways_in = [] if config.run.simulate_hardware else list(check_bus(config, model, root))
        yield from ways_in
        if not is_in_use and all(check.verdict != "fail" for check in ways_in):
            yield from check_chip(config)
    else:
        yield Check(
            "chip", "fail", f"The {source} needs a Raspberry Pi.", "Add --simulate-hardware to use its model."
        )
    if config.run.sensor == "two-part":
        _, finding, remedy = advise(config.two_part)
        uneven = "This board works, but distorts the signal unless both halves of the electrode touch alike. "
        yield Check("sensor", "warn" if remedy else "ok", uneven * bool(remedy) + finding, remedy)
    if config.uses_radio and not is_in_use:
        yield check_radio(config)
    yield _sound(config)
    yield from _outputs(config)
    yield _card(config)
    yield _clock(root)
    if not is_in_use:
        yield _cache(config)
        yield from _mode(config)
    yield _power(root)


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
    remedy = f"Set audio.device to one of: {names}." if names else "Plug in a USB sound adapter."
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
    plain = replace(config, input=Input(), feedback=Feedback())  # These two may name sites.
    Loop(plain, FAST_RATE_HZ, [Channel(f"ch{number}", -1, 1) for number in range(2)])
    folder = cache_folder()
    if folder is None:
        finding = "There is nowhere to keep compiled code, so each start compiles it again."
        return Check("cache", "warn", finding, "Set NUMBA_CACHE_DIR to a folder that you can write to.")
    return Check("cache", "ok", f"The loop was ready in {time.monotonic() - began_s:.1f} s, from {folder}.")


def _mode(config: Config) -> Iterator[Check]:
    """Says nothing unless a file that the mode needs, such as its protocol, cannot be used."""
    try:
        check_mode(config, FAST_RATE_HZ)
    except InputError as error:
        yield Check("mode", "fail", str(error))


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
