"""The role of a base station: each of six slots gets its sources from one wearable."""

import contextlib
import math
import secrets
import threading
import time
from collections.abc import Iterator
from functools import partial

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.link.base_station import NOTICE_S, BaseStation, Peer, quietest
from appliance.link.frames import MAX_PIECES_PER_S, Order, Verb, pieces_per_s
from appliance.link.inbox import Inbox
from appliance.link.notes import Description
from appliance.runtime.control.requests import Radio, Reply
from appliance.runtime.mode_catalog import FAST_RATE_HZ, check_mode
from appliance.runtime.problems import Kind, Problems, present
from appliance.runtime.radio.setup import changed
from appliance.runtime.session import Session
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.role import Offer, Opened, Role
from appliance.sources.radio import RadioSource

ANSWER_S = 30.0
_SCAN_S = 30.0
_MOVE_S = NOTICE_S + 5.0


class Receiver(Role):
    def __init__(self, base: BaseStation) -> None:
        self.numbers = [peer.number for peer in base.peers]
        self._base = base
        self._ordering = threading.Lock()  # Between clients. The supervisor never takes it.

    def offer(self, number: int) -> Offer:
        inbox = self._base.peers[number - 1].inbox
        if not (inbox and inbox.description and inbox.has_samples):
            return Offer()
        return Offer(inbox.stream_id.hex(), partial(self._open, number, inbox, inbox.description))

    def skip(self, number: int, run_id: str) -> None:
        inbox = self._base.peers[number - 1].inbox
        if inbox and inbox.stream_id.hex() == run_id:
            inbox.release(inbox.live_end)

    def faults(self) -> Problems:
        needed = sum(pieces_per_s(len(each.channels), each.rate_hz) for each in self._descriptions())
        overload = (
            f"The wearables need {needed:.0f} radio frames a second together, and the link carries "
            f"{MAX_PIECES_PER_S}. Expect gaps, or lower their rates or channels."
        )
        return present({Kind.RADIO: self._base.fault or (overload if needed > MAX_PIECES_PER_S else None)})

    def status(self, sessions: dict[int, Session]) -> Reply:
        heard = [(peer, inbox) for peer in self._base.peers if (inbox := peer.inbox)]
        return {"wearables": [_report(peer, inbox, sessions.get(peer.number)) for peer, inbox in heard]}

    def check(self, config: Config) -> None:
        for rate_hz in {each.rate_hz for each in self._descriptions()} or {FAST_RATE_HZ}:
            check_mode(config, rate_hz)

    @contextlib.contextmanager
    def on_air(self, controls: Controls) -> Iterator[None]:
        with self._base.running():
            yield

    def radio(self, request: Radio) -> Reply:
        if request.action in ("start", "stop", "set"):
            self._order(request)
        elif request.action == "scan":
            shares = self._scan()
            return {"channel": self._base.channel, "busy": shares, "quietest": quietest(shares)}
        elif request.action == "move":
            self._move(request.channel or quietest(self._scan()))
        return {"channel": self._base.channel, "counts": {**self._base.counts}}

    def _descriptions(self) -> list[Description]:
        """Those of the runs that are being sent."""
        inboxes = [inbox for peer in self._base.peers if (inbox := peer.inbox) and not inbox.finished]
        return [inbox.description for inbox in inboxes if inbox.description]

    def _open(self, number: int, inbox: Inbox, description: Description, config: Config) -> Opened:
        source = RadioSource(
            inbox, description, lambda: {"wearable": number, "gain": description.gain, **self._base.counts}
        )
        return Opened(for_wearable(config, description), source)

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
        deadline_s = time.monotonic() + _MOVE_S
        while self._base.channel != channel:
            if time.monotonic() > deadline_s:
                raise RunError(self._base.fault or "The radio has not moved yet. See `pineal radio who`.")
            time.sleep(0.05)


def for_wearable(config: Config, description: Description) -> Config:
    """The wearable says what the samples are, and the base what to do with them."""
    run = {key: description.settings.get("run", {}).get(key) for key in ("sensor", "signal")}
    wanted = ("input", run["sensor"])
    sections = {name: keys for name, keys in description.settings.items() if name in wanted}
    if run["signal"] == "ecg":
        run["mode"] = "record"
    return changed(config, sections | {"run": run}, "its description")


def _report(peer: Peer, inbox: Inbox, session: Session | None) -> Reply:
    description, folder = inbox.description, session and session.recorder.folder
    is_sending = description is not None and inbox.length is None
    report: Reply = {
        "number": peer.number,
        "state": "silent" if inbox.silent else "sending" if is_sending else "idle",
        "battery_percent": peer.battery_percent,
        "folder": folder and folder.absolute(),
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
