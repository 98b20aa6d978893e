"""The main job, and its demonstration."""

import contextlib
import logging
import sys
from pathlib import Path

import click
from msgspec.structs import replace

from appliance.cli import options
from appliance.config.modes import MODES
from appliance.config.protocol import shipped_names
from appliance.config.schema import Config
from appliance.runtime.stop_signal import stop_on_signals

log = logging.getLogger(__name__)

DEMO = {
    "run.sensor": "two-part",
    "two-part.board": "wide",
    "run.duration_s": 60.0,
    "feedback.baseline": 10.0,
    "simulation.eyes_open_s": 15.0,
}


mode_options = options.together(
    options.key_option("--mode", "run.mode", type=click.Choice(MODES), help="[default: feedback]"),
    options.key_option(
        "--protocol",
        "feedback.protocol",
        metavar="NAME|FILE",
        help=f"A TOML file, or one of: {', '.join(shipped_names())}. [default: alpha]",
    ),
)
session_options = options.together(
    options.key_option(
        "--out", "run.out", metavar="DIR", help="Where to make the new folder. [default: recordings]"
    ),
    options.duration_option,
    options.key_option(
        "--audio", "audio.device", metavar="DEVICE|FILE.wav|none", help="Where the sound goes."
    ),
    options.json_option,
)
_fast_option = options.key_option(
    "--fast", "run.fast", is_flag=True, help="Do not pace a file or a simulation in real time."
)


@click.command()
@options.source_option
@mode_options
@options.signal_option
@options.reads_scalp
@options.simulate_hardware_option
@_fast_option
@session_options
@options.configured()
def run(config: Config, as_json: bool) -> int:
    """Take EEG in, play feedback, and record. Prints the recording's folder last."""
    return run_in_terminal(config, as_json)


@click.command()
@_fast_option
@session_options
@options.configured(DEMO)
def demo(config: Config, as_json: bool) -> int:
    """Hear and see a simulated person. It needs no hardware."""
    from appliance.audio.speaker import output_devices

    log.info("A simulated person opens and closes their eyes. The sound swells with their alpha rhythm.")
    if config.audio.device == "default" and (config.run.fast or not output_devices()):
        wav = _unused_wav(Path(config.run.out))
        log.info(
            "%s, so the sound goes to %s.",
            "This is a fast run" if config.run.fast else "There is no sound device",
            wav,
        )
        config = replace(config, audio=replace(config.audio, device=str(wav)))
    return run_in_terminal(config, as_json, with_page=not config.run.fast)


def _unused_wav(folder: Path) -> Path:
    with contextlib.suppress(OSError):  # Opening the file will say what is wrong.
        folder.mkdir(parents=True, exist_ok=True)
    names = (folder / f"demo-{number}.wav" for number in range(1, sys.maxsize))
    return next(name for name in names if not name.exists())


def run_in_terminal(config: Config, as_json: bool, with_page: bool = False) -> int:
    stop = stop_on_signals()
    from appliance.cli.by_hand import run_by_hand

    return run_by_hand(config, stop, as_json=as_json, with_page=with_page)
