"""What a wearable and a base station both need: the key, the board, and a config with keys changed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from appliance.config.schema import Config
from appliance.config.toml_file import convert
from appliance.errors import InputError, RunError
from appliance.files import state_folder
from appliance.link.keys import read_key_file
from appliance.runtime.control.client import is_private, own_socket
from appliance.sources.hardware import open_pi
from drivers.board import Board, DeviceError
from drivers.sim.board import SimulatedBoard
from drivers.sim.nrf24l01 import Nrf24l01Model
from drivers.sim.shared_air import SharedAir


def key_path(config: Config) -> Path:
    return Path(config.radio.key_file).expanduser() if config.radio.key_file else state_folder() / "radio.key"


def radio_key(config: Config) -> bytes:
    return read_key_file(key_path(config))


def check_real_time(config: Config) -> None:
    if config.run.fast:
        raise InputError("The radio keeps real time. Leave out --fast.")


@contextlib.contextmanager
def radio_board(config: Config) -> Iterator[Board]:
    """The Pi, or a board with the chip's model, in an air that all of this user's processes share."""
    check_real_time(config)
    if not config.run.simulate_hardware:
        yield open_pi(config)
        return
    folder, radio = own_socket().parent, config.radio
    folder.mkdir(mode=0o700, exist_ok=True)
    if not is_private(folder):
        raise RunError(f"{folder} is open to other users, so it cannot hold the simulated air. Remove it.")
    try:
        air = SharedAir(folder / "air", config.simulation.seed)
    except DeviceError as error:
        raise RunError(str(error)) from None
    with contextlib.closing(air):
        air.loss = config.simulation.radio_loss
        board = SimulatedBoard(paced=True)
        Nrf24l01Model(
            board, air, bus=radio.bus, select=radio.select, ce_pin=radio.ce_pin, irq_pin=radio.irq_pin
        )
        yield board


def changed(config: Config, sections: dict[str, dict[str, Any]], origin: str) -> Config:
    """With these keys in place of its own, checked as a file's would be."""
    table = msgspec.to_builtins(config)
    for name, keys in table.items():
        if isinstance(keys, dict):  # A file leaves out what is not set.
            merged = keys | sections.get(name, {})
            table[name] = {key: value for key, value in merged.items() if value is not None}
    return convert(table, Config, origin)
