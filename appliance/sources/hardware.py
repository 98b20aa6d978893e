"""Puts a converter on the real board, or on a board of chip models."""

import importlib

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sources.converter import ConverterSource
from drivers.board import Board
from drivers.pi import PiBoard
from drivers.pilot import Pilot
from drivers.sim.board import SimulatedBoard


def open_board(config: Config) -> Board:
    """Real hardware that fails is an error: only the config ever chooses the models."""
    return SimulatedBoard(paced=not config.run.fast) if config.run.simulate_hardware else PiBoard()


def open_converter(config: Config, board: Board) -> ConverterSource:
    if config.run.fast and not config.run.simulate_hardware:
        raise InputError(f"The {config.run.source} keeps its own time. Leave out --fast.")
    if config.input.channels and not (config.run.simulate_hardware and config.simulation.eeg):
        raise InputError(
            f"--channel is for files. Name the inputs in use with --set {config.run.source}.channels=A,B."
        )
    module = importlib.import_module(f"appliance.sources.{config.run.source}")
    if isinstance(board, SimulatedBoard):
        converter, signal = module.make_model(config, board)
        return ConverterSource(converter, board, ended=lambda: signal.ended)
    converter = module.make(config, board)
    pilot = Pilot(int(config.pins.pilot), config.easyeeg.pilot_hz) if config.uses_pilot else None
    return ConverterSource(converter, board, pilot=pilot)
