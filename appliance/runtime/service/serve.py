"""Runs the unit under systemd: readiness, the watchdog, the journal, and the way to power off."""

import contextlib
import gc
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from appliance.audio.synth import Synth
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control.client import own_socket
from appliance.runtime.control.server import listening
from appliance.runtime.loop import Loop
from appliance.runtime.radio.setup import check_real_time, radio_key
from appliance.runtime.radio.station import open_station
from appliance.runtime.radio.transmitter import carried, open_transmitter
from appliance.runtime.service.cue_player import CuePlayer
from appliance.runtime.service.memory import Memory, state_folder
from appliance.runtime.service.panel import Panel
from appliance.runtime.service.supplies import Supplies
from appliance.runtime.service.unit import Unit
from appliance.runtime.space import nearest_folder
from appliance.sources.catalog import open_source
from appliance.sources.hardware import open_board

log = logging.getLogger(__name__)

POWER_OFF_FILE = "power-off"
"""A path unit powers the machine off when this appears in the runtime folder. That is the only privilege."""
_ANY_SOUND_RATE_HZ = 48_000
_TICK_S = 0.05
_NOTIFY_EVERY_S = 1.0


def warmed(config: Config) -> Config:
    """Prove that a config can run, which also compiles all that it will need. Touches no hardware."""
    out = nearest_folder(Path(config.run.out))
    if not out.is_dir() or not os.access(out, os.W_OK):
        raise InputError(
            f"Cannot record in {config.run.out}. Set run.out to a folder that the service may write to."
        )
    if config.uses_radio:
        check_real_time(config)
        radio_key(config)
    if config.run.source == "radio":  # The wearables are not known yet, so a simulated one stands in.
        source = open_source(replace(config, run=replace(config.run, source="simulated")))
    else:
        source = carried(open_source(config)) if config.radio.enabled else open_source(config)
    for mode in {config.run.mode, *(config.unit.modes if config.run.signal == "eeg" else ())}:
        loop = Loop(replace(config, run=replace(config.run, mode=mode)), source.rate_hz, source.channels)
        Synth(_ANY_SOUND_RATE_HZ, config.audio.volume, loop.mode.voice)
    return config


@contextlib.contextmanager
def _open_unit(config: Config, memory: Memory, problem: str | None) -> Iterator[Unit]:
    if config.run.source == "radio":
        with open_station(config, problem) as station:
            yield station
    elif config.radio.enabled:
        with open_transmitter(config) as radio:
            unit = Unit(config, memory, Supplies(config), problem, radio.open_source, radio.open_output)
            with radio.obeying(unit):
                yield unit
    else:
        yield Unit(config, memory, Supplies(config), problem)


def serve(path: Path | None, load: Callable[[list[Path]], Config], stop: threading.Event) -> None:
    notify = _connect_to_systemd()
    notify("STATUS=Compiling")
    memory = Memory(state_folder())
    config, problem = memory.config(path, lambda files: warmed(load(files)))
    if problem:
        log.error("%s", problem, extra={"PINEAL_PROBLEM": "config"})
    runtime = Path(os.environ.get("RUNTIME_DIRECTORY") or own_socket().parent)
    runtime.mkdir(mode=0o700, parents=True, exist_ok=True)
    board = open_board(replace(config, run=replace(config.run, fast=False)))
    with contextlib.ExitStack() as stack:
        unit = stack.enter_context(_open_unit(config, memory, problem))
        cues = stack.enter_context(contextlib.closing(CuePlayer(config, lambda: unit.session)))
        panel = stack.enter_context(contextlib.closing(Panel(unit, board, cues.play)))
        _listen(unit, runtime / "control.sock", stack)
        gc.freeze()  # A collection then has only the runs' own few objects to walk.
        unit.boot()
        notify("READY=1")
        notified_s = 0.0
        while not stop.wait(_TICK_S):
            unit.tick()
            panel.tick()
            if unit.wants_power_off:
                unit.wants_power_off = False
                cues.play("off", 1)
                cues.wait()
                (runtime / POWER_OFF_FILE).touch()
            if time.monotonic() - notified_s >= _NOTIFY_EVERY_S and unit.alive:
                notified_s = time.monotonic()
                notify(f"WATCHDOG=1\nSTATUS={_status_line(unit)}")
        notify("STOPPING=1")
        unit.stop()


def _listen(unit: Unit, usual: Path, stack: contextlib.ExitStack) -> None:
    if chosen := unit.config.control.socket:
        try:
            return stack.enter_context(listening(Path(chosen), unit))
        except (RunError, ValueError) as error:  # A path with no name is a ValueError.
            unit.blame_config(f"{error} Listening on {usual}.")
    return stack.enter_context(listening(usual, unit))


def _status_line(unit: Unit) -> str:
    session = unit.session
    doing = (
        f"{unit.mode}, {session.elapsed_s:.0f} s in {session.recorder.folder.name}"
        if session
        else f"idle, set for {unit.mode}"
    )
    return " ".join(f"{doing}. {' '.join(unit.problems().values())}".split())


def _connect_to_systemd() -> Callable[[str], object]:
    """Send the log to the journal with its fields, and give the way to notify. Off systemd, do neither."""
    if "NOTIFY_SOCKET" not in os.environ:
        return lambda message: None
    try:
        from systemd import daemon, journal
    except ImportError:
        raise RunError("The service needs systemd-python. Install Pineal with its extra `service`.") from None
    if "JOURNAL_STREAM" in os.environ:
        for package in ("appliance", "drivers"):
            logging.getLogger(package).handlers = [journal.JournalHandler(SYSLOG_IDENTIFIER="pineal")]
    return lambda message: daemon.notify(message)
