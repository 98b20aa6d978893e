"""The main job, and its demonstration."""

import _thread
import contextlib
import gc
import logging
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from appliance.cli import options
from appliance.config.modes import MODES
from appliance.config.schema import Config

if TYPE_CHECKING:
    from appliance.runtime.session import Session

log = logging.getLogger(__name__)

_TICK_S = 0.05

DEMO = {
    "run.sensor": "two-part",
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
        help="alpha (the default), smr, theta-beta, alpha-theta, or a TOML file.",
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
    if config.run.source == "radio":
        return run_base(config, as_json)
    return _run_wearable(config, as_json) if config.radio.enabled else _run_once(config, as_json)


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
    return _run_once(config, as_json, with_page=not config.run.fast)


def _unused_wav(folder: Path) -> Path:
    with contextlib.suppress(OSError):  # Opening the file will say what is wrong.
        folder.mkdir(parents=True, exist_ok=True)
    names = (folder / f"demo-{number}.wav" for number in range(1, sys.maxsize))
    return next(name for name in names if not name.exists())


def stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
            # In a thread, because a handler that interrupts a wait on the event would find its lock taken.
            signal.signal(number, lambda *_: _thread.start_new_thread(stop.set, ()))
    return stop


def run_base(config: Config, as_json: bool) -> int:
    from appliance.runtime.control.one_run import open_socket
    from appliance.runtime.radio.station import open_station
    from appliance.runtime.service.serve import warmed

    stop, failed, results = stop_on_signals(), [], []

    def ended(session: "Session") -> None:
        failed.append(bool(session.error or session.recorder.error))
        if session.recorder.folder.exists():
            results.append(session.result())
            if not as_json:
                with contextlib.suppress(OSError):  # A reader that has gone must not end the other runs.
                    click.echo(session.recorder.folder)

    with contextlib.ExitStack() as stack:
        station = stack.enter_context(open_station(warmed(config), on_ended=ended, watched=True))
        station.boot()
        open_socket(config, station, stack)
        log.info("Listening for wearables on channel %d. Ctrl-C stops.", config.radio.channel)
        gc.freeze()
        while station.busy and not stop.wait(_TICK_S):
            station.receive()
            if config.run.duration_s and failed and not station.sessions:
                break
    if as_json:
        options.print_result(True, {**(results[-1] if results else {}), "recordings": results}, "")
    return int(any(failed))


def _run_wearable(config: Config, as_json: bool) -> int:
    from appliance.runtime.radio.hand_runs import HandRuns
    from appliance.runtime.radio.transmitter import open_transmitter
    from appliance.runtime.session import Session

    runs, status = HandRuns(config, stop_on_signals()), 0
    with open_transmitter(config) as radio:
        radio.wearable.require_chip()
        with radio.obeying(runs):
            for wanted, stop in runs:
                session = Session(wanted, radio.open_source(wanted), open_radio=radio.open_output)
                status |= _run_session(session, stop, as_json)
    return status


def _run_once(config: Config, as_json: bool, with_page: bool = False) -> int:
    from appliance.runtime.session import Session
    from appliance.sources.catalog import open_source

    source = open_source(config)
    stop = stop_on_signals()
    return _run_session(Session(config, source), stop, as_json, with_page)


def _run_session(session: "Session", stop: threading.Event, as_json: bool, with_page: bool = False) -> int:
    from appliance.cli.live import live_display
    from appliance.runtime.control.one_run import OneRun
    from appliance.web.child import page_for

    config, source = session.config, session.source
    folder, sites = session.recorder.folder, ", ".join(session.loop.chain.sites)
    log.info("Recording %s at %g Hz in %s. Ctrl-C stops.", sites, source.rate_hz, folder)
    try:
        with contextlib.ExitStack() as stack:
            controls = OneRun(session, stop)
            controls.open_socket(stack)
            socket = controls.socket if with_page else None
            if socket and (url := stack.enter_context(page_for(socket, config))):
                log.info("Watch it at %s", url)
            stack.enter_context(live_display(session))
            gc.freeze()  # A collection then has only the run's own few objects to walk.
            session.run(stop)
    finally:
        if folder.exists():
            options.print_result(as_json, session.result(), folder)
    if session.loop.mode.phase == "baseline":
        log.warning("The run ended during the baseline, so nothing was rewarded. See feedback.baseline.")
    return 1 if session.recorder.error else 0
