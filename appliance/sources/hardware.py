"""Puts a converter on the real board, or on a board of chip models."""

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.ads1299 import Ads1299Converter
from appliance.sources.converter import ConverterSource
from appliance.sources.electrodes import Electrodes
from appliance.sources.wm8737 import ModelCapture, Wm8737Converter
from drivers.board import Board
from drivers.pi import PiBoard
from drivers.pilot import Pilot
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard
from drivers.sim.wm8737 import Wm8737Model
from drivers.wm8737 import SETTLE_S

_EEG_RATE_HZ = 250.0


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
    if isinstance(board, SimulatedBoard):
        return _on_models(config, board)
    converter: Ads1299Converter | Wm8737Converter
    if config.run.source == "ads1299":
        converter = Ads1299Converter(config.ads1299, board)
    else:
        converter = Wm8737Converter(config.wm8737, board, _wm8737_rate_hz(config))
    pilot = Pilot(int(config.pins.pilot), config.easyeeg.pilot_hz) if config.uses_pilot else None
    return ConverterSource(converter, board, pilot=pilot)


def _wm8737_rate_hz(config: Config) -> float:
    return config.wm8737.rate_hz or max(_EEG_RATE_HZ, FRONT_ENDS[config.run.sensor].least_rate_hz)


def _on_models(config: Config, board: SimulatedBoard) -> ConverterSource:
    converter: Ads1299Converter | Wm8737Converter
    if config.run.source == "ads1299":
        ads = config.ads1299
        electrodes = Electrodes(config, len(ads.channels), ads.rate_hz, ads.rate_hz)
        board.detach(ads.bus, ads.select)  # A wearable's board outlives its runs.
        Ads1299Model(board, electrodes, bus=ads.bus, select=ads.select, drdy_pin=ads.drdy_pin)
        converter = Ads1299Converter(ads, board, threaded=not config.run.fast)
    else:
        wm, rate_hz = config.wm8737, _wm8737_rate_hz(config)
        if wm.input == "acin":
            raise InputError("The WM8737's model has no ACIN pins. Set wm8737.input to input1.")
        electrodes = Electrodes(config, len(wm.channels), rate_hz, wm.audio_rate_hz)
        board.detach(wm.bus, wm.select)
        model = Wm8737Model(board, electrodes, bus=wm.bus, select=wm.select, mclk_hz=wm.mclk_hz)
        model.wired_input = int(wm.input[-1])
        converter = Wm8737Converter(wm, board, rate_hz, ModelCapture(model.capture, board))
        electrodes.lead_in = round((SETTLE_S + converter.delay_s) * wm.audio_rate_hz)
    return ConverterSource(converter, board, ended=lambda: electrodes.ended)
