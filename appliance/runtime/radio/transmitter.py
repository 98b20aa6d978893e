"""The role of a wearable. Its radio outlives each run, so that the base can start the next."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Iterator
from functools import partial

from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.link.frames import Order, Verb, check_capacity
from appliance.link.notes import Answer
from appliance.link.wearable import TAIL_S, Wearable
from appliance.runtime.control.requests import Start
from appliance.runtime.loop import Loop
from appliance.runtime.problems import Kind, Problems, explained, present
from appliance.runtime.radio.output import RadioOutput
from appliance.runtime.radio.setup import changed
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.role import Offer, Opened, Role
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from drivers.board import Board

log = logging.getLogger(__name__)

_ORDER_WAIT_S = 0.1


class Transmitter(Role):
    def __init__(self, board: Board, wearable: Wearable) -> None:
        self._board = board
        self._wearable = wearable

    def offer(self, number: int) -> Offer:
        """The source is on the radio's own board, since the two chips share a bus."""

        def open_input(config: Config) -> Opened:
            source = carried(open_source(config, self._board))
            return Opened(config, source, partial(RadioOutput, self._wearable, source_delay_s=source.delay_s))

        return Offer(None, open_input)

    def faults(self) -> Problems:
        return present({Kind.RADIO: self._wearable.fault})

    @contextlib.contextmanager
    def on_air(self, controls: Controls) -> Iterator[None]:
        """Send, and take orders. At the end, what is left of the backlog gets a last chance."""
        closing = threading.Event()
        # Nobody waits for it, since an order that is under way would wait for a supervisor that has ended.
        threading.Thread(target=self._serve, args=(controls, closing), name="orders", daemon=True).start()
        with self._wearable.running():
            try:
                yield
            finally:
                closing.set()
                self._deliver_tail()

    def _deliver_tail(self) -> None:
        deadline_s = time.monotonic() + TAIL_S
        while not self._wearable.delivered:
            if time.monotonic() > deadline_s:
                log.warning("The base station lacks part of the run.")
                return
            time.sleep(0.05)

    def _serve(self, controls: Controls, closing: threading.Event) -> None:
        wearable, problem = self._wearable, None
        while not closing.is_set():
            percent = controls.supervisor.resources.power.percent
            wearable.battery_percent = None if percent is None else min(max(round(percent), 0), 100)
            if not wearable.fault and wearable.problem != problem:
                problem = wearable.problem
                log.log(logging.WARNING if problem else logging.INFO, problem or "The base station answers.")
            with contextlib.suppress(queue.Empty):
                order = wearable.orders.get(timeout=_ORDER_WAIT_S)
                wearable.answer = Answer(order.serial, obey(controls, order))


def obey(controls: Controls, order: Order) -> str | None:
    """Gives the reason for a refusal. Obeying an order twice does no more than once."""
    supervisor = controls.supervisor
    try:
        if order.verb is Verb.STOP:
            controls.stop()
        elif order.verb is Verb.START:
            if not supervisor.job:
                controls.start(Start())
        elif (config := retuned(supervisor.config, order)) != supervisor.config:
            controls.reconfigure(config)
    except Exception as error:  # A thread that died would take no order for the rest of the night.
        return explained(error, "The order")
    return None


def retuned(config: Config, order: Order) -> Config:
    """Raises if the source cannot do as ordered, or the link could not carry it."""
    source = config.run.source
    keys: dict[str, tuple[str, str]] = {}
    if source in CONVERTERS:
        keys = {"gain": (source, CONVERTERS[source].gain_key), "rate": (source, "rate_hz")}
    elif source == "simulated":
        keys = {"rate": ("simulation", "rate_hz")}
    sections: dict[str, dict[str, object]] = {}
    for what, value in (("gain", order.gain), ("rate", order.rate_hz)):
        if value is not None:
            if what not in keys:
                raise InputError(f"Its source, {source}, has no {what} to set.")
            section, key = keys[what]
            sections.setdefault(section, {})[key] = int(value) if value.is_integer() else value
    config = changed(config, sections, "the order")
    trial = carried(open_source(config))
    Loop(config, trial.rate_hz, trial.channels)
    return config


def carried(source: Source) -> Source:
    check_capacity(len(source.channels), source.rate_hz)
    return source
