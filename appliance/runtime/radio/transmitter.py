"""Makes a unit a wearable. Its radio outlives each run, so that the base can start the next."""

import contextlib
import dataclasses
import itertools
import logging
import queue
import threading
import time
from collections.abc import Iterator
from typing import Protocol

import msgspec
import numpy as np

from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.link.frames import MAX_MEASURES, NUMBERS, PIECE_VALUES, Contact, Order, Verb, check_capacity
from appliance.link.notes import Answer, Description, Marker
from appliance.link.outbox import Outbox
from appliance.link.wearable import TAIL_S, Wearable
from appliance.runtime.loop import Loop, Step
from appliance.runtime.radio.setup import changed, radio_board, radio_key
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from appliance.sources.replay import is_derived
from appliance.storage.bdf_header import fit_channels
from appliance.stream import Annotation, Channel, Grade
from drivers.board import Board
from drivers.power import PowerMonitor

log = logging.getLogger(__name__)

_LONGEST_MARKER = 2000  # In characters. As JSON, that always fits a note.
_BATTERY_EVERY_S = 5.0
_CONTACT_EVERY_S = 0.25


class Runs(Protocol):
    """What the base's orders act on. Any thread may call these, and they refuse by raising."""

    config: Config

    @property
    def busy(self) -> bool: ...

    def restart(self) -> None:
        """Begin a run on `config`, ending any other."""

    def stop(self) -> object: ...


class RadioOutput:
    name = "radio"

    def __init__(self, wearable: Wearable, config: Config, loop: Loop) -> None:
        # As the recording's header has them, so that both ends write the same counts.
        channels = tuple(
            dataclasses.replace(fitted, name=channel.name, unit=channel.unit)
            for fitted, channel in zip(fit_channels(loop.channels), loop.channels, strict=True)
        )
        self._wearable = wearable
        self._outbox = Outbox(_description(config, loop, channels))
        self._lowest, self._highest, self._step, self._lowest_uv = np.array(
            [(c.digital_min, c.digital_max, c.step, c.physical_min) for c in channels]
        ).T[:, :, None]
        self._most_samples = (NUMBERS - 1) * PIECE_VALUES // len(channels)
        self._contact_samples = round(_CONTACT_EVERY_S * loop.rate_hz)
        self._contact_at = 0
        self._serials = itertools.count()
        self._telling = threading.Lock()

    @property
    def problem(self) -> str | None:
        return self._wearable.problem

    def put(self, step: Step) -> None:
        frame = step.frame
        if frame.end > self._most_samples:
            if not self._outbox.ended:
                log.error("This run has outlasted the radio's frame numbers. Start another to send again.")
            self.close()
            return
        if not frame.start:
            self._wearable.begin(self._outbox)
        counts = np.rint((frame.raw_uv - self._lowest_uv) / self._step + self._lowest)
        self._outbox.add(np.where(frame.missing, np.nan, counts.clip(self._lowest, self._highest)))
        for annotation in step.annotations:
            self.annotate(annotation)
        if frame.end >= self._contact_at:
            self._contact_at = frame.end + self._contact_samples
            measures = frame.contact[:, -1].reshape(len(frame.grade), -1)[:, :MAX_MEASURES].clip(-1e38, 1e38)
            self._wearable.contacts = [
                Contact(site, Grade(frame.grade[site, -1]), tuple(values))
                for site, values in enumerate(measures.tolist())
            ]
        self._wearable.wake()

    def annotate(self, annotation: Annotation) -> None:
        """What a mode makes of the signal stays here: the base's own mode finds it."""
        start, text, length = annotation
        with self._telling:
            if not (self._outbox.ended or is_derived(text)):
                text = text[:_LONGEST_MARKER].encode(errors="replace").decode()
                self._outbox.tell(Marker(next(self._serials), max(0, int(start)), text, int(length)))

    def close(self) -> None:
        with self._telling:
            if self._outbox.samples and not self._outbox.ended:
                self._outbox.end()
                self._wearable.contacts = []
                self._wearable.begin(Outbox())

    def figures(self) -> dict[str, object]:
        return {**self._wearable.counts, "pieces_expired": self._outbox.expired}


def _description(config: Config, loop: Loop, channels: tuple[Channel, ...]) -> Description:
    run, chip = config.run, config.converter
    settings: dict[str, dict[str, object]] = {
        "run": {"sensor": run.sensor, "signal": run.signal},
        "input": {"reference": config.input.reference, "bipolar": config.input.bipolar},
    }
    if parts := FRONT_ENDS[run.sensor].parts(config):
        settings[run.sensor] = msgspec.to_builtins(parts)
    return Description(
        loop.rate_hz,
        channels,
        settings,
        tuple(loop.chain.sites),
        loop.chain.sensor.contact_measures[:MAX_MEASURES],
        getattr(chip, CONVERTERS[run.source].gain_key) if chip else None,
    )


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


class Transmitter:
    def __init__(self, board: Board, wearable: Wearable) -> None:
        self.wearable = wearable
        self._board = board

    def open_source(self, config: Config) -> Source:
        """On the radio's own board, since the two chips share a bus."""
        return carried(open_source(config, self._board))

    def open_output(self, config: Config, loop: Loop) -> RadioOutput:
        return RadioOutput(self.wearable, config, loop)

    @contextlib.contextmanager
    def obeying(self, runs: Runs) -> Iterator[None]:
        """Be on the air. At the end, what is left of the backlog gets a last chance."""
        closing = threading.Event()
        thread = threading.Thread(target=self._serve, args=(runs, closing), name="orders", daemon=True)
        with self.wearable.running():
            thread.start()
            try:
                yield
            finally:
                closing.set()
                thread.join()
                self._deliver_tail()

    def _deliver_tail(self) -> None:
        deadline_s = time.monotonic() + TAIL_S
        while not self.wearable.delivered:
            if time.monotonic() > deadline_s:
                log.warning("The base station lacks part of the run. This unit's own recording has it all.")
                return
            time.sleep(0.05)

    def _serve(self, runs: Runs, closing: threading.Event) -> None:
        wearable, power, read_at_s, problem = self.wearable, PowerMonitor(), 0.0, None
        while not closing.is_set():
            if (now_s := time.monotonic()) >= read_at_s:
                read_at_s, percent = now_s + _BATTERY_EVERY_S, power.read(now_s).percent
                wearable.battery_percent = None if percent is None else min(max(round(percent), 0), 100)
            if not wearable.fault and wearable.problem != problem:
                problem = wearable.problem
                log.log(logging.WARNING if problem else logging.INFO, problem or "The base station answers.")
            with contextlib.suppress(queue.Empty):
                order = wearable.orders.get(timeout=0.1)
                wearable.answer = Answer(order.serial, obey(runs, order))


def obey(runs: Runs, order: Order) -> str | None:
    """Gives the reason for a refusal. Obeying an order twice does no more than once."""
    try:
        if order.verb is Verb.STOP:
            runs.stop()
        elif order.verb is Verb.START:
            if not runs.busy:
                runs.restart()
        elif (config := retuned(runs.config, order)) != runs.config:
            runs.config = config
            if runs.busy:
                runs.restart()
    except (InputError, RunError) as error:
        return str(error)
    return None


@contextlib.contextmanager
def open_transmitter(config: Config) -> Iterator[Transmitter]:
    with radio_board(config) as board:
        yield Transmitter(board, Wearable(board, config.radio, radio_key(config)))
