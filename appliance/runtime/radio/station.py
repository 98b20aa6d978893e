"""A unit that is a base station: it records each wearable's run in a session and a folder of its own."""

import contextlib
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.link.base_station import NOTICE_S, BaseStation, Peer, quietest
from appliance.link.frames import MAX_PIECES_PER_S, Order, Verb, pieces_per_s
from appliance.link.inbox import Inbox
from appliance.link.notes import Description
from appliance.runtime.control.server import Radio, Reply, Start
from appliance.runtime.mode_catalog import check_settings
from appliance.runtime.radio.setup import changed, radio_board, radio_key, with_own_wav
from appliance.runtime.service.memory import Memory, state_folder
from appliance.runtime.service.supplies import Supplies
from appliance.runtime.service.unit import SILENT_LOOP_S, Running, Unit, explained, job_config
from appliance.runtime.session import Session
from appliance.sources.radio import RadioSource
from appliance.storage.recover import recover_latest

log = logging.getLogger(__name__)

RETRY_S = 5.0
ANSWER_S = 30.0
_SCAN_S = 30.0


@dataclass
class _Seat:
    """A wearable's place at the base."""

    peer: Peer
    running: Running | None = None
    inbox: Inbox | None = None  # The last that was recorded to its end, or is being recorded.
    problem: str | None = None
    retry_at_s: float = 0.0


class Station(Unit):
    """While it is busy, it records whoever sends. Sound, live outputs and status follow one of them."""

    def __init__(
        self,
        config: Config,
        base: BaseStation,
        config_problem: str | None,
        on_ended: Callable[[Session], None],
    ) -> None:
        super().__init__(config, Memory(state_folder()), Supplies(config), config_problem)
        self._base = base
        self._on_ended = on_ended
        self._seats = [_Seat(peer) for peer in base.peers]
        self._wanted: Config | None = None
        self._followed: _Seat | None = None
        self._followed_runs = 0
        self._ordering = threading.Lock()

    @property
    def sessions(self) -> list[Session]:
        return [running.session for seat in self._seats if (running := seat.running)]

    @property
    def session(self) -> Session | None:
        running = self._followed.running if self._followed else None
        return running.session if running else None

    @property
    def busy(self) -> bool:
        return self._wanted is not None

    @property
    def alive(self) -> bool:
        return all(time.monotonic() - session.last_block_s < SILENT_LOOP_S for session in self.sessions)

    def problems(self) -> dict[str, str]:
        found = {f"wearable {seat.peer.number}": seat.problem for seat in self._seats}
        found["radio"] = self._base.fault or self._overload()
        return super().problems() | {kind: text for kind, text in found.items() if text}

    def status(self) -> Reply:
        waiting = {"state": "starting"} if self.busy and not self.session else {}
        return super().status() | waiting | {"wearables": self._wearables()}

    def boot(self) -> None:
        recover_latest(Path(self.config.run.out), 2 * len(self._seats))
        self._wanted = self.config

    def start(self, request: Start) -> Reply:
        config = job_config(self.config, self._new_job(request))
        check_settings(config)
        with self._lock:
            self._end_all()
            self._wanted, self.mode = config, config.run.mode
            self.receive()
        return self.status()

    def stop(self) -> Reply:
        with self._lock:
            session, self._wanted = self.session, None
            self._end_all()
        return {"folder": session.recorder.folder.absolute() if session else None}

    def mark(self, text: str) -> Reply:
        """In every recording."""
        times_s = {session: session.mark(text) for session in self.sessions}
        if not times_s:
            raise RunError("Nothing is being recorded: no wearable is sending.")
        return {"time_s": times_s.get(self.session or next(iter(times_s)))}

    def tick(self) -> None:
        self.receive()
        with self._lock:
            self._watch_power(time.monotonic())

    def receive(self) -> None:
        """Begin and end sessions as the wearables' runs do."""
        with self._lock:
            for seat in self._seats:
                self._fail_if_unrecorded(seat.running)
                if seat.running and seat.running.over:
                    self._retire(seat, seat.running)
                inbox = seat.peer.inbox
                if seat.running or not inbox or not inbox.description:
                    continue
                if not self._wanted or inbox is seat.inbox:
                    inbox.release(inbox.live_end)
                elif inbox.has_samples and time.monotonic() >= seat.retry_at_s:
                    self._seat(seat, self._wanted, inbox, inbox.description)

    def radio(self, request: Radio) -> Reply:
        if request.action in ("start", "stop", "set"):
            self._order(request)
        elif request.action == "scan":
            shares = self._scan()
            return {"channel": self._base.channel, "busy": shares, "quietest": quietest(shares)}
        elif request.action == "move":
            self._move(request.channel or quietest(self._scan()))
        return {
            "channel": self._base.channel,
            "wearables": self._wearables(),
            "counts": {**self._base.counts},
        }

    def _seat(self, seat: _Seat, config: Config, inbox: Inbox, description: Description) -> None:
        number = seat.peer.number
        is_followed = self.session is None and self.config.radio.follow in (None, number)
        config = with_own_wav(config, self._followed_runs) if is_followed else _in_silence(config, number)
        source = RadioSource(
            inbox, description, lambda: {"wearable": number, "gain": description.gain, **self._base.counts}
        )
        try:
            session = Session(for_wearable(config, description), source)
        except Exception as error:
            self._hold_back(seat, explained(error))
            return
        seat.running, seat.inbox, seat.problem = Running(session), inbox, None
        if is_followed:
            self._followed, self._followed_runs = seat, self._followed_runs + 1
        sites, folder = ", ".join(session.loop.chain.sites), session.recorder.folder
        log.info("Recording wearable %d, %s at %g Hz, in %s.", number, sites, description.rate_hz, folder)
        if overload := self._overload():
            log.warning("%s", overload)

    def _hold_back(self, seat: _Seat, problem: str) -> None:
        problem = f"Wearable {seat.peer.number}: {problem}"
        if problem != seat.problem:
            log.error("%s Trying again.", problem)
        seat.problem, seat.retry_at_s, seat.inbox = problem, time.monotonic() + RETRY_S, None

    def _retire(self, seat: _Seat, running: Running) -> None:
        running.end()
        seat.running = None
        self._followed = None if seat is self._followed else self._followed
        if running.failure:
            self._hold_back(seat, running.failure)
        self._on_ended(running.session)

    def _end_all(self) -> None:
        for seat in self._seats:
            if seat.running:
                self._retire(seat, seat.running)
            seat.inbox = seat.problem = None
        self._busy_s = time.monotonic()

    def _overload(self) -> str | None:
        needed = sum(pieces_per_s(len(each.loop.channels), each.loop.rate_hz) for each in self.sessions)
        if needed <= MAX_PIECES_PER_S:
            return None
        return (
            f"The wearables need {needed:.0f} radio frames a second together, and the link carries "
            f"{MAX_PIECES_PER_S}. Expect gaps, or lower their rates or channels."
        )

    def _wearables(self) -> list[Reply]:
        return [_report(seat, inbox) for seat in self._seats if (inbox := seat.peer.inbox)]

    def _order(self, request: Radio) -> None:
        peer = self._base.peers[request.wearable - 1]
        order = Order(secrets.randbits(32), Verb[request.action.upper()], request.gain, request.rate_hz)
        if not peer.inbox:
            raise RunError(f"Wearable {peer.number} has not been heard. See `pineal radio who`.")
        with self._ordering:
            peer.order, deadline_s = order, time.monotonic() + ANSWER_S
            while not (peer.answer and peer.answer.serial == order.serial) and time.monotonic() < deadline_s:
                time.sleep(0.05)
            answer, peer.order = peer.answer, None
        if not answer or answer.serial != order.serial:
            raise RunError(f"Wearable {peer.number} did not answer. Check that it is on and in range.")
        if answer.refusal:
            raise InputError(f"Wearable {peer.number} refuses. {answer.refusal}")

    def _scan(self) -> dict[int, float]:
        try:
            return self._base.scan().result(_SCAN_S)
        except TimeoutError:
            raise RunError(self._base.fault or "The radio did not finish its scan. Try again.") from None

    def _move(self, channel: int) -> None:
        self._base.move(channel)
        deadline_s = time.monotonic() + NOTICE_S + RETRY_S
        while self._base.channel != channel:
            if time.monotonic() > deadline_s:
                raise RunError(self._base.fault or "The radio has not moved yet. See `pineal radio who`.")
            time.sleep(0.05)


