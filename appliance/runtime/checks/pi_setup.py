"""Checks what lies between a Pi and its converter: the pins, the overlays, the bus and the permissions."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from appliance.config.pins import SECOND_SELECT_PIN, sets_pin, unserved_device
from appliance.config.schema import Config
from appliance.runtime.checks.check import Check
from drivers.board import DeviceError
from drivers.pi_input import header_chip

_BOOT_FOLDERS = ("boot/firmware", "boot")


def check_pins() -> Check:
    try:
        return Check("pins", "ok", f"The header is {header_chip()}.")
    except DeviceError as error:
        return Check("pins", "fail", str(error))


def check_bus(config: Config, model: str, root: Path) -> Iterator[Check]:
    source = config.run.source
    wanted = [f"pineal-{source}", *(["pineal-pilot"] if config.uses_pilot else [])]
    boot = _boot_folder(root)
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


def _boot_folder(root: Path) -> Path | None:
    return next((root / name for name in _BOOT_FOLDERS if (root / name / "config.txt").is_file()), None)
