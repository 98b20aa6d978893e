"""Puts a converter on the real board, or on a board of chip models."""

import importlib
import logging

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sources.converter import ConverterSource
from drivers.board import Board, DeviceError
from drivers.pi import PiBoard, forgo_software_pwm
from drivers.pieeg import deselect_second_chip
from drivers.pilot import HARDWARE_PINS, Pilot
from drivers.sim.board import SimulatedBoard

log = logging.getLogger(__name__)


def open_board(config: Config) -> Board:
    """Real hardware that fails is an error: only the config ever chooses the models."""
    return SimulatedBoard(paced=not config.run.fast) if config.run.simulate_hardware else open_pi(config)


def open_pi(config: Config) -> PiBoard:
    board = PiBoard()
    if not config.uses_pilot or config.pins.pilot in HARDWARE_PINS:
        forgo_software_pwm()
    # Only when asked: claiming the pin would take it from an overlay for I2S or PWM.
    if config.has_second_chip:
        try:
            deselect_second_chip(board)
        except DeviceError as error:  # Whatever holds the pin may be holding it high.
            log.warning("The second chip may still be selected. %s", error)
    return board


def open_converter(config: Config, board: Board) -> ConverterSource:
    if config.run.fast and not config.run.simulate_hardware:
        raise InputError(f"The {config.run.source} keeps its own time. Leave out --fast.")
    if config.input.channels and not (config.run.simulate_hardware and config.simulation.eeg):
        raise InputError(
            f"--channel is for files. Name the inputs in use with --set {config.run.source}.channels=A,B."
        )
    module = importlib.import_module(f"appliance.sources.{config.run.source}")
    if isinstance(board, SimulatedBoard):
        board.detach(*config.spi_devices[config.run.source])  # A wearable's board outlives its runs.
        converter, signal = module.make_model(config, board)
        return ConverterSource(converter, board, ended=lambda: signal.ended)
    converter = module.make(config, board)
    pilot = Pilot(int(config.pins.pilot), config.easyeeg.pilot_hz) if config.uses_pilot else None
    return ConverterSource(converter, board, pilot=pilot)