@contextlib.contextmanager
def open_station(
    config: Config,
    config_problem: str | None = None,
    on_ended: Callable[[Session], None] = lambda session: None,
    *,
    watched: bool = False,
) -> Iterator[Station]:
    """If someone is watching, a chip that is not there is an error. Otherwise it is waited for."""
    with radio_board(config) as board:
        base = BaseStation(board, config.radio, radio_key(config))
        if watched:
            base.require_chip()
        station = Station(config, base, config_problem, on_ended)
        with base.running():
            try:
                yield station
            finally:
                station.stop()


def _in_silence(config: Config, number: int) -> Config:
    """There is one sound device and one serial port, but LSL has room for all."""
    return replace(
        config,
        audio=replace(config.audio, device="none"),
        serial=replace(config.serial, port=None),
        lsl=replace(config.lsl, name=f"{config.lsl.name[:98]} {number}"),
    )


def for_wearable(config: Config, description: Description) -> Config:
    """The wearable says what the samples are, and the base what to do with them."""
    run = {key: description.settings.get("run", {}).get(key) for key in ("sensor", "signal")}
    wanted = ("input", run["sensor"])
    sections = {name: keys for name, keys in description.settings.items() if name in wanted}
    if run["signal"] == "ecg":
        run["mode"] = "record"
    return changed(config, sections | {"run": run}, "its description")


def _report(seat: _Seat, inbox: Inbox) -> Reply:
    peer, running, description = seat.peer, seat.running, inbox.description
    is_sending = description is not None and inbox.length is None
    report: Reply = {
        "number": peer.number,
        "state": "silent" if inbox.silent else "sending" if is_sending else "idle",
        "battery_percent": peer.battery_percent,
        "folder": running.session.recorder.folder.absolute() if running else None,
    }
    if not (description and is_sending):
        return report
    sites = [
        {
            "name": name,
            "contact": contact.grade.name.lower(),
            "measures": {
                title: value
                for title, value in zip(description.measures, contact.measures, strict=False)
                if math.isfinite(value)
            },
        }
        for site, name in enumerate(description.sites)
        if (contact := peer.contacts.get(site))
    ]
    return report | {
        "channels": [channel.name for channel in description.channels],
        "rate_hz": description.rate_hz,
        "gain": description.gain,
        "behind_s": (inbox.live_end - inbox.settled_end) / description.rate_hz,
        "sites": sites,
    }
